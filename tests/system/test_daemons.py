"""The daemons as an operator meets them."""
import os
import shutil
import signal
import socket
import subprocess

from link import EXTERNAL, LinkTest, wait_for
from tool import qkdrecon


class Running(LinkTest):
    def test_either_order_and_a_restart_keep_the_key(self):
        link = self.link()
        link.alice.start()
        link.put("early", link.generate(50_000))
        link.bob.start()
        bits = link.wait_until_spent(50_000)["key_bits_available"]
        self.assertGreater(bits, 35_000)
        link.stop()
        for node in link.nodes:
            self.assertEqual((node.status()["link_up"], node.status()["key_bits_available"]), (False, bits))
            self.assertFalse((node.folder / "auth.pool").exists())
            for path in node.state.rglob("*"):
                self.assertEqual(path.stat().st_mode & 0o077, 0, path)
        link.start()
        self.assertEqual(len(link.assert_stores_agree()), bits // 256 * 32)

    def test_short_files_are_pooled_in_any_order(self):
        link = self.link("--security", "bb84").start()
        files = {f"part-{i}": link.generate(500) for i in range(60)}
        link.put("first", link.generate(500))
        link.alice.wait_for_log("too few to give key")
        link.alice.put("only-at-alice", link.generate(500)[0])
        link.bob.put("only-at-bob", link.generate(500)[1])
        link.alice.stop()
        link.alice.set(idle_seconds=2)
        link.alice.start()
        for name in files:
            link.alice.put(name, files[name][0])
        for name in reversed(files):
            link.bob.put(name, files[name][1])
        status = link.alice.wait_for_status(lambda status: status["key_bits_available"] > 0)
        self.assertEqual(status["files_set_aside"], 0)
        self.assertGreater(link.alice.blocks()[0]["symbols"], 2000)
        self.assertTrue(link.assert_stores_agree())

    def test_a_file_counts_once_it_is_closed(self):
        link = self.link().start()
        contents = link.generate(40_000)
        link.bob.put("slow", contents[1])
        (link.alice.inbox / ".hidden").write_bytes(contents[0])
        with open(link.alice.inbox / "slow", "wb", buffering=0) as writer:
            writer.write(contents[0][:30_000])
            link.alice.stop()
            link.alice.start()
            writer.write(contents[0][30_000:])
        self.assertEqual(link.wait_until_spent(40_000)["blocks"]["ok"], 1)
        self.assertEqual([path.name for path in link.alice.inbox.rglob("*") if path.is_file()], [".hidden"])

    def test_bad_input_is_set_aside_and_the_link_carries_on(self):
        link = self.link()
        link.alice.set(unpaired_seconds=1)
        link.start()
        garbage, short = b"0\n1\nseven\n", link.generate(3000)
        link.alice.put("bad\nname", garbage)
        link.put("uneven", (short[0], short[1][:-2]))
        link.bob.put("lonely", link.generate(1000)[1])
        link.put("zeros", [b"0\n" * 20_000] * 2)
        link.wait_until_spent(20_000)
        link.put("unrelated", link.generate(20_000, qber=0.5))
        link.wait_until_spent(40_000)
        for node in link.nodes:
            status = node.wait_for_status(lambda status: status["files_set_aside"] == 2)
            self.assertEqual(status["key_bits_available"], 0)
            self.assertEqual([block["status"] for block in node.blocks()], ["stuck-source", "unrelated-input"])
            self.assertIn("lengths differ", (node.inbox / "rejected" / "uneven.reason").read_text())
        self.assertEqual((link.alice.inbox / "rejected" / "bad\nname").read_bytes(), garbage)
        self.assertIn("bad\\x0aname: line 3", link.alice.log())
        self.assertIn("no file of this name", (link.bob.inbox / "rejected" / "lonely.reason").read_text())
        self.assertIn("bit order", qkdrecon("status", "-c", link.bob.config).stdout)

        link.put("uneven", short)
        self.assertEqual(link.wait_until_spent(43_000)["blocks"]["ok"], 1)
        self.assertTrue(link.assert_stores_agree())

    def test_repeated_input_gives_no_second_key(self):
        link = self.link().start()
        first, fresh = link.generate(60_000), link.generate(60_000)
        link.put("first", first)
        bits = link.wait_until_spent(60_000)["key_bits_available"]
        link.stop()
        link.start()
        link.put("copy", first)
        link.put("grown", [old + new for old, new in zip(first, fresh)])
        for node in link.nodes:
            status = node.wait_for_status(lambda status: status["files_set_aside"] == 2)
            self.assertIn("repeats earlier input", status["last_set_aside"])
            self.assertEqual((status["symbols_spent"], status["key_bits_available"]), (60_000, bits))

    def test_a_vector_node_works_with_a_portable_one(self):
        for portable in ("alice", "bob"):
            link = self.link(name=portable)
            for node in link.nodes:
                node.start(QKDRECON_CPU="portable" if node.name == portable else "")
            self.assertEqual(link.make_key()["blocks"]["ok"], 1)
            self.assertTrue(link.assert_stores_agree())

    def test_a_full_store_pauses_or_retires(self):
        for policy in ("pause", "retire"):
            link = self.link(*EXTERNAL, "--block-symbols", 20_000, name=policy)
            link.set(store_bytes=8000, when_full=f'"{policy}"')
            link.start()
            link.put("raw", link.generate(160_000))
            if policy == "pause":
                status = link.alice.wait_for_status(lambda status: status["paused"] and not status["key_bits_pending"])
                self.assertGreater(status["symbols_waiting"], 0)
                self.assertIn("store is full", link.alice.log())
            else:
                status = link.wait_until_spent(160_000)
                self.assertIn("retired the oldest", link.bob.log())
            self.assertTrue(30_000 < status["key_bits_available"] <= 64_000, status)
            self.assertTrue(link.assert_stores_agree())
            wait_for(lambda: link.assert_stores_agree() is None
                     or link.alice.status()["symbols_total"] == 160_000, "the rest of the input")
            self.assertEqual(link.wait_until_spent(160_000)["blocks"]["ok"], 8)

    def test_uncollected_keys_expire(self):
        link = self.link()
        link.set(key_expiry_seconds=0.3)
        link.start().make_key(10_000)
        (key_id,) = link.alice.draw()
        link.bob.wait_for_log("erased 256 bits")
        self.assertEqual(link.bob.etsi("dec_keys", {"key_IDs": [{"key_ID": key_id}]})[0], 400)


class Trouble(LinkTest):
    def test_wrong_link_key(self):
        link = self.link()
        (link.bob.folder / "link.key").write_text(os.urandom(32).hex())
        link.put("raw", link.generate(20_000))
        link.start(wait_for_link=False)
        for node in link.nodes:
            node.wait_for_log("same link key")
            self.assertEqual((node.status()["link_up"], node.status()["symbols_spent"]), (False, 0))
        shutil.copy(link.alice.folder / "link.key", link.bob.folder)
        link.bob.process.send_signal(signal.SIGHUP)
        status = link.wait_until_spent(20_000)
        self.assertEqual((status["blocks"]["ok"], status["auth_keys_left"]), (1, 256))

    def test_link_over_certificates(self):
        link = self.link()
        for node in link.nodes:
            node.replace('psk_file = "link.key";', 'certificate = "link.crt"; private_key = "link.pem"; '
                         f'ca = "peer.crt"; peer_name = "{"bob" if node is link.alice else "carol"}";')
            subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj",
                            f"/CN={node.name}", "-keyout", "link.pem", "-out", "link.crt"],
                           cwd=node.folder, check=True, capture_output=True)
        for node, peer in (link.nodes, reversed(link.nodes)):
            shutil.copy(peer.folder / "link.crt", node.folder / "peer.crt")
        link.start(wait_for_link=False)
        link.bob.wait_for_log("hostname mismatch")
        link.bob.replace("carol", "alice")
        link.bob.process.send_signal(signal.SIGHUP)
        self.assertEqual(link.make_key(20_000)["blocks"]["ok"], 1)

    def test_a_reload_names_the_changes_that_it_cannot_apply(self):
        node = self.link().bob
        node.set(history_size=5000, key_expiry_seconds=60)
        node.start()
        before = node.config.read_text()
        shutil.copy(node.folder / "link.key", node.folder / "other.key")
        node.replace('psk_file = "link.key";', 'psk_file = "other.key"; timeout_seconds = 9;')
        node.replace("etsi = {", "etsi = { key_size = 128;")
        node.replace("history_size = 5000;", "")
        node.set(key_expiry_seconds="60.0", inbox='"elsewhere"', metrics="{ port = 9740; }")
        node.hand_over()
        node.process.send_signal(signal.SIGHUP)
        named = node.wait_for_status(lambda status: status["needs_restart"])["needs_restart"]
        self.assertEqual(sorted(named.split(", ")), ["history_size", "inbox", "link.timeout_seconds", "metrics"])
        self.assertIn(f"only after a restart: {named}\n", node.log())
        node.config.write_text(before)
        node.process.send_signal(signal.SIGHUP)
        node.wait_for_status(lambda status: status["needs_restart"] is None)

    def test_differing_settings_are_named(self):
        link = self.link()
        link.bob.set(alphabet=8, code='"C1"', min_entropy=0.75)
        link.start(wait_for_link=False)
        for node in link.nodes:
            node.wait_for_log("alphabet is 2 at Alice and 8 at Bob; min_entropy is 1 at Alice and "
                              "0.75 at Bob; code is auto at Alice and digest")
            self.assertFalse(node.status()["link_up"])

    def test_peer_vanishes_in_the_middle_of_a_block(self):
        for victim in ("alice", "bob"):
            link = self.link(name=victim)
            relay = link.add_relay()
            link.start()
            relay.hold_after = relay.forwarded + 20_000
            link.put("doomed", link.generate(200_000))
            wait_for(lambda: relay.holding, "the block to be under way")
            getattr(link, victim).kill()
            relay.cut()
            getattr(link, victim).start()
            link.wait_until_spent(200_000)
            for node in link.nodes:
                self.assertIn("no key (interrupted)", node.log())
                self.assertEqual(node.status()["key_bits_available"], 0)
            self.assertEqual(link.make_key(20_000)["blocks"]["ok"], 1)
            self.assertTrue(link.assert_stores_agree())

    def test_silent_peer_is_noticed(self):
        link = self.link()
        link.alice.replace("psk_file", "timeout_seconds = 1; psk_file")
        link.start()
        link.bob.process.send_signal(signal.SIGSTOP)
        link.alice.wait_for_log("fallen silent")
        link.bob.process.send_signal(signal.SIGCONT)
        link.wait_until_up()

    def test_a_taken_port_is_worth_a_restart(self):
        link = self.link()
        for node, port in ((link.bob, link.port), (link.alice, link.alice.kme_port)):
            with socket.create_server(("127.0.0.1", port)):
                done = node.run()
            self.assertEqual(done.returncode, 1)
            self.assertIn(str(port), done.stderr)

    def test_second_daemon_on_a_store(self):
        link = self.link().start()
        for command in (link.alice.command, link.bob.command):
            second = subprocess.run(command, capture_output=True, text=True, timeout=60)
            self.assertEqual(second.returncode, 2)
            self.assertIn("in use by another process", second.stderr)
        self.assertTrue(link.alice.status()["link_up"])


