"""qkdrecon code: build, check, export and the file formats."""
import json
import time

from tool import ROOT, ScratchTest, qkdrecon, qkdrecon_json

C1 = """field = 8; lift = 491;
powers = ( [0,0,0,0], [0,1,11,26], [0,18,4,6] );
scales = ( [1,1,1,1], [1,2,3,4], [1,4,5,6] );
"""
TABLE = "4 2 5\n\n1 -1 0 3\n-1 4 2 -1\n"
CSC = {"CSCJSON_FORMAT_VERSION": "0.3.3", "format": "COMPRESSED_SPARSE_COLUMN", "n_rows": 2,
       "n_columns": 4, "qc_expansion_factor": 5, "n_stored_entries": 5, "colptr": [0, 1, 2, 4, 5],
       "rowval": [0, 1, 0, 1, 0], "nzval": [1, 4, 5, 2, 3], "comments": "a\nb", "metadata": {}}


def read_alist(text, pairs):
    """Returns the first line and {(row, column): coefficient}, checking the parts agree."""
    lines = [list(map(int, line.split())) for line in text.splitlines()]
    columns = lines[0][0]
    lists = [[entry for entry in (zip(line[::2], line[1::2]) if pairs else ((i, 1) for i in line))
              if entry[0] > 0] for line in lines[4:]]
    assert list(map(len, lists)) == lines[2] + lines[3] and len(lines[3]) == lines[0][1]
    assert lines[1] == [max(lines[2]), max(lines[3])]
    entries = {(i - 1, j): v for j, column in enumerate(lists[:columns]) for i, v in column}
    assert entries == {(i, j - 1): v for i, row in enumerate(lists[columns:]) for j, v in row}
    return lines[0], entries


class CodeTest(ScratchTest):
    def write(self, contents, name="code"):
        path = self.dir / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    def check(self, contents):
        return qkdrecon_json("code", "check", self.write(contents), status=None)


class Check(CodeTest):
    def test_the_papers_codes(self):
        for name, length, rate in ("C1", 1964, 0.25), ("C2", 1945, 0.4), ("C3", 1945, 0.2):
            report = qkdrecon_json("code", "check", name)
            self.assertEqual(
                [report[key] for key in ("length", "rate", "girth", "block_mds", "irreducible_lift")],
                [length, rate, 10, True, True])
        self.assertEqual(self.check(C1), qkdrecon_json("code", "check", "C1"))

    def test_the_shipped_codes_can_be_sampled(self):
        paths = sorted((ROOT / "conf" / "codes").iterdir())
        self.assertTrue(paths)
        for path in paths:
            self.assertTrue(qkdrecon_json("code", "check", path)["block_mds"], path)

    def test_failing_sets_are_named(self):
        # Columns 1 and 3 get the same scales, so x = 1 is a root wherever both are chosen.
        path = self.write(C1.replace("[1,2,3,4]", "[1,2,3,2]").replace("[1,4,5,6]", "[1,4,5,4]"))
        report = qkdrecon_json("code", "check", path, status=1)
        self.assertIs(report["block_mds"], False)
        self.assertEqual(report["failing_sets"], [[0, 1, 3], [1, 2, 3]])
        self.assertIn("1, 2, 3", qkdrecon("code", "check", path, status=1).stdout)

    def test_no_verdict_without_time(self):
        report = qkdrecon_json("code", "check", "C1", "--time-limit", 0, status=1)
        self.assertIsNone(report["block_mds"])

    def test_the_digest_follows_the_matrix(self):
        changes = ("", ""), ("26", "27"), ("5,6]", "5,7]"), ("491", "499"), ("= 8", "= 16")
        self.assertEqual(len({self.check(C1.replace(*c))["digest"] for c in changes}), len(changes))


