"""qkdrecon compare: counts against plain Python, and faults that are planted here."""
import csv
import math
import random
from collections import Counter
from xml.etree import ElementTree

from test_input import draw, lines, pack, table
from tool import ScratchTest, qkdrecon, qkdrecon_json


def noisy(symbols, rate, alphabet=2, seed=9):
    chance = random.Random(seed)
    return [(x + chance.randrange(1, alphabet)) % alphabet if chance.random() < rate else x
            for x in symbols]


def jittered(symbols, shift=0, alphabet=1024):
    steps = random.Random(5).choices((0, 1, -1), (936, 39, 25), k=len(symbols))
    return [(x + shift + step) % alphabet for x, step in zip(symbols, steps)]


def inverted(symbols, alphabet=2):
    return [alphabet - 1 - x for x in symbols]


def turned(symbols, group=8):
    """Each whole group in the opposite order."""
    whole = len(symbols) - len(symbols) % group
    return [x for i in range(0, whole, group) for x in symbols[i:i + group][::-1]] + symbols[whole:]


def without(symbols, place, count=1):
    return symbols[:place] + symbols[place + count:]


ALICE = draw(12_000, 2)
BOB = noisy(ALICE, 0.02)


EVENTS = ("--alice-events", "symbol=bit,basis=basis", "--bob-events", "symbol=bit,basis=basis,index=pulse",
          "--bases", "Z,X")


def events(alter=lambda pulse, bit, basis: (pulse, bit, basis)):
    """A dense table for Alice and the clicks of Bob, and the pairs that sifting leaves of them."""
    sent, measured = draw(12_000, 2, seed=6), draw(12_000, 2, seed=7)
    clicks = [(i, BOB[i] if sent[i] == measured[i] else guess, measured[i])
              for i, guess in enumerate(draw(12_000, 2, seed=8)) if i % 7 in (1, 4)]
    alice = table([("bit", "basis"), *((x, "ZX"[basis]) for x, basis in zip(ALICE, sent))])
    bob = table([("pulse", "bit", "basis"), *((i, y, "ZX"[basis]) for i, y, basis in (alter(*c) for c in clicks))])
    return alice.encode(), bob.encode(), [(ALICE[i], y) for i, y, basis in clicks if basis == sent[i]]


class FilesTest(ScratchTest):
    def save(self, alice, bob):
        self.files = (self.dir / "alice", self.dir / "bob")
        for path, content in zip(self.files, (alice, bob)):
            path.write_bytes(content if isinstance(content, bytes) else lines(content).encode())
        return self.files


class CompareTest(FilesTest):
    def compare(self, alice, bob, *options):
        return qkdrecon_json("compare", *self.save(alice, bob), *options)

    def finds(self, report, *patterns, errors=0.02):
        text = "\n".join(report["findings"])
        self.assertRegex(text, "(?s)" + ".*".join(patterns))
        self.assertAlmostEqual((report["aligned"] or report)["qber"], errors, delta=0.006, msg=text)

    def has_pieces(self, report, *expected):
        self.assertEqual([piece["offset"] for piece in report["pieces"]], [pair[1] for pair in expected])
        for piece, (start, _) in zip(report["pieces"], expected):
            self.assertAlmostEqual(piece["start"], start, delta=24)


class Counts(CompareTest):
    def test_every_figure_is_exact(self):
        for alphabet in 2, 5:
            alice = draw(20_050, alphabet)
            bob = noisy(alice, 0.07, alphabet)
            report = self.compare(alice, bob, "--positions", self.dir / "places", "--confusions",
                                  self.dir / "table")
            places = [i for i, (x, y) in enumerate(zip(alice, bob)) if x != y]
            pairs, received = Counter(zip(alice, bob)), Counter(bob)
            self.assertEqual(
                [report[name] for name in ("symbols", "errors", "alphabet", "inverted", "offset", "findings")],
                [20_050, len(places), alphabet, False, 0, []])
            self.assertAlmostEqual(report["qber"], len(places) / 20_050)
            self.assertAlmostEqual(report["conditional_entropy"], sum(
                count * math.log2(received[y] / count) for (_, y), count in pairs.items()) / 20_050)
            self.assertEqual(report["confusions"],
                             [[pairs[x, y] for y in range(alphabet)] for x in range(alphabet)])
            self.assertEqual({part["start"]: part["errors"] for part in report["course"] if part["errors"]},
                             Counter(place - place % 100 for place in places))
            self.assertEqual((self.dir / "places").read_text(), lines(places))
            self.assertEqual((self.dir / "places").stat().st_mode & 0o777, 0o600)
            self.assertEqual({(int(row["alice"]), int(row["bob"])): int(row["count"]) for row in
                              csv.DictReader((self.dir / "table").read_text().splitlines())}, pairs)
            self.assertEqual(qkdrecon("compare", *self.files, "--positions", "-").stdout, lines(places))
            self.assertIn(f"{len(places)} of 20050", qkdrecon("compare", *self.files).stdout)

    def test_ordinary_noise_is_no_finding(self):
        files = self.dir / "a", self.dir / "b"
        for options in ("--qber 0", "--qber 0.11", "--qber 0.008 --ones 0.9 --lopsided 2",
                        "--qber 0.04 --drift 0.15 --drift-symbols 5000", "--qber 0.275 --alphabet 8",
                        "--qber 0.5 --alphabet 1024 --time-bins --lopsided 1.6"):
            qkdrecon("generate", "--symbols", 50_000, "--seed", 1, *options.split(), *files)
            self.assertEqual(qkdrecon_json("compare", *files)["findings"], [], options)
        self.assertEqual(self.compare([1, 1, 0, 1], [1, 0, 0, 1])["findings"], [])

    def test_the_plot_and_the_inputs_are_safe(self):
        files = self.save(ALICE, without(BOB, 9000))
        strange = files[0].rename(self.dir / "<a&>")
        qkdrecon("compare", strange, files[1], "--plot", self.dir / "plot.svg")
        text = " ".join(ElementTree.parse(self.dir / "plot.svg").getroot().itertext())
        self.assertRegex(text, r"(?s)<a&> against bob.*once aligned: [12]\..*as they stand: 1\d\.\d\d%")
        for option in "--plot", "--positions", "--confusions", "--aligned":
            done = qkdrecon("compare", strange, files[1], option, files[1], status=2)
            self.assertIn("would replace the input", done.stderr)
        self.assertEqual(files[1].read_text(), lines(without(BOB, 9000)))


