"""This version must accept the configuration and the stores of each earlier one."""
import json
import shutil
import subprocess
import tarfile

from link import LinkTest
from tool import BIN, ROOT

VERSIONS = sorted((ROOT / "tests" / "fixtures").glob("v*"))
BLOCK_SYMBOLS = 6000  # a frame of C2 is 5,835 bits


def new_link(make):
    link = make("--security", "external", "--min-entropy", "1")
    link.set(code='"C2"', block_symbols=BLOCK_SYMBOLS)
    return link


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
            link = new_link(lambda *options: self.link(*options, name=version.name))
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

            link.alice.put("again", (version / "used.alice").read_bytes())
            link.alice.wait_for_log("repeats earlier input")
            link.bob.put("unpaired", (version / "unpaired.bob").read_bytes())
            self.assertEqual(link.wait_until_spent(2 * BLOCK_SYMBOLS)["blocks"]["ok"], 2)
            self.assertTrue(link.assert_stores_agree())
