"""qkdrecon pair does no harm, and says what is wrong with files that give no key."""
import json
import os
import shutil
import subprocess

from link import LinkTest
from test_compare import EVENTS, FilesTest, events, inverted, jittered, noisy, without
from test_input import draw, lines, npy, pack, table
from tool import BIN, qkdrecon

ALICE = draw(20_000, 2)
BOB = noisy(ALICE, 0.01)


class CareTest(FilesTest):
    def pair(self, *options, files=None, security="bb84", status=0):
        self.out = self.dir / "out"
        return qkdrecon("pair", *(files or self.files), "--out", self.out, "--security", security,
                        *options, status=status)

    def keys(self, ending=""):
        alice, bob = ((self.out / f"{side}.key{ending}").read_bytes() for side in ("alice", "bob"))
        self.assertEqual(alice, bob)
        return alice


class Harm(CareTest):
    def test_earlier_keys_are_kept(self):
        self.save(ALICE, BOB)
        self.assertEqual(self.pair().stderr, "")
        first = self.keys()
        self.save(ALICE[:300], BOB[:300])
        self.assertRegex(self.pair(status=1).stderr, r"alice\.key is kept as .*alice\.key\.1")
        self.assertEqual((self.keys(), self.keys(".1")), (b"", first))

        self.save(ALICE, BOB)
        (self.out / "bob.key").write_text("one side only")
        report = json.loads(self.pair("--key-format", "hex", "--json").stdout)
        self.assertEqual((self.keys(".1"), (self.out / "bob.key.2").read_text()), (first, "one side only"))
        self.assertRegex(self.keys(), rb"\A([0-9a-f]{64}\n)*[0-9a-f]{2,64}\n\Z")
        self.assertEqual(4 * len(self.keys().replace(b"\n", b"")), report["key_bits"])
        self.assertEqual(set(self.keys()), set(b"0123456789abcdef\n"))

    def test_an_input_is_never_replaced(self):
        (self.dir / "out").mkdir()
        raw = self.save(ALICE, BOB)[0].rename(self.dir / "out" / "alice.key")
        self.assertIn("would replace the input", self.pair(files=(raw, self.files[1]), status=2).stderr)
        self.assertEqual(raw.read_text(), lines(ALICE))

    def test_one_sides_data_gives_no_key(self):
        both, plain = self.save(table([("a", "b"), *zip(ALICE, BOB)]).encode(), npy(BOB))
        os.link(both, self.dir / "linked")
        shutil.copy(both, self.dir / "copied")
        for files, column, words in (((both, both), "a", "same column"), ((both, both), "A,1", "same column"),
                                     ((both, self.dir / "linked"), "2", "same column"),
                                     ((both, both), "all", "--column all"), ((both, both), "a,all", "--column all"),
                                     ((both, self.dir / "copied"), "all", "--column all"),
                                     ((plain, plain), "1,2", "same data")):
            self.assertIn(words, self.pair("--column", column, files=files, status=2).stderr)
            self.assertFalse(self.out.exists())
        self.assertIn("if one is a copy", self.pair("--column", "a", files=(both, self.dir / "copied")).stderr)


class Reading(CareTest):
    def test_each_side_in_its_own_way(self):
        self.save(pack(ALICE).hex().encode(), pack(inverted(BOB), False))
        done = self.pair("--format", "hex,packed-lsb", "--invert-bob")
        self.assertRegex(done.stdout, "alice .* as hex.*\nbob .* as packed-lsb.*inverted")
        self.assertGreater(len(self.keys()), 500)

    def test_the_rows_of_an_array(self):
        both = self.save(npy(ALICE + BOB, shape=(2, 20_000)), b"")[0]
        report = json.loads(self.pair("--column", "1,2", "--json", files=(both, both)).stdout)
        self.assertEqual(report["symbols"], 20_000)
        self.assertIn("row 2 of 2", report["read_as"]["bob"])

    def test_init_gives_each_node_its_half_in_any_encoding(self):
        qkdrecon("init", self.dir / "link", "--security", "bb84", "--format", "hex,npy", "--invert-bob")
        alice, bob = (self.dir / "link" / side / "qkdrecon.conf" for side in ("alice", "bob"))
        self.assertRegex(alice.read_text(), 'format = "hex";\n(?!invert)')
        self.assertIn('format = "npy";\ninvert = true;', bob.read_text())
        bob.write_text(bob.read_text(), encoding="utf-16")
        subprocess.run([BIN / "qkdrecon-bob", "-c", bob, "--check-config"], check=True, capture_output=True)

    def test_a_bad_claim_is_named(self):
        self.save(ALICE, BOB)
        (self.dir / "bob.claim").write_text('{"min_entropy": 0.8,}')
        self.assertRegex(self.pair("--min-entropy", 0.5, security="external", status=2).stderr,
                         f"^qkdrecon: {self.dir}/bob.claim: line 1.*trailing comma")


