"""The optimiser reproduces the built-in degree profiles."""
import unittest

from tool import ROOT, qkdrecon, qkdrecon_json


class Optimise(unittest.TestCase):
    def test_an_entry_is_the_built_in_one(self):
        (entry,) = qkdrecon_json("optimise", "--entry", 5, "--check")
        self.assertTrue(entry["built_in"])
        self.assertEqual(entry["entropy"], 0.14)
        self.assertGreater(entry["efficiency"], 1)

    def test_it_prints_lines_of_the_table(self):
        line = qkdrecon("optimise", "--entry", 16).stdout.splitlines()[-2]
        self.assertRegex(line, r"^    \{90, ")
        self.assertIn(line, (ROOT / "common/adaptive/profile_table.c").read_text().splitlines())

    def test_an_entry_past_the_table_is_refused(self):
        self.assertIn("--entry", qkdrecon("optimise", "--entry", 144, status=2).stderr)
