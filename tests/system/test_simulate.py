"""qkdrecon simulate."""
import csv
import json
import math
import os
from xml.etree import ElementTree

from tool import ScratchTest, qkdrecon, qkdrecon_json

PAPER = "--schedule", "flooding", "--iterations", 10


def simulate(code, qber, frames, *more, **options):
    return qkdrecon("simulate", "--code", code, "--qber", qber, "--frames", frames, *more,
                    **options)


class Simulate(ScratchTest):
    def test_the_decoders_rank_as_in_the_paper(self):
        point = json.loads(simulate("C1", 0.275, 600, *PAPER, "--json").stdout)
        rate = point["skr"]
        self.assertTrue(rate["fc"] < rate["sc"] < rate["msc"] < rate["msc_any"], rate)
        self.assertAlmostEqual(rate["fc"], 0.3913, delta=0.08)
        self.assertAlmostEqual(rate["msc"], 0.4832, delta=0.08)
        self.assertAlmostEqual(rate["msc"], 0.75 * (1 - point["fer"]["msc"]))
        entropy = -0.725 * math.log2(0.725) - 0.275 * math.log2(0.275 / 7)
        self.assertAlmostEqual(point["efficiency"], 2.25 / entropy)
        # Each end of a Wilson interval lies 1.96 of its own deviations from the estimate.
        for end in point["fer_interval"]["fc"]:
            deviation = math.sqrt(end * (1 - end) / 600)
            self.assertAlmostEqual(abs(end - point["fer"]["fc"]) / deviation, 1.96, places=3)

    def test_results_depend_on_the_seed_alone(self):
        def run(*more, **options):
            return simulate("C2", 0.2, 1000, "--failures", 6, *PAPER, "--json", *more,
                            **options).stdout

        first = run("--threads", 1)
        self.assertEqual(run("--threads", 5), first)
        self.assertEqual(run(env={**os.environ, "QKDRECON_CPU": "portable"}), first)
        self.assertNotEqual(run("--seed", 2), first)
        point = json.loads(first)
        self.assertEqual(min(point["failures"].values()), 6)
        self.assertLess(point["frames"], 1000)

    def test_all_outputs_agree(self):
        run = "C1", "0.29,0,0.27", 30, *PAPER
        points = list(map(json.loads, simulate(*run, "--json").stdout.splitlines()))
        rows = list(csv.DictReader(simulate(*run, "--csv").stdout.splitlines()))
        table = simulate(*run).stdout
        self.assertEqual([point["qber"] for point in points], [0.29, 0, 0.27])
        self.assertEqual(len(rows), 3)
        self.assertIsNone(points[1]["efficiency"])
        for point, row in zip(points, rows):
            self.assertAlmostEqual(float(row["skr_msc"]), point["skr"]["msc"], places=5)
            self.assertIn(f"{point['skr']['msc']:.4f}", table)

    def test_bits_are_packed_into_symbols(self):
        point = qkdrecon_json("simulate", "--code", "C2", "--alphabet", 2, "--qber", 0.06,
                              "--frames", 10)
        self.assertEqual(point["skr"]["fc"], 0.4)

    def test_plots_are_well_formed(self):
        code, plot = self.dir / "<a&b>.code", self.dir / "plot.svg"
        qkdrecon("code", "export", "C1", "--format", "code", "-o", code)
        for measure, label in ("fer", "Frame failure rate"), ("skr", "Key bits a raw symbol"):
            simulate(code, "0.1,0.28", 20, *PAPER, "--plot", plot, "--plot-measure", measure)
            text = "".join(ElementTree.parse(plot).getroot().itertext())
            for part in "<a&b>.code", label, "any subset":
                self.assertIn(part, text)

    def test_refusals(self):
        dependent = self.dir / "dependent.qc"
        dependent.write_text("3 2 7\n0 0 0\n0 1 3\n")
        for run, reason in ((("C1", "5", 1), "fractions"), (("C1", "0.1,", 1), "fractions"),
                            (("C1", "nan", 1), "fractions"), (("C4", 0.1, 1), "C1, C2, C3"),
                            (("C1", 0.1, 1, "--alphabet", 4), "2 or 8"),
                            ((dependent, 0.1, 1), "no sampling set"),
                            (("C1", 0.1, 1, "--plot", self.dir / "no" / "a.svg"), "cannot write")):
            done = simulate(*run, status=2)
            self.assertIn(reason, done.stderr)
            self.assertEqual(done.stdout, "")
