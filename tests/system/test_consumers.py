"""The commands `key` and `consumer`, the settings of delivery, and reloading them."""
import base64
import shutil
import subprocess

from kme import ServingTest, add_consumer, curl, reload
from link import LinkTest
from tool import qkdrecon, qkdrecon_json


class Running(ServingTest):
    def test_get_and_collect(self):
        drawn = qkdrecon_json("key", "get", "-c", self.alice.config, "-n", 2, "--size", 72)
        self.assertEqual([len(base64.b64decode(key["key"])) for key in drawn["keys"]], [9, 9])
        ids = ",".join(key["key_ID"] for key in drawn["keys"])
        far = ("-c", self.bob.config, "--partner", "sae-alice")
        self.assertEqual(qkdrecon_json("key", "collect", ids, *far), drawn)
        again = qkdrecon("key", "collect", ids, *far, "--json", status=1)
        self.assertEqual(again.stdout, "")
        self.assertIn("400: one or more keys", again.stderr)

        key_id, key = qkdrecon("key", "get", *far).stdout.split()
        self.assertEqual(self.alice.collect([key_id]), {key_id: base64.b64decode(key)})

    def test_the_client_explains_a_failed_handshake(self):
        def complaint(*options):
            return qkdrecon("key", "status", "-c", self.alice.config, *options, status=1).stderr

        self.assertIn("cannot trust", complaint("--ca", self.bob.folder / "consumer-ca.crt"))
        self.assertIn("its CA has signed", complaint("--port", self.bob.kme_port))
        self.assertIn("401", qkdrecon("key", "status", "--as", "unlisted", "--partner", "sae-bob",
                                      "-c", self.issued("unlisted"), status=1).stderr)

    def issued(self, name):
        qkdrecon("consumer", "issue", name, "-c", self.alice.config)
        return self.alice.config

    def test_consumers_come_and_go_by_reload(self):
        original = self.alice.config.read_text()
        add_consumer(self.alice, "vpn-a", "vpn-b")
        add_consumer(self.bob, "vpn-b", "vpn-a")
        self.assert_refused(curl(self.alice, "vpn-b/enc_keys", who="vpn-a"), 401)
        for node in self.link.nodes:
            reload(node)
        line = qkdrecon("key", "get", "--as", "vpn-a", "-c", self.alice.config).stdout
        collected = qkdrecon("key", "collect", line.split()[0], "--as", "vpn-b", "-c", self.bob.config)
        self.assertEqual(collected.stdout, line)
        self.assert_refused(curl(self.alice, "sae-bob/enc_keys", who="vpn-a"), 401)

        self.alice.config.write_text(original)
        reload(self.alice)
        self.assert_refused(curl(self.alice, "vpn-b/enc_keys", who="vpn-a"), 401)
        self.assertNotIn("link lost", self.alice.log())

    def test_an_open_connection_outlives_a_reload_but_not_its_ca(self):
        connection = self.alice.connect()
        self.addCleanup(connection.close)
        self.assertEqual(self.alice.etsi("enc_keys", {}, connection)[0], 200)
        reload(self.alice)
        self.assertEqual(self.alice.etsi("enc_keys", {}, connection)[0], 200)

        ca = self.alice.folder / "consumer-ca.crt"
        self.addCleanup(reload, self.alice)
        self.addCleanup(ca.write_bytes, ca.read_bytes())
        shutil.copy(self.bob.folder / "consumer-ca.crt", ca)
        reload(self.alice)
        self.assertEqual(self.alice.etsi("enc_keys", {}, connection)[0], 401)


class Stopped(LinkTest):
    def problems(self, node):
        done = node.run("--check-config")
        self.assertEqual(done.returncode, 2 if done.stderr else 0, done.stderr)
        return done.stderr

    def test_the_client_says_what_it_lacks(self):
        alice = self.link().alice
        self.assertIn("no answer", qkdrecon("key", "get", "-c", alice.config, status=1).stderr)
        self.assertIn("-c FILE", qkdrecon("key", "get", status=2).stderr)
        self.assertIn("UUID", qkdrecon("key", "collect", "12", "-c", alice.config, status=2).stderr)
        add_consumer(alice, "sae-alice", "another")
        self.assertIn("--partner", qkdrecon("key", "get", "-c", alice.config, status=2).stderr)

    def test_add_keeps_the_rest_of_the_file(self):
        alice = self.link().alice
        alice.config.chmod(0o640)
        before = alice.config.read_text().splitlines()
        add_consumer(alice, "new", "far", "--out", self.dir / "out")
        after = alice.config.read_text().splitlines()
        self.assertEqual([line for line in after if '"new"' not in line], before)
        self.assertEqual(alice.config.stat().st_mode & 0o777, 0o640)
        self.assertEqual((self.dir / "out/new.key").stat().st_mode & 0o777, 0o600)
        self.assertEqual(qkdrecon_json("consumer", "list", "-c", alice.config)[:2], [
            {"name": "new", "node": "alice", "shares_with": ["far"]},
            {"name": "far", "node": "bob", "shares_with": ["new"]}])
        self.assertEqual(self.problems(alice), "")

    def test_a_refused_add_changes_nothing(self):
        alice = self.link().alice
        alice.replace("consumers = (", "consumers = /* ( */ (")
        before = {path: path.read_bytes() for path in alice.folder.iterdir() if path.is_file()}
        for name, partner, words in [("kme", "x", "exists"), ("../x", "y", "name"),
                                     ("x", 'y"', "name"), ("x", "x", "own partner"),
                                     ("sae-bob", "x", "far node"), ("x", "y", "by hand"),
                                     ("sae-alice", "sae-bob", "already")]:
            self.assertIn(words, add_consumer(alice, name, partner, status=2).stderr)
        self.assertEqual({path: path.read_bytes() for path in alice.folder.iterdir()
                          if path.is_file()}, before)

    def test_check_config_names_every_problem(self):
        alice = self.link().alice
        (alice.folder / "kme.key").chmod(0o644)
        (alice.folder / "short.psk").touch(0o600)
        alice.replace("consumers = (", """consumers = (
            { name = "sae-bob"; node = "carol"; shares_with = ["nobody"]; },
            { node = "alice"; psk_file = "short.psk"; },""")
        alice.replace("etsi = {", "etsi = { key_size = 100; max_conections = 3;")
        alice.set(skip='{ certificate = "sae.crt"; key = "ca.key"; ca = "ca.crt"; }')
        problems = self.problems(alice)
        for words in ("kme.key is private but has mode 0644", "listed twice", 'not "carol"',
                      '"nobody" is not a consumer', "name: missing", "short.psk must hold 16",
                      "multiple of 8", "did you mean max_connections", "port: missing",
                      "ca.key is not the key of"):
            self.assertRegex(problems, rf"qkdrecon.conf:\d+: .*{words}")
