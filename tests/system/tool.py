"""Running the programs under test."""
import functools
import json
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("QKDRECON_BIN", ROOT / "build" / "bin"))
NOBODY = 65534
# For subprocess. Root passes every check of permissions, which would hide faults.
ORDINARY_USER = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}


@functools.cache
def reachable(path):
    """The file, or a copy of it if the ordinary user cannot get to where it lies."""
    if not ORDINARY_USER or all(part.stat().st_mode & 0o001 for part in (path, *path.parents)):
        return path
    folder = Path(tempfile.mkdtemp(prefix="qkdrecon-programs-"))
    unittest.addModuleCleanup(shutil.rmtree, folder)
    unittest.addModuleCleanup(reachable.cache_clear)
    copy = Path(shutil.copy(path, folder))
    for each in (folder, copy):
        each.chmod(0o755)
    return copy


def qkdrecon(*arguments, status=0, programs=BIN, **options):
    """Runs the tool and checks its exit status, unless that is None."""
    command = [str(programs / "qkdrecon"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    if status is not None and done.returncode != status:
        raise AssertionError(f"{command} gave {done.returncode}, not {status}:\n{done.stderr}")
    return done


def qkdrecon_json(*arguments, **options):
    return json.loads(qkdrecon(*arguments, "--json", **options).stdout)


class ScratchTest(unittest.TestCase):
    """Gives each test an empty folder, self.dir."""

    def setUp(self):
        scratch = tempfile.TemporaryDirectory(prefix="qkdrecon-test-")
        self.addCleanup(scratch.cleanup)
        self.dir = Path(scratch.name)
