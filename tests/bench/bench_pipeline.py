"""The whole pipeline, from two files to stored key, with the real daemons.

With arguments, it runs only the named parts, such as `speed delay`. The releases are built from
the repository's history, for comparison.
"""
import functools
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from link import EXTERNAL, Link
from releases import release_bin
from tool import BIN, qkdrecon

MEBI = 1 << 20
BB84 = ("--security", "bb84")
EFFORTS = ("fast", "balanced", "thorough")


class Run:
    """One `qkdrecon pair`. Its time and peak memory include the daemons'."""

    def __init__(self, files, *options, programs=BIN, **environment):
        shutil.rmtree(files[0].parent / "out", ignore_errors=True)
        command = [programs / "qkdrecon", "pair", *files, "--out", files[0].parent / "out", "--json", *options]
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=os.environ | environment)
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        self.report = json.loads(output)
        self.cpu = usage.ru_utime + usage.ru_stime
        self.peak = usage.ru_maxrss * 1024
        self.rate = self.report["symbols"] / self.cpu / 1e6
        self.round_trips = self.report["round_trips"] / len(self.report["blocks"])


def generate(folder, symbols, qber, *options, seed=1):
    files = (folder / "alice.raw", folder / "bob.raw")
    qkdrecon("generate", "--symbols", symbols, "--qber", qber, "--seed", seed, *options, *files)
    return files


def full_entropy(alphabet):
    return ("--alphabet", alphabet, "--security", "external", "--min-entropy", math.log2(alphabet))


def entropy(shares):
    return -sum(share * math.log2(share) for share in shares if share > 0)


def in_turns(files, options, variants, turns):
    """Release 1 with the options, then this build with each variant added, so many times over.

    Returns release 1's runs, and for each variant its runs and its speed against release 1, as text.
    """
    old, new = [], [[] for _ in variants]
    for _ in range(turns):
        old.append(Run(files, *options, programs=release_bin(1)))
        for runs, variant in zip(new, variants):
            runs.append(Run(files, *options, *variant))
    ratios = [[before.cpu / run.cpu for before, run in zip(old, runs)] for runs in new]
    return old, [(runs, f"{statistics.geometric_mean(each):.2f} times ({min(each):.2f} to {max(each):.2f})")
                 for runs, each in zip(new, ratios)]


def mean(runs, figure):
    return statistics.mean(map(figure, runs))


def describe(runs):
    return (f"{mean(runs, lambda run: run.rate):6.1f}   f {mean(runs, lambda run: run.report['efficiency']):.3f}   "
            f"{mean(runs, lambda run: run.report['key_bits'] / run.report['symbols']):.3f} key bits a symbol   "
            f"{mean(runs, lambda run: run.round_trips):4.1f} round trips   peak {max(run.peak for run in runs) / MEBI:.0f} MiB")


def speed(folder):
    print("\nPipeline under bb84 at 2% errors, 64 Mbit of text: sifted Mbit a CPU second, both daemons together")
    files = generate(folder, 64_000_000, 0.02)
    old, new = in_turns(files, BB84, [("--effort", effort) for effort in EFFORTS], turns=5)
    print(f"  release 1 {describe(old)}")
    for effort, (runs, ratio) in zip(EFFORTS, new):
        print(f"  {effort:9} {describe(runs)}   {ratio}")
    for symbols in (1 << 21, 1 << 22, 1 << 24):
        print(f"  blocks of 2^{symbols.bit_length() - 1} {describe([Run(files, *BB84, '--block-symbols', symbols)])}")
    vector, portable = Run(files, *BB84), Run(files, *BB84, QKDRECON_CPU="portable")
    print(f"  vector kernels against portable: {vector.rate / portable.rate:.1f} times")


def release2(folder):
    print("\nAgainst release 2, in turns: speed in CPU time, and the peak memory of a daemon")
    wide = ("--alphabet", 32)
    for name, symbols, source, options in (
            ("bb84, 64 Mbit", 64_000_000, (), BB84),
            ("bb84, blocks of 20,000 bits", 1_200_000, (), (*BB84, "--block-symbols", 20_000)),
            ("32 symbols", 8_000_000, wide, full_entropy(32)),
            ("the fixed code C2", 2_000_000, ("--alphabet", 8), (*full_entropy(8), "--code", "C2"))):
        files = generate(folder, symbols, 0.02, *source)
        old, new = [], []
        for turn in range(12):
            for runs, programs in ((old, release_bin(2)), (new, BIN))[::1 if turn % 2 else -1]:
                runs.append(Run(files, *options, programs=programs))
        ratios = [before.cpu / run.cpu for before, run in zip(old, new)]
        peaks = [max(run.peak for run in runs) / MEBI for runs in (new, old)]
        print(f"  {name:28} {statistics.geometric_mean(ratios):.2f} "
              f"± {statistics.stdev(ratios) / math.sqrt(len(ratios)):.2f} times, "
              f"{peaks[0]:.0f} MiB against {peaks[1]:.0f}")


def all_in_efficiency(run, alphabet, shares):
    symbols = run.report["symbols"]
    return (symbols * math.log2(alphabet) - run.report["key_bits"]) / (symbols * entropy(shares))


