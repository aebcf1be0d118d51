"""The programs of release 1, built from the repository's history, for tests and benchmarks."""
import fcntl
import functools
import os
import shutil
import subprocess
import unittest
from pathlib import Path

from tool import ROOT

COMMIT = "f513a17"
FOLDER = ROOT / "build" / "release1"


@functools.cache
def release1_bin():
    """Their folder; QKDRECON_RELEASE1 may name one. Raises SkipTest where there is no history."""
    if given := os.environ.get("QKDRECON_RELEASE1"):
        return Path(given)
    if not shutil.which("git"):
        raise unittest.SkipTest("release 1 cannot be built: git is missing")
    source = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if source.returncode != 0:
        raise unittest.SkipTest(f"release 1 cannot be built: this copy has no history with {COMMIT}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    with open(FOLDER / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["tar", "-xC", FOLDER], input=source.stdout, check=True)
        # Nothing of the calling make, such as a sanitizer, applies to it.
        apart = {name: value for name, value in os.environ.items()
                 if not name.startswith("MAKE") and name not in ("BUILD", "SANITIZE")}
        subprocess.run(["make", "-sC", FOLDER, f"-j{len(os.sched_getaffinity(0))}",
                        "CFLAGS=-O2 -D_FORTIFY_SOURCE=2"], env=apart, check=True)
    return FOLDER / "build" / "bin"
