"""ETSI GS QKD 004 on real daemons. tests/unit/test_streams.c has what needs a clock."""
import contextlib
import itertools
import json
import os
import signal
import ssl
import struct
import uuid

from kme import ServingTest, add_consumer, curl, reload
from link import EXTERNAL, LinkTest, free_ports
from releases import release_bin
from stream import GET, NEW, OLD, OPEN, Qos, StreamClient, serve_streams
from tool import BIN, qkdrecon

HUNG_UP = (ConnectionError, ssl.SSLError)  # but not a timeout


class Clients:
    def client(self, node, *options, **more):
        made = StreamClient(node, *options, **more)
        self.addCleanup(made.hang_up)
        return made

    def joined(self, one, other, qos=Qos()):
        """Returns a client at each node, and the ID of a stream that both have opened."""
        first, second = self.client(one), self.client(other)
        stream = first.open(qos=qos).id
        self.assertEqual(second.open(stream, qos).status, 0)
        return first, second, stream


class Streams(Clients, ServingTest):
    @classmethod
    def configure(cls):
        serve_streams(cls.alice, free_ports(1))
        serve_streams(cls.bob, free_ports(1), "min_key_size = 128;")
        add_consumer(cls.bob, "third", "elsewhere")

    def test_either_end_opens_first_in_either_encoding(self):
        seen = set()
        for (near, far), versions in itertools.product(itertools.permutations(self.link.nodes),
                                                       itertools.product((OLD, NEW), repeat=2)):
            with self.subTest(first=near.name, versions=versions):
                first, second = self.client(near, versions[0]), self.client(far, versions[1])
                qos = Qos(48, 40_000, 100, 10, 0, 0, 600)
                opened = first.open(qos=qos)
                self.assertEqual((opened.status, opened.qos), (0 if versions[0] == OLD else 1, qos))
                self.assertEqual(uuid.UUID(bytes=opened.id).version, 4)
                self.assertEqual(first.get(opened.id, 0).status, 3)
                self.assertEqual(second.open(opened.id, qos), (0, qos, opened.id))
                ours = {index: first.get(opened.id, index).key for index in (0, 2)}
                theirs = {index: second.get(opened.id, index).key for index in (2, 1, 0)}
                ours[1] = first.get(opened.id, 1).key
                self.assertEqual(ours, theirs)
                seen.update(ours.values())
                for each in (first, second):
                    self.assertEqual(each.get(opened.id, 1).status, 2)
                    self.assertEqual([each.close(opened.id), each.close(opened.id)], [0, 3])
                    self.assertEqual(each.get(opened.id, 3).status, 3)
        self.assertEqual([len(key) for key in seen], [48] * 24)

    def test_a_stream_takes_only_what_is_asked_for_and_other_protocols_cannot_reach_it(self):
        before = self.stock()
        at_bob, at_alice, stream = self.joined(self.bob, self.alice, Qos(min_bps=100))
        self.assertEqual(at_bob.get(stream, 1_000_000).status, 2)
        self.assertEqual(self.stock(), before)
        key = at_bob.get(stream, 1000).key
        self.assertEqual(self.stock(), before - 256)
        self.assertNotIn(key, self.alice.draw().values())
        self.assert_refused(curl(self.alice, f"dec_keys?key_ID={uuid.UUID(bytes=stream)}"), 400)
        self.assertEqual(at_alice.get(stream, 1000).key, key)

    def test_an_id_belongs_to_its_two_consumers(self):
        chosen = os.urandom(16)
        at_alice, at_bob, third = self.client(self.alice), self.client(self.bob), self.client(self.bob, who="third")
        self.assertEqual(at_alice.open(chosen)[::2], (1, chosen))
        self.assertEqual(at_alice.open(chosen).status, 5)
        self.assertEqual(third.open(chosen, destination="client://elsewhere").status, 5)
        self.assertEqual(third.open(chosen).status, 4)
        self.assertEqual(at_bob.open(chosen).status, 0)
        key = at_alice.get(chosen, 0).key
        self.assertEqual(len(key), 32)
        self.assertEqual((third.get(chosen, 0).status, third.close(chosen)), (3, 3))
        self.assertEqual(at_alice.close(chosen), 0)
        self.assertEqual((at_bob.get(chosen, 0).key, at_bob.get(chosen, 1).status), (key, 3))

    def test_uris(self):
        client = self.client(self.alice)
        for source, destination, status in (
                ("qkd://app@sae-alice:5/x?y", "qkd//sae-bob", 1), ("urn:x/sae-alice/", "qkd://site/a/sae%2Dbob", 1),
                ("client://sae-bob", "client://sae-alice", 1), ("client", "client://sae-bob", 4),
                ("client://sae-alice", "client://unknown", 4), ("client://sae-alice", "client://sae-alice", 4)):
            with self.subTest(source=source, destination=destination):
                self.assertEqual(client.open(source=source, destination=destination).status, status)

    def test_clients_that_name_the_server_meet_without_an_id(self):
        results = []
        for node in (self.bob, self.alice):
            client = self.client(node, OLD)
            opened = client.open(destination="server://127.0.0.1")
            results.append((opened.id, client.get(opened.id, 0).key, client.close(opened.id)))
        self.assertEqual(results[0], results[1])
        self.assertEqual(len(results[0][1]), 32)

    def test_counter_offers(self):
        client = self.client(self.bob)
        usual = Qos(ttl=3600)
        for wish, offer in (
                (Qos(chunk=0), usual), (Qos(chunk=4), usual._replace(chunk=16)), (Qos(ttl=3601), usual),
                (Qos(chunk=1 << 20), usual._replace(chunk=16_000)), (Qos(priority=1), usual),
                (Qos(mime="text/xml"), usual), (Qos(max_bps=50, min_bps=60), usual._replace(max_bps=50, min_bps=50))):
            with self.subTest(wish):
                offered = client.open(qos=wish)
                self.assertEqual(offered[:2], (7, offer))
                self.assertEqual(client.open(qos=offer), (1, offer, offered.id))
                self.assertEqual(client.close(offered.id), 0)
        stream = self.client(self.alice).open(qos=Qos(chunk=64)).id
        self.assertEqual(client.open(stream)[:2], (7, usual._replace(chunk=64)))
        self.assertEqual(len(client.get(stream, 0).key), 64)
        short = self.client(self.alice).open(qos=Qos(chunk=8)).id
        self.assertEqual((client.open(short, Qos(chunk=8)).status, client.get(short, 0).status), (7, 3))

    def test_metadata(self):
        _, _, stream = self.joined(self.alice, self.bob)
        for index, version in enumerate((OLD, NEW)):
            client = self.client(self.alice, version)
            refused = client.get(stream, index, room=4)
            self.assertEqual(refused.status, 8)
            metadata = json.loads(client.get(stream, index, len(refused.metadata)).metadata)
            self.assertEqual((sorted(metadata), metadata["hops"]), (["age", "hops"], 0))
        self.assertEqual(client.call(GET, stream + struct.pack("!2I2B", 2, 2, 1, 0x10))[0], 0)
        self.assertIn("asks for oblivious key", self.alice.log())

    def test_calls_may_be_split_or_sent_ahead(self):
        client, other, stream = self.joined(self.bob, self.alice)
        calls = b"".join(client.message(GET, client.get_request(stream, index)) for index in range(3))
        for piece in (calls[:3], calls[3:20], calls[20:]):
            client.socket.sendall(piece)
        self.assertEqual([client.reply(GET)[1][8:40] for _ in range(3)],
                         [other.get(stream, index).key for index in range(3)])

    def test_malformed_calls_and_strangers_are_shown_the_door(self):
        client = self.client(self.alice)
        qkdrecon("consumer", "issue", "stranger", "-c", self.alice.config)
        for data in (b"GET / HTTP/1.1\r\n\r\n", client.message(0xff, b""), client.message(GET, bytes(23)),
                     struct.pack("!4BI", *NEW, OPEN, 65_537), client.message(OPEN, b"x" * 1024 + bytes(47))):
            with self.subTest(data[:12]):
                client.connect().sendall(data)
                self.assertEqual(client.socket.recv(1), b"")
                client.hang_up()
        self.assertRaises(HUNG_UP, self.client(self.alice, who="stranger").open)
        self.assertEqual(client.open().status, 1)


