"""The daemons on code files."""
import random

from test_pair import PairTest
from tool import ROOT

CODES = ROOT / "conf" / "codes"


def irregular_table(rows, columns, lift):
    """Columns of weight three beside a staircase, as in the wireless standards."""
    generator = random.Random(1)
    table = [["-1"] * columns for _ in range(rows)]
    for j in range(columns - rows + 1):
        for i in generator.sample(range(rows), 3):
            table[i][j] = str(generator.randrange(lift))
    for i in range(1, rows):
        table[i - 1][columns - rows + i] = table[i][columns - rows + i] = "0"
    return f"{columns} {rows} {lift}\n" + "".join(" ".join(row) + "\n" for row in table)


class CodeFiles(PairTest):
    def check_key_rate(self, code, alphabet, qber, symbols, ceiling):
        self.generate(symbols, qber, "--alphabet", alphabet)
        report = self.distil("--code", code, "--alphabet", alphabet, "--security", "sampling")
        self.assertTrue(0.85 < report["key_bits"] / symbols / ceiling < 1, report["key_bits"])

    def test_gf256(self):
        self.check_key_rate(CODES / "gf256-rate-0.50.code", 256, 0.2, 21_000, 4)

    def test_two_symbols_in_each_field_element(self):
        self.check_key_rate(CODES / "gf16-rate-0.80.code", 4, 0.02, 160_000, 1.6)

    def test_a_binary_table_with_an_even_lift(self):
        table = self.dir / "code.qc"
        table.write_text(irregular_table(12, 24, 96))
        self.check_key_rate(table, 2, 0.03, 50_000, 0.5)

    def test_a_code_without_a_sampling_set_is_refused(self):
        table = self.dir / "code.qc"
        table.write_text("3 2 7\n0 0 0\n0 1 3\n")
        self.generate(1000, 0.01)
        self.refuse("no sampling set", "--code", table, "--security", "sampling", status=2)
