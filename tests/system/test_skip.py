"""SKIP: certificates at Alice through curl, a pre-shared key at Bob through openssl s_client."""
import base64
import json
import subprocess
import uuid

from kme import ServingTest, add_consumer, credentials, curl, curl_url
from link import free_ports

TLS_12 = [("-tls1_2", "-cipher", suite) for suite in (
    "PSK-AES256-GCM-SHA384", "DHE-PSK-AES256-GCM-SHA384", "DHE-PSK-AES256-CBC-SHA384",
    "DHE-PSK-AES256-CBC-SHA", "ECDHE-PSK-CHACHA20-POLY1305")]
TLS_13 = [("-tls1_3",), ("-tls1_3", "-ciphersuites", "TLS_AES_128_GCM_SHA256")]


def library_has(suite):
    listed = subprocess.run(["openssl", "ciphers", "-s", "-psk", "-tls1_2", suite], capture_output=True, text=True)
    return suite in listed.stdout.strip().split(":")


class Skip(ServingTest):
    @classmethod
    def configure(cls):
        cls.port = free_ports(2)
        while abs(cls.port - cls.link.port) < 3:
            cls.port = free_ports(2)
        add_consumer(cls.alice, "sae-alice", "router")
        add_consumer(cls.bob, "router", "sae-alice", "--psk")
        cls.psk = (cls.bob.folder / "router.psk").read_text()
        cls.alice.set(skip=f'{{ port = {cls.port}; certificate = "kme.crt"; key = "kme.key"; '
                           'ca = "consumer-ca.crt"; }')
        add_consumer(cls.bob, "lonely", "nobody", "--psk")
        cls.bob.replace('shares_with = ["nobody"];', "")
        cls.bob.replace('shares_with = ["lonely"];', "")
        cls.bob.set(skip=f'{{ port = {cls.port + 1}; authentication = "psk"; }}')

    def at_alice(self, path, *options):
        return curl_url(f"https://127.0.0.1:{self.port}{path}", *credentials(self.alice), *options)

    def at_bob(self, path, tls=TLS_13[0], identity="router", psk=None):
        """The JSON of the answer, or None if there was none."""
        key = [] if identity is None else ["-psk_identity", identity, "-psk", psk or self.psk]
        done = subprocess.run(
            ["openssl", "s_client", "-quiet", "-connect", f"127.0.0.1:{self.port + 1}", *key, *tls],
            input=f"GET {path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n",
            capture_output=True, text=True, timeout=60)
        if done.stdout:
            self.assertEqual(done.returncode, 0, "the stream was not closed cleanly")
        else:
            self.assertIn("SSL alert number", done.stderr)
        return json.loads(done.stdout.partition("\n\n")[2]) if done.stdout else None

    def test_capabilities_and_entropy_use_no_key(self):
        before = self.stock()
        self.assertEqual(self.at_bob("/capabilities"), {
            "entropy": True, "key": True, "algorithm": "QKD", "localSystemID": "router",
            "remoteSystemID": ["sae-alice"]})
        first, second = (self.at_alice("/entropy").body for _ in range(2))
        self.assertEqual((len(bytes.fromhex(first["randomStr"])), first["minentropy"]), (32, 256))
        self.assertNotEqual(first, second)
        self.assertEqual(self.stock(), before)

    def test_keys_cross_in_both_directions_on_every_suite(self):
        for tls in TLS_12 + TLS_13:
            with self.subTest(tls):
                if tls in TLS_12 and not library_has(tls[-1]):
                    self.skipTest(f"this system's OpenSSL lacks {tls[-1]}")
                key = self.at_alice("/key?remoteSystemID=router").body
                self.assertEqual([len(bytes.fromhex(key[name])) for name in key], [16, 32])
                self.assertEqual(self.at_bob(f"/key/{key['keyId']}?remoteSystemID=sae-alice", tls), key)
        key = self.at_bob("/key?remoteSystemID=sae-alice&size=384")
        by_id = f"/key/{key['keyId']}?remoteSystemID=router"
        self.assertEqual((self.at_alice(by_id).body, len(key["key"])), (key, 96))
        self.assert_refused(self.at_alice(by_id), 400)

    def test_a_key_bound_to_sha384_works_with_the_default_suites(self):
        fields = bytes.fromhex("020101" "02020304" "04021302" "0400" f"0420{self.psk}")
        session = self.dir / "session.pem"
        session.write_text("-----BEGIN SSL SESSION PARAMETERS-----\n"
                           f"{base64.encodebytes(bytes([0x30, len(fields)]) + fields).decode()}"
                           "-----END SSL SESSION PARAMETERS-----\n")
        tls = ("-tls1_3", "-psk_identity", "router", "-psk_session", str(session))
        self.assertEqual(self.at_bob("/capabilities", tls, identity=None)["localSystemID"], "router")

    def test_a_system_without_partners_is_offered_no_key(self):
        answer = self.at_bob("/capabilities", identity="lonely", psk=(self.bob.folder / "lonely.psk").read_text())
        self.assertEqual((answer["key"], answer["remoteSystemID"]), (False, ["kme-alice"]))

    def test_a_target_in_absolute_form_keeps_the_connection(self):
        url = f"https://127.0.0.1:{self.port}/entropy?minentropy=64"
        answer = self.at_alice("/", "--request-target", url)
        self.assertEqual(answer.body["minentropy"], 64)
        self.assertNotIn("connection: close", answer.headers)

    def test_the_log_names_the_suites_that_the_library_lacks(self):
        lines = [line for line in self.bob.log().splitlines() if "OpenSSL lacks" in line]
        named = {word.strip(",") for line in lines for word in line.split() if "PSK-" in word}
        self.assertEqual(named, {tls[-1] for tls in TLS_12 if not library_has(tls[-1])})

    def test_an_etsi_consumer_collects_a_skip_key(self):
        key = self.at_bob("/key?remoteSystemID=sae-alice")
        [same] = self.keys(curl(self.alice, f"router/dec_keys?key_ID={uuid.UUID(key['keyId'])}"))
        self.assertEqual(base64.b64decode(same["key"]).hex(), key["key"])

    def test_wrong_credentials_and_requests_get_no_key(self):
        before = self.stock()
        for tls in (TLS_12[0], TLS_13[0]):
            for wrong in ({"psk": "11" * 32}, {"identity": "sae-bob"}, {"identity": "unknown"},
                          {"identity": None}):
                with self.subTest(tls=tls, wrong=wrong):
                    # Without a key, a client that is held to a PSK suite would not even say hello.
                    offered = tls[:1] if wrong == {"identity": None} else tls
                    self.assertIsNone(self.at_bob("/key?remoteSystemID=sae-alice", offered, **wrong))
        self.assert_refused(self.at_alice("/key?remoteSystemID=unknown"), 400)
        self.assert_refused(self.at_alice("/key?remoteSystemID=router", "--data", ""), 405)
        self.assert_refused(self.at_alice("/api/v1/keys/router/enc_keys"), 404)
        self.assertEqual(self.stock(), before)
        self.assertNotIn(self.psk, self.bob.log())
