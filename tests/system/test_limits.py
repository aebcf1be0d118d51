"""Strangers on the link's port, and input beyond the limits, with memory and time capped."""
import os
import resource
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

from link import LinkTest, wait_for
from tool import BIN


def cap_resources():
    resource.setrlimit(resource.RLIMIT_AS, (256 << 20, 256 << 20))
    resource.setrlimit(resource.RLIMIT_CPU, (5, 5))


class Strangers(LinkTest):
    def knock(self, link, greeting):
        stranger = socket.create_connection(("127.0.0.1", link.port), timeout=30)
        self.addCleanup(stranger.close)
        stranger.sendall(greeting)
        return stranger

    def test_strangers_cannot_starve_or_displace_the_peer(self):
        link = self.link()
        link.bob.start()
        greetings = [b"", b"\x16", b"\x16\x03\x01\x3f\xff", b"GET / HTTP/1.0\r\n\r\n"]
        for i in range(400):
            self.knock(link, greetings[i % 3])
        finished = threading.Event()

        def keep_knocking():
            for i in range(400):
                self.knock(link, greetings[i % 4])
                finished.wait(0.002)

        with ThreadPoolExecutor(1) as pool:
            crowd = pool.submit(keep_knocking)
            try:
                link.alice.start()
                status = link.make_key(20_000)
            finally:
                finished.set()
                crowd.result()
        self.assertEqual((status["blocks"]["ok"], status["auth_keys_left"]), (1, 256))
        self.assertTrue(link.assert_stores_agree())
        self.assertEqual(link.bob.log().count("link up"), 1)
        self.assertNotIn("link lost", link.bob.log())
        self.assertLess(len(link.bob.log().splitlines()), 30)

    def test_an_ordinary_tls_client_gets_nothing(self):
        link = self.link().start()
        for version in ("-tls1_2", "-tls1_3"):
            client = subprocess.run(
                ["openssl", "s_client", "-quiet", version, "-connect", f"127.0.0.1:{link.port}", "-cert",
                 link.bob.folder / "sae.crt", "-key", link.bob.folder / "sae.key"],
                stdin=subprocess.DEVNULL, capture_output=True, timeout=30)
            self.assertNotEqual(client.returncode, 0)
            self.assertEqual(client.stdout, b"")
            self.assertIn(b"SSL alert number", client.stderr)
        self.assertNotIn("link lost", link.bob.log())


class Sizes(LinkTest):
    def refused(self, words, program, *arguments):
        done = subprocess.run([BIN / program, *map(str, arguments)], capture_output=True, text=True,
                              timeout=60, preexec_fn=cap_resources)
        self.assertEqual(done.returncode, 2, done.stderr)
        self.assertIn(words, done.stderr)

    def huge(self, name, start=b""):
        path = self.dir / name
        path.write_bytes(start)
        os.truncate(path, 1 << 36)
        return path

    def test_enormous_or_endless_files(self):
        os.mkfifo(self.dir / "pipe")
        for words, path in (("limit", self.huge("huge")), ("regular file", self.dir / "pipe"),
                            ("regular file", "/dev/zero")):
            self.refused(words, "qkdrecon-bob", "-c", path)
            self.refused(words, "qkdrecon", "code", "check", path)
        self.refused("pipe", "qkdrecon", "inspect", self.dir / "pipe")
        self.refused("huge.npy", "qkdrecon", "inspect", self.huge("huge.npy", b"\x93NUMPY\2\0\xff\xff\xff\xff"))

    def test_hostile_configuration(self):
        config = self.dir / "qkdrecon.conf"
        for words, text in (("nested", "a = " + "(" * 500_000), ("@include", '@include "/dev/zero"'),
                            ("at most 4096 settings", "".join(f"a{i}=1;" for i in range(100_000))),
                            ("unknown setting", "a" * 900_000 + " = 1;")):
            config.write_text(text)
            self.refused(words, "qkdrecon-alice", "-c", config)

    def test_numbers_beyond_their_limits(self):
        for option, value in (("--block-symbols", 100_000_001), ("--threads", 257), ("--alphabet", 4097),
                              ("--port", 65534), ("--alphabet", "1" + "0" * 30), ("--threads", -1)):
            self.refused(option, "qkdrecon", "init", self.dir / "link", "--security", "bb84", option, value)
        self.assertFalse((self.dir / "link").exists())

    def test_the_inbox_sets_aside_what_is_beyond_its_limits(self):
        link = self.link("--security", "bb84", "--format", "u8").start()
        inbox = link.alice.inbox
        link.alice.put("n" * 201, b"\0\1")
        os.mkfifo(inbox / ".pipe")
        (inbox / ".pipe").rename(inbox / "pipe")
        self.huge("claim").rename(inbox / "claimed.claim")
        link.alice.put("claimed", b"\0\1")
        wait_for(lambda: len(list(inbox.glob("rejected/*.reason"))) == 3, link.alice.log)
        self.assertIn("limit of 200 bytes", link.alice.log())
        self.assertEqual(link.make_key(30_000, "--format", "u8")["blocks"]["ok"], 1)
