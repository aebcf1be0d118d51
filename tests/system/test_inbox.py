"""When a daemon at default settings takes a file that is another user's, and that it loses none."""
import errno
import os
import shutil
import subprocess
import time
import unittest

from link import EXTERNAL, LinkTest, wait_for
from test_faults import Faults
from test_input import epoch, pack
from tool import ORDINARY_USER

NFS = 0x6969
needs_two_users = unittest.skipUnless(ORDINARY_USER, "only root can act as a second user")


class InboxTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.pair = self.link(*EXTERNAL)
        self.alice, self.bob = self.pair.nodes
        self.faults, self.fault, self.skipped = {}, {}, 0
        for node in self.pair.nodes:
            node.replace("idle_seconds = 0;", "")
            self.faults[node] = Faults(node)
            node.hand_over()

    def start(self, *nodes):
        for node in nodes or (self.bob, self.alice):
            node.start(hand_over=False, **self.faults[node].environment)

    def let_pass(self, seconds):
        """On both daemons' clocks. They then have time to look at their inbox."""
        self.skipped += seconds
        for each in self.faults.values():
            each.set(wall=self.skipped, monotonic=self.skipped, **self.fault)
        time.sleep(0.4)

    def pass_until(self, condition, node=None):
        def satisfied():
            return condition((node or self.alice).status()) or self.let_pass(3)

        wait_for(satisfied, lambda: f"{self.alice.status()}\n{self.alice.log()}\n{self.bob.log()}")

    def assert_paired(self, symbols, set_aside=0):
        for node in self.pair.nodes:
            self.pass_until(lambda status: status["symbols_spent"] + status["symbols_waiting"] >= symbols, node)
            status = node.status()
            self.assertEqual((status["symbols_spent"] + status["symbols_waiting"], status["files_set_aside"]),
                             (symbols, set_aside), node.log())

    def assert_waits(self, node):
        status = node.wait_for_status(lambda status: status["files_unfinished"] == 1)
        self.assertEqual((status["files_in_inbox"], status["files_unpaired"]), (1, 0))

    def open_half(self, node, name, data):
        writer = self.enterContext(open(node.inbox / name, "wb", buffering=0))
        writer.write(data[:len(data) // 2])
        return writer

    @staticmethod
    def finish(writer, data):
        writer.write(data[len(data) // 2:])
        writer.close()


@needs_two_users
class OpenFiles(InboxTest):
    def test_a_writer_may_pause_for_hours(self):
        self.start()
        contents = self.pair.generate(40_000)
        slow = self.open_half(self.alice, "slow", contents[0])
        renamed_too_soon = self.open_half(self.bob, ".slow", contents[1])
        (self.bob.inbox / ".slow").rename(self.bob.inbox / "slow")
        for seconds in (4, 7200):
            self.let_pass(seconds)
            for node in self.pair.nodes:
                self.assert_waits(node)
        self.finish(slow, contents[0])
        self.finish(renamed_too_soon, contents[1])
        self.assert_paired(40_000)
        self.pass_until(lambda status: status["key_bits_available"] > 0)
        self.assertTrue(self.pair.assert_stores_agree())

    def test_a_file_that_was_open_before_the_start(self):
        contents = self.pair.generate(40_000)
        writers = [self.open_half(node, "slow", data) for node, data in zip(self.pair.nodes, contents)]
        self.start()
        self.assert_waits(self.alice)
        # One more write shows that it is open.
        for writer in writers:
            writer.write(b"\n")
        self.let_pass(7200)
        for writer, data in zip(writers, contents):
            self.finish(writer, data)
        self.assert_paired(40_000)

    def test_what_is_written_after_a_file_was_used_is_saved_and_reported(self):
        contents = self.pair.generate(40_000)
        writers = [self.open_half(node, "slow", data) for node, data in zip(self.pair.nodes, contents)]
        self.start()
        self.assert_paired(20_000)
        for node, writer, data in zip(self.pair.nodes, writers, contents):
            wait_for(lambda: not any((node.inbox / ".taken").iterdir()), "the file's removal")
            self.finish(writer, data)
            status = node.wait_for_status(lambda status: status["files_set_aside"] == 1)
            self.assertIn("only its first 40000 bytes were used", status["last_set_aside"])
            self.assertEqual((node.inbox / "rejected" / "slow").read_bytes(), data)

    def test_a_file_that_grows_while_it_waits_for_its_partner_is_kept(self):
        contents = self.pair.generate(40_000)
        writer = self.open_half(self.alice, "slow", contents[0])
        self.start()
        self.pass_until(lambda status: status["files_unpaired"] == 1 and status["files_in_inbox"] == 0)
        self.finish(writer, contents[0])
        self.bob.put("slow", contents[1])
        self.assertIn("has grown", self.alice.wait_for_status(lambda status: status["last_set_aside"])["last_set_aside"])
        self.bob.wait_for_status(lambda status: status["files_set_aside"] == 1)
        for node in self.pair.nodes:
            (node.inbox / "rejected" / "slow").rename(node.inbox / "slow")
        self.assert_paired(40_000, set_aside=1)

    def test_a_forbidden_file_waits_with_the_cause_on_show(self):
        self.start()
        contents = self.pair.generate(20_000)
        (self.alice.inbox / ".incoming").touch(0o600)
        self.pair.put("private", contents)
        self.assertRegex(self.alice.wait_for_status(lambda status: status["input_problem"])["input_problem"],
                         "private: Permission denied")
        self.pair.put("other", self.pair.generate(10_000))
        self.assert_paired(10_000)
        (self.alice.inbox / "private").chmod(0o644)
        self.assert_paired(30_000)
        self.assertIsNone(self.alice.status()["input_problem"])


class Mounts(InboxTest):
    def test_a_file_system_that_refuses_every_lease(self):
        self.start()
        for number, kind in enumerate((NFS, 0), 1):
            self.fault = {"lease_error": errno.EAGAIN, "file_system": kind}
            self.let_pass(0)
            contents = self.pair.generate(20_000)
            self.bob.put(f"raw-{number}", contents[1])
            # A link raises no event that says it is finished, like a file from another machine.
            (self.alice.folder / "far").write_bytes(contents[0])
            os.link(self.alice.folder / "far", self.alice.inbox / f"raw-{number}")
            (self.alice.folder / "far").unlink()
            self.assert_waits(self.alice)
            self.assert_paired(20_000 * number)

    def test_its_folders_may_be_removed(self):
        self.start()
        self.alice.inbox.chmod(0o2775)
        self.let_pass(3)
        for number, name in enumerate((".taken", "rejected", "."), 1):
            self.alice.put("bad", b"seven")
            self.alice.wait_for_status(lambda status: status["files_set_aside"] == number)
            self.assertTrue((self.alice.inbox / "rejected" / "bad").exists())
            contents = self.pair.generate(10_000)
            self.alice.put(f"raw-{number}", contents[0])
            self.alice.wait_for_status(lambda status: status["files_unpaired"] > status["files_in_inbox"])
            shutil.rmtree(self.alice.inbox / name)
            self.bob.put(f"raw-{number}", contents[1])
            self.pass_until(lambda status: status["files_unpaired"] == 0 and self.alice.inbox.exists())
        self.alice.wait_for_log("has been made again")
        self.assertEqual(self.alice.inbox.stat().st_mode & 0o777, 0o775)
        self.pair.put("last", self.pair.generate(10_000))
        self.pass_until(lambda status: status["symbols_spent"] + status["symbols_waiting"] == 40_000)

    def limit_descriptors(self, most):
        subprocess.run(["prlimit", f"--pid={self.alice.process.pid}", f"--nofile={most}:"], check=True, **ORDINARY_USER)

    def test_a_lack_of_descriptors_sets_nothing_aside(self):
        self.start()
        self.pair.wait_until_up()
        self.limit_descriptors(3)
        self.pair.put("raw", self.pair.generate(20_000))
        self.alice.wait_for_log("Too many open files")
        self.limit_descriptors(256)
        self.assert_paired(20_000)


class Folders(InboxTest):
    def epochs(self, count):
        """For each node, so many epochs of 4,000 bits."""
        return {node: [epoch(number, list(data[4000 * number:][:4000])) for number in range(count)]
                for node, data in zip(self.pair.nodes, self.pair.generate(4000 * count, "--format", "u8"))}

    def write(self, epochs, numbers, folder="run"):
        for node in self.pair.nodes:
            (node.inbox / folder).mkdir(exist_ok=True)
            (node.inbox / folder).chmod(0o777)
            for number in numbers:
                (node.inbox / folder / f"{number:08x}").write_bytes(epochs[node][number])

    def test_one_that_is_filled_in_place_loses_no_epoch(self):
        self.start()
        epochs = self.epochs(6)
        self.write(epochs, [])
        self.let_pass(60)
        self.write(epochs, [0, 1])
        writers = {node: self.open_half(node, "run/00000002", epochs[node][2]) for node in self.pair.nodes}
        self.let_pass(60)
        self.assert_waits(self.alice)
        for node, writer in writers.items():
            self.finish(writer, epochs[node][2])
        self.assert_paired(12_000)
        self.write(epochs, [3])
        self.assert_paired(16_000)
        # Now Bob sees no pause where Alice does.
        self.bob.stop()
        self.write(epochs, [4])
        self.pass_until(lambda status: status["files_unpaired"] == 1)
        self.write(epochs, [5])
        self.start(self.bob)
        self.assert_paired(24_000)
        self.let_pass(86_400)
        wait_for(lambda: not (self.alice.inbox / "run").exists(), self.alice.log)

    def test_a_crash_while_its_epochs_are_gathered_parts_none(self):
        self.write(self.epochs(3), range(3))
        gathered = self.alice.inbox / "run" / ".qkdrecon-taking"
        gathered.mkdir()
        (self.alice.inbox / "run" / "00000000").rename(gathered / "00000000")
        self.alice.hand_over()
        self.start()
        self.assert_paired(12_000)

    def test_one_that_is_renamed_into_the_inbox_goes_at_once_and_whole(self):
        self.start()
        self.write(self.epochs(3), range(3), ".run")
        for node in self.pair.nodes:
            (node.inbox / ".run").rename(node.inbox / "run")
        self.alice.wait_for_status(lambda status: status["symbols_spent"] + status["symbols_waiting"] == 12_000)
        wait_for(lambda: [path.name for path in self.alice.inbox.rglob("*")] == [".taken"], self.alice.log)


class Batches(InboxTest):
    def test_files_behind_one_that_does_not_fit_are_counted(self):
        self.start()
        self.faults[self.alice].set(write_error=errno.ENOSPC, least_failing_bytes=20_000)
        for name, symbols in ("long", 200_000), ("second", 1000), ("third", 1000):
            self.pair.put(name, self.pair.generate(symbols))
        status = self.alice.wait_for_status(lambda status: status["input_problem"] and status["files_in_inbox"] == 3)
        self.assertIn("No space left", status["input_problem"])
        self.assert_paired(202_000)
        self.assertIsNone(self.alice.status()["input_problem"])

    def test_a_rejected_file_is_erased_from_beside_its_neighbours(self):
        runs = {name: self.pair.generate(8000, "--format", "u8")[0] for name in "abc"}
        for name, data in runs.items():
            self.alice.put(name, data)
        self.alice.hand_over()
        self.start()
        self.bob.put("b", self.pair.generate(200)[1])
        self.alice.wait_for_status(lambda status: status["files_set_aside"] == 1)
        self.assertEqual([path.read_bytes() for path in (self.alice.state / "spool").iterdir()],
                         [pack(runs["a"], top_first=False) + bytes(1000) + pack(runs["c"], top_first=False)])

    def test_a_backlog_is_taken_in_the_order_of_its_names(self):
        contents = self.pair.generate(600 * 200)
        for node, data in zip(self.pair.nodes, contents):
            node.set(log_level='"debug"')
            for number in range(600):
                (node.inbox / f"f{number}").write_bytes(data[400 * number:][:400])
            (node.inbox / "f300-again").write_bytes(data[400 * 299:][:400])
            node.hand_over()
        self.start()
        self.assert_paired(120_000, set_aside=1)
        for node in self.pair.nodes:
            read = [line.split()[2][:-1] for line in node.log().splitlines() if " read f" in line]
            self.assertEqual(read, [f"f{number}" for number in range(600)])
            self.assertRegex(node.status()["last_set_aside"], "f300-again: it repeats earlier input")
        self.pass_until(lambda status: status["symbols_total"] == 120_000)
        self.assertTrue(self.pair.assert_stores_agree())
        wait_for(lambda: not any((self.alice.state / "spool").iterdir()), "erasure")
