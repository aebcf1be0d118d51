"""A daemon of release 2 and one of this version make key and serve it, in either role."""
import json
import os

from kme import add_consumer, curl, id_list, reload
from link import EXTERNAL, LinkTest, free_ports, wait_for
from releases import release_bin
from soak import Soak
from stream import NEW, OLD, Qos, serve_streams
from test_events import BB84, COMPACT, ONE_DECOY, TWO_DECOYS
from test_export import exported
from test_fixtures import SCENARIOS
from test_streams import Clients
from tool import BIN, qkdrecon_json

# On a new link the list decoder takes about 60 round trips, and the tree of codes about 10.
BETWEEN_TREE_AND_LIST = 30


class Mixed(Clients):
    """The cases, for a LinkTest that names the node of release 2 as OLD_NODE."""

    def mixed(self, *options, name="link"):
        link = self.link(*options, name=name, programs=release_bin(2))
        for node in link.nodes:
            if node.name != self.OLD_NODE:
                node.use(BIN)
        return link

    def assert_blocks(self, link, *statuses):
        """Both nodes record these blocks alike, and serve the same key. Returns the records."""
        records = []
        for node in link.nodes:
            status = node.wait_for_status(lambda status: sum(status["blocks"].values()) >= len(statuses))
            self.assertEqual(status["protocol"], 2)
            # Each has its own clock, and only Bob knows how his decoder finished.
            records.append([block | {"time": 0, "msc_finishes": 0} for block in node.blocks()])
            self.assertEqual([block["status"] for block in records[-1]], list(statuses), node.log())
        self.assertEqual(*records)
        key_bits = sum(block["key_bits"] for block in records[0])
        self.assertGreater(key_bits, 256)
        link.alice.wait_for_status(lambda status: status["key_bits_available"] == key_bits)
        self.assertEqual(len(link.assert_stores_agree()), key_bits // 256 * 32)
        return records[0]

    def test_short_and_full_blocks_of_bits(self):
        link = self.mixed(*BB84).start()
        link.make_key(20_000)
        link.make_key(1 << 23, "--format", "npy")
        link.make_key(15_000)
        first, full, last = self.assert_blocks(link, "ok", "ok", "ok")
        self.assertEqual([block["symbols"] for block in (first, full, last)], [20_000, 1 << 23, 15_000])
        self.assertTrue(full["round_trips"] < BETWEEN_TREE_AND_LIST < first["round_trips"], (full, first))
        self.assertEqual([part["key_bits"] > 2_500_000 for part in full["parts"]], [True, True])
        self.assertLess(full["efficiency"], 1.1)

    def test_blocks_without_key(self):
        link = self.mixed(*BB84).start()
        # A probe follows failed frames. These are too long for the list decoder, which may decode even noise.
        inputs = (link.generate(100_000, qber=0.5), [b"0\n" * 100_000] * 2, link.generate(100_000, qber=0.2),
                  link.generate(100_000))
        for number, contents in enumerate(inputs):
            link.put(f"raw-{number}", contents)
            link.wait_until_spent(100_000 * (number + 1))
        unrelated, *_ = self.assert_blocks(link, "unrelated-input", "stuck-source", "error-rate-too-high", "ok")
        # Under bb84, only a probe takes a sample.
        self.assertEqual(unrelated["sample_symbols"], 1024)

    def test_a_block_that_is_too_short_and_a_biased_one(self):
        link = self.mixed(*BB84)
        link.set(hold_short_input="false")
        link.start().make_key(1000)
        link.make_key(30_000, "--ones", 0.57)
        short, biased = self.assert_blocks(link, "too-short", "ok")
        self.assertGreater(short["smallest_block"], 1000)
        self.assertEqual([part["bias_bits"] > 50 for part in biased["parts"]], [True, True])

    def feed(self, scenario):
        """A link that has been given one block of the scenario, as two inputs."""
        link = scenario.link(self.mixed)
        for name in ("first", "second"):
            contents = link.generate(scenario.block_symbols // 2, *scenario.generate, qber=scenario.qber)
            for node, data in zip(link.nodes, contents):
                scenario.put(node, name, data)
        return link.start()

    def test_a_wide_alphabet(self):
        link = self.mixed("--security", "sampling", "--alphabet", 1024).start()
        link.put("bins", link.generate(40_000, "--alphabet", 1024, "--time-bins", qber=0.064))
        (block,) = self.assert_blocks(link, "ok")
        self.assertGreater(block["key_bits"], 4 * 40_000)

    def test_a_fixed_code(self):
        (block,) = self.assert_blocks(self.feed(SCENARIOS["fixed"]), "ok")
        self.assertEqual((block["frames"], block["decoded_symbols"]), (1, 5835))
        self.assertGreater(block["sample_symbols"], 0)

    def test_a_fixed_code_under_bb84(self):
        link = self.mixed(*BB84, "--code", "C2", "--alphabet", 8).start()
        link.make_key(40_000, "--alphabet", 8)
        (block,) = self.assert_blocks(link, "ok")
        self.assertEqual(block["decoded_symbols"], 1945 * block["frames"])
        self.assertGreater(block["sample_errors"], 0)

    def test_claims_of_entropy(self):
        (block,) = self.assert_blocks(self.feed(SCENARIOS["external"]), "ok")
        # Bob's claim is the lower one, and the setting is lower still.
        self.assertTrue(0.75 < block["entropy_bits"] / block["symbols"] <= 0.8, block)

    def test_decoy_counts_from_either_node(self):
        scenario = SCENARIOS["decoy"]
        link = scenario.link(self.mixed).start()
        for node in link.nodes:
            for name in (f"{node.name}-1", f"{node.name}-2"):
                node.put(f"{name}.claim", json.dumps(scenario.claims[0]).encode())
                link.put(name, link.generate(scenario.block_symbols // 2, qber=scenario.qber))
        for block in self.assert_blocks(link, "ok", "ok"):
            self.assertGreater(block["s_1"], block["key_bits"])

    def sift(self, model, source, pulses):
        """Returns the record of a block of simulated events, and the simulator's counts."""
        link = self.mixed(*model, *source, *COMPACT).start()
        files = (self.dir / "alice.npy", self.dir / "bob.npy")
        truth = qkdrecon_json("generate", "--distance", 5, "--pulses", pulses, "--key-basis", 0.6, *source,
                              "--seed", 1, "--format", "compact", *files)
        link.put("events.npy", [path.read_bytes() for path in files])
        (block,) = self.assert_blocks(link, "ok")
        self.assertEqual(block["events"], truth["events"])
        return block, truth

    def test_events_under_bb84(self):
        block, truth = self.sift(BB84, (), 400_000)
        self.assertEqual([part["symbols"] for part in block["parts"]],
                         truth["key_basis"]["detections"] + truth["test_basis"]["detections"])

    def sift_decoys(self, source):
        block, truth = self.sift(("--security", "decoy-bb84"), source, 4_000_000)
        self.assertEqual(block["symbols"], sum(truth["key_basis"]["detections"] + truth["test_basis"]["detections"]))
        self.assertTrue(block["key_bits"] < block["s_1"] <= truth["key_basis"]["single_photons"], block)

    def test_events_with_one_decoy_and_so_a_tally(self):
        self.sift_decoys(ONE_DECOY)

    def test_events_with_two_decoys(self):
        self.sift_decoys(TWO_DECOYS)

    def test_draws_and_streams_from_both_ends(self):
        link = self.mixed()
        for node in link.nodes:
            serve_streams(node, free_ports(1))
            add_consumer(node, f"near-{node.name}", node.consumer)
            add_consumer(node, f"second-{node.name}", node.other_consumer)
        for near, far in (link.nodes, link.nodes[::-1]):
            add_consumer(near, near.consumer, f"second-{far.name}")
        made = link.start().make_key(30_000)["key_bits_total"]
        link.bob.wait_for_status(lambda status: status["key_bits_available"] == made)
        served = []
        for near, far, version in ((*link.nodes, OLD), (*link.nodes[::-1], NEW)):
            keys = near.draw(number=3, size=136)
            self.assertEqual(far.collect(keys), keys)
            self.assertEqual(far.etsi("dec_keys", {"key_IDs": [{"key_ID": next(iter(keys))}]})[0], 400)
            self.assertEqual(near.etsi("enc_keys", {"number": 1024})[0], 503)

            slaves = {f"near-{near.name}": near, f"second-{far.name}": far}
            shared = curl(near, "enc_keys", body={"additional_slave_SAE_IDs": list(slaves)}).body
            for who, node in (slaves | {"sae": far}).items():
                self.assertEqual(curl(node, f"{near.consumer}/dec_keys", body=id_list(shared["keys"]), who=who).body,
                                 shared)

            first, second, qos = self.client(near, version), self.client(far), Qos(48, 40_000, 100, 10, 0, 0, 600)
            stream = first.open(qos=qos).id
            self.assertEqual(first.get(stream, 0).status, 3)
            self.assertEqual(second.open(stream, qos), (0, qos, stream))
            ours = {index: first.get(stream, index).key for index in (0, 2)}
            theirs = {index: second.get(stream, index).key for index in (2, 1, 0)}
            self.assertEqual(ours | {1: first.get(stream, 1).key}, theirs)
            self.assertEqual([second.get(stream, 1).status, first.close(stream), second.get(stream, 3).status,
                              second.close(stream)], [2, 0, 3, 0])
            served += [*keys.values(), *theirs.values()]
        self.assertEqual([len(key) for key in served], ([17] * 3 + [48] * 3) * 2)
        self.assertEqual(link.alice.status()["key_bits_available"], made - 8 * sum(map(len, served)) - 2 * 256)
        rest = link.assert_stores_agree()
        self.assertTrue(rest)
        self.assertEqual([(b"".join(served) + rest).count(key) for key in served], [1] * 12)

    def test_export(self):
        for layout, head in (("raw", 0), ("qcrypto", 16)):
            link = self.mixed(name=layout)
            more = f'layout = "{layout}"; remote_id = "far";' if head else ""
            link.set(export=f'{{ folder = "export"; file_bytes = 512; {more} }}')
            key_bytes = link.start().make_key(20_000)["key_bits_total"] // 256 * 32
            for node in link.nodes:
                wait_for(lambda: sum(len(data) - head for data in exported(node).values()) == key_bytes, node.log)
            self.assertGreater(len(set(exported(link.alice).values())), 2)
            self.assertEqual(exported(link.alice), exported(link.bob))

    def test_names_that_recur(self):
        link = self.mixed(*EXTERNAL, "--block-symbols", 20_000)
        link.set(idle_seconds=3600)
        link.alice.set(unpaired_seconds=1)
        link.start().bob.put("again", link.generate(1000)[1])
        link.bob.wait_for_status(lambda status: status["files_set_aside"] == 1)
        link.alice.stop()
        link.alice.set(unpaired_seconds=3600)
        link.alice.start()
        for number, name in enumerate(("fresh", "again", "again"), 1):
            link.put(name, link.generate(10_000))
            for node in link.nodes:
                node.wait_for_status(lambda status: status["symbols_spent"] + status["symbols_waiting"]
                                     == 10_000 * number and status["files_in_inbox"] == 0)
        # Only Bob's count of the name can tell Alice to end the first block early.
        self.assertEqual([block["symbols"] for block in self.assert_blocks(link, "ok", "ok")], [10_000, 20_000])
        self.assertIn("one node has had a name more often", link.alice.log())

    def test_either_end_leaves_without_losing_a_block(self):
        link = self.mixed()
        relay = link.add_relay()
        link.start()
        for number, (leaver, other) in enumerate((link.nodes, link.nodes[::-1]), 1):
            relay.delay = 0.5  # a short block takes many rounds, so it stays in flight
            link.put(f"raw-{number}", link.generate(20_000))
            link.alice.wait_for_status(lambda status: status["blocks_in_flight"] == 1)
            key = os.urandom(32).hex()
            (leaver.folder / "link.key").write_text(key)
            reload(leaver)
            wait_for(lambda: link.alice.log().count("finishing the work under way") == number, link.alice.log)
            self.assertEqual(link.alice.status()["blocks_in_flight"], 1)
            relay.delay = 0
            for node in link.nodes:
                node.wait_for_status(lambda status: not status["link_up"])
            (other.folder / "link.key").write_text(key)
            reload(other)
            link.wait_until_up()
        self.assert_blocks(link, "ok", "ok")

    def test_they_fall_into_step_after_kills(self):
        self.assertGreater(Soak(self.mixed(), seed=2).run(kills=5)["key bytes served"], 0)


class OldAlice(Mixed, LinkTest):
    OLD_NODE = "alice"


class OldBob(Mixed, LinkTest):
    OLD_NODE = "bob"
