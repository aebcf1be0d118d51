"""A device that streams chunks to the real daemons."""
import json
import random
import select
import socket
import struct
import subprocess

from link import LinkTest

HELLO, ACKNOWLEDGED, REFUSED = 1, 2, 3
U8, U16LE, PACKED_MSB, PACKED_LSB = 1, 2, 3, 4


def header(number, symbols, encoding=U8, claim_bytes=0, version=1):
    return struct.pack("<4sBBHQI", b"QKDC", version, encoding, claim_bytes, number, symbols)


def chunk(number, symbols, encoding=U8, claim=None):
    text = json.dumps(claim).encode() if claim else b""
    if encoding in (U8, U16LE):
        payload = struct.pack(f"<{len(symbols)}{'B' if encoding == U8 else 'H'}", *symbols)
    else:
        digits = "".join(map(str, symbols)) + "0" * (-len(symbols) % 8)
        step = 1 if encoding == PACKED_MSB else -1
        payload = bytes(int(digits[i:i + 8][::step], 2) for i in range(0, len(digits), 8))
    return header(number, len(symbols), encoding, len(text)) + text + payload


def bits(seed, count=1000):
    return random.Random(seed).choices((0, 1), k=count)


def name(number):
    return f"chunk-{number:020d}.npy"


class Device:
    def __init__(self, node):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(60)
        self.socket.connect(str(node.folder / "device.sock"))
        self.greeting = self.reply()

    def reply(self):
        magic, version, kind, length, number = struct.unpack("<4sBBHQ", self.socket.recv(16))
        assert (magic, version) == (b"QKDR", 1)
        return kind, number, self.socket.recv(length).decode() if length else ""

    def send(self, data):
        self.socket.sendall(data)
        return self.reply()


