"""random_source: true random bytes are used, and never done without."""
import os
import subprocess

from link import LinkTest
from tool import qkdrecon, qkdrecon_json


class RandomTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.fifo = self.dir / "random"
        os.mkfifo(self.fifo)
        self.fifo.chmod(0o644)

    def feed(self, device):
        """Keeps the FIFO full until the process that this returns is killed."""
        writer = subprocess.Popen(["dd", f"if={device}", f"of={self.fifo}", "bs=4096", "status=none"])
        self.addCleanup(writer.wait)
        self.addCleanup(writer.kill)
        return writer


class Tools(RandomTest):
    def test_pair_reads_one_fifo_for_the_pool_and_for_its_blocks(self):
        files = self.dir / "alice", self.dir / "bob"
        qkdrecon("generate", "--qber", 0.02, "--symbols", 100_000, *files)
        self.feed("/dev/urandom")
        result = qkdrecon_json("pair", *files, "--out", "keys", "--security", "bb84", "--random-source", "random",
                               cwd=self.dir)
        self.assertGreater(result["key_bits"], 50_000)

    def test_a_bad_source_gives_its_reason_and_nothing_is_written(self):
        (self.dir / "file").write_bytes(os.urandom(100_000))
        made = self.dir / "made"
        for source, reason in (("/dev/zero", "is stuck"), (self.dir / "file", "not a device or a FIFO"),
                               (self.dir / "none", "cannot open")):
            for command in (("auth-pool", made), ("init", made, "--security", "bb84")):
                self.assertIn(reason, qkdrecon(*command, "--random-source", source, status=2).stderr)
                self.assertFalse(made.exists())

    def test_a_file_is_refused_in_the_configuration(self):
        link = self.link("--security", "bb84", "--random-source", "/dev/urandom")
        self.assertEqual(link.alice.run("--check-config").returncode, 0)
        link.alice.replace('random_source = "/dev/urandom"', 'random_source = "qkdrecon.conf"')
        self.assertIn("not a device or a FIFO", link.alice.run("--check-config").stderr)
