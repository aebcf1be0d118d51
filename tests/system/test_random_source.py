"""random_source: true random bytes are used, and never done without."""
import os
import subprocess

from link import LinkTest, wait_for
from tool import qkdrecon, qkdrecon_json


class RandomTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.fifo = self.dir / "random"
        os.mkfifo(self.fifo)
        self.fifo.chmod(0o644)

    def feed(self, device):
        """Copies into the FIFO until the process that this returns is killed."""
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

    def test_pair_ends_if_the_source_sticks_after_the_pool(self):
        files = self.dir / "alice", self.dir / "bob"
        qkdrecon("generate", "--qber", 0.02, "--symbols", 200_000, *files)
        (self.dir / "bytes").write_bytes(os.urandom(32_768) + bytes(16_384))
        self.feed(self.dir / "bytes")
        done = qkdrecon("pair", *files, "--out", self.dir / "keys", "--security", "bb84",
                        "--random-source", self.fifo, status=2)
        self.assertIn("is stuck", done.stderr)
        self.assertEqual(list((self.dir / "keys").iterdir()), [])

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


class Daemon(RandomTest):
    def test_the_link_pauses_with_the_reason_and_loses_no_input(self):
        link = self.link("--security", "bb84")
        link.alice.set(random_source=f'"{self.fifo}"')
        link.start().put("raw", link.generate(100_000))
        status = link.alice.wait_for_status(lambda status: "has stalled" in (status["paused"] or ""))
        self.assertIn("has stalled", status["waiting_for"])
        link.alice.wait_for_log("has stalled")
        link.alice.stop()
        link.alice.start()

        zeros = self.feed("/dev/zero")
        status = link.alice.wait_for_status(lambda status: "is stuck" in (status["paused"] or ""))
        self.assertEqual((status["symbols_spent"], status["symbols_waiting"]), (0, 100_000))
        zeros.kill()
        self.feed("/dev/urandom")
        wait_for(lambda: link.wait_until_spent(100_000)["key_bits_available"] > 50_000, link.alice.log)
        self.assertIsNone(link.alice.status()["paused"])
        self.assertTrue(link.assert_stores_agree())