class Setup(LinkTest):
    def check(self, node):
        return node.run("--check-config")

    def test_init_never_overwrites(self):
        link = self.link()
        key = (link.alice.folder / "link.key").read_bytes()
        self.assertIn("never overwritten", qkdrecon("init", link.folder, *EXTERNAL, status=2).stderr)
        self.assertEqual((link.alice.folder / "link.key").read_bytes(), key)

    def test_check_config_reports_every_problem_with_its_line(self):
        alice = self.link().alice
        alice.set(idle_seconds=5, block_symbols="1e6", store_bytes=5_000_000_000)
        self.assertEqual(self.check(alice).returncode, 0, self.check(alice).stderr)
        self.assertFalse(alice.state.exists())

        alice.set(alfabet=4, threads='"two"', blocks_in_flight=4294967297, effort='"lazy"')
        (alice.folder / "link.key").chmod(0o644)
        done = self.check(alice)
        self.assertEqual(done.returncode, 2)
        lines = alice.config.read_text().splitlines()
        for setting, words in (("alfabet", "did you mean alphabet?"), ("threads", "whole number"),
                               ("blocks_in_flight", "from 1 to 64"), ("effort", "fast, balanced or"),
                               ("psk_file", "others can read it")):
            number = next(i for i, line in enumerate(lines, 1) if line.strip().startswith(setting))
            self.assertRegex(done.stderr, rf"qkdrecon.conf:{number}: {setting}: .*{words}")

    def test_there_is_no_default_model_and_no_plaintext(self):
        bob = self.link("--security", "bb84").bob
        bob.replace('security = "bb84";', "")
        bob.replace('psk_file = "link.key";', "")
        problems = self.check(bob).stderr
        self.assertIn("security: missing", problems)
        self.assertIn("no plaintext mode", problems)
