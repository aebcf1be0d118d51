"""Clients that must get no key, and must not keep others from theirs."""
import select
import socket
import subprocess
import time

from kme import ServingTest, credentials, curl, curl_url, tls_socket
from link import wait_for
from tool import qkdrecon

DRAW = b"GET /api/v1/keys/sae-bob/enc_keys HTTP/1.1\r\nHost: x\r\n"


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except (BlockingIOError, TimeoutError):
        return False
    except OSError:
        return True


class Refusals(ServingTest):
    @classmethod
    def configure(cls):
        cls.alice.replace("etsi = {", "etsi = { request_timeout = 600; max_connections = 2;")
        cls.bob.replace("etsi = {", "etsi = { request_timeout = 0.5;")

    def setUp(self):
        before = self.stock()
        self.addCleanup(lambda: self.assertEqual(self.stock(), before))

    def sign(self, name, subject, days=1):
        """A certificate from Alice's CA, made by the openssl tool."""
        stem, folder = self.dir / name, self.alice.folder
        request = subprocess.check_output(
            ["openssl", "req", "-new", "-newkey", "ed25519", "-nodes", "-subj", subject,
             "-keyout", f"{stem}.key"], stderr=subprocess.DEVNULL)
        subprocess.run(["openssl", "x509", "-req", "-CA", folder / "consumer-ca.crt", "-CAkey",
                        folder / "ca.key", "-days", str(days), "-out", f"{stem}.crt"],
                       input=request, check=True, capture_output=True)
        return {"who": name, "folder": self.dir}

    def test_no_certificate_and_plain_http(self):
        address = f"127.0.0.1:{self.alice.kme_port}/api/v1/keys/sae-bob/enc_keys"
        self.assertEqual(curl_url(f"https://{address}", *credentials(self.alice)[:2]).status, 0)
        self.assertEqual(curl_url(f"http://{address}").status, 0)

    def test_certificates_of_another_ca(self):
        qkdrecon("consumer", "issue", "sae-alice", "-c", self.bob.config, "--out", self.dir)
        self.assertEqual(curl(self.alice, "enc_keys", who="sae-alice", folder=self.dir).status, 0)
        self.assertEqual(curl(self.alice, "sae-alice/enc_keys", folder=self.bob.folder).status, 0)

    def test_expired_certificate(self):
        self.assertEqual(curl(self.alice, "status", **self.sign("new", "/CN=sae-alice")).status, 200)
        expired = self.sign("old", "/CN=sae-alice", days=-1)

        def refused_and_logged():
            self.assertEqual(curl(self.alice, "enc_keys", **expired).status, 0)
            time.sleep(0.2)
            return "127.0.0.1: certificate has expired" in self.alice.log()

        wait_for(refused_and_logged, self.alice.log)

    def test_certificates_that_name_no_consumer_of_this_node(self):
        self.assertEqual(curl(self.alice, "enc_keys", who="kme").status, 0)
        for subject in ("/CN=third", "/CN=sae-bob", "/O=sae-alice", "/CN=sae-alice/CN=x"):
            with self.subTest(subject):
                answer = curl(self.alice, "sae-alice/enc_keys", **self.sign("odd", subject))
                self.assert_refused(answer, 401)
                self.assertIn("connection: close", answer.headers)

    def test_other_methods(self):
        answer = curl(self.alice, "enc_keys", "--head")
        self.assertEqual(answer.status, 405)
        self.assertIn("allow: get, post", answer.headers)
        for method, status in (("PUT", 405), ("OPTIONS", 405), ("BREW", 501)):
            self.assert_refused(curl(self.alice, "enc_keys", "--request", method), status)

    def test_oversized_and_deeply_nested_requests(self):
        def post(text, *options):
            (self.dir / "body").write_text(text)
            return curl(self.alice, "enc_keys", "--data-binary", f"@{self.dir}/body", *options)

        self.assert_refused(post('{"a":' + "[" * 100_000), 400, "nested")
        self.assert_refused(post("{}" + " " * (8 << 20)), 413, "262144")
        self.assert_refused(post("{}", "--header", f"Content-Length: {1 << 40}"), 413)
        self.assert_refused(post("{}", "--header", "X: " + "x" * 20_000), 400, "16384")

    def test_trickling_and_silent_clients_are_cut_off(self):
        def after_a_request():
            connection = self.bob.connect()
            self.assertEqual(self.bob.etsi("dec_keys", {}, connection)[0], 400)
            return connection.sock

        def plain():
            return socket.create_connection(("127.0.0.1", self.bob.kme_port))

        draw = DRAW.replace(b"bob", b"alice")
        # Each connects in its turn, or it would be cut off for its silence before it began to trickle.
        for connect, start, drop in [
                (plain, b"", b""),
                (plain, b"\x16\x03\x01\x3f\x00", b"\x01"),
                (lambda: tls_socket(self.bob), draw + b"X: ", b"x"),
                (after_a_request, draw + b"Content-Length: 9999\r\n\r\n{}", b" ")]:
            began = time.monotonic()
            with connect() as connection:
                connection.sendall(start)
                connection.settimeout(0.05)
                deadline = time.monotonic() + 30
                while not is_closed(connection):
                    self.assertLess(time.monotonic(), deadline)
                    try:
                        connection.sendall(drop)
                    except OSError:
                        break
            self.assertGreater(time.monotonic() - began, 0.4, "it was not the timeout that cut it off")

    def test_strangers_displace_only_each_other(self):
        consumer = self.alice.connect()
        self.addCleanup(consumer.close)
        self.assertEqual(self.alice.etsi("dec_keys", {}, consumer)[0], 400)
        hesitant = tls_socket(self.alice)
        self.addCleanup(hesitant.close)

        strangers = select.poll()
        for _ in range(400):
            stranger = socket.create_connection(("127.0.0.1", self.alice.kme_port))
            self.addCleanup(stranger.close)
            stranger.send(b"\x16")
            strangers.register(stranger, select.POLLIN)
        wait_for(lambda: len(strangers.poll(0)) >= 400 - 256, "strangers to be dropped")

        self.assertEqual(curl(self.alice, "status").status, 200)
        self.assertEqual(self.alice.etsi("dec_keys", {}, consumer)[0], 400)
        hesitant.sendall(DRAW.replace(b"enc_keys", b"status") + b"\r\n")
        self.assertIn(b"200 OK", hesitant.recv(4096))

        # Those two fill max_connections. Others are served, but not kept.
        surplus = curl(self.alice, "status")
        self.assertEqual(surplus.status, 200)
        self.assertIn("connection: close", surplus.headers)
