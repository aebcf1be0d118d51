"""Sifting, with the real daemons. With arguments, it runs only the named parts, such as `sparse`."""
import os
import random
import re
import statistics
import sys
import tempfile
from pathlib import Path

from link import Link
from test_device import ACKNOWLEDGED, Device, header
from test_events import BB84, COMPACT, LIST, NIBBLES, ONE_DECOY, STEPS, TWO_DECOYS, run_fibre
from tool import BIN, qkdrecon_json

MEBI = 1 << 20
NPY_HEADER = 192
CHUNKS = 8


def cpu_seconds(node):
    fields = Path(f"/proc/{node.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mebibytes(node):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.process.pid}/status").read_text())[1]) / 1024


def one_state_in_test_basis(low_bytes):
    """The daemons sift such events in full, and then stop before they would reconcile."""
    return low_bytes.translate(bytes(byte & ~((byte & 0x11) << 3) for byte in range(256)))


def every_pulse_clicks(_, number):
    sides = [random.Random(2 * number + side).randbytes(16 * MEBI).translate(bytes(b & 0x99 for b in range(256)))
             for side in (0, 1)]
    return [(NIBBLES, 32 * MEBI, one_state_in_test_basis(sides[0])), (NIBBLES, 32 * MEBI, sides[1])]


def two_lists_of_steps(_, number):
    """The same clicks on both sides, 32 pulses apart on average."""
    count, dice = 8 * MEBI, random.Random(number)
    gaps = int.from_bytes(dice.randbytes(2 * count), "little") & int.from_bytes(b"\xf0\x03" * count, "little")
    sides = []
    for side in (0, 1):
        codes, words = dice.randbytes(count).translate(bytes(b & 9 for b in range(256))), bytearray(2 * count)
        words[::2] = codes if side == 1 else one_state_in_test_basis(codes)
        sides.append((STEPS, count, (int.from_bytes(words, "little") | gaps).to_bytes(2 * count, "little")))
    return sides


def from_fibre(folder, number, kilometres, *options):
    files = (folder / "alice.npy", folder / "bob.npy")
    clicks = qkdrecon_json("generate", "--distance", kilometres, "--format", "compact", "--seed", number,
                           *options, *files)["events"]
    alice, bob = (bytearray(path.read_bytes()[NPY_HEADER:]) for path in files)
    step = 8 if "--clicked-only" in options else 1
    alice[::step] = one_state_in_test_basis(alice[::step])
    return [(LIST, clicks, alice) if step == 8 else (NIBBLES, 2 * len(alice), alice), (LIST, clicks, bob)]


def stream(folder, make_chunk, chunks):
    """The chunks are made first, so that the daemons do not idle meanwhile."""
    events = [0, 0]
    for number in range(chunks):
        for side, (encoding, count, payload) in enumerate(make_chunk(folder, number)):
            (folder / f"{number}.{side}").write_bytes(header(number, count, encoding) + payload)
            events[side] += count
    link = Link(folder / "link", *BB84, *COMPACT)
    try:
        link.set(input_socket='"device.sock"', hold_short_input="false", log_level='"error"')
        devices = [Device(node) for node in link.start().nodes]
        for number in range(chunks):
            for side, device in enumerate(devices):
                assert device.send((folder / f"{number}.{side}").read_bytes())[0] == ACKNOWLEDGED
                (folder / f"{number}.{side}").unlink()
        for node in link.nodes:
            status = node.wait_for_status(lambda status: status["events_total"] == events[1])
            assert status["blocks"]["three-state"] == sum(status["blocks"].values()), status
        return events, [cpu_seconds(node) for node in link.nodes], max(map(peak_mebibytes, link.nodes))
    finally:
        link.close()


def socket(folder):
    print("\nFrom the socket to sifted symbols: million events a CPU second")
    print("  input                                      Alice      Bob   both, by Alice's events   peak MiB")
    cases = (("every pulse clicks, half a byte each", every_pulse_clicks, CHUNKS),
             ("the same, four times as much", every_pulse_clicks, 4 * CHUNKS),
             ("all pulses, and a list of 2% clicks", lambda *at: from_fibre(*at, 50, "--pulses", 32 * MEBI), 2 * CHUNKS),
             ("3% clicks, as steps on both sides", two_lists_of_steps, CHUNKS),
             ("2% clicks, as a list on both sides", lambda *at: from_fibre(*at, 50, "--pulses", 10**8, "--clicked-only"), CHUNKS))
    for name, make_chunk, chunks in cases:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            Path(scratch).chmod(0o755)
            events, cpu, peak = stream(Path(scratch), make_chunk, chunks)
        print(f"  {name:39} {events[0] / cpu[0] / 1e6:8.0f} {events[1] / cpu[1] / 1e6:8.0f} "
              f"{events[0] / sum(cpu) / 1e6:25.0f} {peak:10.0f}", flush=True)


def sparse(folder):
    print("\nA million clicks, from two files to key under bb84, both daemons and the tool together")
    print("  Alice's file      pulses   MiB of files   CPU seconds   peak MiB")
    files = (folder / "alice.npy", folder / "bob.npy")
    for listing, exponent in (("clicked pulses", 7), ("clicked pulses", 9), ("clicked pulses", 13),
                              ("all pulses", 8), ("all pulses", 9)):
        qkdrecon_json("generate", "--distance", 50 * (exponent - 6), "--detector-efficiency", 1, "--dark-counts", 0,
                      "--pulses", 10**exponent, "--format", "compact", "--seed", 1, *files,
                      *(["--clicked-only"] if listing == "clicked pulses" else []))
        command = [BIN / "qkdrecon", "pair", *files, "--out", folder / "out", *BB84, *COMPACT]
        quiet = [(os.POSIX_SPAWN_OPEN, descriptor, os.devnull, os.O_WRONLY, 0) for descriptor in (1, 2)]
        _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ, file_actions=quiet), 0)
        assert status == 0, command
        print(f"  {listing:17} 10^{exponent:<3} {sum(path.stat().st_size for path in files) / MEBI:14.0f} "
              f"{usage.ru_utime + usage.ru_stime:13.2f} {usage.ru_maxrss / 1024:10.0f}", flush=True)


def fibres(folder):
    print("\nFive runs of two million clicks over each fibre")
    print("  km   decoys   key bits a pulse   key over plan: mean, least, most   s_1 over the truth: most")
    for kilometres in (10, 50, 100):
        for decoys, source in enumerate((ONE_DECOY, TWO_DECOYS), 1):
            runs = [run_fibre(folder, kilometres, source, 2_000_000, seed) for seed in range(5)]
            rate = statistics.mean(result["key_bits"] / truth["pulses"] for truth, _, result in runs)
            keys = [result["key_bits"] / planned["key_bits"] for _, planned, result in runs]
            singles = [result["blocks"][0]["s_1"] / truth["key_basis"]["single_photons"] for truth, _, result in runs]
            print(f"{kilometres:4} {decoys:8} {rate:18.3g} {statistics.mean(keys):21.3f} {min(keys):6.3f} "
                  f"{max(keys):5.3f} {max(singles):26.3f}", flush=True)


# The sparse part comes first, for a child's peak memory counts this process's.
for part in (sparse, socket, fibres):
    if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory(prefix="qkdrecon-bench-") as top:
            Path(top).chmod(0o755)
            part(Path(top))
