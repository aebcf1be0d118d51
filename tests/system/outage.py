"""After a long outage, both daemons find a great many small files, and Bob is slow to read his.

No file may be set aside, and Alice must keep answering. It takes some minutes, so `make soak` runs it.
"""
import os
import signal
import time
import unittest

from link import wait_for
from test_flow import DefaultsTest, raw_pair

FILES = int(os.environ.get("OUTAGE_FILES", 100_000))
BITS = 256
TABLE = 65_536
CROWDED_SECONDS = 60


class Outage(DefaultsTest):
    def test_nothing_is_set_aside_while_bob_catches_up(self):
        link = self.default_link()
        for number in range(FILES):
            for node, data in zip(link.nodes, raw_pair(number, BITS, 0.02)):
                (node.inbox / f"raw-{number}").write_bytes(data)
        link.alice.start()
        wait_for(lambda: link.alice.status()["files_unpaired"] >= min(FILES, TABLE) or time.sleep(1),
                 link.alice.log, seconds=1800)
        link.bob.start()

        started, slowest = time.monotonic(), 0.0
        while True:
            # Bob gets a hundredth of the time, until Alice's files are old enough to make room.
            slowed = time.monotonic() - started < CROWDED_SECONDS + 15
            link.bob.process.send_signal(signal.SIGSTOP if slowed else signal.SIGCONT)
            time.sleep(2 if slowed else 0.2)
            link.bob.process.send_signal(signal.SIGCONT)
            time.sleep(0.02)
            asked = time.monotonic()
            status = link.alice.status()
            slowest = max(slowest, time.monotonic() - asked)
            # The status of a daemon that has died comes from its store.
            self.assertEqual((status["running"], status["files_set_aside"]), (True, 0))
            if status["symbols_total"] == FILES * BITS:
                break
            self.assertLess(time.monotonic() - started, 1800, status)
        self.assertEqual({block["status"] for block in link.alice.blocks()}, {"ok"})
        self.assertEqual([link.bob.status()[name] for name in ("running", "files_set_aside")], [True, 0])
        print(f"{FILES} files gave {status['key_bits_total']} bits; the slowest status took {slowest:.2f} s")


if __name__ == "__main__":
    unittest.main(defaultTest="Outage")
