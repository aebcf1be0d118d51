"""Real feeds, at the settings that `qkdrecon init` writes."""
import itertools
import random
import signal
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

from link import LinkTest, free_ports, wait_for
from test_device import ACKNOWLEDGED, Device, bits, chunk


def raw_pair(seed, count, qber):
    """Two text files of bits."""
    chance = random.Random(seed)
    alices = chance.getrandbits(count)
    errors = sum(1 << place for place in chance.sample(range(count), round(qber * count)))
    return [f"{value:0{count}b}\n".encode() for value in (alices, alices ^ errors)]


class DefaultsTest(LinkTest):
    def default_link(self, name="link"):
        link = self.link("--security", "bb84", name=name)
        for node in link.nodes:
            node.replace("\nidle_seconds = 0;\n", "\n")
        return link

    def wait_for_reason(self, link, reason, words):
        for node in link.nodes:
            node.wait_for_status(lambda status: status["waiting_reason"] == reason and words in status["waiting_for"])
            node.wait_for_log(words)


class SlowFeeds(DefaultsTest):
    def test_they_give_key_or_say_why_not_yet(self):
        steady, noisy = self.default_link("steady").start(), self.default_link("noisy").start()
        stopping, seconds = threading.Event(), itertools.count()

        def feed():
            while not stopping.wait(1):
                second = next(seconds)
                steady.put(f"raw-{second}", raw_pair(second, 2000, 0.02))
                if second % 6 == 0:
                    noisy.put(f"raw-{second}", raw_pair(second, 12_000, 0.06))

        with ThreadPoolExecutor(1) as pool:
            feeder = pool.submit(feed)
            try:
                wait_for(lambda: ", key " in steady.bob.log(), "the first key", seconds=60)
                self.wait_for_reason(noisy, "more-input", "nearly full key")
            finally:
                stopping.set()
                feeder.result()
        self.assertEqual({block["status"] for block in steady.bob.blocks()}, {"ok"})
        # Until the third delivery, it is not known to be a feed.
        self.assertLessEqual(len(noisy.bob.blocks()), 2)
        self.assertGreater(noisy.bob.status()["symbols_waiting"], 24_000)


class Waiting(DefaultsTest):
    def test_both_nodes_say_what_they_wait_for(self):
        link = self.default_link()
        while link.port <= (port := free_ports(1)) <= link.port + 2:
            pass
        link.bob.set(metrics=f"{{ port = {port}; }}")
        link.bob.start()
        self.assertIn("the link", link.bob.status()["waiting_for"])
        link.alice.start()
        self.wait_for_reason(link, "input", "neither node has any")

        contents = raw_pair(1, 500, 0.02)
        link.alice.put("small", contents[0])
        self.wait_for_reason(link, "partner", "input at Bob: Alice has 1 file without a partner, most recently small")
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=30) as reply:
            waiting = [line for line in reply.read().decode().splitlines() if line.startswith("qkdrecon_waiting{")]
        self.assertEqual([line for line in waiting if not line.endswith(" 0")], ['qkdrecon_waiting{reason="partner"} 1'])
        link.bob.put("small", contents[1])
        self.wait_for_reason(link, "more-input", "500 symbols are too few to give key")

        started = time.monotonic()
        link.put("lone", raw_pair(2, 30_000, 0.02))
        self.assertEqual(link.wait_until_spent(30_500)["blocks"]["ok"], 1)
        self.assertGreater(time.monotonic() - started, 4.5)

    def test_max_wait_starts_a_block_sooner(self):
        link = self.default_link()
        link.alice.set(idle_seconds=3600, max_wait_seconds=1)
        link.start().put("raw", raw_pair(1, 30_000, 0.02))
        started = time.monotonic()
        self.assertEqual(link.wait_until_spent(30_000)["blocks"]["ok"], 1)
        self.assertLess(time.monotonic() - started, 35)


class Mishaps(DefaultsTest):
    def test_files_out_of_step_pause_the_link_until_a_reload(self):
        link = self.link("--security", "bb84", "--block-symbols", 20_000).start()
        files = [raw_pair(number, 20_000, 0.02) for number in range(14)]
        for number in range(3):
            link.put(f"raw-{number}", (files[number][0], files[number + 1][1]))
        self.wait_for_reason(link, "alignment", "out of step")
        for number in range(3, 12):
            link.put(f"raw-{number}", (files[number][0], files[number + 1][1]))
        link.put("raw-13", files[13])
        for node in link.nodes:
            node.wait_for_status(lambda status: status["files_in_inbox"] == 0)
        link.alice.process.send_signal(signal.SIGHUP)
        for node in link.nodes:
            node.wait_for_status(lambda status: status["blocks"]["ok"] == 1 and not status["paused"]
                                 and status["files_set_aside"] >= 4)

        # The operator renames Bob's copy, and both go back.
        (link.alice.inbox / "rejected" / "raw-4").rename(link.alice.inbox / "raw-4")
        (link.bob.inbox / "rejected" / "raw-3").rename(link.bob.inbox / "raw-4")
        link.bob.wait_for_status(lambda status: status["blocks"]["ok"] == 2)

    def test_chunks_that_only_one_node_got_do_not_block_its_device(self):
        link = self.default_link()
        link.set(input_socket='"device.sock"')
        link.start()
        devices = [Device(node) for node in link.nodes]
        for device in devices:
            self.addCleanup(device.socket.close)
        for number in range(1024):
            self.assertEqual(devices[0].send(chunk(number, bits(number, 200)))[0], ACKNOWLEDGED)
        for device in reversed(devices):
            self.assertEqual(device.send(chunk(2000, bits(2000, 20_000)))[0], ACKNOWLEDGED)
        link.alice.wait_for_status(lambda status: status["files_set_aside"] == 1024)
        self.assertIn("Bob's device has gone on to", link.alice.status()["last_set_aside"])
        wait_for(lambda: link.bob.status()["blocks"]["ok"], link.bob.log)
