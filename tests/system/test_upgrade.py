"""A link of each earlier release is upgraded one node at a time, while it makes and serves key."""
import base64
import http.client
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from link import LinkTest, wait_for
from releases import release_bin
from tool import BIN, qkdrecon, qkdrecon_json

BB84 = ("--security", "bb84")
UNREACHED, CUT_OFF = "unreached", "cut off"


class Traffic:
    """Draws at both ends in turn, and collects at the other. Only a restart excuses a broken call."""

    def __init__(self, link):
        self.nodes = link.nodes
        self.stopping = threading.Event()
        self.restarts = {node: 0 for node in link.nodes}  # odd during one
        self.served = []  # the keys that both ends were given

    @contextmanager
    def restart_of(self, node):
        self.restarts[node] += 1
        yield
        self.restarts[node] += 1

    def call(self, node, route, body):
        """The HTTP status and the JSON, or how a restart broke the call."""
        before, failure = self.restarts[node], UNREACHED
        try:
            with closing(node.connect()) as connection:
                connection.connect()
                failure = CUT_OFF
                return node.etsi(route, body, connection)
        except (OSError, http.client.HTTPException):
            if before % 2 == 0 and self.restarts[node] == before:
                raise
            return failure, None

    def collect(self, node, drawn):
        """A key that was drawn must be there, unless it left in an answer that a restart cut off."""
        deadline, cut_off = time.monotonic() + 60, False
        while True:
            status, reply = self.call(node, "dec_keys", {"key_IDs": [{"key_ID": drawn["key_ID"]}]})
            if status not in (UNREACHED, CUT_OFF, 503):  # 503 while it stops, and until it has met its peer
                break
            cut_off |= status == CUT_OFF
            assert time.monotonic() < deadline, f"{node.name} did not come back: {status} {reply}"
            time.sleep(0.05)
        if not (status == 400 and cut_off):
            assert (status, reply) == (200, {"keys": [drawn]}), (drawn, status, reply)
            self.served.append(base64.b64decode(drawn["key"]))

    def run(self):
        while not self.stopping.wait(0.05):
            self.nodes = self.nodes[::-1]
            status, reply = self.call(self.nodes[0], "enc_keys", {"number": 1, "size": 256})
            assert status in (200, 503, UNREACHED, CUT_OFF), (status, reply)
            if status == 200:
                self.collect(self.nodes[1], *reply["keys"])


class UpgradeTest(LinkTest):
    @contextmanager
    def traffic(self, link):
        traffic = Traffic(link)
        with ThreadPoolExecutor(1) as pool:
            self.running = pool.submit(traffic.run)
            try:
                yield traffic
            finally:
                traffic.stopping.set()
                self.running.result()

    def assert_it_works(self, link, traffic):
        link.wait_until_up()
        made = link.alice.status()["key_bits_total"]
        link.make_key(300_000)
        link.alice.wait_for_status(lambda status: status["key_bits_total"] > made)
        served = len(traffic.served)
        wait_for(lambda: self.running.done() or len(traffic.served) >= served + 4, "keys at both ends")
        self.assertFalse(self.running.done())

    def upgrade(self, release, first):
        link = self.link(*BB84, programs=release_bin(release)).start()
        nodes = link.nodes if first == "alice" else link.nodes[::-1]
        with self.traffic(link) as traffic:
            self.assert_it_works(link, traffic)
            for node, version in zip(nodes, (release, 2)):
                waiting = link.generate(50_000)
                link.alice.put(f"waiting-{version}", waiting[0])
                with traffic.restart_of(node):
                    node.stop()
                    before = node.blocks()  # the new tool reads the old store as it is
                    node.use(BIN)
                    node.start()
                spent = link.alice.status()["symbols_total"]
                link.bob.put(f"waiting-{version}", waiting[1])
                link.wait_until_spent(spent + 50_000)
                self.assert_it_works(link, traffic)
                self.assertEqual(node.status()["protocol"], version)
                self.assertTrue(before)
                self.assertEqual(node.blocks()[:len(before)], before)
                self.assertEqual("only protocol version 1" in node.log(), version == 1)
                self.assertEqual("weaker seals" in qkdrecon("status", "-c", node.config).stdout, version == 1)
        self.assertEqual(nodes[0].status()["protocol"], 2)
        self.assertEqual({block["status"] for block in link.alice.blocks()}, {"ok"})
        rest = link.assert_stores_agree()
        self.assertTrue(rest)
        keys = traffic.served + [rest[start:start + 32] for start in range(0, len(rest), 32)]
        self.assertEqual(len(set(keys)), len(keys))


class FromRelease2(UpgradeTest):
    def test_alice_first(self):
        self.upgrade(2, "alice")

    def test_bob_first(self):
        self.upgrade(2, "bob")


class FromRelease1(UpgradeTest):
    def test_alice_first(self):
        self.upgrade(1, "alice")

    def test_bob_first(self):
        self.upgrade(1, "bob")

    def test_a_new_link_refuses_release_1(self):
        link = self.link(*BB84)
        link.bob.replace("    oldest_protocol = 2;\n", "")
        link.bob.use(release_bin(1))
        link.start(wait_for_link=False)
        for node in link.nodes:
            node.wait_for_log("Alice speaks protocol versions 2 to 2 and Bob 1 to 1")
            self.assertFalse(qkdrecon_json("status", "-c", node.config)["link_up"])
