"""The real daemons under kills, disk errors and jumping clocks, and with stores that are not right."""
import base64
import errno
import json
import os
import shutil
import struct
import subprocess
import time
import urllib.request

from link import LinkTest, free_ports, wait_for
from soak import Soak
from tool import BIN, qkdrecon, reachable

SHIM = BIN.parent / "tests" / "faults" / "faults.so"
YEAR = 365 * 86400


class Faults:
    """Steers tests/faults/preload/faults.c in one node."""

    def __init__(self, node):
        self.control = node.folder / "faults"
        self.control.touch()
        self.set()
        sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
        self.environment = {"LD_PRELOAD": str(reachable(SHIM)), "FAULT_CONTROL": str(self.control),
                            "ASAN_OPTIONS": sanitizer}

    def set(self, write_error=0, sync_error=0, least_failing_bytes=0, wall=0, monotonic=0,
            read_error=0, first_failing_offset=0, lease_error=0, file_system=0):
        with open(self.control, "r+b") as control:
            control.write(struct.pack("9q", write_error, sync_error, least_failing_bytes, wall, monotonic,
                                      read_error, first_failing_offset, lease_error, file_system))


def failed_start(node, **environment):
    done = node.run(**environment)
    assert done.returncode > 0, done
    return done.stderr


def refusal(node, keys):
    return node.etsi("dec_keys", {"key_IDs": [{"key_ID": key_id} for key_id in keys]})[0]


class FaultTest(LinkTest):
    def faulty_link(self):
        """A link with stored key, and the faults of each node."""
        link = self.link()
        faults = {node: Faults(node) for node in link.nodes}
        for node in (link.bob, link.alice):
            node.start(**faults[node].environment)
        link.make_key(20_000)
        return link, faults

    def assert_all_key_is_there(self, link, served):
        total = link.alice.status()["key_bits_total"] // 8
        self.assertLess(total - len(link.assert_stores_agree()) - served, 32)


class Machine(FaultTest):
    def test_kills_under_key_traffic(self):
        Soak(self.link(), seed=1).run(kills=5)

    def test_disk_errors_stop_a_node_and_lose_nothing(self):
        link, faults = self.faulty_link()
        cases = [({"write_error": errno.ENOSPC}, "full|No space"), ({"write_error": errno.EIO}, "I/O|Input/output"),
                 ({"sync_error": errno.EIO}, "I/O|Input/output")]
        symbols, served = 20_000, 0
        for victim, other in (link.nodes, link.nodes[::-1]):
            for fault, cause in cases:
                link.wait_until_up()
                keys = other.draw()
                served += 32
                faults[victim].set(**fault)
                link.put(f"raw-{symbols}", link.generate(20_000))
                symbols += 20_000
                self.assertEqual(victim.process.wait(60), 1)
                self.assertRegex(victim.log().splitlines()[-1], f"stopping: .*({cause})")
                self.assertRegex(failed_start(victim, **faults[victim].environment), cause)
                faults[victim].set()
                victim.start(**faults[victim].environment)
                status = link.wait_until_spent(symbols)
                self.assertEqual(victim.collect(keys), keys)
        self.assertEqual(status["blocks"]["ok"], 7)
        self.assert_all_key_is_there(link, served)

    def test_input_that_does_not_fit_waits_for_room(self):
        link, faults = self.faulty_link()
        faults[link.bob].set(write_error=errno.ENOSPC, least_failing_bytes=20_000)
        link.put("long", link.generate(200_000))
        link.bob.wait_for_log("No space left on device; long waits")
        keys = link.alice.draw()
        self.assertEqual(link.bob.collect(keys), keys)
        faults[link.bob].set(monotonic=10)  # saves waiting for the next try
        self.assertEqual(link.wait_until_spent(220_000)["blocks"]["ok"], 2)

    def test_jumping_clocks_cost_nothing(self):
        link, faults = self.faulty_link()
        drawn = {link.bob: link.alice.draw(), link.alice: link.bob.draw()}
        contents = link.generate(20_000)
        link.alice.put("late", contents[0])
        link.alice.wait_for_status(lambda status: status["files_unpaired"] == 1)
        for step, wall in enumerate((YEAR, -YEAR, 0), 1):
            for each in faults.values():
                each.set(wall=wall, monotonic=step * 10 * 86400)
            time.sleep(0.3)
        link.bob.put("late", contents[1])
        self.assertEqual(link.wait_until_spent(40_000)["blocks"]["ok"], 2)
        for node, keys in drawn.items():
            self.assertEqual(node.collect(keys), keys)
            self.assertNotIn("link lost", node.log())
        # The daemons do see the clocks that were set.
        for each in faults.values():
            each.set(wall=YEAR, monotonic=30 * 86400)
        link.make_key(20_000)
        for node in link.nodes:
            self.assertAlmostEqual(node.blocks()[-1]["time"], time.time() + YEAR, delta=3600)

    def test_reset_on_a_full_disk_keeps_the_history(self):
        link = self.link().start()
        contents = link.generate(20_000)
        link.put("first", contents)
        link.wait_until_spent(20_000)
        link.stop()
        faults = Faults(link.alice)
        faults.set(write_error=errno.ENOSPC)
        reset = ("reset", "-c", link.alice.config, "--erase-keys")
        self.assertRegex(qkdrecon(*reset, status=2, env=os.environ | faults.environment).stderr, "full|No space")
        qkdrecon(*reset)
        link.alice.start()
        link.alice.put("again", contents[0])
        link.alice.wait_for_log("repeats earlier input")


