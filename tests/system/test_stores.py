"""Stores that a release left with work waiting: this version must go on as that release does.

Each class is a situation. `prepare` brings it about when it is recorded, and returns notes for `resume`,
which takes it up again and returns what it saw. See tests/fixtures/README.md.
"""
import json
import os
import sqlite3
import tarfile
from contextlib import closing

from kme import add_consumer, curl, id_list, reload
from link import EXTERNAL, LinkTest, free_ports, wait_for
from releases import release_bin
from stream import Qos, serve_streams
from test_events import BB84, ONE_DECOY, draw
from test_export import exported
from test_streams import Clients
from tool import ROOT, qkdrecon_json

STORES = ROOT / "tests" / "fixtures" / "stores"
# What status takes from the settings or the clock, and not from the store.
UNSTORED = {"link_port", "certificate_expiry", "credential_warnings", "key_bits_per_second"}


def stored_facts(node):
    return {"audit": node.blocks(),
            "status": {name: value for name, value in node.status().items() if name not in UNSTORED}}


def as_far_as(recorded, found):
    """What was found, without the fields that later versions have added."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        return {name: as_far_as(recorded[name], value) for name, value in found.items() if name in recorded}
    if isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        return list(map(as_far_as, recorded, found))
    return found


def keep_for_later(link, name, contents):
    (link.folder / "later").mkdir(exist_ok=True)
    for node, data in zip(link.nodes, contents):
        (link.folder / "later" / f"{name}.{node.name}").write_bytes(data)


def kept(link, name):
    return [(link.folder / "later" / f"{name}.{node.name}").read_bytes() for node in link.nodes]


def put_and_wait(node, name, data):
    """Until it is in the store, so that inputs arrive in a known order."""
    node.put(name, data)
    wait_for(lambda: not (node.inbox / name).exists(), node.log)
    node.wait_for_status(lambda status: status["files_in_inbox"] == 0)


class Situation:
    """For a LinkTest with NAME, set_up, prepare and resume."""
    maxDiff = None

    def unpack(self, folder, name):
        # With new certificates, since recorded ones would expire.
        link = self.set_up(lambda *options: self.link(*options, name=name))
        for node in link.nodes:
            (node.folder / "auth.pool").unlink()
        with tarfile.open(folder / "stores.tar.xz") as archive:
            archive.extractall(link.folder)
        return link

    def check(self, stays_old):
        folders = sorted(STORES.glob(f"v*-{self.NAME}"))
        self.assertTrue(folders)
        for folder in folders:
            link = self.unpack(folder, folder.name)
            expected = json.loads((folder / "expected.json").read_text())
            if stays_old:
                getattr(link, stays_old).use(release_bin(int(folder.name[1:].partition("-")[0])))
            for node in link.nodes:
                recorded = expected["stored"][node.name]
                self.assertEqual(as_far_as(recorded, stored_facts(node)), recorded)
                node.start()
                node.stop()
                self.assertEqual(as_far_as(recorded, stored_facts(node)), recorded, "after the store's upgrade")
            self.assertEqual(self.resume(link, expected["notes"]), expected["resumed"])

    def test_at_two_new_nodes(self):
        self.check(None)

    # Two upgrades that lose the same fact would still agree. The seal of an old peer shows it.
    def test_with_an_old_alice(self):
        self.check("alice")

    def test_with_an_old_bob(self):
        self.check("bob")

    def blocks_after(self, link, count, *fields):
        """Waits for so many blocks in all, and returns these fields of each."""
        records = []
        for node in link.nodes:
            node.wait_for_status(lambda status: sum(status["blocks"].values()) >= count
                                 and status["key_bits_pending"] == 0)
            records.append([[block[name] for name in ("id", "status", *fields)] for block in node.blocks()])
        self.assertEqual(*records)
        self.assertEqual([status for _, status, *_ in records[0][count - 1:]], ["ok"])
        return records[0]


class Keys(Situation, Clients, LinkTest):
    """Keys of ETSI 014 and chunks of streams, in every state between drawn and collected."""
    NAME = "keys"
    QOS = Qos(chunk=48, timeout=1000)

    def set_up(self, make):
        link = make(*EXTERNAL)
        for node in link.nodes:
            serve_streams(node, free_ports(1))
        add_consumer(link.alice, "near", "sae-alice")
        add_consumer(link.alice, "sae-alice", "second")
        add_consumer(link.bob, "second", "sae-alice")
        return link

    @staticmethod
    def collect(node, keys, who="sae", master=None):
        return curl(node, f"{master or node.other_consumer}/dec_keys", body=id_list(keys), who=who)

    def prepare(self, link):
        relay = link.add_relay()
        link.start().make_key(12_000)
        link.bob.wait_for_status(lambda status: status["key_bits_available"] > 0)
        notes = {}
        for near, far in (link.nodes, link.nodes[::-1]):
            batch = curl(near, "enc_keys?number=3&size=136").body["keys"]
            self.assertEqual(self.collect(far, batch[1:2]).status, 200)
            first, second, half_read = self.joined(near, far, self.QOS)
            chunks = [client.get(half_read, index).key.hex()
                      for client, index in ((first, 0), (second, 1), (first, 2), (first, 4))]
            self.assertEqual(second.get(half_read, 2).key.hex(), chunks[2])
            closed = self.joined(near, far)[2]
            last = first.get(closed, 0).key.hex()
            self.assertEqual(first.close(closed), 0)
            notes[near.name] = {"batch": batch, "half_read": half_read.hex(), "chunks": chunks, "last": last,
                                "closed": closed.hex(), "awaited": first.open(qos=Qos(chunk=24, ttl=900)).id.hex()}
        shared = curl(link.alice, "enc_keys", body={"additional_slave_SAE_IDs": ["second", "near"]}).body["keys"]
        self.assertEqual(self.collect(link.bob, shared).status, 200)

        # Bob misses the assignment of a chunk, which Alice must repeat.
        at_alice, _, missed = self.joined(*link.nodes, self.QOS)
        relay.hold_after = 0
        self.assertEqual(at_alice.get(missed, 0).status, 6)
        link.stop()
        self.assertEqual(link.bob.status()["key_bits_available"] - link.alice.status()["key_bits_available"], 384)
        return notes | {"shared": shared, "missed": missed.hex()}

    def resume(self, link, notes):
        link.start()
        seen = {}
        for near, far in (link.nodes, link.nodes[::-1]):
            noted, first, second = notes[near.name], self.client(near), self.client(far)
            batch, (half_read, closed, awaited) = noted["batch"], (
                bytes.fromhex(noted[name]) for name in ("half_read", "closed", "awaited"))
            self.assertEqual(self.collect(far, batch[1:2]).status, 400)
            self.assertNotEqual(self.collect(near, batch[::2]).status, 200)
            self.assertEqual(self.collect(far, batch[::2]).body, {"keys": batch[::2]})

            had = ((first, 0), (second, 1), (first, 2), (second, 2), (first, 4))
            self.assertEqual([client.get(half_read, index).status for client, index in had], [2] * 5)
            owed = ((second, 0), (first, 1), (second, 4))
            self.assertEqual([client.get(half_read, index).key.hex() for client, index in owed],
                             [noted["chunks"][place] for place in (0, 1, 3)])
            self.assertEqual(second.get(closed, 0).key.hex(), noted["last"])
            self.assertEqual([second.get(closed, 1).status, first.get(closed, 0).status], [3, 3])
            self.assertEqual(second.open(awaited)[:2], (7, Qos(chunk=24, ttl=900)))
            fresh = self.joined(near, far)[2]
            seen[near.name] = []
            for stream, index, size in ((half_read, 3, 48), (half_read, 5, 48), (awaited, 0, 24), (fresh, 0, 32)):
                key = first.get(stream, index).key
                self.assertEqual((second.get(stream, index).key, len(key)), (key, size))
                seen[near.name].append(key.hex())

        shared = notes["shared"]
        self.assertEqual(self.collect(link.bob, shared).status, 400)
        for node, who in ((link.bob, "second"), (link.alice, "near")):
            self.assertEqual(self.collect(node, shared, who, "sae-alice").body, {"keys": shared})
        missed = [self.client(node).get(bytes.fromhex(notes["missed"]), 0).key for node in link.nodes]
        self.assertEqual((missed[0], len(missed[0])), (missed[1], 48))
        for node in link.nodes:
            node.wait_for_status(lambda status: status["key_bits_uncollected"] == 0)
        return seen | {"missed": missed[0].hex(), "unassigned": link.assert_stores_agree().hex()}


class Export(Situation, LinkTest):
    """Numbered files that wait for room in the folder, beside a key and a stock from before the export."""
    NAME = "export"
    EXPORT = '{ folder = "export"; layout = "hex"; remote_id = "far"; file_bytes = 256; max_files = 2; }'

    def set_up(self, make):
        link = make(*EXTERNAL)
        link.set(export=self.EXPORT)
        return link

    def prepare(self, link):
        for node in link.nodes:
            node.replace(f"export = {self.EXPORT};", "")
        link.start().make_key(16_000)
        drawn = link.alice.draw()
        link.stop()
        link.set(export=self.EXPORT)
        link.start()
        link.bob.wait_for_status(lambda status: status["key_bits_available"] < 2048)
        for node in link.nodes:
            wait_for(lambda: exported(node).keys() == {"far_0", "far_1"}, node.log)
        (link.bob.folder / "export" / "far_0").unlink()
        wait_for(lambda: "far_2" in exported(link.bob), link.bob.log)
        link.stop()
        return {"drawn": {key_id: key.hex() for key_id, key in drawn.items()},
                "files": (link.alice.status()["key_bits_total"] - 256) // 2048}

    def resume(self, link, notes):
        link.start()
        taken = {link.alice: {}, link.bob: {"far_0": exported(link.alice)["far_0"]}}

        def take(count):
            for node, files in taken.items():
                for name, text in exported(node).items():
                    self.assertNotIn(name, files)
                    files[name] = text
                    (node.folder / "export" / name).unlink()
            return all(files.keys() >= {f"far_{number}" for number in range(count)} for files in taken.values())

        wait_for(lambda: take(notes["files"]), link.alice.log)
        seen = {name: text.decode() for name, text in taken[link.alice].items()}
        self.assertEqual({key_id: key.hex() for key_id, key in link.bob.collect(notes["drawn"]).items()},
                         notes["drawn"])
        link.seeds = iter(range(100, 200))
        count = (link.make_key(6000)["key_bits_total"] - 256) // 2048
        self.assertGreater(count, notes["files"])
        wait_for(lambda: take(count), link.alice.log)
        self.assertEqual(taken[link.alice], taken[link.bob])
        return seen


class Events(Situation, LinkTest):
    """An input of which a block has spent some pulses, one that is paired, and one unpaired at each node."""
    NAME = "events"
    COLUMNS = ("--alice-events", "symbol=bit,basis=basis", "--bob-events", "symbol=bit,basis=basis,index=pulse")

    def set_up(self, make):
        link = make(*BB84, *self.COLUMNS, "--block-symbols", 16_000)
        link.set(idle_seconds=3600)
        return link

    @staticmethod
    def tables(clicks, seed):
        """Bob sees every other pulse, and some of those twice."""
        rows = draw(2 * clicks, seed)
        sent = [f"{bit},{basis}\n" for bit, basis, _, _ in rows]
        seen = [f"{value},{rows[pulse][3]},{pulse}\n" for pulse in range(1, len(rows), 2)
                for value in ((0, 1) if pulse % 1000 == 1 else (rows[pulse][2],))]
        return "".join(["bit,basis\n", *sent]).encode(), "".join(["bit,basis,pulse\n", *seen]).encode()

    def prepare(self, link):
        link.start().put("a.csv", self.tables(24_000, 1))
        self.blocks_after(link, 1)
        for name, clicks in (("b.csv", 4000), ("c.csv", 2000), ("d.csv", 2000)):
            keep_for_later(link, name, self.tables(clicks, clicks + ord(name[0])))
        link.put("b.csv", kept(link, "b.csv"))
        for node, name, side in ((link.alice, "c.csv", 0), (link.bob, "d.csv", 1)):
            node.wait_for_status(lambda status: status["symbols_waiting"] == 12_000)
            put_and_wait(node, name, kept(link, name)[side])
        link.stop()
        return {}

    def resume(self, link, notes):
        # Only a dishonest peer names a spent pulse, so no run would show that the mark was lost.
        for node in link.nodes:
            with closing(sqlite3.connect(f"file:{node.state / 'store.db'}?mode=ro", uri=True)) as store:
                marks = store.execute("SELECT value FROM state WHERE name LIKE 'pulses_spent.%' ORDER BY name")
                self.assertEqual(marks.fetchall(), [(0,), (32_000 if node is link.alice else 0,)])
        link.start()
        seen = {"unassigned": link.assert_stores_agree().hex()}
        link.alice.put("copy.csv", kept(link, "b.csv")[0])
        link.alice.wait_for_log("repeats earlier input")
        link.bob.put("c.csv", kept(link, "c.csv")[1])
        link.alice.put("d.csv", kept(link, "d.csv")[0])
        seen["blocks"] = self.blocks_after(link, 2, "events", "symbols")
        seen["double_clicks"] = link.bob.status()["double_clicks_total"]
        self.assertEqual([events for _, _, events, _ in seen["blocks"]], [16_000] * 2)
        self.assertTrue(link.assert_stores_agree())
        return seen


class Decoys(Situation, LinkTest):
    """Compact events of two intensities, with an index at both nodes, paired and not yet in a block."""
    NAME = "decoys"

    def set_up(self, make):
        link = make("--security", "decoy-bb84", "--eps-sec", 1e-3, *ONE_DECOY,
                    "--alice-events", "compact", "--bob-events", "compact")
        link.set(idle_seconds=3600)
        return link

    def prepare(self, link):
        files = (self.dir / "alice.npy", self.dir / "bob.npy")
        truth = qkdrecon_json("generate", "--distance", 0, "--pulses", 700_000, "--key-basis", 0.6, *ONE_DECOY,
                              "--seed", 1, "--format", "compact", "--clicked-only", *files)
        link.start().put("run.npy", [path.read_bytes() for path in files])
        for node in link.nodes:
            node.wait_for_status(lambda status: status["symbols_waiting"] == truth["events"]
                                 and not any((node.inbox / ".taken").iterdir()))
        link.stop()
        return {}

    def resume(self, link, notes):
        link.set(idle_seconds=0)
        blocks = self.blocks_after(link.start(), 1, "events", "symbols", "symbol_errors", "s_0", "s_1")
        self.assertTrue(link.assert_stores_agree())
        return blocks


class Names(Situation, LinkTest):
    """Inputs with claims whose name recurs: used, rejected, paired, and waiting twice over at Bob."""
    NAME = "names"

    def set_up(self, make):
        link = make("--security", "external", "--min-entropy", 0.5, "--block-symbols", 12_000)
        link.set(idle_seconds=3600)
        return link

    @staticmethod
    def put(node, name, data, claim):
        node.put(f"{name}.claim", json.dumps({"min_entropy": claim}).encode())
        put_and_wait(node, name, data)

    def prepare(self, link):
        link.alice.set(unpaired_seconds=1)
        link.start().put("again", link.generate(12_000))
        self.blocks_after(link, 1)
        link.bob.put("again", link.generate(1000)[1])
        link.bob.wait_for_status(lambda status: status["files_set_aside"] == 1)
        link.alice.stop()
        link.alice.replace("unpaired_seconds = 1;", "")
        link.alice.start()
        for name, claims in (("fresh", (0.9, 0.8)), ("again", (0.7, 0.95))):
            for node, data, claim in zip(link.nodes, link.generate(4000), claims):
                self.put(node, name, data, claim)
        for name in ("second", "third", "lone", "new", "last"):
            keep_for_later(link, name, link.generate(4000))
        self.put(link.bob, "again", kept(link, "second")[1], 0.85)
        self.put(link.bob, "again", kept(link, "third")[1], 0.75)
        self.put(link.alice, "lone", kept(link, "lone")[0], 0.65)
        for node in link.nodes:
            node.wait_for_status(lambda status: status["symbols_waiting"] == 8000)
        link.stop()
        return {}

    def resume(self, link, notes):
        link.start()
        seen = {"unassigned": link.assert_stores_agree().hex()}
        self.assertTrue((link.bob.inbox / "rejected" / "again").exists())
        for name in ("second", "third"):
            self.put(link.alice, "again", kept(link, name)[0], 1)
        self.blocks_after(link, 3)
        # Bob has still had this name once more than Alice, so it cannot share a block with the others.
        self.put(link.bob, "lone", kept(link, "lone")[1], 1)
        for name, stored_as in (("again", "new"), ("other", "last")):
            for node, data in zip(link.nodes, kept(link, stored_as)):
                self.put(node, name, data, 0.6)
        self.blocks_after(link, 4)
        link.stop()
        link.set(idle_seconds=0)
        seen["blocks"] = self.blocks_after(link.start(), 6, "symbols", "symbol_errors", "entropy_bits")
        self.assertEqual([block[2] for block in seen["blocks"]], [12_000, 4000, 12_000, 4000, 4000, 4000])
        self.assertTrue(link.assert_stores_agree())
        return seen


class Leave(Situation, LinkTest):
    """Records of blocks that ended in several ways, and input that a leave kept from starting."""
    NAME = "leave"

    def set_up(self, make):
        link = make(*BB84, "--block-symbols", 20_000)
        link.set(blocks_in_flight=1)
        return link

    def prepare(self, link):
        relay = link.add_relay()
        link.start()
        inputs = (link.generate(20_000, qber=0.5), [b"0\n" * 20_000] * 2, link.generate(20_000, qber=0.2))
        for number, contents in enumerate(inputs, 1):
            link.put(f"raw-{number}", contents)
            link.wait_until_spent(20_000 * number)
        relay.delay = 0.5
        link.put("cut", link.generate(20_000))
        link.bob.wait_for_status(lambda status: status["blocks_in_flight"] == 1)
        relay.cut()
        link.wait_until_spent(80_000)
        link.put("left", link.generate(40_000))
        link.bob.wait_for_status(lambda status: status["blocks_in_flight"] == 1)
        (link.bob.folder / "link.key").write_text(os.urandom(32).hex())
        reload(link.bob)
        link.alice.wait_for_log("finishing the work under way")
        relay.delay = 0
        for node in link.nodes:
            node.wait_for_status(lambda status: not status["link_up"] and status["symbols_waiting"] == 20_000)
        link.stop()
        return {"key_bytes": link.alice.status()["key_bits_available"] // 256 * 32}

    def resume(self, link, notes):
        blocks = self.blocks_after(link.start(), 6, "symbols")
        self.assertEqual([block[1] for block in blocks],
                         ["unrelated-input", "stuck-source", "error-rate-too-high", "interrupted", "ok", "ok"])
        key = link.assert_stores_agree()
        self.assertTrue(0 < notes["key_bytes"] < len(key))
        return {"blocks": blocks, "unassigned": key[:notes["key_bytes"]].hex()}


SITUATIONS = {situation.NAME: situation for situation in Situation.__subclasses__()}
