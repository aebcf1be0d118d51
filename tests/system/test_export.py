"""Key as files, for a KMS that reads a folder."""
import os
import shutil
import stat
import struct

from kme import curl
from link import LinkTest, wait_for
from tool import qkdrecon

FILE_BYTES = 1024


def exported(node):
    return {path.name: path.read_bytes() for path in (node.folder / "export").glob("[!.]*") if path.is_file()}


class Export(LinkTest):
    def exporting_link(self, max_files, more=""):
        link = self.link()
        link.set(export=f'{{ folder = "export"; file_bytes = {FILE_BYTES}; max_files = {max_files}; {more} }}')
        return link.start()

    def test_both_nodes_get_the_same_files_and_serve_none_of_it(self):
        link = self.exporting_link(max_files=1000)
        key_bytes = link.make_key()["key_bits_total"] // 256 * 32
        for node in link.nodes:
            wait_for(lambda: sum(map(len, exported(node).values())) == key_bytes, node.log)
            self.assertEqual(curl(node, "enc_keys").status, 503)
        files = exported(link.alice)
        self.assertEqual(files, exported(link.bob))
        self.assertEqual(max(map(len, files.values())), FILE_BYTES)
        self.assertEqual(len(set(files.values())), len(files))

    def test_each_file_appears_once_across_kills(self):
        link = self.exporting_link(max_files=3)
        key_bytes = link.make_key()["key_bits_total"] // 256 * 32
        taken = {node: {} for node in link.nodes}

        def take():
            for node, files in taken.items():
                waiting = exported(node)
                self.assertLessEqual(len(waiting), 3)
                self.assertFalse(waiting.keys() & files.keys())
                files.update(waiting)
                for name in waiting:
                    (node.folder / "export" / name).unlink()
            return min(sum(map(len, files.values())) for files in taken.values())

        for victim in link.nodes:
            wait_for(lambda: exported(victim), victim.log)
            take()
            victim.kill()
            victim.start()
        wait_for(lambda: take() == key_bytes, link.alice.log)
        self.assertEqual(taken[link.alice], taken[link.bob])

    def test_hex_files_are_whole_and_numbered_without_a_gap(self):
        link = self.exporting_link(1000, 'layout = "hex"; remote_id = "B";')
        for _ in range(2):
            key_bytes = link.make_key(50_000)["key_bits_total"] // 8
            names = {f"B_{number}" for number in range(key_bytes // FILE_BYTES)}
            for node in link.nodes:
                wait_for(lambda: exported(node).keys() == names, node.log)
            link.stop()
            link.start()
        files = exported(link.alice)
        self.assertEqual(files, exported(link.bob))
        for text in files.values():
            self.assertRegex(text, rb"\A([0-9a-f]{64}\n){32}\Z")
        self.assertEqual(len(set(b"".join(files.values()).split())), 32 * len(names))

        link.stop()
        qkdrecon("auth-pool", self.dir / "pool")
        for node in link.nodes:
            qkdrecon("reset", "-c", node.config, "--erase-keys")
            shutil.copy(self.dir / "pool", node.folder / "auth.pool")
        link.start().make_key(50_000)
        link.bob.wait_for_log("B_0 is there already")
        self.assertEqual(exported(link.bob), files)

    def test_qcrypto_files_are_announced_once_and_again_to_a_new_reader(self):
        link = self.exporting_link(1000, 'layout = "qcrypto"; remote_id = "far";')
        key_bytes = link.make_key(50_000)["key_bits_total"] // 256 * 32
        link.alice.wait_for_log("nobody reads")
        for node in link.nodes:
            wait_for(lambda: sum(len(data) - 16 for data in exported(node).values()) == key_bytes, node.log)
        files = exported(link.alice)
        self.assertEqual(files, exported(link.bob))
        for name, data in files.items():
            self.assertEqual(struct.unpack("<iIIi", data[:16]), (7, int(name, 16), 1, 8 * (len(data) - 16)))

        def listen(node):
            path = node.folder / "export" / "notify.pipe"
            self.assertTrue(stat.S_ISFIFO(path.stat().st_mode))
            return open(os.open(path, os.O_RDONLY | os.O_NONBLOCK))

        def notices(pipe):
            return [line.split() for line in wait_for(pipe.readlines, "notices")]

        with listen(link.alice) as at_alice, listen(link.bob) as at_bob:
            for pipe, directions in ((at_alice, "12"), (at_bob, "21")):
                heard = []
                while len(heard) < len(files):
                    heard += notices(pipe)
                self.assertEqual(heard, [[name, "far", directions[place % 2]] for place, name in enumerate(sorted(files))])
            link.make_key(50_000)
            self.assertEqual(int(notices(at_alice)[0][0], 16), int(max(files), 16) + 1)
        first, second = sorted(files)[:2]
        (link.bob.folder / "export" / first).unlink()
        link.bob.kill()
        # As a file from before a reset may, it sorts after all that are to come.
        (link.bob.folder / "export" / "ffffffff").write_bytes(b"")
        link.bob.start()
        with listen(link.bob) as at_bob:
            heard = notices(at_bob)
            self.assertEqual(heard[0][0], second)
            link.make_key(20_000)
            wait_for(lambda: heard.extend(map(str.split, at_bob.readlines())) or
                     sorted(name for name, *_ in heard) == sorted(exported(link.bob)), lambda: heard)
