"""Running the programs under test."""
import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("QKDRECON_BIN", ROOT / "build" / "bin"))


def qkdrecon(*arguments, status=0, **options):
    """Runs the tool and checks its exit status, unless that is None."""
    command = [str(BIN / "qkdrecon"), *map(str, arguments)]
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