class Faults(CompareTest):
    def test_offsets(self):
        for offset in 1, 3, 5000:
            report = self.compare(ALICE, draw(offset, 2, seed=4) + BOB)
            self.assertEqual(report["offset"], offset)
            self.finds(report, f"first {offset} from Bob's")
            report = self.compare(ALICE[:-offset], BOB[offset:])
            self.assertEqual(report["offset"], -offset)
            self.finds(report, f"first {offset} from Alice's", f"Bob's file ends with {offset} ")
        far = draw(150_000, 2, seed=4) + BOB + draw(777, 2, seed=5)
        self.assertEqual(self.compare(ALICE, far)["offset"], 150_000)
        self.assertEqual(self.compare(far, ALICE)["offset"], -150_000)
        self.assertEqual(self.compare(ALICE[:200], BOB[7:207])["offset"], -7)

    def test_slips(self):
        report = self.compare(ALICE, without(BOB, 11_800))
        self.finds(report, "slip near symbol 118?[079]\\d?0 .*jump to about 50%: Alice has 1 ")
        bob = BOB[:1000] + [0, 1] + BOB[1000:1500] + BOB[1501:6000] + BOB[9000:]
        self.has_pieces(self.compare(ALICE, bob), (0, 0), (1000, 2), (1501, 1), (9000, -2999))
        self.has_pieces(self.compare(ALICE, without(BOB[:5300], 5000) + [0] + BOB[5300:]), (0, 0), (5001, -1), (5300, 0))
        often = [y for i, y in enumerate(BOB) if i % 500 != 499]
        self.finds(self.compare(ALICE, often), "23 such changes")

    def test_a_far_slip_among_many_bursts(self):
        files = self.dir / "a", self.dir / "b"
        qkdrecon("generate", "--symbols", 1_000_000, "--seed", 1, "--qber", 0.1, "--bursts", 300, "--format", "u8", *files)
        alice, bob = (path.read_bytes() for path in files)
        report = self.compare(alice, without(bob, 200_000)[90_000:])
        self.assertEqual([piece["offset"] for piece in report["pieces"]], [-90_000, -90_001])

    def test_inversion(self):
        report = self.compare(ALICE, inverted(BOB))
        self.assertEqual((report["inverted"], report["offset"]), (True, 0))
        self.finds(report, r"inverted \(98% differ\): give --invert-bob")
        self.assertEqual(self.compare(ALICE, inverted(BOB), "--invert-bob")["findings"], [])
        self.finds(self.compare(ALICE, BOB, "--invert-bob"), "leave it out")
        self.finds(self.compare(ALICE, BOB[:4000] + inverted(BOB[4000:])), "symbol 4000.* become inverted")

    def test_bit_order(self):
        self.finds(self.compare(pack(ALICE), pack(BOB, False), "--format", "packed-msb"),
                   "give --format packed-msb,packed-lsb")
        self.finds(self.compare(pack(ALICE, False), BOB, "--format", "packed-msb,text"),
                   "give --format packed-lsb,text")
        self.assertEqual(self.compare(pack(ALICE), pack(BOB, False), "--format",
                                      "packed-msb,packed-lsb")["findings"], [])
        self.finds(self.compare(ALICE, turned(BOB, 32)), "bits of each 32-bit word")
        self.finds(self.compare(ALICE, turned(turned(BOB, 16))), "bytes of each 16-bit word")
        alice = draw(3000, 8)
        bob = [int(f"{y:03b}"[::-1], 2) for y in noisy(alice, 0.02, 8)]
        self.finds(self.compare(alice, bob), "bits of each symbol")

    def test_time_bins(self):
        alice = draw(5000, 1024)
        for shift, words in (1, "1 time bin: .* higher"), (-300, "300 time bins: .* lower"):
            report = self.compare(alice, jittered(alice, shift))
            self.assertEqual((report["shift"], report["inverted"]), (shift, False))
            self.finds(report, "constant shift of " + words, errors=0.064)
        bob = inverted(jittered(without(alice, 3000)[11:], 2), 1024)
        report = self.compare(alice, bob)
        self.has_pieces(report, (11, -11), (3001, -12))
        self.finds(report, "--invert-bob", "shift of 2", "offset", "slip near symbol 300[01]", errors=0.064)
        self.finds(self.compare(alice, jittered(alice[:2000]) + jittered(alice[2000:], 1)),
                   "changes from 0 to 1", errors=0.064)

    def test_other_labels(self):
        alice = draw(4000, 4)
        report = self.compare(alice, [(0, 1, 3, 2)[y] for y in noisy(alice, 0.02, 4)][5:])
        self.assertRegex(" ".join(report["findings"]), "relabel Bob's 2 as 3, 3 as 2.*first 5 from Alice's")

    def test_unsifted(self):
        bases = draw(12_000, 2, seed=6), random.Random(7).choices((0, 1), (9, 1), k=12_000)
        bob = [y if a == b else guess for y, guess, a, b in zip(BOB, draw(12_000, 2, seed=8), *bases)]
        self.finds(self.compare(ALICE, bob), "suggest unsifted data", "--bases", errors=0.26)
        self.finds(self.compare(ALICE, turned(inverted(bob[40:]))),
                   "bit order", "--invert-bob", "first 40", "unsifted", errors=0.26)
        rows = [(i, x, "ZX"[a], y, "ZX"[b], a == b) for i, (x, y, a, b) in enumerate(zip(ALICE, bob, *bases))]
        both = table([("n", "sent", "sent basis", "got", "got_basis", "match"), *rows]).encode()
        self.finds(self.compare(both, both, "--column", "sent,got"), "--alice-events symbol=sent,basis=3 "
                   "--bob-events symbol=got,basis=got_basis --bases Z,X", errors=0.26)

    def test_all_at_once_and_mended(self):
        for bob in turned(without(inverted(BOB), 7003)[13:]), without(turned(inverted(BOB)), 7003)[13:]:
            report = self.compare(ALICE, bob, "--aligned", self.dir / "mended")
            self.assertEqual((report["inverted"], report["offset"]), (True, -13))
            self.finds(report, "bit order", "--invert-bob", "offset", "slip near symbol (699|70[01])0")
            mended = qkdrecon_json("compare", *[self.dir / "mended"] * 2, "--column", "alice,bob")
            self.assertEqual((mended["symbols"], mended["errors"], mended["findings"]),
                             (11_986, report["aligned"]["errors"], []))

    def test_noise_is_not_mistaken_for_a_slip(self):
        for bob, words in ((BOB[:6000] + noisy(ALICE[6000:], 0.6), r"jump from [12]\.\d% to \d\d\.\d% near symbol 6000"),
                           (BOB[:3000] + noisy(ALICE[3000:8000], 0.5) + BOB[8000:], "symbol 3000 to 8000"),
                           (draw(12_000, 2, seed=3), "look unrelated"), ([0] * 12_000, "Bob's file is stuck")):
            report = self.compare(ALICE, bob)
            self.assertIsNone(report["aligned"])
            (finding,) = report["findings"]
            self.assertRegex(finding, words)
        self.assertIn("same data", qkdrecon_json("compare", *[self.files[0]] * 2)["findings"][0])
        biased = [random.Random(seed).choices((0, 1), (1, 9), k=5000) for seed in (1, 2)]
        self.assertIn("look unrelated", self.compare(*biased)["findings"][0])


