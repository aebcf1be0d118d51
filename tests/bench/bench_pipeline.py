"""The whole pipeline, from two files to stored key, with the real daemons.

With arguments, it runs only the named parts, such as `speed delay`.
"""
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from link import EXTERNAL, Link
from tool import BIN, qkdrecon

MEBI = 1 << 20


class Run:
    """One `qkdrecon pair`. Its time and peak memory include the daemons'."""

    def __init__(self, files, *options, **environment):
        command = [BIN / "qkdrecon", "pair", *files, "--out", files[0].parent / "out", "--json", *options]
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=os.environ | environment)
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        self.report = json.loads(output)
        self.cpu = usage.ru_utime + usage.ru_stime
        self.peak = usage.ru_maxrss * 1024
        self.rate = self.report["symbols"] / self.cpu / 1e6
        self.round_trips = self.report["round_trips"] / len(self.report["blocks"])


def generate(folder, symbols, qber, *options):
    files = (folder / "alice.raw", folder / "bob.raw")
    qkdrecon("generate", "--symbols", symbols, "--qber", qber, "--seed", 1, *options, *files)
    return files


def full_entropy(alphabet):
    return ("--alphabet", alphabet, "--security", "external", "--min-entropy", math.log2(alphabet))


def entropy(shares):
    return -sum(share * math.log2(share) for share in shares if share > 0)


def speed(folder):
    print("\nPipeline at 2% errors, 64 Mbit of text: sifted Mbit a CPU second, both daemons together")
    files = generate(folder, 64_000_000, 0.02)
    for effort in ("fast", "balanced", "thorough"):
        run = Run(files, *EXTERNAL, "--effort", effort)
        print(f"  {effort:9} {run.rate:6.1f}   f {run.report['efficiency']:.3f}   peak {run.peak / MEBI:.0f} MiB")
    run = Run(files, "--security", "bb84")
    print(f"  balanced, under bb84 {run.rate:6.1f}   {run.report['key_bits'] / 64e6:.3f} key bits a symbol")
    files = generate(folder, 8_000_000, 0.02)
    vector, portable = Run(files, *EXTERNAL), Run(files, *EXTERNAL, QKDRECON_CPU="portable")
    print(f"  vector kernels against portable: {vector.rate / portable.rate:.1f} times")


def all_in(folder):
    print("\nAll-in efficiency on 16 Mbit: (n log2 q - key bits) / (n H(X|Y))")
    print("  channel                    f all in   round trips a block   Msymbols a CPU second")
    cases = [(f"q = {q}, {p:.0%}", q, p, (), [1 - p] + [p / (q - 1)] * (q - 1))
             for q, rates in ((2, (0.01, 0.02, 0.05, 0.1)), *((q, (0.05, 0.1, 0.2)) for q in (4, 8, 32)))
             for p in rates]
    for floor in (0, 0.001):
        even, steps = floor / 1023, 0.064 - floor
        cases.append((f"time bins, floor {floor:.1%}", 1024, 0.064,
                      ("--time-bins", "--lopsided", 1.6, "--floor", floor),
                      [0.936, steps * 1.6 / 2.6 + even, steps / 2.6 + even] + [even] * 1021))
    for name, alphabet, qber, options, shares in cases:
        symbols = int(16e6 / math.log2(alphabet))
        run = Run(generate(folder, symbols, qber, "--alphabet", alphabet, *options), *full_entropy(alphabet))
        cost = (symbols * math.log2(alphabet) - run.report["key_bits"]) / (symbols * entropy(shares))
        print(f"  {name:26} {cost:8.3f} {run.round_trips:21.1f} {run.rate:23.1f}")


def scaling(folder):
    print("\nTen times the input")
    small, large = (Run(generate(folder, symbols, 0.02, "--format", "packed-msb"), *EXTERNAL,
                        "--format", "packed-msb") for symbols in (32_000_000, 320_000_000))
    print(f"  32 and 320 Mbit: {large.cpu / small.cpu:.1f} times the CPU time; "
          f"the larger daemon peaks at {small.peak / MEBI:.0f} and {large.peak / MEBI:.0f} MiB")
    run = Run(generate(folder, 100_000_000, 0.02, "--format", "packed-msb"), "--security", "bb84",
              "--format", "packed-msb", "--block-symbols", 100_000_000)
    print(f"  one block of 10^8 bits under bb84: {run.peak / 1e8:.1f} bytes a symbol, "
          f"{run.report['key_bits'] / 1e8:.3f} key bits a symbol")


def running_link(folder, delay=None, **settings):
    """Seconds from the arrival of 64 Mbit to the last block."""
    symbols = 64_000_000
    link = Link(folder)
    try:
        link.set(**settings)
        if delay is not None:
            link.add_relay(delay / 2)
        contents = link.start().generate(symbols, "--format", "npy")
        for node, data in zip(link.nodes, contents):
            (node.inbox / ".raw").write_bytes(data)
        os.sync()
        started = time.time()
        for node in link.nodes:
            (node.inbox / ".raw").rename(node.inbox / "raw.npy")
        while (status := link.alice.status())["symbols_total"] < symbols:
            time.sleep(0.25)
        return status["last_block"]["time"] - started
    finally:
        link.close()


def speed_ratio(folder, settings, baseline):
    """Throughput with the settings over that of the baseline, and its standard error, as text.

    A shared machine's speed wanders, so the two are run in pairs, in alternating order.
    """
    ratios = []
    for turn in range(10):
        order = (settings, baseline) if turn % 2 else (baseline, settings)
        first, second = (running_link(folder / f"{turn}-{place}", **each) for place, each in enumerate(order))
        ratios.append(second / first if turn % 2 else first / second)
    return f"{statistics.geometric_mean(ratios):.0%} ± {statistics.stdev(ratios) / math.sqrt(10):.0%}"


def delay(folder):
    print("\nThroughput kept with 20 ms more round-trip time, both through a relay:",
          speed_ratio(folder, {"delay": 0.02}, {"delay": 0}))


def authentication(folder):
    print("\nThroughput kept with Wegman-Carter authentication:",
          speed_ratio(folder, {}, {"authenticate": "false"}))


for part in (speed, all_in, scaling, delay, authentication):
    if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory(prefix="qkdrecon-bench-") as scratch:
            part(Path(scratch))
        sys.stdout.flush()