class Formats(CodeTest):
    def test_a_shift_moves_the_one_to_the_right(self):
        expected = {(5 * i + r, 5 * j + (r + int(shift)) % 5): 1
                    for i, line in enumerate(TABLE.splitlines()[2:])
                    for j, shift in enumerate(line.split()) if shift != "-1" for r in range(5)}
        for text in TABLE, json.dumps(CSC):
            exported = qkdrecon("code", "export", self.write(text)).stdout
            self.assertEqual(read_alist(exported, False), ([20, 10], expected))

    def test_non_binary_alist(self):
        head, entries = read_alist(qkdrecon("code", "export", "C1").stdout, True)
        self.assertEqual((head, len(entries)), ([1964, 1473, 8], 12 * 491))
        place = 491, 2 * 491 + 491 - 11
        self.assertEqual(entries[place], 3)
        exponents = qkdrecon("code", "export", "C1", "--format", "nb-alist-exp").stdout
        powers_of_x = [1, 2, 4, 3, 6, 7, 5]
        self.assertEqual({k: powers_of_x[v] for k, v in read_alist(exponents, True)[1].items()},
                         entries)

    def test_exported_alists_load_as_the_same_code(self):
        no_ones = "field=8; lift=7; powers=([0,1,3]); scales=([2,3,4]);"
        for text, form, name in ((C1, "nb-alist", "c1_export"), (C1, "nb-alist-exp", "c1"), (TABLE, "alist", "t"),
                                 (TABLE, "nb-alist-exp", "t"), (no_ones, "nb-alist", "n"),
                                 (no_ones, "nb-alist-exp", "n_exp.txt")):
            qkdrecon("code", "export", self.write(text), "--format", form, "-o", self.dir / name)
            self.assertEqual(qkdrecon_json("code", "check", self.dir / name, status=None)["digest"],
                             self.check(text)["digest"], form)

    def test_the_structure_of_a_listed_matrix_is_found(self):
        def alist(*halves, padded=False):
            widths = [max(map(len, half)) for half in halves]
            rows = [map(len, halves), widths, *(map(len, half) for half in halves)]
            rows += [[k + 1 for k in line] + [0] * padded * (width - len(line))
                     for half, width in zip(halves, widths) for line in half]
            return "".join(" ".join(map(str, row)) + "\n" for row in rows)

        def columns_of(rows, count):
            return [[i for i, row in enumerate(rows) if j in row] for j in range(count)]

        # Shaped as the WiMAX codes are: a lift with many divisors, and a double diagonal.
        shifts = [[5, -1, 17, 1, 0, -1], [-1, 22, 3, 0, 0, 0], [9, 14, -1, 1, -1, 0]]
        expected = self.check("6 3 24\n" + "".join(" ".join(map(str, row)) + "\n" for row in shifts))
        rows = [[24 * j + (r + s) % 24 for j, s in enumerate(line) if s >= 0] for line in shifts for r in range(24)]
        columns = columns_of(rows, 144)
        mixed = [rows[24 * i + r] for r in range(24) for i in range(3)]
        whole = {"format": "BINCSCJSON", "n_rows": 72, "n_columns": 144, "rowval": sum(columns, []),
                 "colptr": [sum(map(len, columns[:j])) for j in range(145)]}
        plain = alist(columns, rows)
        for text in (plain, alist(columns, rows, padded=True), alist(rows, columns), json.dumps(whole),
                     alist(columns_of(mixed, 144), mixed), ("# 802.16e\n" + plain).encode("utf-16")):
            self.assertEqual(self.check(text)["digest"], expected["digest"], text[:40])

        rows[30][0] ^= 1
        irregular = alist(columns_of(rows, 144), rows)
        self.assertEqual(self.check(irregular)["lift"], 1)
        self.assertEqual(read_alist(qkdrecon("code", "export", self.write(irregular)).stdout, False)[1],
                         {(i, j): 1 for i, row in enumerate(rows) for j in row})
        for text, message in ((alist(columns, rows), "different matrices"), (plain[:-40], "ends where an index"),
                              (plain + "7\n", "code:221: more entries"), (plain + "x", "code:221"),
                              (plain.replace(" 144\n", " 145\n"), "from 0 to 144"),
                              (alist([[0]] * 4099, [list(range(4099))]), "not a grid")):
            self.assertIn(message, qkdrecon("code", "check", self.write(text), status=2).stderr)

    def test_tables_as_people_save_them(self):
        expected = self.check(TABLE)["digest"]
        for variant in (TABLE.replace("-1", "-"), TABLE.replace("-1", "\u2212" "1"),
                        TABLE + "1 1 0 1\n", "# mine\n" + TABLE.strip(), TABLE.replace(" ", ";"),
                        TABLE.replace("\n", "\r\n").encode("utf-16"), TABLE.encode("utf-8-sig"),
                        TABLE.replace("\n", "\r"), TABLE.replace(" 3", " 8.0"),
                        "field=2; lift=5; powers=([4,-1,0,2],[-1,1,3,-1]); # no newline"):
            self.assertEqual(self.check(variant)["digest"], expected, variant)

    def test_code_files_survive_a_round_trip(self):
        wide = "400 200 4\n" + "".join(
            " ".join(str(i % 4) if j in (i, i + 200) else "-" for j in range(400)) + "\n"
            for i in range(200))
        for text in C1, TABLE, wide:
            exported = qkdrecon("code", "export", self.write(text), "--format", "code").stdout
            self.assertEqual(self.check(exported)["digest"], self.check(text)["digest"])
        self.assertIn("circulants", exported)

    def test_export_keeps_its_input(self):
        path = self.write(C1)
        self.assertIn("is the code itself", qkdrecon("code", "export", path, "-o", path, status=2).stderr)
        self.assertEqual(path.read_text(), C1)

    def test_refusals_name_the_line_or_the_limit(self):
        listed = "field=2; lift=5; rows=1; columns=2;\ncirculants=([0,1,2,1],\n[0,1,3,1]);"
        cases = [
            ("", "code:1: the file holds no code"),
            (b"\x7fELF\0\0", "code:1: not a text file"),
            (C1.replace("26", "491"), "code:2: row 2, column 4 of powers"),
            (C1.replace("[1,4,5,6]", "[1,4,5,0]"), "code:3: row 3, column 4 of scales"),
            (C1.replace("[1,4,5,6]", "[1,4,5]"), "code:3: row 3 of scales has 3 entries"),
            (C1.replace("11,", "11 "), "code:2: syntax error"),
            (C1.replace("491", str(2**32 + 491)), "code:1: lift must be"),
            (C1.replace("= 8", "= 9"), "code:1: the field has order 9"),
            (C1.replace("scales", "scale"), "code:3: unknown setting 'scale'"),
            (C1 + "version = 2;", "code:4: this program reads code files of version 1"),
            (C1 + f'@include "{self.write("", "other")}"\n', "code:4: @include"),
            ('/* "a" */ # "b"\n' + C1.replace("8", '"8"'), "code:2: a code file holds only numbers"),
            (listed, "code:3: a second circulant"),
            ("field=2; lift=5; powers=([0,1],[2,3]);", "more columns than rows"),
            ("field=256; lift=65536; powers=([0,0,0,0,0]); scales=([1,1,1,1,1]);", "limit of"),
            ("x=(" + "0," * 2_000_000, "limit of 1000000 values"),
            ("".join(f"a{i}=1;" for i in range(200_000)), "limit of 4096 settings"),
            (" " * (17 << 20), "limit"),
            ("4000 2 65536\n", "code:1: the length"),
            (TABLE[7:], "code:1: a .qc table starts with"),
            ("20 10\n2 3\n", "an alist file"),
            (TABLE.replace(" 2 -1", " 2"), "code:4: 3 entries"),
            (TABLE.replace("-1 4", "-2 4"), "code:4: entry 1"),
            (TABLE + "2 2 2 2\n", "code:5: more rows"),
            (TABLE.replace("4 2 5", "4 3 5"), "ends after 2 of the 3 rows"),
            ('{"format":\n}', "code:2:"),
            (json.dumps({**CSC, "nzval": [1, 4, 0, 2, 3]}), "nzval[2]"),
            (json.dumps({**CSC, "colptr": [0, 2, 1, 4, 5]}), "colptr[2]"),
            (json.dumps({**CSC, "rowval": [0, 1, 0, 0, 0]}), "rowval[3] repeats"),
            (json.dumps({**CSC, "n_rows": 10**30}), "limit of 1024"),
        ]
        for contents, message in cases:
            with self.subTest(message):
                done = qkdrecon("code", "check", self.write(contents), status=2)
                self.assertIn(message, done.stderr)


