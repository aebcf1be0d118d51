"""Unsifted events, through `pair` and through running daemons."""
import csv
import random
import struct

from link import LinkTest
from test_device import ACKNOWLEDGED, REFUSED, U8, Device, header
from tool import ScratchTest, qkdrecon, qkdrecon_json

NIBBLES, WORDS, LIST, STEPS = 5, 6, 7, 8
BB84 = ("--security", "bb84")
COMPACT = ("--alice-events", "compact", "--bob-events", "compact")
ONE_TABLE = ("--alice-events", "symbol=sent,basis=a", "--bob-events", "symbol=seen,basis=b")
SPARSE = ("--alice-events", "symbol=bit,basis=basis", "--bob-events", "symbol=bit,basis=basis,index=pulse")
ONE_DECOY = ("--intensities", "0.5,0.1", "--probabilities", "0.7,0.3")
TWO_DECOYS = ("--intensities", "0.5,0.1,0.0002", "--probabilities", "0.7,0.2,0.1")


def draw(count, seed=1, alphabet=2, test_basis=0.3):
    """Rows of Alice's symbol and basis, and Bob's, with 1% errors."""
    dice = random.Random(seed)
    rows = []
    for _ in range(count):
        sent, a, b = dice.randrange(alphabet), int(dice.random() < test_basis), int(dice.random() < test_basis)
        shift = dice.randrange(alphabet) if a != b else dice.randrange(1, alphabet) if dice.random() < 0.01 else 0
        rows.append((sent, a, (sent + shift) % alphabet, b))
    return rows


def by_basis(rows):
    """The symbols and the errors of each basis, after sifting."""
    kept = [[sent != seen for sent, a, seen, b in rows if a == b == basis] for basis in (0, 1)]
    return [(len(errors), sum(errors)) for errors in kept]


def parts_of(result):
    return [tuple(sum(block["parts"][i][name] for block in result["blocks"]) for name in ("symbols", "errors"))
            for i in (0, 1)]


class EventTest(ScratchTest):
    def table(self, name, head, rows):
        with open(self.dir / name, "w", newline="") as file:
            csv.writer(file).writerows([head.split(","), *rows])
        return self.dir / name

    def pair(self, *arguments):
        result = qkdrecon_json("pair", *arguments, "--effort", "fast", "--out", self.dir / "out")
        key = (self.dir / "out" / "alice.key").read_bytes()
        self.assertEqual(key, (self.dir / "out" / "bob.key").read_bytes())
        self.assertEqual(8 * len(key), result["key_bits"])
        return result

    def refused(self, *arguments):
        return qkdrecon("pair", *arguments, "--out", self.dir / "out", status=2).stderr


