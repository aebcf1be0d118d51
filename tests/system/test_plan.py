"""qkdrecon plan, and what a block that is too short says, against real runs."""
import json
import re
import statistics
from xml.etree import ElementTree

from link import LinkTest
from tool import ScratchTest, qkdrecon, qkdrecon_json

BB84 = ("--security", "bb84")
DECOY = ("--security", "decoy-bb84", "--intensities", "0.5,0.1", "--probabilities", "0.7,0.3")


def plan(qber, symbols, *options, status=0):
    return qkdrecon_json("plan", "--qber", qber, "--symbols", symbols, *options, status=status)


class PairTest(ScratchTest):
    def pair(self, qber, symbols, *options, seed=1, status=0):
        alphabet = options[options.index("--alphabet") + 1] if "--alphabet" in options else 2
        files = self.dir / "alice", self.dir / "bob"
        qkdrecon("generate", "--qber", qber, "--symbols", symbols, "--alphabet", alphabet, "--seed", seed, *files)
        done = qkdrecon("pair", *files, "--out", self.dir / "keys", "--json", *options, status=status)
        return json.loads(done.stdout), done.stderr


class Accuracy(PairTest):
    def assert_foretold(self, qber, symbols, *options, runs=1, plan_options=()):
        """At the error rate that the runs really had, since that of a few files strays."""
        results = [self.pair(qber, symbols, *options, seed=seed)[0] for seed in range(runs)]
        planned = plan(statistics.mean(result["qber"] for result in results), symbols, *options, *plan_options)
        real = statistics.mean(result["key_bits"] for result in results)
        self.assertAlmostEqual(planned["key_bits"] / real, 1, delta=0.03, msg=(planned, real))
        self.assertEqual(planned["blocks"], len(results[0]["blocks"]))

    def test_bb84(self):
        self.assert_foretold(0.02, 100_000, *BB84, runs=2)
        self.assert_foretold(0.05, 450_000, *BB84, "--block-symbols", 200_000)
        self.assert_foretold(0.05, 100_000, *BB84, "--alphabet", 4)

    def test_other_models_and_a_fixed_code(self):
        self.assert_foretold(0.03, 100_000, "--security", "external", "--min-entropy", 0.7)
        self.assert_foretold(0.1, 100_000, "--security", "sampling", "--alphabet", 8, "--code", "C1")

    def test_decoy_counts(self):
        claim = self.dir / "alice.claim"
        claim.write_text(json.dumps({"key_detections": [460_000, 40_000], "test_detections": [460_000, 40_000],
                                     "test_errors": [4600, 420]}))
        self.assert_foretold(0.01, 500_000, *DECOY, plan_options=("--claim", claim))


class Answers(PairTest):
    def test_every_bit_is_accounted_for(self):
        for options in (BB84, DECOY, (*BB84, "--block-symbols", 1000)):
            result = plan(0.01, 10_000_000, *options, status=None)
            self.assertEqual(result["raw_bits"], 10_000_000)
            self.assertGreaterEqual(min(result["lost_bits"].values()), 0)
            self.assertGreater(result["lost_bits"]["statistics"], 0)
            self.assertAlmostEqual(result["raw_bits"] - sum(result["lost_bits"].values()) + result["lacking_bits"],
                                   result["key_bits"], delta=5)

    def test_the_smallest_block_is_where_key_begins(self):
        least = plan(0.02, 1, *BB84, status=1)["smallest_block"]
        self.assertGreater(plan(0.02, least, *BB84)["key_bits"], 0)
        self.assertEqual(plan(0.02, least * 9 // 10, *BB84, status=1)["key_bits"], 0)
        self.pair(0.02, 2 * least, *BB84)
        self.pair(0.02, least // 2, *BB84, status=1)
        self.assertIsNone(plan(0.12, 10**6, *BB84, status=1)["smallest_block"])

    def test_a_full_block_that_is_too_short_names_the_setting(self):
        result, said = self.pair(0.08, 8000, *BB84, "--block-symbols", 4000, status=1)
        self.assertRegex(said, r"at least \d+ symbols; raise block_symbols \(--block-symbols\) from 4000")
        self.assertEqual(len(result["blocks"]), 2)
        for block in result["blocks"]:
            planned = plan(block["qber"], 4000, *BB84, status=1)["smallest_block"]
            self.assertAlmostEqual(block["smallest_block"] / planned, 1, delta=0.1)

    def test_a_tiny_input_is_too_short_whatever_its_errors(self):
        for options in (BB84, ("--security", "external", "--min-entropy", 0.1), ("--security", "sampling")):
            least = plan(0, 6, *options, status=1)["smallest_block"]
            said = self.pair(0.3, 6, *options, status=1)[1]
            self.assertIn(f"too short: even without errors, key needs a block of at least {least} symbols", said)
            self.assertNotIn("code auto", said)

    def test_plots(self):
        path = self.dir / "plot.svg"
        sifted = ("--qber", 0.01, "--symbols", 10**6)
        for options, label in (((*sifted, *BB84), "symbols in a block"),
                               ((*sifted, *DECOY, "--plot-against", "qber"), "symbol errors (%)"),
                               (("--distance", 50, "--pulses", 10**10, *DECOY), "fibre (km)")):
            qkdrecon("plan", *options, "--plot", path)
            self.assertIn(label, ElementTree.parse(path).getroot().itertext())

    def test_mistakes_are_named(self):
        for options, cause in ((("--qber", 0.02, *BB84), "--symbols"),
                               (("--qber", 0.6, "--symbols", 9, *BB84), "from 0 to 0.5"),
                               (("--distance", 5, *BB84), "--pulses"),
                               (("--distance", 5, "--pulses", 9, "--qber", 0.1, *BB84), "leave out --qber"),
                               (("--qber", 0, "--claim", self.dir / "none", *DECOY), "no key detections")):
            self.assertIn(cause, qkdrecon("plan", *options, status=2).stderr)


class Daemons(LinkTest):
    def test_both_nodes_give_the_smallest_block(self):
        link = self.link(*BB84)
        link.set(hold_short_input="false")
        link.start().make_key(1000)
        sizes = set()
        for node in link.nodes:
            node.wait_for_log("too short")
            sizes |= {int(re.search(r"at least (\d+) symbols; supply that many", node.log())[1]),
                      node.blocks()[0]["smallest_block"]}
        self.assertEqual(len(sizes), 1)
        self.assertGreater(min(sizes), 1000)

    def test_input_that_waits_for_too_small_a_block_names_the_size(self):
        link = self.link(*BB84, "--block-symbols", 1000).start()
        link.put("raw", link.generate(500))
        said = link.alice.wait_for_status(lambda status: "too few" in (status["waiting_for"] or ""))["waiting_for"]
        least = plan(float(re.search(r"([\d.]+)% errors", said)[1]) / 100, 1, *BB84, status=1)["smallest_block"]
        self.assertIn(f"raise block_symbols to well above {least}", said)
