"""Talking to a node's key servers with curl, and a link that a whole test class shares."""
import json
import signal
import socket
import ssl
import subprocess
import tempfile
import unittest
from collections import namedtuple
from pathlib import Path

from link import Link, wait_for
from tool import qkdrecon

# The status is 0 if the server was reached and gave no HTTP answer.
Answer = namedtuple("Answer", "status body headers")
# Of curl: done; not HTTP; handshake failed; name or certificate not trusted; no reply; cut off either way.
SERVER_REACHED = {0, 1, 35, 51, 60, 52, 55, 56}


def curl_url(url, *options):
    done = subprocess.run(
        ["curl", "-q", "--noproxy", "*", "--silent", "--max-time", "60", "--path-as-is",
         "--dump-header", "/dev/stderr", "--write-out", "\n%{http_code}", *map(str, options), url],
        capture_output=True, text=True)
    assert done.returncode in SERVER_REACHED, done
    body, _, status = done.stdout.rpartition("\n")
    is_json = body and "--head" not in options and int(status) >= 200
    return Answer(int(status), json.loads(body) if is_json else None, done.stderr.lower())


def credentials(node, who="sae", folder=None):
    stem = (folder or node.folder) / who
    return ["--cacert", node.folder / "ca.crt", "--cert", f"{stem}.crt", "--key", f"{stem}.key"]


def curl(node, route, *options, body=None, who="sae", folder=None):
    """An ETSI 014 call. A route without a slash is for the far node's usual consumer."""
    route = route if "/" in route else f"{node.other_consumer}/{route}"
    path = route if route.startswith("/") else f"/api/v1/keys/{route}"
    if body is not None:
        options += ("--header", "Content-Type: application/json", "--data", json.dumps(body))
    return curl_url(f"https://127.0.0.1:{node.kme_port}{path}",
                    *credentials(node, who, folder), *options)


def id_list(keys, **extra):
    return {"key_IDs": [{"key_ID": key["key_ID"], **extra} for key in keys]}


def tls_socket(node):
    context = ssl.create_default_context(cafile=node.folder / "ca.crt")
    context.load_cert_chain(node.folder / "sae.crt", node.folder / "sae.key")
    plain = socket.create_connection(("127.0.0.1", node.kme_port), timeout=60)
    return context.wrap_socket(plain, server_hostname="127.0.0.1")


def add_consumer(node, name, partner, *options, **expected):
    return qkdrecon("consumer", "add", name, "--partner", partner, "-c", node.config, *options,
                    **expected)


def reload(node):
    node.hand_over()
    before = node.log().count("reloaded")
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: node.log().count("reloaded") > before, node.log)


class ServingTest(unittest.TestCase):
    """One running link with key in its stores, as self.alice and self.bob."""

    SYMBOLS = 200_000

    @classmethod
    def configure(cls):
        """Runs before the daemons start."""

    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory(prefix="qkdrecon-test-")
        cls.addClassCleanup(scratch.cleanup)
        cls.dir = Path(scratch.name)
        cls.link = Link(cls.dir / "link")
        cls.addClassCleanup(cls.link.close)
        cls.alice, cls.bob = cls.link.nodes
        cls.configure()
        cls.link.start().make_key(cls.SYMBOLS)
        for node in cls.link.nodes:
            node.wait_for_status(lambda status: status["key_bits_available"] > 0)

    def stock(self):
        return self.alice.status()["key_bits_available"]

    def keys(self, answer):
        self.assertEqual(answer.status, 200, answer.body)
        return answer.body["keys"]

    def assert_refused(self, answer, status, words=""):
        self.assertEqual(answer.status, status, answer.body)
        self.assertIn("content-type: application/json", answer.headers)
        self.assertEqual(list(answer.body), ["message"])
        self.assertIn(words, answer.body["message"])