class Tables(EventTest):
    def test_one_table_gives_key_from_both_bases(self):
        for alphabet in (2, 5):
            rows = draw(30_000, alphabet=alphabet)
            table = self.table("both.csv", "sent,a,seen,b", rows)
            result = self.pair(table, table, *BB84, *ONE_TABLE, "--alphabet", alphabet)
            self.assertEqual(parts_of(result), by_basis(rows))
            self.assertEqual((result["events"], result["symbols"]), (30_000, sum(n for n, _ in by_basis(rows))))
            self.assertGreater(min(part["key_bits"] for part in result["blocks"][0]["parts"]), 0)

    def test_pulses_join_clicks_by_an_offset_index_across_blocks(self):
        rows = draw(120_000)
        clicked = sorted(random.Random(2).sample(range(len(rows)), 50_000))
        alice = self.table("alice.csv", "state", [["HVDA"[2 * a + sent]] for sent, a, _, _ in rows])
        bob = self.table("bob.csv", "channel,setting,tick",
                         [(2 - rows[i][2], ("HV", "RL")[rows[i][3]], i + 1017) for i in clicked])
        options = (*BB84, "--alice-events", "state=state", "--states", "H,V,D,A", "--bases", "HV,RL", "--invert-bob",
                   "--bob-events", "symbol=channel,basis=setting,index=tick", "--bob-symbols", "1,2")
        result = self.pair(alice, bob, *options, "--bob-offset", 1017, "--block-symbols", 17_000)
        self.assertEqual([block["events"] for block in result["blocks"]], [17_000, 17_000, 16_000])
        self.assertEqual(parts_of(result), by_basis([rows[i] for i in clicked]))
        self.assertIn(f"click at pulse {clicked[-1] + 1017}, counted from 0, but Alice's file has 120000",
                      self.refused(alice, bob, *options))

    def test_empty_cells_and_double_clicks(self):
        rows = draw(40_000)
        cells = [(i, sent, a, "" if i % 4 == 0 else seen, b) for i, (sent, a, seen, b) in enumerate(rows)]
        doubles = [(i, sent, a, 1 - seen, b) for i, sent, a, seen, b in cells if i % 40 == 1]
        table = self.table("both.csv", "n,sent,a,seen,b", sorted(cells + doubles, key=lambda row: row[0]))
        result = self.pair(table, table, *BB84, *(f"{word},index=n" if "=" in word else word for word in ONE_TABLE))
        self.assertEqual((result["events"], result["double_clicks"]), (30_000, 1000))
        self.assertEqual(result["symbols"], sum(n for n, _ in by_basis([row for i, row in enumerate(rows) if i % 4])))
        self.assertAlmostEqual(result["qber"], 0.01 + 0.49 / 30, delta=0.005)

    def test_a_three_state_protocol_is_only_sifted(self):
        rows = [(0, a, sent ^ seen, b) if a == 1 else (sent, a, seen, b) for sent, a, seen, b in draw(20_000)]
        table = self.table("both.csv", "sent,a,seen,b,mu", [(*row, i % 2) for i, row in enumerate(rows)])
        events = ("--alice-events", "symbol=sent,basis=a,intensity=mu", *ONE_TABLE[2:])
        for model in (BB84, ("--security", "decoy-bb84", *ONE_DECOY)):
            done = qkdrecon("pair", table, table, "--out", self.dir / "out", *model, *events, status=1)
            self.assertIn("three-state protocol", done.stderr)
        result = self.pair(table, table, "--security", "external", "--min-entropy", 0.6, *events)
        self.assertEqual(result["symbols"], sum(n for n, _ in by_basis(rows)))

    def test_what_generate_writes(self):
        files = (self.dir / "alice", self.dir / "bob")
        for options, events in ((("--format", "text"), SPARSE), (("--format", "npy"), SPARSE),
                                (("--format", "compact"), COMPACT),
                                (("--clicked-only",), ("--alice-events", SPARSE[3], *SPARSE[2:]))):
            truth = qkdrecon_json("generate", "--distance", 5, "--pulses", 150_001, "--dark-counts", 1e-3,
                                  "--seed", 1, *options, *files)
            result = self.pair(*files, *BB84, *events)
            self.assertEqual((result["events"], result["double_clicks"]), (truth["events"], truth["double_clicks"]))
            self.assertGreater(truth["double_clicks"], 0)
            self.assertEqual([symbols for symbols, _ in parts_of(result)],
                             [*truth["key_basis"]["detections"], *truth["test_basis"]["detections"]])

    def test_refusals(self):
        table = self.table("both.csv", "sent,a,seen,b", draw(100))
        shorter = self.table("shorter.csv", "sent,a,seen,b", draw(99, seed=2))
        self.assertIn("100 pulses and Bob's 99", self.refused(table, shorter, *BB84, *ONE_TABLE))
        for options, words in ((("--alice-events", "symbol=1,basis=2", "--bob-events", "symbol=sent,basis=b"),
                                "the same column"),
                               (ONE_TABLE[:2], "both --alice-events and --bob-events"),
                               (("--alice-events", "bit=sent", *ONE_TABLE[2:]), "'bit' is not ROLE=COLUMN"),
                               ((*ONE_TABLE, "--bases", "Z,X"), "line 2: the basis is none of Z,X"),
                               ((*ONE_TABLE, "--column", "sent"), "leave out the single column"),
                               (("--bases", "Z,X"), "apply only to events")):
            self.assertIn(words, self.refused(table, table, *BB84, *options))
        self.assertIn("counts by intensity",
                      self.refused(table, table, "--security", "decoy-bb84", *ONE_DECOY, *ONE_TABLE))
        (self.dir / "both.csv.claim").write_text('{"min_entropy": 0.5}')
        self.assertIn("events take no claim", self.refused(table, table, "--security", "external", *ONE_TABLE))