class Restarts(Clients, LinkTest):
    def test_a_stream_outlives_both_daemons_and_follows_a_reload(self):
        link = self.link(*EXTERNAL, "--etsi004")
        for node in link.nodes:
            node.stream_port = node.kme_port + 2
        link.start()
        at_alice, at_bob, stream = self.joined(*link.nodes, Qos(timeout=1000))
        self.assertEqual(at_alice.get(stream, 0).status, 2)
        link.make_key(50_000)
        first, second = at_alice.get(stream, 0).key, at_bob.get(stream, 1).key

        link.bob.process.send_signal(signal.SIGSTOP)
        self.assertEqual(at_alice.get(stream, 2).status, 6)
        link.bob.kill()
        self.assertEqual((at_alice.get(stream, 3).status, at_alice.get(stream, 1).key), (4, second))
        link.alice.kill()
        link.start()
        for client in (at_alice, at_bob):
            client.hang_up()
            self.assertEqual(client.get(stream, 1).status, 2)
        self.assertEqual((at_alice.get(stream, 0).status, at_bob.get(stream, 0).key), (2, first))
        third = at_bob.get(stream, 2).key
        self.assertEqual((at_alice.get(stream, 2).key, len({first, second, third, b""})), (third, 4))

        unjoined = at_alice.open(qos=Qos(timeout=60_000)).id
        at_alice.socket.sendall(at_alice.message(GET, at_alice.get_request(unjoined, 0)))
        link.alice.status()
        (link.alice.folder / "consumer-ca.crt").write_bytes((link.bob.folder / "consumer-ca.crt").read_bytes())
        reload(link.alice)
        at_bob.open(unjoined)
        # It is turned away without a word if the reload came before the call.
        with contextlib.suppress(*HUNG_UP):
            self.assertIn(at_alice.reply(GET)[0], (3, 4))

        link.bob.replace(' shares_with = ["sae-bob"];', "")
        reload(link.bob)
        self.assertEqual(at_bob.get(stream, 3).status, 4)

    def test_a_peer_of_release_1_is_named_as_the_obstacle(self):
        link = self.link(programs=release_bin(1))
        link.bob.use(BIN)
        serve_streams(link.bob, free_ports(1))
        link.start()
        self.assertEqual(self.client(link.bob).open().status, 4)
        link.bob.wait_for_log("protocol version 1, which has no streams")
        self.assertTrue(link.alice.status()["link_up"])
