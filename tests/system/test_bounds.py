"""The daemons' bounds against a second implementation: never above it, and never far below."""
import math
import os
import random
import subprocess
import unittest
from decimal import Decimal
from fractions import Fraction

import exact_bounds as exact
from tool import BIN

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
