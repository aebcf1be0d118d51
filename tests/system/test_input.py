"""Raw key files, encoded here from the formats' descriptions, as `qkdrecon inspect` reads them."""
import csv
import hashlib
import io
import json
import os
import random
import struct
import textwrap

from tool import ScratchTest, qkdrecon, qkdrecon_json


def draw(count, alphabet, seed=1):
    return random.Random(seed).choices(range(alphabet), k=count)


BITS, OTHER_BITS, WIDE = draw(1200, 2), draw(1200, 2, seed=2), draw(1200, 1024)
RUN = "".join(map(str, BITS))


def lines(symbols, form="{}", end="\n"):
    return "".join(form.format(symbol) + end for symbol in symbols)


def table(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def pack(bits, top_first=True):
    groups = (bits[i:i + 8] for i in range(0, len(bits), 8))
    return bytes(sum(bit << (7 - i if top_first else i) for i, bit in enumerate(group))
                 for group in groups)


def npy(values, kind="|u1", shape=None, fortran=False, version=1):
    code = {"b1": "?", "u1": "B", "i1": "b", "u2": "H", "i2": "h", "i4": "i", "u4": "I",
            "i8": "q", "u8": "Q", "f4": "f", "f8": "d"}.get(kind[1:], "B")
    header = repr({"descr": kind, "fortran_order": fortran, "shape": shape or (len(values),)})
    header = header.ljust(117).encode() + b"\n"
    return (b"\x93NUMPY" + struct.pack("<BBH" if version == 1 else "<BBI", version, 0, len(header))
            + header + struct.pack(f"{'>' if kind[0] == '>' else '<'}{len(values)}{code}", *values))


def epoch(number, bits, tag=0x103, width=1):
    words = [int("".join(map(str, bits[i:i + 32])).ljust(32, "0"), 2)
             for i in range(0, len(bits), 32)]
    return struct.pack(f"<iIIi{len(words)}I", tag, number, len(bits) // width, width, *words)


def ait(bits, state=2, disclosed=0, scheme=b""):
    texts = b"".join(struct.pack(">Q", len(text)) + text
                     for text in (scheme, scheme, pack(bits, top_first=False)))
    return struct.pack(">IBQ", 7, state, disclosed) + struct.pack("=d", 0.02) + texts


class InputTest(ScratchTest):
    def save(self, content):
        if isinstance(content, os.PathLike):
            return content
        path = self.dir / "key"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def reads(self, content, symbols, *options, form="text"):
        report = qkdrecon_json("inspect", self.save(content), *options)
        digest = hashlib.sha256(struct.pack(f"<{len(symbols)}H", *symbols)).hexdigest()
        self.assertEqual((report["format"], report["symbols"], report["sha256"]),
                         (form, len(symbols), digest), report["layout"])

    def refuses(self, content, pattern, *options):
        path = self.save(content)
        done = qkdrecon("inspect", path, *options, status=2)
        self.assertRegex(done.stderr, f"{path}: .*{pattern}")
        self.assertNotRegex(done.stderr.replace(str(path), ""), "[01]{8}")
        self.assertEqual(done.stdout, "")


class Text(InputTest):
    def test_series(self):
        for alphabet, symbols in (2, BITS), (1024, WIDE):
            spaced = " ".join(map(str, symbols))
            for name, text in {
                "lines": lines(symbols),
                "no final newline": lines(symbols)[:-1],
                "CRLF, empty rows": lines(symbols, end="\r\n\r\n"),
                "CR": lines(symbols, end="\r"),
                "savetxt": "# run 7\n" + lines(symbols, "{:.18e}"),
                "MATLAB": lines(symbols, "   {:.7e}"),
                "zero-padded": lines(symbols, "{:04d}"),
                "quoted": '"key"\n' + lines(symbols, '"{}"'),
                "titled": "Run 7, 2024-03-01\n\nsymbol\n" + lines(symbols),
                "trailing commas": lines(symbols, "{},"),
                "one row": ",".join(map(str, symbols)),
                "spaces": spaced,
                "wrapped": "Key of run 7\n" + textwrap.fill(spaced, 75),
                "list": str(symbols),
                "tuple": str(tuple(symbols)),
                "JSON": json.dumps(symbols, indent=2),
                "assigned": f"key = [{spaced}];\n",
                "printed": textwrap.fill(f"[{spaced}]", 75, subsequent_indent=" "),
                "repr": textwrap.fill(f"array({symbols}, dtype=uint16)", 75),
                "floats": "[" + lines(symbols, "{}.", " ") + "]",
                "strings": str([str(symbol) for symbol in symbols]),
                "scalars": "[" + lines(symbols, "np.int64({})", ", ")[:-2] + "]",
                "column vector": str([[symbol] for symbol in symbols]),
            }.items():
                with self.subTest(name, alphabet=alphabet):
                    self.reads(text, symbols)
                    self.reads(text, symbols, "--alphabet", alphabet)

    def test_bits(self):
        flags = [bool(bit) for bit in BITS]
        for text in (RUN, f'"{RUN}"', f"Sifted key:\n{RUN}\n", textwrap.fill(RUN, 64), str([RUN]),
                     textwrap.fill(" ".join(textwrap.wrap(RUN, 8)), 36), str(flags),
                     lines(flags).upper(), "[" + lines(flags, "np.{}_", ", ") + "]"):
            with self.subTest(text[:30]):
                self.reads(text, BITS)
                self.reads(text, BITS, "--alphabet", 2)

    def test_encodings(self):
        text = table([["n°", "clé 🔑"], *zip(OTHER_BITS, BITS)])
        for encoding in "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be":
            with self.subTest(encoding):
                self.reads(("\ufeff" + text).encode(encoding), BITS, "--column", "clé 🔑")
                self.reads(RUN.encode(encoding), BITS)
        self.reads(("Schlüssel\n" + RUN).encode("latin-1"), BITS)
        self.refuses(RUN.encode("utf-16")[:-1], "middle of a UTF-16")

    def test_tables(self):
        header = ["event", "note", "alice bit", "match", "bob"]
        rows = [[i, 'a, "b";\nc' if i % 9 == 3 else "", a, bool(b), b]
                for i, (a, b) in enumerate(zip(BITS, OTHER_BITS))]
        above = [["Run 7", "", "", "", ""], ["seed", 42], [], header, [""] * 5]
        for delimiter in ",;\t|":
            for quoting in csv.QUOTE_MINIMAL, csv.QUOTE_ALL:
                with self.subTest(delimiter=delimiter, quoting=quoting):
                    text = table(above + rows + [[""] * 5], delimiter=delimiter, quoting=quoting)
                    self.reads(text, BITS, "--column", "Alice Bit")
                    self.reads(text, OTHER_BITS, "--column", 5)
        self.reads(table(rows), BITS, "--column", 3)
        for units in ["-", "", "-", "", "-"], ["no.", "text", "bit", "flag", "bit"]:
            self.reads(table([header, units] + rows), OTHER_BITS, "--column", "bob")
        self.reads("day,bit,power\nMon,1,\n" + lines(BITS, "Mon,{},3.5"), [1] + BITS, "--column", "bit")
        self.reads("sep=;\na;b\n" + lines(BITS, "0,25;{},0"), BITS, "--column", "b")
        self.reads("# a b\n" + lines(WIDE, "1.5e+00   {:.3e}"), WIDE, "--column", "b")
        self.reads(table([["alice", "bob"], [RUN[::-1], RUN]]), BITS, "--column", "bob")
        self.reads(table(zip(BITS[::2], BITS[1::2])), BITS, "--column", "all")

    def test_an_index_needs_no_column(self):
        rows = list(enumerate(WIDE))
        for header in [], [["", "symbol"]], [["", 0]], [["index", "symbol"]], [["x"]]:
            with self.subTest(header):
                self.reads(table(header + rows), WIDE)
        self.reads(table(row[::-1] for row in rows), WIDE)
        self.refuses("index,bit\n" + lines(range(99), "{},"), "only its column of row numbers")
        self.reads(table([["x"]] + rows, delimiter=" "), WIDE, "--column", "x")

    def test_a_table_on_its_side(self):
        for text in (table([BITS, OTHER_BITS]), table([BITS, OTHER_BITS], delimiter=" "),
                     f"{RUN}\r\n{lines(OTHER_BITS, end='')}"):
            self.reads(text, BITS, "--column", 1)
            self.reads(text, OTHER_BITS, "--column", 2)
            self.refuses(text, "only 2 rows", "--column", 3)
            self.refuses(text, "from 1", "--column", 0)
        self.reads(table([WIDE * 30, WIDE[::-1] * 30]), WIDE[::-1] * 30, "--column", 2)
        self.reads(textwrap.fill(RUN, 700), BITS, "--column", 1)

    def test_hex(self):
        packed = pack(BITS)
        digits = packed.hex()
        for text in (digits, textwrap.fill(digits.upper(), 64), packed.hex(":"), f"# run 7\r\n0x{digits}",
                     textwrap.fill(packed.hex(" ", -4), 40), "{" + lines(packed, "0x{:02x}", ", ") + "}",
                     f"{digits[:20]}\n{digits[20:]}\n", digits.encode("utf-16")):
            with self.subTest(text[:30]):
                self.reads(text, BITS, "--format", "hex", form="hex")
                self.refuses(text, "looks like hex")
                self.refuses(text, "looks like hex", "--format", "packed-msb")
        self.reads("b1e", [1, 0, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0], "--format", "hex", form="hex")
        for alphabet, symbols in (4, [2, 3, 0, 1, 3, 2]), (16, [11, 1, 14]), (4096, [0xb1e]):
            self.reads("b1e", symbols, "--format", "hex", "--alphabet", alphabet, form="hex")
        self.reads(digits, list(packed), "--format", "hex", "--alphabet", 256, form="hex")
        for text, cause in (("b1e", "ends within a symbol"), ("8e 5 a3", "leading zeros"),
                            ("0xa3\n0x5", "line 2: .*leading zeros"), ("000000 8e 75", "addresses"),
                            ("8e\n7g", "line 2: .*not a hex digit"), ("# none", "no symbols")):
            self.refuses(text, cause, "--format", "hex", "--alphabet", 256)
        self.refuses(digits, "alphabet of 2, 4, 16", "--format", "hex", "--alphabet", 8)

    def test_ambiguity_is_refused(self):
        pairs = list(zip(BITS, OTHER_BITS))
        both = table([["alice", "bob"], *pairs])
        self.refuses(both, "several columns.*--column.*1 'alice', 2 'bob'")
        self.refuses(both, "no column 'eve'", "--column", "eve")
        self.refuses(both, "no column '3'", "--column", 3)
        self.refuses(both, "columns count from 1", "--column", 0)
        self.refuses(table([["a", "a"], *pairs]), "several columns have", "--column", "a")
        self.refuses(table(pairs, delimiter=" "), "no header")
        self.refuses(table([BITS, OTHER_BITS]), "two rows")
        self.refuses(f"{RUN}\n{RUN[::-1]}\n", "two rows")
        self.refuses(str([BITS, OTHER_BITS]), "several lists")
        self.refuses(f"Alice: {RUN}\nBob: {RUN[::-1]}\n", "several columns")
        self.refuses("1\n10\n0\n", "two bits or the symbol ten")
        self.reads("1\n10\n0\n", [1, 10, 0], "--alphabet", 16)
        self.refuses(RUN, "runs of digits", "--alphabet", 4)

    def test_damage_is_placed(self):
        for bad, cause in {"2": "count from 1", "10": "outside the alphabet", "01": "leading zero",
                           "-1": "negative", "0.5": "whole number", "nan": "missing",
                           "#N/A": "missing", "1e-30": "whole number", "1 1": "more than one",
                           "1x": "text stands", "\0": "binary data"}.items():
            for line in 2, 700:
                with self.subTest(bad, line=line):
                    text = lines(BITS[:line - 1] + [bad] + BITS)
                    self.refuses(text, f"line {line}[:,].*{cause}", "--alphabet", 2)
        self.refuses(lines(["bit", "about 1"] + BITS), "line 2: text")
        self.refuses(table([[""], *zip(BITS)]), "line 1: a value is missing")
        self.refuses(table([["bit"], [""], [""], *zip(BITS)]), "line 2: a value is missing")
        self.reads(table([["Run 7"], [""], ["bit"], *zip(BITS)]), BITS)
        self.refuses("[null, 0, 1]", "line 1: a value is missing")
        for first in "nan", "inf", "1x", "?1", "2", "１", "−1":
            self.refuses(lines([first] + BITS), "line 1: ", "--alphabet", 2)
        self.refuses(f"{RUN}x{RUN}", "line 1, symbol 1201: .*other than 0 and 1")
        self.refuses(f"{RUN}x\n{RUN}\n{RUN}\n", "line 1, symbol 1201")
        self.refuses("[0 1 1 ... 0 1 0]", "left out")
        self.refuses(str(BITS)[:-1], "cut short")
        self.refuses("0,1,1,,0,1", "symbol 4: a value is missing")
        self.refuses(lines("HVDA" * 50), "line 1: text")
        self.refuses("", "no symbols")
        body = "a,b,c\n" + lines(BITS, "1,{},0")
        for row, cause in {"1,,0": "missing", "1,0": "2 cells", "1,0,0,1": "4 cells",
                           '1,0,"x\n1,0,0': "never closed"}.items():
            self.refuses(body + row, f"line 1202, column 2: .*{cause}", "--column", "b")
        self.refuses(table([*enumerate(BITS), ["total", 1]]), "line 1201.*no row number")


class Binary(InputTest):
    def test_headerless(self):
        self.reads(bytes(BITS), BITS, form="u8")
        self.reads(struct.pack("<1200H", *BITS), BITS, form="u16le")
        self.reads(struct.pack("<1200H", *WIDE), WIDE, form="u16le")
        self.reads(bytes(100), [0] * 100, "--format", "u8", form="u8")
        self.reads(b"\xb0", [1, 0, 1, 1, 0, 0, 0, 0], "--format", "packed-msb", form="packed-msb")
        self.reads(pack(BITS, False), BITS, "--format", "packed-lsb", form="packed-lsb")
        for unclear in pack(BITS), struct.pack("<1200I", *BITS), bytes(1000):
            self.refuses(unclear, "give --format")
        self.refuses(bytes(BITS + [9] + BITS), "symbol 1201, at byte 1200: .*alphabet of 8",
                     "--format", "u8", "--alphabet", 8)
        self.refuses(bytes(5), "odd number", "--format", "u16le")
        self.refuses(RUN, "digits as text", "--format", "packed-msb")
        self.refuses(pack(BITS), "holds bits", "--format", "packed-msb", "--alphabet", 4)
        self.refuses(bytes(BITS), "no columns", "--column", 1)
        self.refuses(b"PK\3\4" + bytes(100), "ZIP")

    def test_npy(self):
        for kind in "|b1", "|u1", "|i1":
            self.reads(npy(BITS, kind), BITS, form="npy")
        for kind in "<u2", ">u2", "<i2", "<i4", ">i4", "<u4", "<i8", "<u8", "<f4", ">f4", "<f8":
            self.reads(npy(WIDE, kind, version=2), WIDE, form="npy")
        for shape in (1200, 1), (1, 1200):
            self.reads(npy(BITS, shape=shape), BITS, form="npy")
        self.reads(npy(BITS), BITS, "--format", "packed-msb", "--column", "x", form="npy")
        matrix = npy(WIDE, "<i8", (400, 3))
        self.reads(matrix, WIDE[1::3], "--column", 2, form="npy")
        self.reads(matrix, WIDE, "--column", "all", form="npy")
        self.reads(npy(WIDE, "<i8", (400, 3), True), WIDE[400:800], "--column", 2, form="npy")
        self.refuses(matrix, "400 rows and 3 columns")
        self.reads(npy(WIDE, "<u2", (2, 600)), WIDE[600:], "--column", 2, form="npy")
        self.reads(npy(WIDE, "<u2", (2, 600), True), WIDE[1::2], "--column", 2, form="npy")
        self.refuses(npy(WIDE, "<u2", (2, 600)), "choose a row by its number, from 1", "--column", 3)
        self.refuses(npy(BITS, "|O"), "pickled")
        self.refuses(npy(BITS)[:-1], "cut short")
        self.refuses(npy(BITS)[:40], "header is damaged")
        self.refuses(npy(BITS) * 2, "one array a file")
        self.refuses(npy(BITS, shape=(2**40, 2**40)), "header is damaged")
        self.refuses(npy([-1] + BITS, "|i1"), "symbol 1,.*negative")
        self.refuses(npy([1, 0.5], "<f8"), "symbol 2,.*whole number")
        self.refuses(npy([float("nan")], "<f4"), "missing")
        self.refuses(npy(pack(BITS)), "unpackbits", "--alphabet", 2)

    def test_headers_are_never_taken_for_key(self):
        xml = b'<?xml version="1.0" encoding="utf-8"?>\n<key id="7"><general></general></key>'
        stream = struct.pack(">IQ", 7, len(xml)) + xml + struct.pack(">Q", 150) + pack(BITS, False)
        for form in "auto", "ait", "packed-lsb":
            self.refuses(stream, "AIT key stream with XML", "--format", form)
        self.refuses(ait(BITS), "give the format ait", "--format", "packed-lsb")
        self.refuses(epoch(1, BITS), "give the format qcrypto", "--format", "packed-msb")

    def test_qcrypto(self):
        self.reads(bytes.fromhex("03010000e3d2c1b00500000001000000000000b0"), [1, 0, 1, 1, 0],
                   form="qcrypto")
        self.refuses(epoch(1, BITS)[:-4], "cut short")
        self.refuses(epoch(1, BITS, width=8), "service-mode")
        self.refuses(epoch(1, BITS, tag=7), "final key")
        self.refuses(epoch(1, [1])[:-1] + b"\x81", "beyond its last entry")

    def test_qcrypto_folder_across_the_wrap(self):
        self.refuses(self.dir, "no qcrypto epoch")
        for number, bits in {0xfffffffe: BITS[:77], 0xffffffff: [], 0: BITS[77:141],
                             2: BITS[141:]}.items():
            (self.dir / f"{number:08x}").write_bytes(epoch(number, bits))
        (self.dir / ".hidden").touch()
        self.reads(self.dir, BITS, form="qcrypto")
        self.assertIn("4 present and 1 absent", qkdrecon("inspect", self.dir).stdout)
        (self.dir / "00000003").write_bytes(epoch(4, BITS))
        self.refuses(self.dir, "epoch file 00000003: .*epoch 00000004")
        (self.dir / "notes").touch()
        self.refuses(self.dir, "'notes'")

    def test_ait(self):
        stream = ait(BITS[:400]) + ait([]) + ait(BITS[400:], scheme=b"evhash-96:02cc")
        self.reads(stream, BITS, form="ait")
        self.refuses(stream[:-1], "record 3, at byte 140: .*cut short")
        self.refuses(stream + b"\0", "record 4.*header")
        self.refuses(ait(BITS, state=1), "'raw', not 'sifted'")
        self.refuses(ait(BITS, disclosed=9), "9 bits .* disclosed")

    def test_special_files(self):
        self.refuses(self.dir / "absent", "No such file")
        os.mkfifo(self.dir / "pipe")
        self.refuses(self.dir / "pipe", "not a regular file")
        (self.dir / "link").symlink_to(self.save(RUN))
        self.reads(self.dir / "link", BITS)


class Generate(InputTest):
    def generate(self, *options, **checks):
        paths = self.dir / "a", self.dir / "b"
        qkdrecon("generate", "--qber", 0.1, "--symbols", 80000, *options, *paths, **checks)
        return paths

    def test_formats_hold_the_same_pair(self):
        for alphabet, forms in (2, ["u8", "npy", "packed-msb", "packed-lsb", "hex"]), (4096, ["u16le", "npy"]):
            link = "--alphabet", alphabet, "--seed", 5
            alice, bob = ([int(line) for line in path.read_text().splitlines()]
                          for path in self.generate(*link))
            self.assertAlmostEqual(sum(a != b for a, b in zip(alice, bob)) / 80000, 0.1, delta=0.005)
            self.assertEqual((min(alice), max(alice)), (0, alphabet - 1))
            for form in forms:
                self.reads(self.generate(*link, "--format", form)[1], bob, "--format", form, form=form)

    def test_names(self):
        first, second = self.dir / "a.npy", self.dir / "b.npy"
        qkdrecon("generate", "--qber", 0.1, "--symbols", 99, first, second)
        self.assertIn("one file", qkdrecon("generate", "--qber", 0.1, "--symbols", 5, first, first, status=2).stderr)
        self.assertEqual(qkdrecon_json("inspect", first)["symbols"], 99)

    def test_seeds_differ_unless_given(self):
        self.assertNotEqual(self.generate()[0].read_bytes(), self.generate()[0].read_bytes())

    def test_contradictions_write_nothing(self):
        for options in ["--time-bins"], ["--floor", 0.01], ["--alphabet", 512, "--format", "u8"]:
            self.assertFalse(self.generate(*options, status=2)[0].exists())
