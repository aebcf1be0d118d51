"""Expiry and renewal, whom a CA file admits, a new link key, and the names that init gives."""
import os
import ssl
import subprocess
import time

from kme import curl, curl_url, credentials, reload
from link import EXTERNAL, LinkTest
from tool import qkdrecon, qkdrecon_json


def openssl(folder, *arguments):
    return subprocess.run(["openssl", *map(str, arguments)], cwd=folder, check=True, capture_output=True,
                          text=True).stdout


def issue(folder, stem, issuer=None, name=None, days=365, is_ca=False):
    """Writes STEM.crt and STEM.key; the issuer is a pair of such files, or a stem."""
    issuer = (f"{issuer}.crt", f"{issuer}.key") if isinstance(issuer, str) else issuer
    (folder / "extensions").write_text("basicConstraints=critical,CA:TRUE" if is_ca else
                                       f"subjectAltName=IP:127.0.0.1,DNS:{name or stem}")
    openssl(folder, "req", "-new", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
            "-subj", f"/CN={name or stem}", "-keyout", f"{stem}.key", "-out", "request")
    signer = ["-CA", issuer[0], "-CAkey", issuer[1]] if issuer else ["-key", f"{stem}.key"]
    openssl(folder, "x509", "-req", "-in", "request", *signer, "-days", days, "-extfile", "extensions",
            "-out", f"{stem}.crt")


def revoke(folder, issuer, *stems, until="21000101000000Z"):
    """Writes ISSUER.crl."""
    (folder / "index").write_text("")
    (folder / "ca.cnf").write_text("[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\n")
    command = ["ca", "-config", "ca.cnf", "-cert", f"{issuer}.crt", "-keyfile", f"{issuer}.key"]
    for stem in stems:
        openssl(folder, *command, "-revoke", f"{stem}.crt")
    openssl(folder, *command, "-gencrl", "-crl_lastupdate", "20200101000000Z", "-crl_nextupdate", until,
            "-out", f"{issuer}.crl")


def join(folder, target, *names):
    target.write_text("".join((folder / name).read_text() for name in names))


NODE_CA = ("consumer-ca.crt", "ca.key")


class Expiry(LinkTest):
    def test_an_expired_certificate_fails_the_check_until_it_is_renewed(self):
        alice = self.link().alice
        issue(alice.folder, "kme", NODE_CA, "kme-alice", days=-1)
        check = alice.run("--check-config")
        self.assertEqual(check.returncode, 2)
        self.assertRegex(check.stderr, r'"kme-alice" in .*kme.crt expired on .*qkdrecon renew')
        alice.start()
        alice.wait_for_log("expired on")
        self.assertEqual(curl(alice, "status").status, 0)

        (alice.folder / "kme.key").chmod(0o400)
        before = (alice.folder / "kme.key").stat()
        qkdrecon("renew", "-c", alice.config, "--host", "kme.example.org,192.0.2.7")
        after = (alice.folder / "kme.key").stat()
        self.assertEqual((after.st_uid, after.st_mode), (before.st_uid, before.st_mode))
        qkdrecon("renew", "-c", alice.config)
        self.assertEqual(alice.run("--check-config").stderr, "")
        reload(alice)
        self.assertEqual(alice.status()["credential_warnings"], [])
        for host, status in (("127.0.0.1", 200), ("kme.example.org", 200), ("192.0.2.7", 200), ("example.org", 0)):
            answer = curl_url(f"https://{host}:{alice.kme_port}/api/v1/keys/sae-bob/status", *credentials(alice),
                              "--connect-to", "::127.0.0.1:")
            self.assertEqual(answer.status, status, host)

    def test_every_certificate_in_use_is_watched(self):
        alice = self.link().alice
        issue(alice.folder, "kme", NODE_CA, "kme-alice", days=29)
        issue(alice.folder, "sae", NODE_CA, "sae-alice", days=10)
        issue(alice.folder, "old-ca", days=20, is_ca=True)
        issue(alice.folder, "end", "old-ca", days=25)
        alice.replace('psk_file = "link.key";',
                      'certificate = "end.crt"; private_key = "end.key"; ca = "old-ca.crt"; peer_name = "bob";')
        self.assertEqual(alice.run("--check-config").returncode, 0)
        alice.start()
        self.assertEqual(curl(alice, "status").status, 200)
        status = alice.status()
        end = openssl(alice.folder, "x509", "-in", "sae.crt", "-noout", "-enddate").strip().partition("=")[2]
        self.assertEqual(status["certificate_expiry"], ssl.cert_time_to_seconds(end))
        self.assertEqual([warning.split('"')[1] for warning in status["credential_warnings"]],
                         ["end", "old-ca", "kme-alice", "sae-alice"])
        self.assertIn(time.strftime("%F", time.gmtime(status["certificate_expiry"])), status["credential_warnings"][3])
        shown = qkdrecon("status", "-c", alice.config).stdout
        for warning in status["credential_warnings"]:
            alice.wait_for_log(warning)
            self.assertEqual((alice.log().count(warning), shown.count(warning)), (1, 1))

    def test_renew_leaves_alone_what_it_cannot_do(self):
        alice = self.link().alice
        self.assertIn("host name", qkdrecon("renew", "-c", alice.config, "--host", "a b", status=2).stderr)
        issue(alice.folder, "kme")
        before = (alice.folder / "kme.key").read_bytes()
        self.assertIn("not from this node's CA", qkdrecon("renew", "-c", alice.config, status=2).stderr)
        self.assertEqual((alice.folder / "kme.key").read_bytes(), before)