class Stores(LinkTest):
    def use_keys(self, link, victim, other):
        """Returns a copy of the victim's store from before it gave out a key, and that key."""
        link.make_key(20_000)
        keys = other.draw()
        victim.stop()
        backup = shutil.copytree(victim.state, link.folder / "backup")
        victim.start()
        self.assertEqual(victim.collect(keys), keys)
        # By the end of another block, the peer has stored that the victim moved on.
        link.make_key(20_000)
        link.stop()
        return backup, keys

    def reset(self, link, victim, keys):
        link.stop()
        pool = link.folder / "pool"
        qkdrecon("auth-pool", pool)
        for node in link.nodes:
            qkdrecon("reset", "-c", node.config, "--erase-keys")
            shutil.copy(pool, node.folder / "auth.pool")
        link.start()
        self.assertEqual(refusal(victim, keys), 400)
        self.assertEqual(victim.status()["key_bits_available"], 0)
        # The totals of a store that was replaced start again, so they cannot be waited on.
        link.put(f"raw-{next(link.seeds)}", link.generate(20_000))
        link.alice.wait_for_status(lambda status: status["key_bits_available"] > 0)
        self.assertTrue(link.assert_stores_agree())

    def assert_refused(self, link, reason):
        link.start(wait_for_link=False)
        for node in link.nodes:
            status = node.wait_for_status(lambda status: reason in (status["link_problem"] or ""))
            self.assertIn("qkdrecon reset", status["link_problem"])
            self.assertEqual(status["key_bits_available"], 0)
            self.assertEqual(node.etsi("enc_keys", {})[0], 503)

    def each_side(self):
        for name in ("alice", "bob"):
            link = self.link(name=name).start()
            victim, other = link.nodes if name == "alice" else link.nodes[::-1]
            yield link, victim, *self.use_keys(link, victim, other)

    def test_restored_from_a_backup(self):
        for link, victim, backup, keys in self.each_side():
            shutil.rmtree(victim.state)
            backup.rename(victim.state)
            self.assert_refused(link, f"{victim.name.title()}'s store is older")
            self.assertEqual(refusal(victim, keys), 503)
            self.reset(link, victim, keys)

    def test_emptied(self):
        for link, victim, _, keys in self.each_side():
            shutil.rmtree(victim.state)
            self.assert_refused(link, f"{victim.name.title()}'s store is new")
            self.reset(link, victim, keys)

    def test_damaged(self):
        def flip(path, place):
            with open(path, "r+b") as file:
                file.seek(place)
                byte = file.read(1)[0]
                file.seek(place)
                file.write(bytes([byte ^ 4]))

        for link, victim, backup, keys in self.each_side():
            whole = shutil.copytree(victim.state, link.folder / "whole")
            database, tape = victim.state / "store.db", victim.state / "keys" / ("0" * 16)
            for damage in (lambda: flip(tape, 1000), tape.unlink, database.unlink,
                           lambda: shutil.copy(backup / "store.db", database),
                           lambda: os.truncate(database, 0), lambda: flip(database, 2 * 4096),
                           lambda: os.truncate(database, 3 * 4096)):
                shutil.copytree(whole, victim.state, dirs_exist_ok=True)
                damage()
                self.assertRegex(failed_start(victim), "is damaged.*qkdrecon reset")
            self.reset(link, victim, keys)


