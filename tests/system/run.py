"""Runs the system tests, or those named, and ends with one line of totals.

They mostly wait for the disk or a timer, so several classes run side by side.
"""
import io
import itertools
import multiprocessing
import os
import sys
import time
import unittest
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path


def flatten(suite):
    for entry in suite:
        yield from flatten(entry) if isinstance(entry, unittest.TestSuite) else [entry]


def run_class(index):
    output, started = io.StringIO(), time.monotonic()
    result = unittest.TextTestRunner(stream=output).run(unittest.TestSuite(CLASSES[index]))
    failed, skipped = len(result.failures) + len(result.errors), len(result.skipped)
    name = CLASSES[index][0].id().rpartition(".")[0]
    lines = [f"{name}: {result.testsRun} run, {failed} failed ({time.monotonic() - started:.0f} s)"]
    lines += [f"  skipped {test.id()}: {reason}" for test, reason in result.skipped]
    lines += [output.getvalue()] if failed else []
    whole = sum(not hasattr(test, "test_case") for test, _ in result.skipped)  # not of subtests
    return "\n".join(lines), (max(result.testsRun - failed - whole, 0), failed, skipped)


loader = unittest.defaultTestLoader
tests = loader.loadTestsFromNames(sys.argv[1:]) if sys.argv[1:] else loader.discover(str(Path(__file__).parent))
CLASSES = [list(group) for _, group in itertools.groupby(flatten(tests), type)]

counts = []
with ProcessPoolExecutor(2 * len(os.sched_getaffinity(0)), multiprocessing.get_context("fork")) as pool:
    for done in as_completed([pool.submit(run_class, index) for index in range(len(CLASSES))]):
        text, count = done.result()
        print(text, flush=True)
        counts.append(count)
passed, failed, skipped = map(sum, zip((0, 0, 0), *counts))
print(f"system: {passed} passed, {failed} failed, {skipped} skipped")
sys.exit(0 if failed == 0 and passed + skipped > 0 else 1)
