"""A link of release 1 is upgraded one node at a time, while it makes and serves key."""
import threading
from contextlib import contextmanager

from link import LinkTest, wait_for
from release1 import release1_bin
from tool import BIN, qkdrecon, qkdrecon_json

BB84 = ("--security", "bb84")


class Traffic(threading.Thread):
    """Draws at both ends in turn, and collects at the other, whatever happens to the daemons."""

    def __init__(self, link):
        super().__init__(daemon=True)
        self.nodes = link.nodes
        self.stopping = threading.Event()
        self.pairs = []  # what the two ends were given

    def run(self):
        while not self.stopping.wait(0.05):
            self.nodes = self.nodes[::-1]
            try:
                drawn = self.nodes[0].draw()
                self.pairs.append((drawn, self.nodes[1].collect(drawn)))
            except Exception:  # refused, or cut off by a restart
                continue


class Upgrade(LinkTest):
    @contextmanager
    def traffic(self, link):
        traffic = Traffic(link)
        traffic.start()
        try:
            yield traffic
        finally:
            traffic.stopping.set()
            traffic.join()
        self.assertTrue(all(drawn == collected for drawn, collected in traffic.pairs))
        keys = [key for drawn, _ in traffic.pairs for key in drawn.values()]
        self.assertEqual(len(set(keys)), len(keys))

    def assert_it_works(self, link, traffic):
        link.wait_until_up()
        made = link.alice.status()["key_bits_total"]
        link.make_key(300_000)
        link.alice.wait_for_status(lambda status: status["key_bits_total"] > made)
        served = len(traffic.pairs)
        wait_for(lambda: len(traffic.pairs) >= served + 4, "keys at both ends")

    def upgrade(self, first):
        link = self.link(*BB84, programs=release1_bin()).start()
        nodes = link.nodes if first == "alice" else link.nodes[::-1]
        with self.traffic(link) as traffic:
            self.assert_it_works(link, traffic)
            for node, version in zip(nodes, (1, 2)):
                waiting = link.generate(50_000)
                link.alice.put(f"waiting-{version}", waiting[0])
                node.stop()
                before = node.blocks()  # the new tool reads the old store as it is
                node.use(BIN)
                node.start()
                spent = link.alice.status()["symbols_total"]
                link.bob.put(f"waiting-{version}", waiting[1])
                link.wait_until_spent(spent + 50_000)
                self.assert_it_works(link, traffic)
                self.assertEqual(node.status()["protocol"], version)
                self.assertEqual(node.blocks()[:len(before)], before)
                self.assertEqual("only protocol version 1" in node.log(), version == 1)
                self.assertEqual("weaker seals" in qkdrecon("status", "-c", node.config).stdout, version == 1)
        self.assertEqual(nodes[0].status()["protocol"], 2)
        self.assertEqual({block["status"] for block in link.alice.blocks()}, {"ok"})
        self.assertTrue(link.assert_stores_agree())

    def test_alice_first(self):
        self.upgrade("alice")

    def test_bob_first(self):
        self.upgrade("bob")

    def test_a_new_link_refuses_release_1(self):
        link = self.link(*BB84)
        link.bob.replace("    oldest_protocol = 2;\n", "")
        link.bob.use(release1_bin())
        link.start(wait_for_link=False)
        for node in link.nodes:
            node.wait_for_log("Alice speaks protocol versions 2 to 2 and Bob 1 to 1")
            self.assertFalse(qkdrecon_json("status", "-c", node.config)["link_up"])