def byte_forms(secret):
    """Every form of 18 secret bytes that a file or a text might hold."""
    forms = [secret, bytes(byte ^ 0xFF for byte in secret), secret[::-1], secret.hex().encode(),
             secret.hex().upper().encode(), ", ".join(map(str, secret)).encode()]
    for shift in range(3):
        text = base64.b64encode(secret[shift:shift + 15])
        forms += [text, text.replace(b"+", b"-").replace(b"/", b"_"), text.replace(b"/", b"\\/")]
    return forms


def symbol_forms(bits):
    """The same for a run of 152 raw bits, given one to a byte, at every alignment."""
    digits = bits.translate(bytes.maketrans(b"\0\1", b"01")).decode()
    forms = [bits, struct.pack(f"<{len(bits)}H", *bits)]
    forms += [gap.join(digits).encode() for gap in ("", " ", ",", "\n")]
    for shift in range(8):
        run = digits[shift:shift + 144]
        forms += byte_forms(int(run, 2).to_bytes(18, "big"))
        forms += byte_forms(int(run[::-1], 2).to_bytes(18, "little"))
    return forms


class Residue(LinkTest):
    def everything_kept(self, link):
        """By place: every file of both nodes, their logs, and all that they report."""
        places = {}
        for node in link.nodes:
            for path in (*node.folder.rglob("*"), node.log_path):
                if path.is_file():
                    # A stream's file is mostly zeros, which no form consists of.
                    places[str(path.relative_to(link.folder))] = path.read_bytes().replace(bytes(4096), bytes(8))
            places[f"{node.name}'s status"] = json.dumps(node.status()).encode()
            places[f"{node.name}'s audit"] = json.dumps(node.blocks()).encode()
            with urllib.request.urlopen(f"http://127.0.0.1:{self.ports[node]}/metrics", timeout=60) as page:
                places[f"{node.name}'s metrics"] = page.read()
        return places

    @staticmethod
    def found(places, forms):
        return {place for place, contents in places.items() if any(form in contents for form in forms)}

    def test_no_consumed_key_or_spent_symbol_remains(self):
        link = self.link()
        first_port = free_ports(2)
        self.ports = {link.alice: first_port, link.bob: first_port + 1}
        for node, port in self.ports.items():
            node.set(metrics=f"{{ port = {port}; }}", log_level='"debug"', format='"u8"')
        link.start()
        contents = link.generate(30_000, "--format", "u8")
        raw = [form for side in contents for at in (0, 14_000, 30_000 - 152)
               for form in symbol_forms(side[at:at + 152])]
        link.alice.put("raw", contents[0])
        wait_for(lambda: "read raw" in link.alice.log(), "Alice to read her file")
        unspent = self.found(self.everything_kept(link), raw)
        self.assertEqual({os.path.dirname(place) for place in unspent},
                         {"alice/inbox/.taken", "alice/state/spool"})

        link.bob.put("raw", contents[1])
        link.wait_until_spent(30_000)
        link.alice.kill()
        link.alice.start()
        link.wait_until_up()
        before = self.everything_kept(link)
        drawn = link.bob.draw(number=8)
        self.assertEqual(link.alice.collect(drawn), drawn)
        served = b"".join(drawn.values()) + link.assert_stores_agree()
        keys = [form for at in range(0, len(served) - 18, 100) for form in byte_forms(served[at:at + 18])]
        self.assertEqual({os.path.dirname(place) for place in self.found(before, keys)},
                         {"alice/state/keys", "bob/state/keys"})

        wait_for(lambda: not any(any((node.state / "spool").iterdir()) for node in link.nodes), "erasure")
        self.assertEqual(self.found(self.everything_kept(link), raw + keys), set())
