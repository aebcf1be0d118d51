"""The systemd units, and the daemons' side of the bargain."""
import os
import re
import signal
import socket

from installed import ROLES, install, installed, needs, output_of
from link import LinkTest, free_ports, wait_for
from tool import ScratchTest


def unit_path(prefix, role):
    return prefix / f"lib/systemd/system/qkdrecon-{role}@.service"


@needs("systemd-analyze", "systemd")
class Units(ScratchTest):
    @needs("man", "man-db")
    def test_verify_is_silent(self):
        install(f"PREFIX={self.dir}")
        units = [str(unit_path(self.dir, role)).replace("@.", "@lab.") for role in ROLES]
        found = output_of("systemd-analyze", "verify", *units,
                          env=os.environ | {"MANPATH": str(self.dir / "share/man")})
        self.assertEqual(found, "")

    def test_exposure_is_at_most_one_and_a_half(self):
        for role in ROLES:
            report = output_of("systemd-analyze", "security", "--offline=true",
                               unit_path(installed(), role))
            self.assertLessEqual(float(re.search(r"exposure level.*: ([\d.]+)", report)[1]), 1.5)


def calls_in(names):
    """The system calls in a list of calls and of systemd's groups."""
    calls = {name for name in names if name[0] != "@"}
    for group in set(names) - calls:
        listing = output_of("systemd-analyze", "syscall-filter", group)
        calls |= calls_in(re.findall(r"^ +([@\w-]+)$", listing, re.M))
    return calls


def allowed_by(unit):
    allowed = set()
    for deny, names in re.findall(r"^SystemCallFilter=(~?)(.*)", unit, re.M):
        allowed = allowed - calls_in(names.split()) if deny else allowed | calls_in(names.split())
    return allowed


@needs("systemd-analyze", "systemd")
@needs("strace", "strace")
class SystemCalls(LinkTest):
    def test_the_filter_allows_all_that_the_daemons_call(self):
        if refusal := output_of("strace", "-o", os.devnull, "true", status=None):
            self.skipTest(f"strace cannot trace here: {refusal}")
        link = self.link()
        link.set(threads=2, export='{ folder = "export"; }', input_socket='"input.sock"')
        link.bob.set(metrics=f"{{ port = {free_ports(1)}; }}")
        for node in link.nodes:
            # With -D the daemon stays our child, and so gets our signals.
            node.command[:0] = ["strace", "-Dfo", str(node.folder / "trace")]
        link.start()
        link.put("damaged", [b"0\n1\nx\n"] * 2)
        link.make_key(100_000)
        for node in link.nodes:
            node.etsi("enc_keys", {})
            node.process.send_signal(signal.SIGHUP)
            node.wait_for_log("reloaded")
        link.stop()

        for node in link.nodes:
            path = node.folder / "trace"
            wait_for(lambda: "exit_group" in path.read_text(), "strace to finish")
            trace, unit = path.read_text(), unit_path(installed(), node.name).read_text()
            called = set(re.findall(r"^\d+ +(\w+)\(", trace, re.M))
            self.assertLessEqual({"prctl", "fsync", "accept4", "inotify_init1"}, called)
            self.assertEqual(called - allowed_by(unit), set())
            families = re.search(r"^RestrictAddressFamilies=(.*)", unit, re.M)[1].split()
            used = set(re.findall(r" socket\((\w+)", trace))
            self.assertIn("AF_INET", used)
            self.assertLessEqual(used, set(families))


class Notify(LinkTest):
    def expect(self, pattern):
        """Skips any other messages."""
        wait_for(lambda: re.match(pattern, self.manager.recv(4096).decode()), pattern)

    def test_messages_from_start_to_stop(self):
        self.manager = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.manager.bind(str(self.dir / "notify"))
        (self.dir / "notify").chmod(0o666)
        self.manager.settimeout(30)
        link = self.link()
        link.bob.start(wait=False, NOTIFY_SOCKET=str(self.dir / "notify"), WATCHDOG_USEC="900000")
        self.assertEqual(self.manager.recv(4096), b"READY=1")
        self.assertTrue(link.bob.status()["running"])
        self.expect("STATUS=link down: .")
        link.alice.start()
        self.expect("STATUS=link up, 0 key bits")
        self.expect("WATCHDOG=1$")
        self.expect("WATCHDOG=1$")
        link.bob.process.send_signal(signal.SIGHUP)
        self.expect(r"RELOADING=1\nMONOTONIC_USEC=\d+$")
        self.expect("READY=1$")
        link.bob.stop()
        self.expect("STOPPING=1$")