class Build(CodeTest):
    def build(self, gamma, kappa, field, *more, **options):
        return qkdrecon("code", "build", "--gamma", gamma, "--kappa", kappa, "--field", field,
                        *more, **options)

    def test_built_codes_pass_the_check_and_decode(self):
        path = self.dir / "built"
        for gamma, kappa, field, lift, girth in ((3, 7, 8, 1019, 10), (2, 3, 4, 101, 6),
                                                 (4, 6, 256, 331, 10), (3, 6, 4, 128, 8)):
            self.build(gamma, kappa, field, "--lift", lift, "--girth", girth, "-o", path)
            report = qkdrecon_json("code", "check", path)
            self.assertGreaterEqual(report["girth"], girth)
            self.assertEqual((report["field"], report["lift"], len(report["powers"]),
                              len(report["scales"][0])), (field, lift, gamma, kappa))
            point = qkdrecon_json("simulate", "--code", path, "--qber", 0.02, "--frames", 2)
            self.assertEqual(point["fer"]["fc"], 0)

    def test_the_seed_fixes_the_code(self):
        digests = [json.loads(self.build(3, 4, 8, "--lift", 101, "--seed", seed, "--json",
                                         "-o", self.dir / "built").stdout)["digest"]
                   for seed in (1, 1, 2)]
        self.assertEqual([digests[0] == other for other in digests], [True, True, False])

    def test_a_length_gives_lifts(self):
        offer = json.loads(self.build(3, 4, 8, "--length", 1970, "--json").stdout)
        marks = {item["lift"]: item["irreducible"] for item in offer["lifts"]}
        self.assertEqual((offer["recommended"], marks[491], marks[499]), (491, True, False))
        self.assertIn("never", self.build(3, 4, 16, "--length", 1970).stdout)
        self.build(3, 4, 8, "--length", 1970, "-o", self.dir / "built")
        self.assertEqual(qkdrecon_json("code", "check", self.dir / "built")["lift"], 491)

    def test_impossible_requests_are_refused(self):
        path = self.dir / "built"
        for request, reason in (((3, 4, 2, "--lift", 101), "binary"),
                                ((6, 7, 8, "--lift", 101), "gamma must be"),
                                ((3, 3, 8, "--lift", 101), "kappa must exceed"),
                                ((3, 11, 8, "--lift", 101), "at most 10 columns"),
                                ((3, 7, 8, "--lift", 12), "below 13"),
                                ((3, 4, 8, "--lift", 101, "--girth", 14), "cycles of length 12"),
                                ((3, 4, 8, "--lift", 101, "--girth", 6), "at least 2 gamma + 2"),
                                ((3, 4, 8), "--lift or --length")):
            self.assertIn(reason, self.build(*request, "-o", path, status=2).stderr)
        self.assertFalse(path.exists())

    def test_a_hopeless_search_ends_and_spares_the_old_file(self):
        path = self.write("old")
        start = time.monotonic()
        done = self.build(3, 7, 8, "--lift", 13, "--time-limit", 0.1, "-o", path, status=1)
        self.assertLess(time.monotonic() - start, 30)
        self.assertIn("time limit", done.stderr)
        self.assertEqual(path.read_text(), "old")
