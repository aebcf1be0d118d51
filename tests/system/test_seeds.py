"""The seeds that Alice sends, read by a relay that holds the link's own certificates.

Keys cannot show that a seed is fresh, since the shuffle and the split change them anyway.
"""
import asyncio
import itertools
import math
import ssl
import struct

from link import LinkTest, free_ports
from test_credentials import issue

BULK, LAST_FRAGMENT = 1, 2
BLOCK, VERIFY = 10, 4


def bulk_messages(sent):
    """See "Framing" in docs/protocol.md."""
    message, at = b"", 0
    while at + 3 <= len(sent):
        flags, length = struct.unpack_from("<BH", sent, at)
        at += 3 + length
        if flags & BULK:
            message += sent[at - length:at]
            if flags & LAST_FRAGMENT:
                yield message
                message = b""


def seeds_in(sent):
    """The tag seed and the hash seed of each verify step, as binary digits."""
    for message in bulk_messages(sent):
        kind, step, _, count = struct.unpack_from("<BBQQ", message)
        if (kind, step & 127) == (BLOCK, VERIFY):
            digits = f"{int.from_bytes(message[18:18 + (count + 7) // 8], 'little'):0{count}b}"[::-1]
            tag_bits = (count + 64) // 2
            yield from (digits[:tag_bits], digits[tag_bits:])


async def record_alice(link, port, work):
    """Relays from the port to Bob while work() runs, and returns what Alice sent."""
    as_bob, as_alice = (ssl.create_default_context(purpose, cafile=link.alice.folder / "link-ca.crt")
                        for purpose in (ssl.Purpose.CLIENT_AUTH, ssl.Purpose.SERVER_AUTH))
    for context, node in ((as_bob, link.bob), (as_alice, link.alice)):
        context.load_cert_chain(node.folder / "end.crt", node.folder / "end.key")
    sent, connections = bytearray(), asyncio.Queue()

    async def forward(source, sink, copy):
        while data := await source.read(1 << 16):
            copy += data
            sink.write(data)

    async def relay():
        from_alice, to_alice = await connections.get()
        from_bob, to_bob = await asyncio.open_connection("127.0.0.1", link.port, ssl=as_alice, server_hostname="bob")
        try:
            await asyncio.gather(forward(from_alice, to_bob, sent), forward(from_bob, to_alice, bytearray()))
        finally:
            for sink in (to_alice, to_bob):
                sink.transport.abort()

    server = await asyncio.start_server(lambda *ends: connections.put_nowait(ends), "127.0.0.1", port, ssl=as_bob)
    async with server, asyncio.TaskGroup() as group:
        relaying = group.create_task(relay())
        await asyncio.to_thread(work)
        relaying.cancel()
    return bytes(sent)


class Seeds(LinkTest):
    def seeds_of_a_run(self, name):
        """Of two blocks, from the same input in every run."""
        link, port = self.link("--security", "bb84", "--block-symbols", 30_000, name=name), free_ports(1)
        link.alice.replace(f"port = {link.port};", f"port = {port};")
        for node, peer in zip(link.nodes, ("bob", "alice")):
            issue(node.folder, "end", (self.dir / "ca.crt", self.dir / "ca.key"), node.name)
            (node.folder / "link-ca.crt").write_bytes((self.dir / "ca.crt").read_bytes())
            node.replace('psk_file = "link.key";', 'certificate = "end.crt"; private_key = "end.key"; '
                                                   f'ca = "link-ca.crt"; peer_name = "{peer}";')

        def make_key():
            self.assertEqual(link.start().make_key(60_000)["blocks"]["ok"], 2)
            self.assertTrue(link.assert_stores_agree())

        seeds = list(seeds_in(asyncio.run(record_alice(link, port, make_key))))
        self.assertGreaterEqual(len(seeds), 4)
        return seeds

    def test_each_run_hashes_with_a_fresh_seed(self):
        issue(self.dir, "ca", is_ca=True)
        seeds = self.seeds_of_a_run("first") + self.seeds_of_a_run("second")
        # Each differs from every other, and from zeros, in about half of its bits.
        for one, other in itertools.combinations([*seeds, "0" * 30_000], 2):
            length = min(len(one), len(other))
            self.assertGreater(length, 10_000)
            self.assertAlmostEqual(sum(map(str.__ne__, one, other)), length / 2, delta=3.5 * math.sqrt(length))
