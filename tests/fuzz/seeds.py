"""Writes a few valid inputs for each fuzz target below the given folder."""
import json
import struct
import sys
from pathlib import Path


def npy(kind, shape, body):
    header = f"{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape}, }}\n".encode()
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header + body


def key_files():
    texts = ["0\n1\n" * 40, "0110" * 40, "[0, 1, 1, 0]", "array([0 1\n 1 0])", "1.0e+00\r\n0.0e+00\r\n",
             "[np.int64(1), np.int64(0)]", 'run 7\n\n,"bit",ok\n0,1,True\n1,0,False\n', "a;bit\n1;0\n0;1\n"]
    files = [text.encode(encoding) for text in texts for encoding in ("utf-8", "utf-8-sig", "utf-16")]
    files += [npy("|u1", (4,), b"\0\1\1\0"), npy("<f8", (2, 1), struct.pack("<2d", 0, 1)),
              struct.pack("<4iI", 3, 7, 5, 1, 0xB0000000), struct.pack(">IBQdQQQ", 1, 2, 0, 0, 0, 0, 2) + b"ab"]
    return [bytes([0, 0, column]) + file for file in files for column in (0, 1)]


def event_files():
    def records(fields, count, body):
        header = f"{{'descr': {fields}, 'fortran_order': False, 'shape': ({count},), }}\n".encode()
        return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header + body

    return [b"\0run 7\nbit;basis\n1;0\n;\n0;1\n", b"\1# pulse bit basis\n2 1 0\n2 0 1\n9e0 nan 1\n",
            b"\2" + npy("<i2", (2, 3), struct.pack("<6h", 1, 299, 0, 5, -1, 1)), b"\3H\n\n-\n",
            b"\3" + npy("<U1", (2,), "V+".encode("utf-32-le")), b'\4pulse,bit,basis,mu\n1,2,"X",0.10\n',
            b"\0" + records([("bit", "|b1"), ("basis", "|S1")], 2, b"\1" b"0\0" b"1"),
            *(bytes([layout]) + records([(name, kind)], 16 // int(kind[2]), bytes([9, 0, 0, 0, 0, 0, 0, 0]) * 2)
              for layout in (0, 4, 5) for name, kind in (("event_nibbles", "|u1"), ("event_words", "<u2"),
                                                         ("event_list", "<u8"), ("event_steps", "<u2")))]


def requests():
    first = "00000000-0000-0001-abab-abababababab"
    draw = {"number": 2, "size": 64, "additional_slave_SAE_IDs": ["far"], "extension_optional": [{"x_y": 1}],
            "extension_mandatory": []}
    return [text.encode() for text in (
        "\0/api/v1/keys/b/status", "\0/api/v1/keys/b/enc_keys?number=1&size=256",
        "\1/api/v1/keys/b/enc_keys\n" + json.dumps(draw), f"\6/api/v1/keys/a/dec_keys?key_ID={first}",
        "\7/api/v1/keys/%61/dec_keys\n" + json.dumps({"key_IDs": [{"key_ID": first}]}), "\3/capabilities",
        "\3/key?remoteSystemID=b&size=128", f"\11/key/{first.replace('-', '')}?remoteSystemID=a",
        "\3/entropy?minentropy=64")]


def stream_requests():
    start = b"qkd://user@a:1/x?y\0qkd//%66ar\0" + struct.pack("!7I", 32, 40000, 5000, 10, 0, 5000, 3600)
    get = bytes(16) + struct.pack("!I", 7)
    return [struct.pack("!4BI", *version, kind, len(payload)) + payload for version, kind, payload in (
        ((1, 0, 1), 2, start + b"application/json".ljust(256 + 16, b"\0")), ((2, 1, 1), 2, start + b"a/b" + bytes(17)),
        ((1, 0, 1), 4, get + struct.pack("!I", 1024)), ((2, 1, 1), 4, get + struct.pack("!I2B", 2, 1, 16)),
        ((2, 1, 1), 8, bytes(16)))]


SEEDS = {
    "stream_request": stream_requests(),
    "key_file": key_files(),
    "event_file": event_files(),
    "device_frame": [bytes([5 * side]) + struct.pack("<4sBBHQI", b"QKDC", 1, encoding, 0, 1, 2) + bytes(16)
                     for side in range(5) for encoding in ((5, 6, 7, 8) if side else (1, 3))],
    "request": requests(),
    "code_file": [
        b"field = 4; lift = 5; powers = ([0,0,-1], [0,1,3]); scales = ([1,1,0], [1,2,3]);",
        b"3 2 5\n0 0 -1\n0 1 3\n",
        b"4 2 4\n1 2\n1 1 1 1\n2 2\n1 1\n2 1\n2 3\n1 3\n1 1 4 3\n2 1 3 3\n",
        b'{"format": "BINCSCJSON", "n_rows": 2, "n_columns": 4, "colptr": [0,1,2,3,4], "rowval": [0,1,1,0]}',
        json.dumps({"CSCJSON_FORMAT_VERSION": "0.3.3", "format": "COMPRESSED_SPARSE_COLUMN", "n_rows": 2,
                    "n_columns": 3, "qc_expansion_factor": 5, "n_stored_entries": 4, "colptr": [0, 2, 3, 4],
                    "rowval": [0, 1, 0, 1], "nzval": [5, 1, 2, 3]}).encode()],
    "settings": [
        b'a = 5000000000; /* c */ b = { c = ("x\\"", 0x1f, 1e3); }; # d', b'{"min_entropy": 0.8}',
        json.dumps({"key_detections": [9400000, 590000, 10000], "test_detections": [940000, 59000, 1000],
                    "test_errors": [9800, 800, 450]}).encode()],
    "link_messages": [b"\x02\x31\x00\x03" + bytes(48), *(bytes([kind]) + bytes(size) for kind, size in (
        (1, 111), (2, 10), (4, 27), (5, 17), (8, 41), (10, 26)))],
}

for target, seeds in SEEDS.items():
    folder = Path(sys.argv[1]) / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)