class Events(CompareTest):
    def test_it_sifts_first(self):
        alice, bob, pairs = events()
        report = self.compare(alice, bob, *EVENTS)
        self.assertEqual((report["symbols"], report["errors"], report["findings"]),
                         (len(pairs), sum(x != y for x, y in pairs), []))

    def test_each_remedy_is_named_and_works(self):
        for alter, words, remedy in (
            (lambda i, y, basis: (i + 1, y, basis), "1 higher .*--bob-offset 1,", ("--bob-offset", 1)),
            (lambda i, y, basis: (i + 10**9, 1 - y, basis), "--bob-offset 1000000000 and turn --invert-bob",
             ("--bob-offset", 10**9, "--invert-bob")),
            (lambda i, y, basis: (i, 1 - y, basis), "give --invert-bob", ("--invert-bob",)),
            (lambda i, y, basis: (i, y, 1 - basis), "bases the other way round", ("--bases", "Z,X,X,Z")),
            (lambda i, y, basis: (i, y ^ basis, basis), r"9\d\.\d% in the test basis: .*inverted", None),
        ):
            files = self.save(*events(alter)[:2])
            done = qkdrecon("compare", *files, *EVENTS, status=None)
            self.assertRegex(done.stdout + done.stderr, words)
            if remedy:
                self.assertEqual(qkdrecon_json("compare", *files, *EVENTS, *remedy)["findings"], [])
