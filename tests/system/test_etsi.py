"""ETSI GS QKD 014 on the real daemons, with curl."""
import base64
import re
import uuid
from concurrent.futures import ThreadPoolExecutor

from kme import ServingTest, add_consumer, curl, id_list, reload

NOT_FOUND = "one or more keys specified are not found on KME"


class Standard(ServingTest):
    SYMBOLS = 2_000_000

    @classmethod
    def configure(cls):
        for name in ("near", "stranger"):
            add_consumer(cls.alice, name, "sae-alice" if name == "near" else "nobody")
        for name in ("second", "third"):
            add_consumer(cls.alice, "sae-alice", name)
            add_consumer(cls.bob, name, "sae-alice")

    def test_short_keys_are_logged_once_and_can_be_refused(self):
        for size in (128, 32, 8):
            self.keys(curl(self.alice, f"sae-alice/enc_keys?size={size}", who="near"))
        self.assertEqual(re.findall(r'"near" draws keys of only (\d+) bits', self.alice.log()), ["32"])
        before = self.alice.config.read_text()
        self.addCleanup(lambda: (self.alice.config.write_text(before), reload(self.alice)))
        self.alice.set(min_key_size=512)
        reload(self.alice)
        status = curl(self.alice, "status").body
        self.assertEqual((status["min_key_size"], status["key_size"]), (512, 512))
        self.assert_refused(curl(self.alice, "enc_keys?size=32"), 400, "min_key_size")
        self.alice.replace("etsi = {", "etsi = { min_key_size = 256; key_size = 128;")
        self.assertIn("key_size: is below min_key_size, 256", self.alice.run("--check-config").stderr)

    def test_status(self):
        status = curl(self.alice, "status").body
        self.assertEqual(status, {
            "source_KME_ID": "kme-alice", "target_KME_ID": "kme-bob",
            "master_SAE_ID": "sae-alice", "slave_SAE_ID": "sae-bob", "key_size": 256,
            "stored_key_count": self.stock() // 256,
            "max_key_count": self.alice.status()["key_bits_capacity"] // 256,
            "max_key_per_request": 1024, "max_key_size": 1 << 20, "min_key_size": 8,
            "max_SAE_ID_count": 7})
        self.assertEqual(curl(self.bob, "status").body["source_KME_ID"], "kme-bob")

    def test_either_end_is_master_by_get_and_post(self):
        for master, slave in (self.link.nodes, reversed(self.link.nodes)):
            [key] = self.keys(curl(master, "enc_keys"))
            self.assertEqual(str(uuid.UUID(key["key_ID"], version=4)), key["key_ID"])
            self.assertEqual(len(base64.b64decode(key["key"], validate=True)), 32)
            by_id = f"dec_keys?key_ID={key['key_ID']}"
            self.assert_refused(curl(master, by_id), 400, NOT_FOUND)
            self.assertEqual(self.keys(curl(slave, by_id)), [key])
            self.assert_refused(curl(slave, by_id), 400, NOT_FOUND)

            keys = self.keys(curl(master, "enc_keys", body={"number": 5, "size": 1024}))[::-1]
            self.assertEqual(self.keys(curl(slave, "dec_keys", body=id_list(keys))), keys)

    def test_sizes_up_to_the_limits_can_be_collected_together(self):
        sizes, before = [8, 24, 264, 1 << 20], self.stock()
        keys = [self.keys(curl(self.alice, f"enc_keys?size={size}"))[0] for size in sizes]
        self.assertEqual([8 * len(base64.b64decode(key["key"])) for key in keys], sizes)
        self.assertEqual(before - self.stock(), sum(sizes))
        self.assertEqual(self.keys(curl(self.bob, "dec_keys", body=id_list(keys))), keys)
        many = self.keys(curl(self.bob, "enc_keys?number=1024&size=8"))
        self.assertEqual(self.keys(curl(self.alice, "dec_keys", body=id_list(many))), many)

    def test_batches_are_all_or_nothing(self):
        before = self.stock()
        self.assert_refused(curl(self.bob, "enc_keys?number=1024&size=8192"), 503, "too little")
        self.assertEqual(self.stock(), before)
        keys = self.keys(curl(self.alice, "enc_keys?number=2"))
        for spoiler in ({"key_ID": str(uuid.uuid4())}, keys[0]):
            answer = curl(self.bob, "dec_keys", body=id_list(keys + [spoiler]))
            self.assert_refused(answer, 400, NOT_FOUND)
        self.assertEqual(self.keys(curl(self.bob, "dec_keys", body=id_list(keys))), keys)

    def test_each_slave_collects_once_and_nobody_else(self):
        request = {"additional_slave_SAE_IDs": ["second", "near"]}
        keys = self.keys(curl(self.alice, "enc_keys", body=request))

        def collect(node, who):
            return curl(node, "sae-alice/dec_keys", body=id_list(keys), who=who)

        self.assert_refused(collect(self.bob, "third"), 401)
        self.assert_refused(collect(self.alice, "stranger"), 401)
        for node, who in ((self.bob, "sae"), (self.bob, "second"), (self.alice, "near")):
            self.assertEqual(self.keys(collect(node, who)), keys)
            self.assert_refused(collect(node, who), 400, NOT_FOUND)

    def test_forms_that_public_clients_send(self):
        json_type = ("--header", "Content-Type: application/json")
        forms = [
            ("enc_keys", ("--request", "POST"), None, 1),
            ("enc_keys?number=2&size=256", json_type, None, 2),
            ("enc_keys?number=2", (), {}, 2),
            ("enc_keys", ("--request", "GET"), {"number": 3}, 3),
            ("sae-bob//enc_keys?number=1&size=256", (), None, 1),
            ("/kme/api/v1/keys/sae-bob/enc_keys", ("--header", "Authorization: third"), None, 1),
            ("enc_keys", (), {"number": 2, "additional_target_sae_ids": []}, 2),
            ("enc_keys", (), {"extension_optional": {"a_b": 1}, "extension_mandatory": {}}, 1),
            ("enc_keys", ("--data", '{"number": 2}'), None, 2),
            ("enc_keys", ("--header", "Transfer-Encoding: chunked"), {"number": 2}, 2),
            ("enc_keys", ("--header", "Expect: 100-continue"), {"number": 2}, 2),
            ("enc_keys", ("--tlsv1.3",), None, 1),
            ("enc_keys", ("--tls-max", "1.2", "--http1.0"), None, 1)]
        keys = []
        for route, options, body, count in forms:
            with self.subTest(route=route, options=options, body=body):
                drawn = self.keys(curl(self.alice, route, *options, body=body))
                self.assertEqual(len(drawn), count)
                keys += drawn
        shouted = id_list([{"key_ID": key["key_ID"].upper()} for key in keys], master_SAE_ID="x")
        self.assertEqual(self.keys(curl(self.bob, "dec_keys", body=shouted)), keys)

    def test_errors_carry_a_message_and_cost_no_key(self):
        before = self.stock()
        for route, body, status, words in [
                ("status", {}, 405, "GET"),
                ("enc_keys?size=100", None, 400, "size shall be a multiple of 8"),
                ("enc_keys?number=0", None, 400, "number"),
                ("enc_keys?number=many", None, 400, "number"),
                ("enc_keys", {"size": -8}, 400, "size"),
                ("enc_keys", {"additional_slave_SAE_IDs": "second"}, 400, "additional"),
                ("enc_keys", {"extension_mandatory": [{"a_b": 1}]}, 400,
                 "not all extension_mandatory parameters are supported"),
                ("%20/enc_keys", None, 400, "not a known"),
                ("sae-alice/enc_keys", None, 400, "caller"),
                ("stranger/enc_keys", None, 401, "may not share"),
                ("dec_keys?key_ID=1234", None, 400, "UUID"),
                ("/", None, 404, "path")]:
            with self.subTest(route=route, body=body):
                self.assert_refused(curl(self.alice, route, body=body), status, words)
        self.assertEqual(self.stock(), before)

    def test_32_clients_at_both_ends_collect_at_once(self):
        def client(number):
            master, slave = self.link.nodes[::1 if number % 2 else -1]
            drawing, collecting, drawn = master.connect(), slave.connect(), []
            for turn in range(20):
                status, keys = master.etsi("enc_keys", {"number": 1 + turn % 10, "size": 128}, drawing)
                self.assertEqual(status, 200, keys)
                self.assertEqual(slave.etsi("dec_keys", id_list(keys["keys"]), collecting), (200, keys))
                drawn += keys["keys"]
            drawing.close()
            collecting.close()
            return drawn

        before = self.stock()
        with ThreadPoolExecutor(32) as pool:
            keys = sum(pool.map(client, range(32)), [])
        self.assertEqual(len({key["key"] for key in keys}), 3520)
        self.assertEqual(len({key["key_ID"] for key in keys}), 3520)
        self.assertEqual(before - self.stock(), 3520 * 128)
