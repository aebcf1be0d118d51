"""A real pair of daemons in a scratch folder, and a relay to put between them."""
import base64
import contextlib
import http.client
import itertools
import json
import os
import queue
import random
import re
import signal
import socket
import ssl
import subprocess
import threading
import time

from tool import BIN, NOBODY, ORDINARY_USER, ScratchTest, qkdrecon, qkdrecon_json, reachable

EXTERNAL = ("--security", "external", "--min-entropy", "1")


def wait_for(condition, what, seconds=60):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value


# Tests run side by side, so each port that one has chosen is marked until its process ends.
RESERVED_PORTS = []


def free_ports(count):
    """The first of so many free ports in a row, below the range of outgoing connections."""
    while True:
        first = random.SystemRandom().randrange(12000, 32000)
        probes = [socket.socket() for _ in range(count)]
        marks = [socket.socket(socket.AF_UNIX) for _ in range(count)]
        try:
            for offset, probe in enumerate(probes):
                marks[offset].bind(f"\0qkdrecon-test-port-{first + offset}")
                probe.bind(("127.0.0.1", first + offset))
            RESERVED_PORTS.extend(marks)
            return first
        except OSError:
            probes += marks
        finally:
            for probe in probes:
                probe.close()


class Node:
    def __init__(self, folder, name, kme_port, programs=BIN):
        self.name = name
        self.folder = folder / name
        self.config = self.folder / "qkdrecon.conf"
        self.inbox = self.folder / "inbox"
        self.state = self.folder / "state"
        self.log_path = folder / f"{name}.log"
        self.kme_port = kme_port
        self.consumer = f"sae-{name}"
        self.other_consumer = "sae-bob" if name == "alice" else "sae-alice"
        self.process = None
        self.use(programs)

    def use(self, programs):
        """The folder of the daemon that the next start runs."""
        self.command = [str(reachable(programs / f"qkdrecon-{self.name}")), "-c", str(self.config)]

    def hand_over(self):
        """Gives all that the test has written for this node to the user who runs the daemon."""
        if not ORDINARY_USER:
            return
        for folder in self.folder.parents[:2]:  # the link's, and the test's
            folder.chmod(folder.stat().st_mode | 0o011)
        for path in (self.folder, *self.folder.rglob("*")):
            with contextlib.suppress(FileNotFoundError):
                if path.lstat().st_uid != NOBODY:
                    os.lchown(path, NOBODY, NOBODY)

    def run(self, *arguments, **environment):
        """Runs the daemon to its end, as for --check-config or a start that must fail."""
        self.hand_over()
        return subprocess.run([*self.command, *arguments], capture_output=True, text=True, timeout=60,
                              env=os.environ | environment, **ORDINARY_USER)

    def set(self, **settings):
        """Sets top-level settings to libconfig text, such as code='"C1"' or idle_seconds=0."""
        text = self.config.read_text()
        for name, value in settings.items():
            text = re.sub(rf"^{name} = .*;\n", "", text, flags=re.M) + f"{name} = {value};\n"
        self.config.write_text(text)

    def replace(self, old, new):
        text = self.config.read_text()
        assert old in text, old
        self.config.write_text(text.replace(old, new, 1))

    def start(self, wait=True, hand_over=True, **environment):
        if hand_over:
            self.hand_over()
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(self.command, stderr=log, env=os.environ | environment,
                                            **ORDINARY_USER)
        if wait:
            wait_for(lambda: self.process.poll() is not None or self.status()["running"], self.log)
            assert self.process.poll() is None, self.log()

    def stop(self):
        """Stops it cleanly; a sanitizer's report would change the exit status."""
        if self.process is not None:
            process, self.process = self.process, None
            process.send_signal(signal.SIGCONT)
            process.terminate()
            assert process.wait(120) == 0, self.log()

    def kill(self):
        if self.process is not None:
            process, self.process = self.process, None
            process.kill()
            assert process.wait() == -signal.SIGKILL, f"{self.name} had ended by itself:\n{self.log()}"

    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log(), lambda: f"'{text}' in:\n{self.log()}")

    def status(self):
        return qkdrecon_json("status", "-c", self.config)

    def wait_for_status(self, condition):
        def satisfied():
            status = self.status()
            return status if condition(status) else None

        return wait_for(satisfied, lambda: f"{self.status()}\n{self.log()}")

    def blocks(self):
        lines = qkdrecon("audit", "-c", self.config, "--json").stdout.splitlines()
        return [json.loads(line) for line in lines]

    def put(self, name, data):
        (self.inbox / ".incoming").write_bytes(data)
        (self.inbox / ".incoming").rename(self.inbox / name)

    def connect(self):
        context = ssl.create_default_context(cafile=self.folder / "ca.crt")
        context.load_cert_chain(self.folder / "sae.crt", self.folder / "sae.key")
        return http.client.HTTPSConnection("127.0.0.1", self.kme_port, context=context, timeout=60)

    def etsi(self, route, body, connection=None):
        """Posts to enc_keys or dec_keys; returns the HTTP status and the JSON."""
        used = connection or self.connect()
        try:
            used.request("POST", f"/api/v1/keys/{self.other_consumer}/{route}", json.dumps(body))
            reply = used.getresponse()
            return reply.status, json.loads(reply.read())
        finally:
            if connection is None:
                used.close()

    def keys(self, route, body):
        status, reply = self.etsi(route, body)
        assert status == 200, reply
        return {key["key_ID"]: base64.b64decode(key["key"]) for key in reply["keys"]}

    def draw(self, number=1, size=256):
        return self.keys("enc_keys", {"number": number, "size": size})

    def collect(self, ids):
        return self.keys("dec_keys", {"key_IDs": [{"key_ID": key_id} for key_id in ids]})


