"""The daemons' bounds against a second implementation: never above it, and never far below."""
import json
import math
import os
import random
import subprocess
import unittest
from decimal import Decimal
from fractions import Fraction

import exact_bounds as exact
from tool import BIN, ScratchTest, qkdrecon

# SWEEP=20 runs twenty times as many cases.
SWEEP = int(os.environ.get("SWEEP", 1))
EPSILONS = (1e-3, 1e-6, 1e-10, 1e-10, 1e-20, 1e-50)


def ask(question, cases):
    lines = "".join(f"{question} {' '.join(map(str, case))}\n" for case in cases)
    done = subprocess.run([BIN.parent / "tests" / "tools" / "bounds_probe"], input=lines, text=True,
                          capture_output=True, check=True, timeout=300)
    answers = [list(map(int, line.split())) for line in done.stdout.splitlines()]
    assert len(answers) == len(cases)
    return answers


def size(rng, least, most):
    """Evenly spread on a logarithmic scale, but often at either end."""
    return rng.choice([least, most, *[int((most - least + 1) ** rng.random()) + least - 1] * 8])


class Sampling(unittest.TestCase):
    def test_small_cases_equal_the_definition_in_fractions(self):
        rng = random.Random(1)
        cases = [(size(rng, 0, k), k, size(rng, 0, 400), -rng.uniform(3, 40))
                 for k in (size(rng, 0, 400) for _ in range(400 * SWEEP))]
        for (e, k, n, log_delta), [worst] in zip(cases, ask("worst", cases)):
            delta = Decimal(log_delta).exp()
            self.assertGreater(exact.tail(e, k, n, worst), Fraction(delta), (e, k, n, log_delta))
            if worst < n:
                self.assertLessEqual(exact.tail(e, k, n, worst + 1), Fraction(delta), (e, k, n, log_delta))
            if log_delta < -7:
                self.assertEqual(exact.worst_errors(e, k, n, delta), worst)

    def test_large_cases_are_rounded_against_the_key(self):
        rng = random.Random(2)
        cases = [(min(size(rng, 0, k), 10**8), k, size(rng, 1, most), 2 * math.log(rng.choice(EPSILONS) / 8))
                 for most in [10**8, 10**8, 2**48] * 60 * SWEEP for k in [size(rng, 1, most)]]
        cases.append((6 * 10**9, 3 * 10**11, 3 * 10**11, -50.0))
        for case, [worst] in zip(cases, ask("worst", cases)):
            e, k, n, delta = *case[:3], Decimal(case[3]).exp()
            self.assertFalse(exact.tail_exceeds(e, k, n, worst + 1, delta), case)
            self.assertTrue(exact.tail_exceeds(e, k, n, worst - worst // 10**6, delta * Decimal("0.99999")), case)

    def test_key_lengths_with_a_sample_and_with_two_parts(self):
        rng = random.Random(3)
        cases = [(rng.choice([1, 2]), size(rng, 2, 4096), rng.choice(EPSILONS),
                  rng.choice([size(rng, 0, k), k // 50]), k, n, size(rng, 0, n // 4))
                 for k, n in ((size(rng, 0, 10**8), size(rng, 0, 10**8)) for _ in range(150 * SWEEP))]
        answers = ask("length", cases)
        for case, [bits] in zip(cases, answers):
            parts, d, eps_sec, e, k, n, leak = case
            eps = Decimal(eps_sec) / parts
            limit = max(exact.sampled_entropy(e, k, n, d, eps) - leak + 2 * exact.log2(eps), 0)
            self.assertTrue(limit - 8 - 30 - limit / 10**6 <= bits <= limit, (case, bits, limit))
        self.assertGreater(sum(bits > 0 for [bits] in answers), len(cases) / 5)


def decoy_case(rng, levels):
    """Counts near those of a lossy channel, or now and then near nothing physical."""
    mu = [rng.choice([rng.uniform(0.2, 0.9)] * 9 + [10.0])]
    mu.append(mu[0] * rng.choice([rng.uniform(0.05, 0.45)] * 9 + [1e-6, 0.999999 if levels == 2 else 0.5]))
    mu += [mu[1] * rng.choice([0, 1e-3, 0.2, rng.random()])] * (levels - 2)
    weights = [rng.uniform(0.05, 1) for _ in mu]
    p = [weight / sum(weights) for weight in weights]
    eta, dark, misaligned = 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(-7, -4), rng.choice([0, 0.01, 0.03, 0.5])
    gains = [q * (dark - math.expm1(-eta * m)) for m, q in zip(mu, p)]
    rates = [(q * dark / 2 + misaligned * (gain - q * dark)) / gain for gain, q in zip(gains, p)]
    spread = rng.choice([0, 0, 0.01, 0.5])
    key, test = ([int(total * gain / sum(gains) * rng.uniform(1 - spread, 1)) for gain in gains]
                 for total in (rng.choice([0, 100, *[size(rng, 10**4, 10**10)] * 18]) for _ in range(2)))
    errors = [min(int(count * rate), 10**6) for count, rate in zip(test, rates)]
    return mu, p, key, test, errors, int(key[1] * rates[1]), rng.choice(EPSILONS)


class Decoy(unittest.TestCase):
    def sweep(self, levels):
        rng = random.Random(levels)
        cases = [decoy_case(rng, levels) for _ in range(60 * SWEEP)]
        answers = ask("decoy", [(levels, eps, weak, *(x for level in zip(*lists) for x in level))
                                for *lists, weak, eps in cases])
        close = 0
        for case, ours in zip(cases, answers):
            reference = exact.decoy(*case)
            for name, value, limit in zip(("s_0", "s_1", "bits"), ours, reference):
                self.assertLessEqual(value, limit, (name, case))
            if ours[1] > 0:
                self.assertGreaterEqual(ours[2], reference[2] - reference[1] / 50 - 20, case)
            close += ours[2] > reference[2] * Decimal("0.999") > 0
        self.assertGreater(close, len(cases) / 10)

    def test_one_decoy(self):
        self.sweep(2)

    def test_two_decoys(self):
        self.sweep(3)


class RealBlocks(ScratchTest):
    """What the daemons give, from nothing but the counts in their audit."""

    def pair(self, symbols, *options, alphabet=2, status=0):
        files = self.dir / "alice", self.dir / "bob"
        qkdrecon("generate", "--qber", 0.01, "--symbols", symbols, "--alphabet", alphabet, "--seed", 1, *files)
        done = qkdrecon("pair", *files, "--out", self.dir / "keys", "--alphabet", alphabet, "--json", *options,
                        status=status)
        return json.loads(done.stdout)["blocks"][0], done.stderr

    def decoy(self, mu, p, key, test, errors, status=0):
        claim = {"key_detections": key, "test_detections": test, "test_errors": errors}
        (self.dir / "alice.claim").write_text(json.dumps(claim))
        return self.pair(sum(key), "--security", "decoy-bb84", "--intensities", ",".join(map(str, mu)),
                         "--probabilities", ",".join(map(str, p)), status=status)

    def test_two_parts(self):
        for alphabet in (2, 5):
            parts = self.pair(30_000, "--security", "bb84", alphabet=alphabet)[0]["parts"]
            for part, other in (parts, parts[::-1]):
                eps = Decimal("1e-10") / 2
                limit = (exact.sampled_entropy(other["errors"], other["symbols"], part["symbols"], alphabet, eps)
                         - part["leak_bits"] - part["forfeited_bits"] - part["bias_bits"] + 2 * exact.log2(eps))
                self.assertTrue(limit - 9 < part["key_bits"] + part["auth_bits"] <= limit, (part, limit))

    def test_decoys(self):
        for case in (([0.5, 0.1], [0.7, 0.3], [460_000, 40_000], [460_000, 40_000], [4600, 420]),
                     ([0.5, 0.1, 0], [0.6, 0.3, 0.1], [454_000, 45_950, 50], [454_000, 45_950, 50], [4700, 530, 25])):
            block, _ = self.decoy(*case)
            s0, s1, bits = exact.decoy(*case, block["sample_errors"] + block["symbol_errors"], 1e-10)
            limit = bits - 2 * block["sample_symbols"] - block["leak_bits"] + 2 * exact.log2(Decimal("1e-10"))
            self.assertTrue(limit - s1 / 500 < block["key_bits"] + block["auth_bits"] <= limit, (block, limit))
            self.assertEqual(block["s_0"], int(s0))
            self.assertTrue(s1 * Decimal("0.998") < block["s_1"] <= s1)

    def test_too_few_decoy_counts_are_named_with_their_terms(self):
        for case in (([0.5, 0.1], [0.7, 0.3], [4600, 400], [4600, 400], [46, 4]),
                     ([0.5, 0.1, 0], [0.7, 0.2, 0.1], [47_000, 2950, 50], [4700, 295, 5], [140, 10, 2])):
            block, said = self.decoy(*case, status=1)
            self.assertRegex(said, rf"decoy counts are too few.*s_X1 = {block['s_1']:.0f}, phi_X = 0.5")
            self.assertNotIn("code auto", said)

    def test_a_claim_must_list_the_links_intensities(self):
        for mu, p, counts in (("0.5,0.1,0", "0.7,0.2,0.1", [900, 100]), ("0.5,0.1", "0.7,0.3", [900, 100, 0])):
            (self.dir / "alice.claim").write_text(json.dumps(
                {"key_detections": counts, "test_detections": counts, "test_errors": counts}))
            files = self.dir / "alice", self.dir / "bob"
            qkdrecon("generate", "--qber", 0.02, "--symbols", 1000, *files)
            done = qkdrecon("pair", *files, "--out", self.dir / "keys", "--security", "decoy-bb84",
                            "--intensities", mu, "--probabilities", p, status=2)
            self.assertIn(f"counts for {len(counts)} intensities", done.stderr)
