"""Claims of several inputs in one block, between the real daemons."""
import json
import math

from link import LinkTest


class Claims(LinkTest):
    def test_each_seam_between_statements_is_paid_for(self):
        link = self.link("--security", "external", "--min-entropy", 0.5, "--block-symbols", 100_000)
        link.set(idle_seconds=3600)
        # The two inputs without a claim are one run, so there are three seams.
        for name, claim in zip("abcde", (0.9, 0.8, None, None, 0.7)):
            if claim is not None:
                link.bob.put(f"{name}.claim", json.dumps({"min_entropy": claim}).encode())
            link.put(name, link.generate(20_000))
        link.start().wait_until_spent(100_000)
        for node in link.nodes:
            (block,) = node.blocks()
            self.assertAlmostEqual(block["entropy_bits"] + 2 * block["sample_symbols"],
                                   20_000 * 3.4 - 3 * math.log2(2 / (1e-10 / 12)**2), 3)
