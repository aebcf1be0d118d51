"""The recorded stores of each release are read as they are, and a start migrates them whole or not at all."""
import sqlite3
import subprocess
import tarfile
from contextlib import closing

from link import EXTERNAL, LinkTest
from tool import BIN, ROOT

FIXTURES = ROOT / "tests" / "fixtures"
RECORDED = {1: FIXTURES / "v1", 2: FIXTURES / "stores" / "v2-keys"}
NEWEST = 3


def database(node):
    return closing(sqlite3.connect(node.state / "store.db", isolation_level=None))


def query(node, text):
    with database(node) as store:
        return store.execute(text).fetchall()


def format_of(node):
    return query(node, "PRAGMA user_version")[0][0]


def schema(node):
    return (format_of(node), query(node, "SELECT type, name, sql FROM sqlite_master ORDER BY name"),
            query(node, "SELECT name FROM state"))


def contents(node):
    with database(node) as store:
        return format_of(node), list(store.iterdump())


class Migrations(LinkTest):
    def with_store_of(self, release):
        link = self.link(*EXTERNAL, name=f"release-{release}")
        with tarfile.open(RECORDED[release] / "stores.tar.xz") as archive:
            archive.extractall(link.folder)
        self.assertEqual(format_of(link.bob), release)
        return link.bob

    @staticmethod
    def opened(node):
        node.start()
        node.stop()
        return node

    def test_a_migrated_store_has_the_schema_of_a_new_one(self):
        new = schema(self.opened(self.link(*EXTERNAL).bob))
        self.assertEqual(new[0], NEWEST)
        for release in RECORDED:
            self.assertEqual(schema(self.opened(self.with_store_of(release))), new)

    def test_tools_read_an_old_store_and_leave_it_as_it_is(self):
        for release in RECORDED:
            node = self.with_store_of(release)
            before = contents(node)
            self.assertGreater(node.status()["key_bits_uncollected"], 0)
            self.assertEqual(node.blocks()[0]["status"], "ok")
            self.assertEqual(contents(node), before)

    def test_a_failure_in_the_last_migration_leaves_the_old_store_whole(self):
        for release in RECORDED:
            node = self.with_store_of(release)
            # The last migration needs this name only after it has changed tables and rows.
            query(node, "CREATE TABLE streams (in_the_way)")
            before = contents(node)
            refused = subprocess.run([BIN / "qkdrecon-bob", "-c", node.folder / "qkdrecon.conf"],
                                     capture_output=True, text=True, timeout=60)
            self.assertNotEqual(refused.returncode, 0)
            self.assertIn("already another table or index with this name: streams", refused.stderr)
            self.assertEqual(contents(node), before)
            query(node, "DROP TABLE streams")
            self.assertEqual(format_of(self.opened(node)), NEWEST)

    def test_each_grant_gets_the_kind_that_its_master_stood_for(self):
        node = self.with_store_of(2)
        query(node, "UPDATE grants SET master = '' WHERE position = (SELECT min(position) FROM grants)")
        masters = query(node, "SELECT master FROM grants ORDER BY position")
        wanted = [("export", "", None) if not master else ("chunk", "", int(master)) if master[0] == " "
                  else ("drawn", master, None) for master, in masters]
        self.assertEqual({kind for kind, _, _ in wanted}, {"drawn", "export", "chunk"})
        self.assertEqual(query(self.opened(node), "SELECT kind, master, stream FROM grants ORDER BY position"), wanted)

    def test_each_input_keeps_its_facts(self):
        facts = "id, name, claim_kind, min_entropy, counts, arrived_ms, position, partner"
        lists = set()
        for recorded in (RECORDED[1], FIXTURES / "v1-decoy", FIXTURES / "stores" / "v2-events",
                         FIXTURES / "stores" / "v2-names"):
            link = self.link(*EXTERNAL, "--alphabet", "16", name=recorded.name)
            with tarfile.open(recorded / "stores.tar.xz") as archive:
                archive.extractall(link.folder)
            for node in link.nodes:
                sealed = format_of(node) == 2
                inputs = query(node, f"SELECT {facts}, symbols, position IS NULL FROM chunks ORDER BY id")
                records = sealed and query(node, "SELECT at_peer, id, name, symbols, namesakes, ifnull(kind, 0),"
                                           " ifnull(pulses, 0) FROM arrivals ORDER BY 1, 2")
                # It migrates, and then refuses input of another alphabet before it can change any.
                refused = subprocess.run([BIN / f"qkdrecon-{node.name}", "-c", node.folder / "qkdrecon.conf"],
                                         capture_output=True, text=True, timeout=60)
                self.assertIn("holds unspent", refused.stderr)
                self.assertEqual(query(node, f"SELECT {facts}, ifnull(spooled.length, arrivals.length), open"
                                       " FROM spooled JOIN arrivals USING (list, id) ORDER BY id"), inputs)
                if sealed:
                    self.assertEqual(query(node, "SELECT list, id, name, length, namesakes, kind, pulses"
                                           " FROM arrivals ORDER BY 1, 2"), records)
                lists |= {(sealed, *row) for row in query(node, "SELECT position NOT NULL, list FROM spooled")}
        self.assertEqual(lists, {(False, False, 0), (False, True, 2), (True, False, 0), (True, True, 0)})
