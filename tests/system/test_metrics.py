"""The Prometheus endpoint, and the example alert rules."""
import http.client
import re
import select
import shutil
import socket
import unittest
from pathlib import Path

from installed import output_of
from link import LinkTest, free_ports
from tool import BIN, ROOT

RULES = ROOT / "conf/alerts.yml"
PROMTOOL = shutil.which(BIN.parent / "tools/promtool") or shutil.which("promtool")
OPERATION = ROOT / "docs/operation.md"


class MetricsTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.pair = self.link()
        self.node = self.pair.alice
        while self.pair.port <= (port := free_ports(1)) <= self.pair.port + 2:
            pass
        self.port = port
        self.node.set(metrics=f"{{ port = {port}; }}")

    def request(self, method="GET", path="/metrics", **options):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        self.addCleanup(connection.close)
        connection.request(method, path, **options)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()

    def scrape(self):
        lines = self.request()[1].splitlines()
        return {name: float(value) for name, value in (x.split() for x in lines if x[0] != "#")}

    def connect(self):
        return self.enterContext(socket.create_connection(("127.0.0.1", self.port), timeout=30))


class Values(MetricsTest):
    def test_they_follow_the_link(self):
        self.node.start()
        before = self.scrape()
        self.assertEqual(before["qkdrecon_link_up"], 0)
        self.assertNotIn("qkdrecon_symbol_error_ratio", before)

        self.pair.bob.start()
        self.pair.make_key(100_000)
        key_bytes = self.node.blocks()[0]["key_bits"] / 8
        self.node.draw(number=2)
        after = self.scrape()
        self.assertEqual(after["qkdrecon_link_up"], 1)
        self.assertEqual(after["qkdrecon_paused"], 0)
        self.assertEqual(after['qkdrecon_blocks_total{status="ok"}'], 1)
        self.assertEqual(after["qkdrecon_symbols_total"], 100_000)
        self.assertEqual(after["qkdrecon_key_bytes_total"], key_bytes)
        self.assertEqual(after["qkdrecon_key_available_bytes"], key_bytes - 64)
        self.assertAlmostEqual(after["qkdrecon_symbol_error_ratio"], 0.02, delta=0.003)

        # A block that is given up after its sample, here of only 256, counts in full.
        self.pair.put("unrelated", self.pair.generate(100_000, qber=0.5))
        self.pair.wait_until_spent(200_000)
        after = self.scrape()
        self.assertAlmostEqual(after["qkdrecon_symbol_error_ratio"], 0.26, delta=0.1)
        self.assertAlmostEqual(after["qkdrecon_last_block_symbol_error_ratio"], 0.5, delta=0.13)

    def test_requests_are_counted_by_result_and_keys_as_they_expire(self):
        self.pair.set(key_expiry_seconds=2)
        self.pair.start().make_key(20_000)
        first = next(iter(self.pair.bob.draw(number=3)))
        self.node.collect([first])
        self.node.draw()
        for route, body, status in (("dec_keys", {"key_IDs": [{"key_ID": first}]}, 400),
                                    ("enc_keys", {"size": 7}, 400), ("enc_keys", {"number": 1000}, 503)):
            self.assertEqual(self.node.etsi(route, body)[0], status)
        self.node.wait_for_status(lambda status: status["keys_expired"] > 0)
        after = self.scrape()
        self.assertEqual({result: after[f'qkdrecon_key_requests_total{{result="{result}"}}']
                          for result in ("delivered", "unavailable", "unauthorized", "invalid")},
                         {"delivered": 2, "unavailable": 1, "unauthorized": 0, "invalid": 2})
        self.assertEqual(after["qkdrecon_keys_expired_total"], 2)

    def test_the_manual_lists_every_metric_field_and_status(self):
        self.pair.start()
        status = self.pair.make_key(50_000)
        page = OPERATION.read_text()
        served = {name.split("{")[0] for name in self.scrape()}
        self.assertEqual(set(re.findall(r"qkdrecon_\w+", page)), served)
        self.assertLessEqual(set(re.findall(r"qkdrecon_\w+", RULES.read_text())), served)
        for name in [*status, *status["blocks"], *status["last_block"]]:
            self.assertTrue(f"`{name}`" in page, f"{OPERATION} lacks {name}")

    @unittest.skipUnless(PROMTOOL, "promtool is missing; `make ci-packages` fetches it")
    def test_promtool_finds_nothing(self):
        self.pair.start().make_key(50_000)
        self.assertEqual(output_of(PROMTOOL, "check", "metrics", input=self.request()[1]), "")
        output_of(PROMTOOL, "check", "rules", RULES)
        output_of(PROMTOOL, "test", "rules", Path(__file__).with_name("alerts_test.yml"))


class Limits(MetricsTest):
    def test_listens_on_loopback_only(self):
        self.node.start()
        table = Path("/proc/net/tcp").read_text()
        self.assertEqual(re.findall(rf"(\w+):{self.port:04X} 0+:0000 0A", table), ["0100007F"])

    def test_other_requests_are_refused(self):
        self.node.start()
        self.assertEqual(self.request(path="/")[0], 404)
        self.assertEqual(self.request("POST")[0], 501)
        self.assertEqual(self.request(body="x")[0], 413)
        self.assertEqual(self.request(headers={"Padding": "x" * 9000})[0], 400)
        self.assertEqual(self.request(path="/metrics?any=1")[0], 200)

    def test_idle_and_slow_clients_are_dropped_and_keep_nobody_out(self):
        self.node.start()
        idle = [self.connect() for _ in range(40)]
        self.assertEqual(self.request()[0], 200)
        self.assertEqual(select.select(idle, [], [], 0)[0], idle[:9])

        slow = idle[-1]
        slow.sendall(b"GET /metrics HTTP/1.1\r\nPadding: ")
        for _ in range(100):
            if select.select([slow], [], [], 0.3)[0]:
                break
            slow.send(b"x")
        else:
            self.fail("a request that never ends kept its connection")
        self.connect()  # open while the daemon stops
        self.assertEqual(self.request()[0], 200)

    def test_port_in_use_is_named(self):
        with socket.create_server(("127.0.0.1", self.port)):
            refusal = output_of(*self.node.command, status=1)
        self.assertIn(f"metrics on 127.0.0.1 port {self.port}: Address already in use", refusal)
