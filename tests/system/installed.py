"""The files of `make install`, and what tests of them share."""
import functools
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from tool import BIN, ROOT

ROLES = ("alice", "bob")


def output_of(*command, status=0, **options):
    """Standard output and error together. Checks the exit status, unless that is None."""
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True, **{"timeout": 120} | options)
    if status is not None and done.returncode != status:
        raise AssertionError(f"{command} gave {done.returncode}, not {status}:\n{done.stdout}")
    return done.stdout


def install(*settings, target="install"):
    apart = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    output_of("make", "-s", "-C", ROOT, target, f"BUILD={os.path.relpath(BIN.parent, ROOT)}",
              *settings, env=apart, timeout=1800)


@functools.cache
def installed():
    """What would be /usr/local, in a folder that anyone can read."""
    staging = Path(tempfile.mkdtemp(prefix="qkdrecon-install-"))
    unittest.addModuleCleanup(shutil.rmtree, staging)
    unittest.addModuleCleanup(installed.cache_clear)
    staging.chmod(0o755)
    install(f"DESTDIR={staging}", "PREFIX=/usr/local")
    return staging / "usr/local"


def needs(program, package):
    return unittest.skipUnless(shutil.which(program), f"{program} is missing; install {package}")