class Shift(CareTest):
    def test_a_constant_shift_of_time_bins_reconciles(self):
        for alphabet, shift, security, options, least in (
            (1024, 1, "sampling", (), 8.5), (1000, -300, "external", ("--min-entropy", 9), 7.5),
            (8, 3, "sampling", ("--code", "C2"), 1),
        ):
            alice = draw(12_000, alphabet)
            self.save(alice, jittered(alice, shift, alphabet))
            done = self.pair("--alphabet", alphabet, *options, security=security)
            self.assertIn(f"constant shift of {abs(shift)} time bin", done.stderr)
            self.assertGreater(8 * len(self.keys()), least * 12_000)
        self.assertIn("constant shift", self.pair("--alphabet", alphabet, status=1).stderr)


class ShiftOnALink(LinkTest):
    def test_later_input_is_not_held_back_for_its_errors(self):
        link = self.link("--security", "sampling", "--alphabet", 1024).start()
        for run in range(1, 5):
            alice = draw(3000, 1024, seed=run)
            link.put(f"run-{run}", (lines(alice).encode(), lines(jittered(alice, 2)).encode()))
            status = link.wait_until_spent(3000 * run)
        self.assertEqual(status["blocks"]["ok"], 4)
        self.assertTrue(link.assert_stores_agree())


class Findings(CareTest):
    def test_the_cause_replaces_the_symptom(self):
        for alice, bob, options, status, words in (
            (ALICE, inverted(BOB), (), 1, "give --invert-bob"),
            (ALICE[:-1], without(BOB, 12_000), (), 1, "slip near symbol 1(199|200|201)0"),
            (ALICE, BOB[3:], (), 2, "Bob is 3 symbols ahead"),
            (ALICE, BOB, ("--alphabet", 1024), 1, "Only the symbols 0 and 1 occur.*--alphabet"),
            (draw(999, 8), draw(999, 8), (), 2, "need --alphabet 8"),
            (*events(lambda pulse, bit, basis: (pulse - 1, bit, basis))[:2], EVENTS, 1, "--bob-offset -1"),
        ):
            self.save(alice, bob)
            done = self.pair(*options, status=status)
            self.assertRegex(done.stderr, words)
            self.assertNotRegex(done.stderr, "stuck|too short|unrelated")

    def test_bias_comes_with_its_figure(self):
        biased = [x | y for x, y in zip(ALICE, draw(20_000, 2, seed=2))]
        self.save(biased, noisy(biased, 0.01))
        self.assertRegex(self.pair(security="sampling", status=1).stderr, r"7[45]\.\d%, so no --min-entropy above 0\.4")

    def test_failed_blocks_weigh_in_full(self):
        # Too long to be compared unless a block fails.
        alice = draw(300_000, 2)
        bob = noisy(alice[:150_000], 0.01) + noisy(alice[150_000:], 0.6)
        self.save(bytes(alice), bytes(bob))
        report = json.loads(self.pair("--block-symbols", 150_000, "--json", security="sampling").stdout)
        self.assertAlmostEqual(report["qber"], sum(map(int.__ne__, alice, bob)) / 300_000)
        self.assertIn("near symbol 150000", report["findings"][0])
