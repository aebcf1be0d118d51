"""A store that cannot be reached is not a damaged one, and root leaves it fit for its user."""
import errno
import os
import resource
import subprocess
import unittest

from link import LinkTest, wait_for
from test_faults import Faults, failed_start
from tool import NOBODY, ORDINARY_USER, qkdrecon


class Unreachable(LinkTest):
    def setUp(self):
        """Bob has key, and input that is paired but too short to be used."""
        super().setUp()
        self.pair = self.link()
        self.node = self.pair.bob
        self.pair.start()
        self.key_bits = self.pair.make_key(20_000)["key_bits_total"]
        self.pair.put("short", self.pair.generate(200))
        self.node.wait_for_status(lambda status: status["symbols_waiting"] == 200)
        wait_for(lambda: len(list((self.node.state / "spool").iterdir())) == 1, "erasure")

    def assert_advice_is_harmless(self, text, cause):
        self.assertRegex(text, cause)
        self.assertNotRegex(text, "damaged|reset")

    def assert_nothing_was_lost(self):
        self.node.start()
        status = self.pair.make_key(20_000)
        self.assertEqual((status["blocks"]["ok"], sum(status["blocks"].values())), (2, 2))
        self.assertGreater(8 * len(self.pair.assert_stores_agree()), self.key_bits)

    def test_forbidden_files(self):
        self.node.stop()
        state = self.node.state
        for path in (state / "store.db", *(each for name in ("keys", "auth", "spool")
                                          for each in (state / name, next((state / name).iterdir())))):
            with self.subTest(str(path.relative_to(state))):
                mode = path.stat().st_mode
                path.chmod(0)
                refusals = [subprocess.run(self.node.command, capture_output=True, text=True, timeout=60,
                                           **ORDINARY_USER),
                            qkdrecon("reset", "-c", self.node.config, "--erase-keys", status=2)]
                path.chmod(mode)
                for done in refusals:
                    self.assert_advice_is_harmless(done.stderr, "Permission denied; no key is lost.*chown")
        self.assert_nothing_was_lost()

    def test_read_errors_and_a_lack_of_descriptors(self):
        self.node.stop()
        faults = Faults(self.node)
        for offset in (0, 4096, 3 * 4096, 1 << 20):  # the last spares all but the key
            faults.set(read_error=errno.EIO, first_failing_offset=offset)
            self.assert_advice_is_harmless(failed_start(self.node, **faults.environment), "Input/output error")
        store_refusals = 0
        for limit in range(8, 13):
            done = subprocess.run(self.node.command, capture_output=True, text=True, timeout=60, **ORDINARY_USER,
                                  preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit)))
            self.assert_advice_is_harmless(done.stderr, "Too many open files")
            store_refusals += "no key is lost" in done.stderr
        self.assertGreater(store_refusals, 0)
        self.assert_nothing_was_lost()

    def test_a_spool_that_becomes_unreadable_costs_no_symbols(self):
        self.node = self.pair.alice
        wait_for(lambda: len(list((self.node.state / "spool").iterdir())) == 1, "erasure")
        spooled = next((self.node.state / "spool").iterdir())
        spooled.chmod(0)
        self.pair.put("more", self.pair.generate(20_000))
        self.assertEqual(self.node.process.wait(60), 1)
        self.assert_advice_is_harmless(self.node.log(), "stopping: .*Permission denied; no key is lost")
        spooled.chmod(0o600)
        self.node.start()
        status = self.pair.wait_until_spent(40_200)
        self.assertEqual((status["blocks"]["ok"], sum(status["blocks"].values())), (2, 2))


@unittest.skipUnless(ORDINARY_USER, "this is about root")
class ByRoot(LinkTest):
    def test_all_that_root_runs_leaves_files_that_are_the_users(self):
        link = self.link()
        link.set(export='{ folder = "export"; file_bytes = 128; }')
        link.alice.set(input_socket='"device.sock"')
        link.bob.start()
        node = link.alice
        node.hand_over()
        for _ in range(2):  # first without a store
            with open(node.log_path, "ab") as log:
                node.process = subprocess.Popen(node.command, stderr=log)
            link.wait_until_up()
            node.put("bad", b"seven")
            link.make_key(20_000)
            node.wait_for_status(lambda status: status["files_set_aside"] == 1)
            wait_for(lambda: any((node.folder / "export").glob("*.key")), node.log)
            node.kill()
            node.status()
            node.blocks()
        self.assertIn(f"running as user {NOBODY}", node.log())
        node.start(hand_over=False)
        self.assertEqual(link.make_key(20_000)["blocks"]["ok"], 3)
        node.stop()
        node.status()
        node.blocks()
        qkdrecon("reset", "-c", node.config, "--erase-keys")
        self.assertEqual({os.path.relpath(path, node.inbox) for path in node.folder.rglob("*")
                          if path.lstat().st_uid != NOBODY}, {"rejected/bad", "rejected/bad.2"})