def run_fibre(folder, kilometres, source, clicks, seed):
    """The simulator's true counts, the plan and the daemons' result, for about so many clicks."""
    files = (folder / "alice.npy", folder / "bob.npy")
    fibre = ("--distance", kilometres, "--pulses", int(clicks / 0.074 * 10 ** (kilometres / 50)), "--key-basis", 0.6)
    model = ("--security", "decoy-bb84", *source)
    truth = qkdrecon_json("generate", *fibre, *source, "--format", "compact", "--clicked-only", "--seed", seed, *files)
    return (truth, qkdrecon_json("plan", *fibre, *model),
            qkdrecon_json("pair", *files, *model, *COMPACT, "--out", folder / "out"))


class Fibres(ScratchTest):
    def test_the_key_is_as_planned_and_the_bounds_are_below_the_truth(self):
        for kilometres in (10, 50, 100):
            for source in (ONE_DECOY, TWO_DECOYS):
                with self.subTest(kilometres=kilometres, source=source):
                    truth, planned, result = run_fibre(self.dir, kilometres, source, 2_000_000, kilometres)
                    [block] = result["blocks"]
                    self.assertAlmostEqual(result["key_bits"] / planned["key_bits"], 1, delta=0.03)
                    self.assertLessEqual(block["s_1"], truth["key_basis"]["single_photons"])
                    self.assertLessEqual(block["s_0"], truth["key_basis"]["vacuum"])
                    self.assertGreaterEqual(block["phase_error_rate"], truth["key_basis"]["single_photon_errors"]
                                            / truth["key_basis"]["single_photons"])


def code(symbol, basis, mark=0):
    return symbol << 3 | mark << 1 | basis


def dense(number, codes, encoding):
    payload = (bytes(low | high << 4 for low, high in zip(codes[::2], codes[1::2])) if encoding == NIBBLES
               else struct.pack(f"<{len(codes)}H", *codes))
    return header(number, len(codes), encoding) + payload


def listed(number, clicks):
    return header(number, len(clicks), LIST) + b"".join(struct.pack("<Q", pulse << 16 | c) for pulse, c in clicks)


def steps(number, clicks):
    words, last = [], -1
    for pulse, each in clicks:
        words.append((pulse - last - 1) << 4 | each)
        last = pulse
    return header(number, len(words), STEPS) + struct.pack(f"<{len(words)}H", *words)


