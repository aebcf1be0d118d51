"""A client of ETSI GS QKD 004, in either binary encoding."""
import collections
import socket
import ssl
import struct

OLD, NEW = (1, 0, 1), (2, 1, 1)
OPEN, GET, CLOSE = 2, 4, 8
NO_ID = bytes(16)
Qos = collections.namedtuple("Qos", "chunk max_bps min_bps jitter priority timeout ttl mime",
                             defaults=(32, 0, 0, 0, 0, 0, 0, "application/json"))
Opened = collections.namedtuple("Opened", "status qos id")
Chunk = collections.namedtuple("Chunk", "status key metadata")


def serve_streams(node, port, more=""):
    node.stream_port = port
    node.set(etsi004=f'{{ port = {port}; certificate = "kme.crt"; key = "kme.key"; ca = "consumer-ca.crt"; {more} }}')


class StreamClient:
    """Connects at the first call, and again after hang_up."""

    def __init__(self, node, version=NEW, who="sae"):
        self.node, self.version = node, version
        self.name = node.consumer if who == "sae" else who
        self.context = ssl.create_default_context(cafile=node.folder / "ca.crt")
        self.context.load_cert_chain(node.folder / f"{who}.crt", node.folder / f"{who}.key")
        self.socket = None

    def connect(self):
        if self.socket is None:
            with socket.create_connection(("127.0.0.1", self.node.stream_port), timeout=60) as plain:
                self.socket = self.context.wrap_socket(plain, server_hostname="127.0.0.1")
        return self.socket

    def hang_up(self):
        if self.socket is not None:
            self.socket.close()
            self.socket = None

    def message(self, kind, payload):
        return struct.pack("!4BI", *self.version, kind, len(payload)) + payload

    def read(self, length):
        data = b""
        while len(data) < length:
            if not (more := self.socket.recv(length - len(data))):
                raise ConnectionResetError("the server hung up")
            data += more
        return data

    def reply(self, kind):
        *start, length = struct.unpack("!4BI", self.read(8))
        assert start == [*self.version, kind + 1], start
        payload = self.read(length)
        return int.from_bytes(payload[:4], "big"), payload[4:]

    def call(self, kind, payload):
        self.connect().sendall(self.message(kind, payload))
        return self.reply(kind)

    def open(self, stream=NO_ID, qos=Qos(), source=None, destination=None):
        uris = (source or f"client://{self.name}", destination or f"client://{self.node.other_consumer}")
        mime = qos.mime.encode().ljust(256 if self.version == OLD else len(qos.mime) + 1, b"\0")
        status, rest = self.call(
            OPEN, "".join(f"{uri}\0" for uri in uris).encode() + struct.pack("!7I", *qos[:7]) + mime + stream)
        mime = rest[28:-16].rstrip(b"\0")
        assert len(rest) == 44 + (256 if self.version == OLD else len(mime) + 1), rest
        return Opened(status, Qos(*struct.unpack("!7I", rest[:28]), mime.decode()), rest[-16:])

    def get_request(self, stream, index, room=0):
        return stream + struct.pack("!2I", index, room) + (bytes(room) if self.version == NEW else b"")

    def get(self, stream, index, room=0):
        """With status 8, the metadata are as many zeros as there must be room for."""
        status, rest = self.call(GET, self.get_request(stream, index, room))
        if status == 8 and self.version == OLD:
            return Chunk(status, b"", bytes(*struct.unpack("!I", rest)))
        echoed, length = struct.unpack("!2I", rest[:8])
        key, (count,), metadata = rest[8:8 + length], struct.unpack_from("!I", rest, 8 + length), rest[12 + length:]
        assert (echoed, count, bool(key)) == (index, len(metadata), status == 0), (status, rest)
        return Chunk(status, key, metadata)

    def close(self, stream):
        status, rest = self.call(CLOSE, stream)
        assert not rest, rest
        return status