def all_in(folder):
    print("\nAll-in efficiency on 64 Mbit: (n log2 q - key bits) / (n H(X|Y)), and round trips a block")
    for qber in (0.01, 0.02, 0.05, 0.1):
        files = generate(folder, 64_000_000, qber, "--format", "npy")
        runs = [Run(files, *full_entropy(2), "--effort", effort) for effort in EFFORTS]
        print(f"  {qber:4.0%}", *(f"   {effort} {all_in_efficiency(run, 2, [1 - qber, qber]):.3f} {run.round_trips:4.1f}"
                                for effort, run in zip(EFFORTS, runs)))


def alphabets(folder):
    print("\nLarger alphabets on 64 Mbit")
    print("  channel                    f all in   release 1   round trips   peak MiB   speed against release 1")
    cases = [(f"q = {q}, {p:.0%}", q, p, (), [1 - p] + [p / (q - 1)] * (q - 1))
             for q in (4, 8, 32) for p in (0.05, 0.1, 0.2)]
    for floor in (0, 0.001, 0.01):
        even, steps = floor / 1023, 0.064 - floor
        cases.append((f"time bins, floor {floor:.1%}", 1024, 0.064,
                      ("--time-bins", "--lopsided", 1.6, "--floor", floor),
                      [0.936, steps * 1.6 / 2.6 + even, steps / 2.6 + even] + [even] * 1021))
    for name, alphabet, qber, options, shares in cases:
        files = generate(folder, int(64e6 / math.log2(alphabet)), qber, "--alphabet", alphabet, *options)
        old, [(new, ratio)] = in_turns(files, full_entropy(alphabet), [()], turns=5)
        now, before = (mean(runs, lambda run: all_in_efficiency(run, alphabet, shares)) for runs in (new, old))
        print(f"  {name:26} {now:8.3f} {before:11.3f} {mean(new, lambda run: run.round_trips):13.1f} "
              f"{max(run.peak for run in new) / MEBI:10.0f}   {ratio}", flush=True)


def short_pair(folder):
    files = generate(folder, 20_421, 0.0084)
    figures = sorted(Run(files, *BB84).report["efficiency"] for _ in range(12))
    print(f"\nTwelve runs under bb84 on one pair of 20,421 bits at 0.84%, tags included: "
          f"f from {figures[0]:.2f} to {figures[-1]:.2f}, mean {statistics.mean(figures):.2f}")


def single_blocks(folder):
    print("\nKey bits a bit under bb84, from one block on a new link")
    for symbols, qber, runs in ((1 << 21, 0.02, 4), (100_000, 0.02, 12), (10_000, 0.02, 24), (1 << 21, 0.08, 4)):
        shares = [Run(generate(folder, symbols, qber, seed=seed), *BB84).report["key_bits"] / symbols
                  for seed in range(1, runs + 1)]
        print(f"  {symbols:7} bits at {qber:.0%}, {runs:2} runs: mean {statistics.mean(shares):.3f}, "
              f"lowest {min(shares):.3f}")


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


@functools.cache
def packed_pair(symbols):
    with tempfile.TemporaryDirectory(prefix="qkdrecon-bench-") as scratch:
        return [path.read_bytes() for path in generate(Path(scratch), symbols, 0.02, "--format", "packed-msb")]


def running_link(folder, delay=None, symbols=64_000_000, **settings):
    """Seconds from the arrival of so many bits to the last block."""
    link = Link(folder)
    try:
        link.set(format='"packed-msb"', **settings)
        if delay is not None:
            link.add_relay(delay / 2)
        for node, data in zip(link.start().nodes, packed_pair(symbols)):
            (node.inbox / ".raw").write_bytes(data)
        os.sync()
        started = time.time()
        for node in link.nodes:
            (node.inbox / ".raw").rename(node.inbox / "raw")
        while (status := link.alice.status())["symbols_total"] < symbols:
            time.sleep(0.25)
        return status["last_block"]["time"] - started
    finally:
        link.close()
        shutil.rmtree(folder)


def speed_ratio(folder, settings, baseline, turns=10):
    """Throughput with the settings over that of the baseline, and its standard error, as text.

    A shared machine's speed wanders, so the two are run in pairs, in alternating order.
    """
    ratios = []
    for turn in range(turns):
        order = (settings, baseline) if turn % 2 else (baseline, settings)
        first, second = (running_link(folder / f"{turn}-{place}", **each) for place, each in enumerate(order))
        ratios.append(second / first if turn % 2 else first / second)
    return f"{statistics.geometric_mean(ratios):.0%} ± {statistics.stdev(ratios) / math.sqrt(turns):.0%}"


def delay(folder):
    print("\nThroughput kept with 20 ms more round-trip time, both through a relay")
    for symbols, turns in ((64_000_000, 10), (512_000_000, 3)):
        print(f"  on {symbols // 10**6} Mbit:", speed_ratio(folder, {"delay": 0.02, "symbols": symbols},
                                                            {"delay": 0, "symbols": symbols}, turns))


def authentication(folder):
    print("\nThroughput kept with Wegman-Carter authentication:",
          speed_ratio(folder, {}, {"authenticate": "false"}))


for part in (speed, release2, all_in, alphabets, short_pair, single_blocks, scaling, delay, authentication):
    if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory(prefix="qkdrecon-bench-") as scratch:
            part(Path(scratch))
        sys.stdout.flush()
