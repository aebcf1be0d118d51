"""qkdrecon pair: the main job, end to end, against the bounds worked out here."""
import json
import math
import random

from exact_bounds import sampled_entropy
from tool import ScratchTest, qkdrecon

MARGIN = 2 * math.log2(1e10)


def entropy(error_rate, alphabet):
    if error_rate >= 1 - 1 / alphabet:
        return math.log2(alphabet)
    return (-error_rate * math.log2(error_rate) - (1 - error_rate) * math.log2(1 - error_rate)
            + error_rate * math.log2(alphabet - 1))


def bb84_bound(kept, tested, errors, leak, alphabet, eps=1e-10):
    return float(sampled_entropy(errors, tested, kept, alphabet, eps)) - leak + 2 * math.log2(eps)


class PairTest(ScratchTest):
    def setUp(self):
        super().setUp()
        self.files = (self.dir / "alice.txt", self.dir / "bob.txt")
        self.out = self.dir / "out"

    def generate(self, symbols, qber, *options, seed=1):
        qkdrecon("generate", "--symbols", symbols, "--qber", qber, "--seed", seed, *options, *self.files)

    def run_pair(self, *options, status):
        before = [path.read_bytes() for path in self.files]
        done = qkdrecon("pair", *self.files, "--out", self.out, "--json", *options, status=status)
        self.assertEqual([path.read_bytes() for path in self.files], before)
        self.assertEqual(list(self.out.glob(".*")), [])
        return done

    def distil(self, *options):
        report = json.loads(self.run_pair(*options, status=0).stdout)
        key = (self.out / "alice.key").read_bytes()
        self.assertEqual(key, (self.out / "bob.key").read_bytes())
        self.assertEqual((self.out / "bob.key").stat().st_mode & 0o777, 0o600)
        self.assertEqual(report["key_bits"], 8 * len(key))
        for field in ("symbols", "leak_bits", "key_bits"):
            self.assertEqual(report[field], sum(block[field] for block in report["blocks"]))
        ones = int.from_bytes(key, "little").bit_count()
        self.assertLess(abs(ones - 4 * len(key)), 6 * math.sqrt(2 * len(key)))
        return report

    def refuse(self, words, *options, status=1):
        done = self.run_pair(*options, status=status)
        self.assertIn(words, done.stderr)
        self.assertEqual(sum(path.stat().st_size for path in self.out.glob("*.key")), 0)
        return done


