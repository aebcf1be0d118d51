"""The programs of each earlier release, built from the repository's history, for tests and benchmarks."""
import fcntl
import functools
import os
import shutil
import subprocess
import unittest
from pathlib import Path

from tool import ROOT

COMMITS = {1: "f513a17", 2: "f3395a0"}


@functools.cache
def release_bin(number):
    """Their folder; QKDRECON_RELEASE<number> may name one. Raises SkipTest where there is no history."""
    if given := os.environ.get(f"QKDRECON_RELEASE{number}"):
        return Path(given)
    commit, folder = COMMITS[number], ROOT / "build" / f"release{number}"
    if not shutil.which("git"):
        raise unittest.SkipTest(f"release {number} cannot be built: git is missing")
    source = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if source.returncode != 0:
        raise unittest.SkipTest(f"release {number} cannot be built without {commit} from this copy's history: "
                                f"{source.stderr.decode().strip()}")
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["tar", "-xC", folder], input=source.stdout, check=True)
        # Nothing of the calling make, such as a sanitizer, applies to it.
        apart = {name: value for name, value in os.environ.items()
                 if not name.startswith("MAKE") and name not in ("BUILD", "SANITIZE")}
        # Release 2 names a constant that older kernel headers lack.
        subprocess.run(["make", "-sC", folder, f"-j{len(os.sched_getaffinity(0))}",
                        "CFLAGS=-O2 -D_FORTIFY_SOURCE=2", "CPPFLAGS=-DFUSE_SUPER_MAGIC=0x65735546"],
                       env=apart, check=True)
    return folder / "build" / "bin"