class Daemons(LinkTest):
    def wait_for_events(self, link, count):
        return [node.wait_for_status(lambda status: status["events_total"] >= count) for node in link.nodes]

    def test_a_device_streams_every_encoding(self):
        link = self.link(*BB84, *COMPACT)
        link.set(input_socket='"device.sock"', idle_seconds=600)
        alice, bob = (Device(node) for node in link.start().nodes)
        clicked = []
        for number, (ours, his) in enumerate(((NIBBLES, LIST), (WORDS, None), (WORDS, NIBBLES), (LIST, WORDS),
                                              (NIBBLES, STEPS))):
            rows = draw(20_000, seed=number)
            sent = [code(symbol, basis) for symbol, basis, _, _ in rows]
            seen = [code(row[2], row[3]) if i % 2 and his else code(0, 0, 3) for i, row in enumerate(rows)]
            clicked += rows[1::2] if his else []
            clicks = list(enumerate(seen))[1::2] if his else []
            self.assertEqual(alice.send(listed(number, list(enumerate(sent))) if ours == LIST
                                        else dense(number, sent, ours)), (ACKNOWLEDGED, number, ""))
            self.assertEqual(bob.send(dense(number, seen, his) if his in (NIBBLES, WORDS)
                                      else (steps if his == STEPS else listed)(number, clicks)),
                             (ACKNOWLEDGED, number, ""))
        for node in link.nodes:
            node.wait_for_status(lambda status: status["symbols_waiting"] == len(clicked) + 1)
        link.stop()
        link.set(idle_seconds=0)
        link.start()
        for status in self.wait_for_events(link, len(clicked)):
            self.assertEqual(status["events_total"], len(clicked))
            self.assertEqual(parts_of({"blocks": link.bob.blocks()}), by_basis(clicked))
        self.assertGreater(len(link.assert_stores_agree()), 0)

    def test_few_clicks_wait_for_more(self):
        link = self.link("--security", "decoy-bb84", *TWO_DECOYS, *COMPACT).start()
        files = (self.dir / "alice.npy", self.dir / "bob.npy")
        clicks = 0
        for seed, pulses in enumerate((10_000, 12_000_000)):
            clicks += qkdrecon_json("generate", "--distance", 10, "--pulses", pulses, *TWO_DECOYS, "--seed", seed,
                                    "--format", "compact", "--clicked-only", *files)["events"]
            link.put(f"run-{seed}.npy", [path.read_bytes() for path in files])
            if seed == 0:
                link.alice.wait_for_status(lambda status: f"{clicks} clicks are too few" in str(status["waiting_for"]))
        self.assertGreater(self.wait_for_events(link, clicks)[0]["key_bits_total"], 0)
        self.assertEqual([block["events"] for block in link.alice.blocks()], [clicks])

    def test_bad_chunks_are_refused(self):
        link = self.link("--security", "decoy-bb84", *ONE_DECOY, *COMPACT)
        link.set(input_socket='"device.sock"')
        link.alice.start()
        for data, words in ((header(0, 8, U8), "this link sifts events"), (header(0, 3, NIBBLES), "even number"),
                            (header(0, (1 << 21) + 1, LIST), "at most 16777216 bytes"),
                            (header(0, 2, WORDS, claim_bytes=2), "no claim"),
                            (dense(0, [code(0, 0), code(0, 0, 2)], WORDS), "event 2: its mark"),
                            (listed(0, [(5, 0), (4, 0)]), "event 2: the index is lower")):
            kind, _, text = Device(link.alice).send(data)
            self.assertEqual(kind, REFUSED)
            self.assertIn(words, text)

    def test_events_are_used_once_and_by_a_link_that_sifts(self):
        link = self.link(*BB84, *ONE_TABLE).start()
        lines = ["%d,%d,%d,%d\n" % row for row in draw(20_000)]
        table = "".join(["sent,a,seen,b\n", *lines]).encode()
        link.put("first.csv", (table, table))
        self.assertGreater(self.wait_for_events(link, 20_000)[0]["key_bits_total"], 0)
        link.put("again.csv", (table.replace(b",", b";"),) * 2)
        for node in link.nodes:
            self.assertIn("repeats earlier input",
                          node.wait_for_status(lambda status: status["last_set_aside"])["last_set_aside"])

        link.alice.put("lone.csv", b"sent,a,seen,b\n1,0,1,0\n")
        link.alice.wait_for_status(lambda status: status["files_unpaired"] == 1 and status["files_in_inbox"] == 0)
        link.stop()
        with_events = link.alice.config.read_text()
        for node in link.nodes:
            before, _, after = node.config.read_text().partition("events = {")
            node.config.write_text(before + after.partition("};")[2])
        self.assertIn("holds unspent events", link.alice.run().stderr)
        link.alice.config.write_text(with_events)
        link.start(wait_for_link=False)
        link.bob.wait_for_log("input is ")