class Link:
    """Made by `qkdrecon init`, with the idle time set to 0 so that short input is used at once."""

    def __init__(self, folder, *options, programs=BIN):
        self.folder = folder
        self.port = free_ports(3)
        qkdrecon("init", folder, "--port", self.port, *(options or EXTERNAL), programs=programs)
        self.alice = Node(folder, "alice", self.port + 1, programs)
        self.bob = Node(folder, "bob", self.port + 2, programs)
        self.nodes = (self.alice, self.bob)
        self.seeds = itertools.count(1)
        self.relay = None
        self.set(idle_seconds=0)

    def set(self, **settings):
        for node in self.nodes:
            node.set(**settings)

    def add_relay(self, delay=0.0):
        self.relay = Relay(self.port, delay)
        self.alice.replace(f"port = {self.port};", f"port = {self.relay.port};")
        return self.relay

    def start(self, wait_for_link=True):
        for node in (self.bob, self.alice):
            node.start()
        if wait_for_link:
            self.wait_until_up()
        return self

    def wait_until_up(self):
        for node in self.nodes:
            node.wait_for_status(lambda status: status["link_up"])

    def stop(self):
        try:
            for node in self.nodes:
                node.stop()
        finally:
            for node in self.nodes:
                node.kill()

    def close(self):
        if self.relay is not None:
            self.relay.close()
        self.stop()

    def generate(self, symbols, *options, qber=0.02):
        """A fresh pair of raw files, as bytes."""
        paths = [self.folder / f"raw.{node.name}" for node in self.nodes]
        qkdrecon("generate", "--qber", qber, "--symbols", symbols, "--seed", next(self.seeds),
                 *options, *paths)
        return [path.read_bytes() for path in paths]

    def put(self, name, contents):
        for node, data in zip(self.nodes, contents):
            node.put(name, data)

    def wait_until_spent(self, symbols):
        """Until both have finished with so many symbols in all. Returns Alice's status."""
        return [node.wait_for_status(lambda status: status["symbols_total"] >= symbols)
                for node in self.nodes][0]

    def make_key(self, symbols=100_000, *options):
        """Feeds fresh input and waits for its key. Returns Alice's status."""
        before = self.alice.status()["symbols_total"]
        contents = self.generate(symbols, *options)
        self.put(f"raw-{next(self.seeds)}", contents)
        return self.wait_until_spent(before + symbols)

    def assert_stores_agree(self):
        """Draws all the key at Alice, collects it at Bob, and returns it."""
        drawn = b""
        while (left := self.alice.status()["key_bits_available"]) >= 256:
            keys = self.alice.draw(number=min(left // 256, 1024))
            assert self.bob.collect(keys) == keys, "the nodes hold different keys"
            drawn += b"".join(keys.values())
        return drawn


class LinkTest(ScratchTest):
    def link(self, *options, name="link", programs=BIN):
        """A link that is set up but not started, and is stopped after the test."""
        link = Link(self.dir / name, *options, programs=programs)
        self.addCleanup(link.close)
        return link


class Relay:
    """Forwards TCP on loopback, with a delay each way. It can hold traffic back, or cut it."""

    def __init__(self, target_port, delay=0.0):
        self.target_port = target_port
        self.delay = delay
        self.forwarded = 0
        self.hold_after = None  # bytes from Alice, in all, after which nothing more gets through
        self.sockets = []
        self.server = socket.create_server(("127.0.0.1", 0))
        self.port = self.server.getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    @property
    def holding(self):
        return self.hold_after is not None and self.forwarded >= self.hold_after

    def accept(self):
        while True:
            try:
                near, _ = self.server.accept()
            except OSError:
                return
            try:
                far = socket.create_connection(("127.0.0.1", self.target_port))
            except OSError:
                near.close()
                continue
            self.sockets += [near, far]
            for source, sink in ((near, far), (far, near)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                line = queue.SimpleQueue()
                threading.Thread(target=self.read, args=(source, line, source is near), daemon=True).start()
                threading.Thread(target=self.write, args=(sink, line), daemon=True).start()

    def read(self, source, line, from_alice):
        try:
            while data := source.recv(1 << 18):
                self.forwarded += len(data) if from_alice else 0
                if not self.holding:
                    line.put((time.monotonic() + self.delay, data))
        except OSError:
            pass
        line.put((0, b""))

    @staticmethod
    def write(sink, line):
        try:
            while (entry := line.get())[1]:
                time.sleep(max(entry[0] - time.monotonic(), 0))
                sink.sendall(entry[1])
            sink.shutdown(socket.SHUT_RDWR)
        except OSError:
            pass

    def cut(self):
        """Breaks every connection, and lets new ones through."""
        sockets, self.sockets = self.sockets, []
        for each in sockets:
            try:
                each.shutdown(socket.SHUT_RDWR)
            except OSError:
                pass
            each.close()
        self.hold_after = None

    def close(self):
        self.server.shutdown(socket.SHUT_RDWR)
        self.server.close()
        self.cut()