class Streaming(LinkTest):
    def link(self, *options):
        link = super().link(*options)
        link.set(input_socket='"device.sock"', format='"text"', column='"bit"')
        return link

    def alone(self):
        node = self.link().alice
        node.start()
        return node

    def connect(self, node):
        device = Device(node)
        self.addCleanup(device.socket.close)
        return device

    def stream(self, link, encodings, count, *options, claim=None):
        devices = [self.connect(node) for node in link.nodes]
        for number, pair in enumerate(encodings):
            for device, encoding, raw in zip(devices, pair, link.generate(count, *options)):
                frame = chunk(number, [int(line) for line in raw.split()], encoding, claim)
                self.assertEqual(device.send(frame), (ACKNOWLEDGED, number, ""))
        return link.wait_until_spent(count * len(encodings))["key_bits_available"]

    def test_every_encoding_gives_key_under_its_claim(self):
        link = self.link().start()
        key_bits = self.stream(link, [(U8, PACKED_MSB), (PACKED_LSB, U16LE)], 50_003,
                               claim={"min_entropy": 0.6})
        self.assertTrue(30_000 < key_bits < 46_000, key_bits)
        self.assertTrue(link.assert_stores_agree())
        self.assertEqual((link.alice.folder / "device.sock").stat().st_mode & 0o777, 0o660)

    def test_wide_symbols(self):
        link = self.link("--alphabet", 1024, "--security", "external", "--min-entropy", 10).start()
        self.assertGreater(self.stream(link, [(U16LE, U16LE)], 20_000, "--alphabet", 1024), 100_000)
        self.assertTrue(link.assert_stores_agree())

    def test_a_chunk_sent_again_is_acknowledged_and_stored_once(self):
        node = self.alone()
        device = self.connect(node)
        self.assertEqual(device.greeting, (HELLO, 0, ""))
        self.assertEqual(device.send(chunk(7, bits(7))), (ACKNOWLEDGED, 7, ""))
        node.kill()
        node.start()
        device = self.connect(node)
        self.assertEqual(device.greeting, (HELLO, 8, ""))
        self.assertEqual(device.send(chunk(7, bits(7)))[:2], (ACKNOWLEDGED, 7))
        self.assertEqual(device.send(chunk(8, bits(8))), (ACKNOWLEDGED, 8, ""))
        node.stop()
        stored = sorted(path.name[-len(name(0)):] for path in node.inbox.rglob("*.npy"))
        self.assertEqual(stored, [name(7), name(8)])
        self.assertFalse((node.folder / "device.sock").exists())

    def test_a_crash_leaves_a_chunk_whole_or_absent(self):
        link = self.link()
        node, whole = link.alice, link.generate(1000, "--format", "npy")[0]
        # As if chunk 3 were recorded but not yet in view, and chunk 4 half written.
        (node.inbox / ".device-next").write_text(f"{4:020d}\n")
        (node.inbox / f".device-{name(3)}").write_bytes(whole)
        (node.inbox / f".device-{name(3)}.claim").write_text('{"min_entropy": 0.5}')
        (node.inbox / f".device-{name(4)}").write_bytes(whole[:200])
        node.start()
        self.assertEqual(self.connect(node).greeting, (HELLO, 4, ""))
        node.stop()
        left = {path.name.split("chunk-")[1] for path in node.inbox.rglob("*chunk-*")}
        self.assertEqual(left, {name(3)[6:], name(3)[6:] + ".claim"})
        self.assertEqual([path.name for path in node.inbox.glob(".device-*")], [".device-next"])

    def test_the_numbers_outlast_the_removal_of_the_inbox(self):
        node = self.alone()
        device = self.connect(node)
        self.assertEqual(device.send(chunk(1, bits(1)))[:2], (ACKNOWLEDGED, 1))
        node.wait_for_status(lambda status: status["files_unpaired"] > status["files_in_inbox"])
        node.inbox.rename(node.folder / "old")
        node.wait_for_log("has been made again")
        self.assertEqual(device.send(chunk(2, bits(2)))[:2], (ACKNOWLEDGED, 2))
        node.wait_for_status(lambda status: status["files_unpaired"] == 2)
        node.stop()
        node.start()
        self.assertEqual(self.connect(node).greeting, (HELLO, 3, ""))

    def test_a_full_inbox_holds_the_device_back(self):
        node = self.alone()
        waiting = node.inbox / ".taken" / f"other.{name(0)}"
        with open(waiting, "wb") as sparse:
            sparse.truncate(2**30 - 1000)
        device = self.connect(node)
        self.assertEqual(device.send(chunk(1, bits(1)) + chunk(2, bits(2)))[:2], (ACKNOWLEDGED, 1))
        node.wait_for_log("the device has to wait")
        self.assertEqual(select.select([device.socket], [], [], 0.3)[0], [])
        device.socket.close()
        device = self.connect(node)
        self.assertEqual(device.greeting, (HELLO, 2, ""))
        device.socket.sendall(chunk(2, bits(2)))
        self.assertEqual(select.select([device.socket], [], [], 0.3)[0], [])
        waiting.unlink()
        self.assertEqual(device.reply(), (ACKNOWLEDGED, 2, ""))

    def test_bad_chunks_are_refused_and_leave_nothing(self):
        node = self.alone()
        (node.inbox / f"{name(9)}.claim").write_text('{"min_entropy": 1}')
        for frame, cause in [
            (b"0110" * 5, "must start with QKDC"),
            (header(1, 8, version=2), "version 2"),
            (header(2**63, 8), "below 2^63"),
            (header(1, 8, encoding=9), "encoding 9"),
            (header(1, 0), "1 to 8388608 symbols"),
            (header(1, 2**32 - 1), "1 to 8388608 symbols"),
            (header(1, 8, claim_bytes=5000), "at most 4096"),
            (chunk(1, bits(1), claim={"entropy": 1}), "'entropy' is unknown"),
            (chunk(1, bits(1, 5000) + [2]), "symbol 5001: the symbol is outside the alphabet"),
            (chunk(1, bits(1))[:-1], "ended in the middle"),
            (chunk(9, bits(9)), "in the way"),
        ]:
            with self.subTest(cause):
                device = self.connect(node)
                device.socket.sendall(frame)
                device.socket.shutdown(socket.SHUT_WR)
                kind, _, text = device.reply()
                self.assertEqual((device.greeting, kind), ((HELLO, 0, ""), REFUSED))
                self.assertIn(cause, text)
        device = self.connect(node)
        self.assertIn("another device", self.connect(node).greeting[2])
        self.assertEqual(device.send(chunk(1, bits(1))), (ACKNOWLEDGED, 1, ""))
        node.stop()
        self.assertEqual(len(list(node.inbox.rglob("*.npy"))), 1)

    def test_the_path_of_a_file_or_a_live_socket_is_left_alone(self):
        link = self.link()
        link.alice.start()
        for path, cause in ("../alice/device.sock", "in use"), ("ca.crt", "not a socket"):
            link.bob.set(input_socket=f'"{path}"')
            done = link.bob.run()
            self.assertEqual(done.returncode, 2)
            self.assertIn(cause, done.stderr)
            self.assertTrue((link.bob.folder / path).exists())
