"""Two machines made of namespaces and joined by a veth pair, and the deployment page run on them."""
import json
import os
import re
import shutil
import subprocess
import textwrap
import unittest
from pathlib import Path

from installed import ROLES, installed, output_of
from link import wait_for
from tool import NOBODY, ORDINARY_USER, ROOT, ScratchTest

PARTS = Path(__file__).parent / "machine"
ADDRESSES = {"alice": "192.0.2.1", "bob": "192.0.2.2"}
PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
# It has a process namespace, so nothing in it outlives `unshare`.
UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child"]


class Machine:
    def __init__(self, test, name):
        self.test = test
        self.name = name
        self.home = test.dir / "homes" / ADDRESSES[name]
        self.home.mkdir(parents=True)
        self.holder = None

    def enter(self, *namespaces):
        return ["nsenter", f"--target={self.holder.pid}", *self.test.enter_as, *namespaces]

    def run(self, script, status=0):
        """As root, in root's home."""
        inside = self.enter("--net", "--mount", f"--pid=/proc/{self.holder.pid}/ns/pid_for_children")
        return output_of(*inside, "sh", "-ec", f"cd; {script}", status=status, **self.test.identity,
                         env={"PATH": f"{self.test.dir}/bin:{PATH}", "HOME": str(self.home)},
                         stdin=subprocess.DEVNULL)

    def status(self):
        config = f"/etc/qkdrecon/lab/{self.name}/qkdrecon.conf"
        return json.loads(self.run(f"qkdrecon status -c {config} --json"))


class MachinesTest(ScratchTest):
    """A subclass says how a machine boots, and which commands have a stand-in."""
    stand_ins = ("scp",)
    identity = {}
    enter_as = ()

    def setUp(self):
        super().setUp()
        self.machines = {name: Machine(self, name) for name in ROLES}
        self.alice, self.bob = self.machines.values()
        (self.dir / "bin").mkdir()
        for name in self.stand_ins:
            shutil.copy(PARTS / name, self.dir / "bin")

    def hold(self, *command, probe=False):
        """Starts what keeps namespaces alive. It says "ready", or why not. A fault of our own is no skip."""
        holder = subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE, text=True,
                                  stdout=subprocess.PIPE, stderr=subprocess.STDOUT, cwd="/",
                                  env={"PATH": PATH}, **self.identity)
        self.enterContext(holder)
        self.addCleanup(holder.kill)
        line = holder.stdout.readline().strip()
        # A kernel or a container may also forbid what the boot scripts mount.
        if line != "ready" and (probe or re.match(r"(unshare|nsenter|mount|pivot_root): ", line)):
            self.skipTest(f"namespaces cannot be made here: {line}")
        self.assertEqual(line, "ready")
        return holder

    def connect(self):
        output_of(*self.alice.enter("--net"), "ip", "link", "add", "name", "eth0", "type", "veth",
                  "peer", "name", "eth0", "netns", self.bob.holder.pid, env={"PATH": PATH},
                  **self.identity)
        for name, machine in self.machines.items():
            machine.run(f"ip address add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 up; "
                        "ip link set lo up")

    def follow_the_page(self):
        """Runs every block of commands that the page puts on a machine, and checks the key."""
        page = (ROOT / "docs/deployment.md").read_text()
        keys = {}
        for where, block in re.findall(r"^On (Alice|Bob|both):\n\n((?:    .*\n)+)", page, re.M):
            script = textwrap.dedent(block)
            if "KEY-ID" in script:
                script = script.replace("KEY-ID", keys["alice"]["key_ID"])
            for name in ROLES if where == "both" else [where.lower()]:
                output = self.machines[name].run(script)
                if answer := re.search(r'\{"keys":.*\]\}', output):
                    keys[name] = json.loads(answer[0])["keys"][0]
        self.assertEqual(len(keys["alice"]["key"]), 44)
        self.assertEqual(keys["alice"], keys["bob"])
        for machine in self.machines.values():
            self.assertEqual(machine.run("find /etc/qkdrecon /var/lib/qkdrecon -name '*.pool'"), "")
        self.assertEqual(self.alice.run("ls /etc/qkdrecon/lab"), "alice\n")


class UnprivilegedMachinesTest(MachinesTest):
    """In a user namespace, with `make install` for the package. Root first becomes nobody."""
    stand_ins = ("scp", "apt-get", "systemctl")
    identity = ORDINARY_USER
    enter_as = ("--user", "--preserve-credentials")

    def setUp(self):
        super().setUp()
        for program in ("unshare", "nsenter", "mount", "ip", "curl"):
            if shutil.which(program, path=PATH) is None:
                self.skipTest(f"{program} is missing")
        boot = shutil.copy(PARTS / "boot-unprivileged", self.dir)
        if self.identity:
            output_of("chown", "-R", f"{NOBODY}:{NOBODY}", self.dir)
        users = self.hold("unshare", "--map-user=0", "--map-group=999", "--net", "sh", "-ec",
                          "ip link add name trial type veth; echo ready; exec cat", probe=True)
        for machine in self.machines.values():
            machine.holder = self.hold("nsenter", f"--target={users.pid}", *self.enter_as, *UNSHARE,
                                       "--mount-proc", boot, installed())
        self.connect()


@unittest.skipUnless(os.geteuid() == 0, "booting systemd needs root")
class SystemdMachinesTest(MachinesTest):
    """Each boots systemd on a throw-away overlay of this machine's files."""

    def setUp(self):
        super().setUp()
        for name, machine in self.machines.items():
            group = self.new_control_group(name)
            (self.dir / name).mkdir()
            machine.holder = self.hold("sh", "-ec", 'echo $$ >"$0"/cgroup.procs; exec "$@"', group,
                                       *UNSHARE, "--cgroup", "--uts", "--ipc",
                                       PARTS / "boot-systemd", self.dir / name, self.dir)
        for machine in self.machines.values():
            wait_for(lambda: machine.run("systemctl is-active multi-user.target",
                                         status=None) == "active\n", "systemd to boot")
        self.connect()

    def new_control_group(self, name):
        mounts = output_of("findmnt", "-nt", "cgroup2", "-o", "TARGET", status=None).split()
        own = re.search(r"^0::(.*)", Path("/proc/self/cgroup").read_text(), re.M)
        try:
            group = Path(mounts[0] + own[1]) / f"{self.dir.name}-{name}"
            group.mkdir()
        except (IndexError, TypeError, OSError) as error:
            self.skipTest(f"no control group can be made here: {error}")
        self.addCleanup(output_of, "find", group, "-type", "d", "-delete")
        self.addCleanup(wait_for, lambda: "populated 0" in (group / "cgroup.events").read_text(),
                        "the machine to end")
        return group