class Keys(PairTest):
    def test_c1_beats_the_papers_key_rate(self):
        self.generate(200_000, 0.275, "--alphabet", 8)
        report = self.distil("--code", "C1", "--alphabet", 8, "--security", "sampling")
        self.assertTrue(0.70 <= report["key_bits"] / 200_000 < 0.75, report["key_bits"])
        self.assertAlmostEqual(report["qber"], 0.275, delta=0.005)

    def test_bb84_comes_near_its_bound_and_never_above(self):
        self.generate(200_000, 0.03, "--alphabet", 8)
        (block,) = self.distil("--code", "C2", "--alphabet", 8, "--security", "bb84")["blocks"]
        kept = block["symbols"] - block["sample_symbols"]
        self.assertGreater(block["leak_bits"], 1.8 * kept + 64)
        allowed = bb84_bound(kept, block["sample_symbols"], block["sample_errors"], block["leak_bits"], 8)
        self.assertEqual(block["key_bits"] + block["auth_bits"], allowed // 8 * 8)
        best = max(bb84_bound(200_000 - k, k, round(0.03 * k), 1.8 * (200_000 - k), 8)
                   for k in range(4000, 40_000, 4000))
        self.assertGreater(block["key_bits"], 0.9 * best)

    def test_two_parts_get_what_exact_arithmetic_allows(self):
        # The split is random, so the floors of the short blocks lie well below their means.
        for symbols, qber, alphabet, least in ((2**21, 0.02, 2, 0.685), (10**5, 0.02, 2, 0.6),
                                               (10**4, 0.02, 2, 0.38), (2**21, 0.08, 2, 0.135),
                                               (50_000, 0.05, 8, 1.77)):
            self.generate(symbols, qber, "--alphabet", alphabet)
            (block,) = self.distil("--security", "bb84", "--alphabet", alphabet)["blocks"]
            parts = block["parts"]
            errors = sum(map(str.__ne__, *(path.read_text().split() for path in self.files)))
            self.assertEqual(block["sample_symbols"], 0)
            for field, total in (("symbols", symbols), ("errors", errors), ("leak_bits", block["leak_bits"]),
                                 ("key_bits", block["key_bits"])):
                self.assertEqual(sum(part[field] for part in parts), total)
            for part, other in (parts, parts[::-1]):
                allowed = bb84_bound(part["symbols"], other["symbols"], other["errors"], part["leak_bits"],
                                     alphabet, 0.5e-10)
                self.assertTrue(0 <= allowed - part["key_bits"] - part["auth_bits"] < 24, (allowed, part))
            self.assertGreater(block["key_bits"] / symbols, least)

    def test_short_biased_lab_data(self):
        self.generate(20_421, 0.0084, "--ones", 0.567, "--lopsided", 2)
        self.refuse("biased", "--code", "C2", "--security", "sampling")
        self.refuse("biased", "--security", "external", "--min-entropy", 1)
        (block,) = self.distil("--code", "C2", "--security", "external", "--min-entropy", 0.8)["blocks"]
        self.assertLessEqual(block["key_bits"], 0.8 * (20_421 - block["sample_symbols"])
                             - block["leak_bits"] - MARGIN)
        (block,) = self.distil("--security", "bb84")["blocks"]
        self.assertGreaterEqual(block["key_bits"], 11_500)
        self.assertEqual([part["bias_bits"] > 50 for part in block["parts"]], [True, True])
        self.assertLess(block["auth_bits"], 1000)

    def test_long_input_is_split_into_blocks(self):
        self.generate(430_000, 0.05, "--alphabet", 5)
        report = self.distil("--alphabet", 5, "--security", "sampling", "--block-symbols", 100_000)
        self.assertEqual([block["status"] for block in report["blocks"]], ["ok"] * 5)
        self.assertEqual(report["symbols"], 430_000)
        ceiling = 430_000 * (math.log2(5) - entropy(0.05, 5))
        self.assertTrue(0.85 * ceiling < report["key_bits"] < ceiling, report["key_bits"])

    def test_full_entropy_may_be_rounded_up(self):
        self.generate(20_000, 0.05, "--alphabet", 3)
        (block,) = self.distil("--alphabet", 3, "--security", "external", "--min-entropy", 1.585)["blocks"]
        self.assertAlmostEqual(block["entropy_bits"], (20_000 - 2 * block["sample_symbols"]) * math.log2(3), 6)

    def test_two_runs_on_one_input_give_different_keys(self):
        self.generate(30_000, 0.01)
        keys = set()
        for _ in range(2):
            self.distil("--security", "bb84")
            keys.add((self.out / "alice.key").read_bytes()[:32])
        self.assertEqual(len(keys), 2)

    def test_both_sides_from_one_table(self):
        self.generate(20_000, 0.01)
        rows = zip(*(path.read_text().split() for path in self.files))
        table = self.dir / "both.csv"
        table.write_text("event,sent,received\n" + "".join(f"{i},{a},{b}\n" for i, (a, b) in enumerate(rows)))
        self.files = (table, table)
        report = self.distil("--security", "bb84", "--column", "sent,received")
        self.assertAlmostEqual(report["qber"], 0.01, delta=0.003)

    def test_a_file_states_its_own_min_entropy(self):
        self.generate(50_000, 0.01)
        for path, stated in zip(self.files, (0.7, 0.5)):
            path.with_suffix(".txt.claim").write_text(json.dumps({"min_entropy": stated}))
        (block,) = self.distil("--security", "external", "--min-entropy", 0.9)["blocks"]
        self.assertEqual(block["entropy_bits"], 25_000 - 2 * block["sample_symbols"])
        self.assertLessEqual(block["key_bits"], block["entropy_bits"] - block["leak_bits"] - MARGIN)

    def test_decoy_counts_beside_the_file(self):
        self.generate(10_000_000, 0.01, "--format", "packed-msb")
        options = ("--security", "decoy-bb84", "--intensities", "0.5,0.1,0.0002", "--probabilities",
                   "0.7,0.2,0.1", "--format", "packed-msb", "--effort", "fast")
        self.refuse("needs detection and error counts", *options, status=2)
        self.files[1].with_suffix(".txt.claim").write_text(json.dumps({
            "key_detections": [9_400_000, 590_000, 10_000], "test_detections": [940_000, 59_000, 1000],
            "test_errors": [9800, 800, 450]}))
        (block,) = self.distil(*options, "--eps-sec", "1e-10")["blocks"]
        self.assertAlmostEqual(block["entropy_bits"] / 5_782_863, 1, delta=0.01)
        self.assertAlmostEqual(block["s_0"] + block["s_1"] * (1 - entropy(max(block["phase_error_rate"], 1e-99), 2)),
                               block["entropy_bits"] + 2 * block["sample_symbols"], delta=1)
        self.assertLessEqual(block["key_bits"], block["entropy_bits"] - block["leak_bits"])


class Refusals(PairTest):
    def test_bb84_at_a_high_error_rate(self):
        self.generate(100_000, 0.2, "--alphabet", 8)
        done = self.refuse("error rate is too high", "--code", "C2", "--alphabet", 8, "--security", "bb84")
        self.assertEqual(json.loads(done.stdout)["blocks"][0]["status"], "error-rate-too-high")

    def test_more_errors_than_the_code_corrects(self):
        self.generate(20_000, 0.45, "--alphabet", 8)
        self.refuse("too few frames", "--code", "C2", "--alphabet", 8, "--security", "sampling")

    def test_unrelated_files_prompt_a_hint(self):
        for qber, options in ((0.47, ("--security", "bb84")), (0.5, ("--security", "sampling", "--code", "C1"))):
            self.generate(100_000, qber)
            self.refuse("bit order", *options)

    def test_unequal_lengths(self):
        self.generate(10_000, 0.01)
        self.files[1].write_bytes(self.files[1].read_bytes()[:-2])
        self.refuse("10000 symbols and Bob's 9999", "--security", "bb84", status=2)

    def test_symbol_outside_the_alphabet(self):
        self.generate(100_000, 0.01, "--alphabet", 4)
        lines = self.files[1].read_text().split()
        lines[89_999] = "4"
        self.files[1].write_text("\n".join(lines))
        done = self.refuse("line 90000", "--security", "bb84", "--alphabet", 4, status=2)
        self.assertIn(str(self.files[1]), done.stderr)

    def test_stuck_source_under_every_model(self):
        for path in self.files:
            path.write_text("0\n" * 50_000)
        for model in (("sampling",), ("bb84",), ("external", "--min-entropy", 0.5)):
            self.refuse("stuck", "--security", *model)

    def test_source_that_sticks_for_a_while(self):
        bits = f"{random.Random(1).getrandbits(100_000):0100000b}"
        for path in self.files:
            path.write_text(bits[:50_000] + "1" * 1000 + bits[50_000:])
        self.refuse("stuck", "--security", "bb84")

    def test_too_few_symbols(self):
        self.generate(300, 0.01)
        self.refuse("too short", "--security", "bb84")
        self.refuse("too short", "--security", "sampling", "--code", "C1")

    def test_options_that_make_no_sense(self):
        self.generate(1000, 0.01)
        for words, options in (
            ("--security is required", ()),
            ("needs --min-entropy", ("--security", "external")),
            ("cannot exceed", ("--security", "external", "--min-entropy", 1.5)),
            ("only to --security external", ("--security", "bb84", "--min-entropy", 1)),
            ("--intensities", ("--security", "decoy-bb84")),
            ("C1", ("--security", "bb84", "--code", "C1", "--alphabet", 16)),
            ("did you mean --alphabet", ("--security", "bb84", "--alfabet", 4)),
        ):
            with self.subTest(words):
                self.refuse(words, *options, status=2)