class Trust(LinkTest):
    def test_the_file_says_who_is_admitted(self):
        alice = self.link().alice
        pki = self.dir
        issue(pki, "root", is_ca=True)
        for name in ("issuing", "sibling"):
            issue(pki, name, "root", is_ca=True)
        clients = {"ours": "issuing", "fired": "issuing", "theirs": "sibling", "direct": "root"}
        for stem, issuer in clients.items():
            issue(pki, stem, issuer, "sae-alice")
        revoke(pki, "issuing", "fired", until="20210101000000Z")
        revoke(pki, "root", "issuing")
        for stem, issuer in clients.items():
            join(pki, pki / f"{stem}.crt", f"{stem}.crt", f"{issuer}.crt")
        alice.start()
        for files, admitted in (
                (["issuing.crt"], {"ours", "fired"}),
                (["root.crt", "issuing.crt"], {"ours", "fired", "direct"}),
                (["root.crt"], set(clients)),
                (["root.crt", "root.crl"], {"theirs", "direct"}),
                (["issuing.crt", "sibling.crt", "root.crl"], {"theirs"}),
                (["issuing.crl", "issuing.crt", "sibling.crt"], {"ours", "theirs"})):
            with self.subTest(files):
                join(pki, alice.folder / "consumer-ca.crt", *files)
                reload(alice)
                self.assertEqual({who for who in clients if curl(alice, "status", who=who, folder=pki).status}, admitted)
        self.assertRegex("".join(alice.status()["credential_warnings"]), "a CRL in .* expired on 2021-01-01")

        join(pki, alice.folder / "consumer-ca.crt", "issuing.crt")
        reload(alice)
        for suffix in (".crt", ".key"):
            (alice.folder / f"sae{suffix}").write_bytes((pki / f"fired{suffix}").read_bytes())
        connection = alice.connect()
        self.addCleanup(connection.close)
        self.assertEqual(alice.etsi("enc_keys", {}, connection)[0], 503)
        join(pki, alice.folder / "consumer-ca.crt", "issuing.crt", "issuing.crl")
        reload(alice)
        self.assertEqual(alice.etsi("enc_keys", {}, connection)[0], 401)

        with open(alice.folder / "consumer-ca.crt", "a") as file:
            file.write("-----BEGIN X509 CRL-----\nAAAA\n-----END X509 CRL-----\n")
        self.assertIn("damaged CRL", alice.run("--check-config").stderr)


class LinkKey(LinkTest):
    def test_a_rotation_under_load_loses_nothing_from_either_end(self):
        link = self.link()
        link.set(block_symbols=20_000, blocks_in_flight=2)
        link.add_relay(delay=0.01)
        link.start()
        for node in link.nodes:
            reload(node)
        for number, order in enumerate((link.nodes, link.nodes[::-1]), 1):
            link.put(f"raw-{number}", link.generate(100_000))
            order[0].wait_for_status(lambda status: status["symbols_spent"] > 100_000 * (number - 1))
            key = os.urandom(32).hex()
            (order[0].folder / "link.key").write_text(key)
            reload(order[0])
            for node in link.nodes:
                node.wait_for_status(lambda status: not status["link_up"])
            (order[1].folder / "link.key").write_text(key)
            reload(order[1])
            link.wait_until_spent(100_000 * number)
        for node in link.nodes:
            self.assertEqual(node.status()["blocks"]["interrupted"], 0)
            self.assertEqual(node.log().count("link up"), 3)
        self.assertTrue(link.assert_stores_agree())

    def test_a_revoked_peer_is_dropped_at_the_reload(self):
        link = self.link()
        issue(self.dir, "ca", is_ca=True)
        for node, peer in zip(link.nodes, ("bob", "alice")):
            issue(node.folder, "end", (self.dir / "ca.crt", self.dir / "ca.key"), node.name)
            join(self.dir, node.folder / "link-ca.crt", "ca.crt")
            node.replace('psk_file = "link.key";', 'certificate = "end.crt"; private_key = "end.key"; '
                                                   f'ca = "link-ca.crt"; peer_name = "{peer}";')
        link.start()
        revoke(self.dir, "ca", link.alice.folder / "end")
        join(self.dir, link.bob.folder / "link-ca.crt", "ca.crt", "ca.crl")
        reload(link.bob)
        link.alice.wait_for_log("link lost")
        link.bob.wait_for_status(lambda status: "revoked" in (status["link_problem"] or ""))


class Names(LinkTest):
    def test_init_names_both_ends_in_settings_and_certificates(self):
        link = self.link(*EXTERNAL, "--alice-name", "paris-1", "--bob-name", "lyon")
        for node, own, far in ((link.alice, "paris-1", "lyon"), (link.bob, "lyon", "paris-1")):
            node.start()
            status = qkdrecon_json("key", "status", "-c", node.config)
            self.assertEqual([status[name] for name in ("source_KME_ID", "target_KME_ID", "master_SAE_ID", "slave_SAE_ID")],
                             [f"kme-{own}", f"kme-{far}", f"sae-{own}", f"sae-{far}"])
            self.assertEqual(openssl(node.folder, "x509", "-in", "kme.crt", "-noout", "-subject").split()[-1], f"kme-{own}")
        for names in (("--alice-name", "bob"), ("--bob-name", 'a"b'), ("--bob-name", "x" * 33)):
            self.assertIn("-name", qkdrecon("init", self.dir / "other", *EXTERNAL, *names, status=2).stderr)
        self.assertFalse((self.dir / "other").exists())
