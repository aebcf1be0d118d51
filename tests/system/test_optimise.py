"""The optimiser reproduces the built-in degree profiles, and designs trees."""
import math
import unittest

from tool import ROOT, qkdrecon, qkdrecon_json


class Optimise(unittest.TestCase):
    def test_an_entry_is_the_built_in_one(self):
        (entry,) = qkdrecon_json("optimise", "--entry", 5, "--check")
        self.assertTrue(entry["built_in"])
        self.assertEqual(entry["entropy"], 0.14)
        self.assertGreater(entry["efficiency"], 1)

    def test_it_prints_lines_of_the_table(self):
        lines = qkdrecon("optimise", "--entry", 16).stdout.splitlines()
        self.assertRegex(lines[-2], r"^    \{90, ")
        self.assertLessEqual(set(lines), set((ROOT / "lib/schemes/version1/profile_table.c").read_text().splitlines()))

    def test_an_entry_past_the_table_is_refused(self):
        self.assertIn("--entry", qkdrecon("optimise", "--entry", 144, status=2).stderr)

    def test_the_leaves_table_is_reproduced(self):
        lines = qkdrecon("optimise", "--leaves", "--entry", 53, "--check").stdout.splitlines()
        self.assertEqual(sum(line.startswith("    {") for line in lines), 2)
        self.assertLessEqual(set(lines), set((ROOT / "lib/schemes/tree/leaf_table.c").read_text().splitlines()))

    def test_a_tree_keeps_the_entropy_and_trades_work_for_leak(self):
        trees = [qkdrecon_json("optimise", "--tree", 0.02, "--effort", effort)
                 for effort in ("fast", "balanced", "thorough")]
        for tree in trees:
            self.assertEqual(sum(leaf["bits"] for leaf in tree["leaves"]), tree["bits"])
            entropy = sum(leaf["bits"] * leaf["entropy"] for leaf in tree["leaves"]) / tree["bits"]
            self.assertAlmostEqual(entropy / -(0.02 * math.log2(0.02) + 0.98 * math.log2(0.98)), 1, delta=0.003)
        for cheaper, dearer in zip(trees, trees[1:]):
            self.assertLess(cheaper["work_per_bit"], dearer["work_per_bit"])
            self.assertGreater(cheaper["efficiency"], dearer["efficiency"])
        self.assertEqual(trees[1], qkdrecon_json("optimise", "--tree", 0.02))
        self.assertIn("--tree", qkdrecon("optimise", "--effort", "fast", status=2).stderr)
