"""What taking input costs: small files against release 1, a crowded inbox, and large files.

With arguments, it runs only the named parts, such as `small_files`.
"""
import collections
import json
import os
import socket
import statistics
import sys
import tempfile
import time
import unittest
from pathlib import Path

from link import EXTERNAL, Link, wait_for
from releases import release_bin
from tool import BIN

FILE_BYTES = 250
Run = collections.namedtuple("Run", "paired removed cpu delays")


def filled_link(folder, files, programs=BIN):
    """Stopped, at default settings, with so many files of 2,000 bits in each inbox."""
    link = Link(folder, *EXTERNAL, "--format", "packed-msb", programs=programs)
    link.set(idle_seconds=5)
    for node, data in zip(link.nodes, link.generate(8 * FILE_BYTES * files, "--format", "packed-msb")):
        for number in range(files):
            (node.inbox / f"raw-{number:06d}").write_bytes(data[number * FILE_BYTES:(number + 1) * FILE_BYTES])
        node.hand_over()
    os.sync()
    return link


def ask(node):
    """The status or None, and the seconds that the event loop took to give it."""
    started = time.monotonic()
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(str(node.state / "status.sock"))
        except OSError:
            return None, 0
        return json.loads(connection.makefile().read()), time.monotonic() - started


def cpu_seconds(node):
    fields = Path(f"/proc/{node.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def take_all(link, files):
    """Seconds until both have paired all, and until they have removed all; CPU seconds; each answer's delay."""
    delays, started, paired = [], time.monotonic(), None
    try:
        for node in link.nodes[::-1]:
            node.start(wait=False, hand_over=False)
        while True:
            time.sleep(0.02)
            answers = [ask(node) for node in link.nodes]
            delays += [delay for _, delay in answers]
            assert not any(status and status["files_set_aside"] for status, _ in answers), link.alice.log()
            if all(status and status["symbols_spent"] + status["symbols_waiting"] == 8 * FILE_BYTES * files
                   for status, _ in answers):
                paired = paired or time.monotonic() - started
                if not any(os.listdir(node.inbox / ".taken") for node in link.nodes):
                    return Run(paired, time.monotonic() - started, sum(map(cpu_seconds, link.nodes)), delays)
    finally:
        link.close()


def small_files(folder, files=5000, turns=3):
    print(f"\n{files:,} files of 2,000 bits in each inbox; the median of {turns} turns")
    try:
        programs = {"release 1": release_bin(1), "now": BIN}
    except unittest.SkipTest as reason:
        print(f"  {reason}")
        return
    runs = {name: [] for name in programs}
    for turn in range(turns):
        for name in programs:
            runs[name].append(take_all(filled_link(folder / f"{turn}-{name[0]}", files, programs[name]), files))
    for name, results in runs.items():
        paired, removed, cpu = (statistics.median(run[part] for run in results) for part in range(3))
        print(f"  {name:9} {files / paired:6.0f} a second paired, {files / removed:6.0f} also removed, "
              f"{cpu / files * 1e6:5.0f} µs of CPU time a pair")
    paired, removed = (statistics.median(old[part] / new[part] for old, new in zip(*runs.values())) for part in range(2))
    print(f"  {paired:.1f} and {removed:.1f} times as fast")


def large_inbox(folder, files=100_000):
    run = take_all(filled_link(folder / "link", files), files)
    print(f"\n{files:,} such files: paired in {run.paired:.0f} s and removed in {run.removed:.0f} s; the status took "
          f"{statistics.median(run.delays) * 1e3:.0f} ms at the median and {max(run.delays) * 1e3:.0f} ms at most")


def large_files(folder, bits=1 << 29):
    """Bob's file is of another length, so Alice reads, fingerprints, spools and erases, and no more."""
    print(f"\nOne file of {bits >> 20} Mibit, from the inbox to its erasure: CPU time at one node")
    for form in ("packed-msb", "u8"):
        link = Link(folder / form, *EXTERNAL, "--format", form)
        try:
            data = link.start().generate(bits, "--format", form)[0]
            before = cpu_seconds(link.alice)
            link.put("raw", (data, data[:8]))
            wait_for(lambda: ask(link.alice)[0]["files_set_aside"] and not any((link.alice.state / "spool").iterdir()),
                     link.alice.log)
            assert "lengths differ" in link.alice.log()
            print(f"  {form:11} {(cpu_seconds(link.alice) - before) / bits * 1e9:.2f} ns a bit")
        finally:
            link.close()


for part in (small_files, large_inbox, large_files):
    if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory(prefix="qkdrecon-bench-") as scratch:
            part(Path(scratch))
        sys.stdout.flush()
