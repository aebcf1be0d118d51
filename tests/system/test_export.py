"""Key as files, for a KMS that reads a folder."""
from kme import curl
from link import LinkTest, wait_for

FILE_BYTES = 1024


def exported(node):
    return {path.name: path.read_bytes() for path in (node.folder / "export").glob("[!.]*")}


class Export(LinkTest):
    def exporting_link(self, max_files):
        link = self.link()
        link.set(export=f'{{ folder = "export"; file_bytes = {FILE_BYTES}; max_files = {max_files}; }}')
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
