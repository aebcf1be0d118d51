"""This version must accept the configuration and the stores of each earlier one."""
import json
import shutil
import subprocess
import tarfile
from dataclasses import dataclass

from link import EXTERNAL, LinkTest
from tool import BIN, ROOT

VERSIONS = sorted((ROOT / "tests" / "fixtures").glob("v*"))


@dataclass
class Scenario:
    """How a fixture's link was set up and fed. Each input is half a block."""
    options: tuple
    block_symbols: int
    generate: tuple = ()
    qber: float = 0.02
    claims: tuple = (None, None)

    def link(self, make):
        link = make(*self.options, "--block-symbols", self.block_symbols)
        link.set(idle_seconds=3600)
        return link

    def put(self, node, name, data):
        if claim := self.claims[node.name == "bob"]:
            node.put(f"{name}.claim", json.dumps(claim).encode())
        node.put(name, data)


SCENARIOS = {
    "fixed": Scenario((*EXTERNAL, "--code", "C2"), 6000),  # a frame of C2 is 5,835 bits
    "auto": Scenario(("--security", "bb84"), 20000),
    "wide": Scenario(("--security", "sampling", "--alphabet", 1024), 3000,
                     ("--alphabet", 1024, "--time-bins"), 0.064),
    "external": Scenario(("--security", "external", "--min-entropy", 0.5), 8000,
                         claims=({"min_entropy": 0.9}, {"min_entropy": 0.8})),
    "decoy": Scenario(("--security", "decoy-bb84", "--eps-sec", 1e-3, "--intensities", "0.4,0.1,0",
                       "--probabilities", "0.3,0.4,0.3"), 60000, qber=0.005,
                      claims=({"key_detections": [22495, 7500, 5], "test_errors": [11400, 4000, 250],
                               "test_detections": [2249500, 750000, 500]}, None)),
}


def scenario_of(folder):
    return SCENARIOS[folder.name.partition("-")[2] or "fixed"]


class Fixtures(LinkTest):
    def test_configurations_are_valid(self):
        self.assertTrue(VERSIONS)
        for version in VERSIONS:
            for name in ("alice", "bob"):
                copy = shutil.copytree(version / name, self.dir / version.name / name)
                for path in copy.rglob("*"):
                    path.chmod(0o700 if path.is_dir() else 0o600)
                done = subprocess.run([BIN / f"qkdrecon-{name}", "-c", copy / "qkdrecon.conf", "--check-config"],
                                      capture_output=True, text=True, timeout=60)
                self.assertEqual((done.returncode, done.stderr), (0, ""))

    def test_stores_serve_their_keys_and_keep_their_input(self):
        for version in VERSIONS:
            # With new certificates, since the recorded ones will expire.
            scenario = scenario_of(version)
            link = scenario.link(lambda *options: self.link(*options, name=version.name))
            for node in link.nodes:
                (node.folder / "auth.pool").unlink()
            with tarfile.open(version / "stores.tar.xz") as archive:
                archive.extractall(link.folder)
            expected = json.loads((version / "expected.json").read_text())
            link.start()

            for node in link.nodes:
                keys = expected["uncollected"][node.name]
                self.assertEqual({key_id: key.hex() for key_id, key in node.collect(keys).items()}, keys)
                self.assertEqual(node.blocks()[0]["key_bits"], expected["block_key_bits"])
            self.assertEqual(link.bob.etsi("dec_keys", {"key_IDs": [{"key_ID": expected["collected"][0]}]})[0], 400)
            self.assertEqual(link.assert_stores_agree().hex(), expected["unassigned"])

            scenario.put(link.alice, "again", (version / "used.alice").read_bytes())
            link.alice.wait_for_log("repeats earlier input")
            scenario.put(link.bob, "unpaired", (version / "unpaired.bob").read_bytes())
            self.assertEqual(link.wait_until_spent(2 * scenario.block_symbols)["blocks"]["ok"], 2)
            self.assertTrue(link.assert_stores_agree())
