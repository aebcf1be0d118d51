"""Kills the real daemons at random while both ends draw keys and read streams, and checks docs/promises.md."""
import argparse
import base64
import collections
import http.client
import json
import random
import tempfile
import threading
import time
from pathlib import Path

from link import Link, free_ports, wait_for
from stream import NEW, OLD, Qos, StreamClient, serve_streams

BLOCK_SYMBOLS = 20_000
IN_FLIGHT = 3
PIECE = 16  # bytes; every key is a multiple, so that an overlap of two shows
FREE_REFUSALS = ("too little key", "is down", "not answering")


class Consumer:
    """Keeps one connection to a node. `sent` tells whether a failed request may have arrived."""

    def __init__(self, node):
        self.node = node
        self.connection = node.connect()

    def ask(self, route, body):
        """Returns the status (None if the node is gone), the keys or the refusal, and `sent`."""
        sent = False
        try:
            if self.connection.sock is None:
                self.connection.connect()
            sent = True
            status, reply = self.node.etsi(route, body, self.connection)
        except (OSError, http.client.HTTPException, json.JSONDecodeError):
            self.connection.close()
            return None, "", sent
        if status != 200:
            return status, reply["message"], sent
        return status, {key["key_ID"]: base64.b64decode(key["key"]) for key in reply["keys"]}, sent

    def collect(self, ids):
        return self.ask("dec_keys", {"key_IDs": [{"key_ID": key_id} for key_id in ids]})


class Traffic(threading.Thread):
    """Draws at one node and collects at the other, and now and then asks for old keys again."""

    def __init__(self, near, far, seed):
        super().__init__(daemon=True)
        self.master, self.slave = Consumer(near), Consumer(far)
        self.random = random.Random(seed)
        self.batches = []
        self.counts = collections.Counter()
        self.stopping = False
        self.failure = None

    def draw(self):
        number, size = self.random.randint(1, 8), PIECE * self.random.randint(1, 4)
        status, keys, sent = self.master.ask("enc_keys", {"number": number, "size": 8 * size})
        if status == 200:
            return keys
        assert status in (None, 503), keys
        if sent and not any(words in keys for words in FREE_REFUSALS):
            self.counts["bytes of draws cut short"] += number * size
        return None

    def collect(self, keys):
        in_doubt = False
        while True:
            status, got, sent = self.slave.collect(keys)
            if status == 200:
                assert got == keys, "the nodes gave different keys"
                return
            if status not in (None, 503):
                assert in_doubt, f"a drawn key is lost: {got}"
                self.counts["collections cut short"] += 1
                return
            in_doubt |= status is None and sent
            time.sleep(0.005)

    def ask_again(self, keys):
        status, _, _ = self.slave.collect([self.random.choice(list(keys))])
        assert status != 200, "a key was given out twice"
        self.counts["repeats refused"] += status == 400

    def run(self):
        try:
            while not self.stopping:
                if keys := self.draw():
                    self.collect(keys)
                    self.batches.append(keys)
                    self.ask_again(self.random.choice(self.batches[-20:]))
                else:
                    time.sleep(0.005)
        except Exception as failure:  # reported by the main thread
            self.failure = failure
        finally:
            self.master.connection.close()
            self.slave.connection.close()


class StreamTraffic(threading.Thread):
    """Reads one ETSI 004 stream after another, with either end ahead. A batch is one chunk."""

    NO_KEY, TRY_AGAIN = 2, (None, 4, 6)

    def __init__(self, link, seed):
        super().__init__(daemon=True)
        self.ends = [StreamClient(link.alice, OLD), StreamClient(link.bob, NEW)]
        self.random = random.Random(seed)
        self.batches = []
        self.counts = collections.Counter()
        self.stopping = False
        self.failure = None

    def insist(self, end, call):
        """Calls until there is a verdict. Returns it, and whether an answer was lost before."""
        in_doubt = False
        while True:
            sent, answer = False, None
            try:
                end.connect()
                sent = True
                answer = call(end)
            except OSError:
                end.hang_up()
            if (answer.status if isinstance(answer, tuple) else answer) not in self.TRY_AGAIN:
                return answer, in_doubt
            in_doubt |= answer is None and sent
            time.sleep(0.005)

    def read(self, stream, index, size):
        keys, lost = set(), 0
        for end in self.random.sample(self.ends, 2):
            while True:
                chunk, in_doubt = self.insist(end, lambda end: end.get(stream, index))
                if chunk.status == 0 or in_doubt:
                    break
                assert chunk.status == self.NO_KEY and not keys, f"a chunk is lost: status {chunk.status}"
                if self.stopping or lost:
                    in_doubt = True
                    break
                time.sleep(0.005)
            keys |= {chunk.key} - {b""}
            lost += not chunk.key
            if chunk.key:
                again, _ = self.insist(end, lambda end: end.get(stream, index))
                assert again.status == self.NO_KEY, "a chunk was given out twice"
        assert len(keys) <= 1, "the nodes gave different chunks"
        self.counts["chunks matched"] += lost == 0
        self.counts["bytes of draws cut short"] += 0 if keys else size
        self.batches += [{index: key} for key in keys]

    def use_one_stream(self):
        stream, qos = self.random.randbytes(16), Qos(PIECE * self.random.randint(1, 4))
        for end in self.random.sample(self.ends, 2):
            opened, _ = self.insist(end, lambda end: end.open(stream, qos))
            assert opened.status in (0, 1, 5), opened
        for index in self.random.sample(range(20), 20):
            if not self.stopping:
                self.read(stream, index, qos.chunk)
        for end in self.ends:
            assert self.insist(end, lambda end: end.close(stream))[0] in (0, 3)

    def run(self):
        try:
            while not self.stopping:
                self.use_one_stream()
        except Exception as failure:  # reported by the main thread
            self.failure = failure
        finally:
            for end in self.ends:
                end.hang_up()


class Soak:
    def __init__(self, link, seed):
        self.link = link
        self.random = random.Random(seed)
        self.symbols = 0
        link.set(block_symbols=BLOCK_SYMBOLS, blocks_in_flight=IN_FLIGHT, format='"u8"')
        for node in link.nodes:
            serve_streams(node, free_ports(1))
        self.traffic = [Traffic(link.alice, link.bob, seed + 1), Traffic(link.bob, link.alice, seed + 2),
                        StreamTraffic(link, seed + 3)]

    def feed(self, blocks):
        length = blocks * BLOCK_SYMBOLS
        ours = self.random.randbytes(length).translate(bytes([0, 1] * 128))
        theirs = bytearray(ours)
        for place in self.random.sample(range(length), length // 50):
            theirs[place] ^= 1
        self.link.put(f"raw-{self.symbols}", (ours, theirs))
        self.symbols += length

    def batches_so_far(self):
        for each in self.traffic:
            if each.failure is not None:
                raise each.failure
        for node in self.link.nodes:
            assert node.process.poll() is None, f"{node.name} ended by itself:\n{node.log()[-2000:]}"
        return sum(len(each.batches) for each in self.traffic)

    def wait_for_traffic(self, also=lambda: True):
        before, deadline = self.batches_so_far(), time.monotonic() + 60
        next_feed = time.monotonic() + 0.5
        while self.batches_so_far() < before + 3 or not also():
            assert time.monotonic() < deadline, f"no key flows:\n{self.link.alice.log()[-2000:]}"
            if time.monotonic() > next_feed:
                self.feed(1)
                next_feed += 0.5
            time.sleep(0.002)

    def kill_once(self):
        """Most kills come while blocks and keys flow; the others hit a node that is recovering."""
        if self.random.random() < 0.8:
            self.wait_for_traffic()
            self.feed(self.random.randint(1, 3))
        time.sleep(self.random.expovariate(1 / 0.04))
        self.batches_so_far()
        victims = self.random.choice([[self.link.alice], [self.link.bob]] * 4 + [self.link.nodes])
        for node in victims:
            node.process.kill()
        for node in victims:
            node.kill()
            node.start(wait=False)

    def check_blocks(self, kills):
        statuses = [node.wait_for_status(lambda now: now["symbols_total"] >= self.symbols)
                    for node in self.link.nodes]
        for status in statuses:
            assert status["symbols_total"] == status["symbols_spent"] == self.symbols, status
            outcomes = {name for name, count in status["blocks"].items() if count}
            assert outcomes <= {"ok", "interrupted"}, status
            assert status["blocks"]["interrupted"] <= 2 * IN_FLIGHT * kills, status
            assert status["files_unpaired"] == 0, status
        good = [{block["id"]: (block["key_position"], block["key_bits"])
                 for block in node.blocks() if block["status"] == "ok"} for node in self.link.nodes]
        assert good[0] == good[1], "the nodes committed different blocks"
        return statuses[0]

    def check_keys(self, total_bytes, counts):
        served = self.link.assert_stores_agree() + b"".join(
            key for each in self.traffic for keys in each.batches for key in keys.values())
        pieces = {served[at:at + PIECE] for at in range(0, len(served), PIECE)}
        assert len(pieces) * PIECE == len(served), "some key was drawn twice"
        lost = total_bytes - len(served) - self.link.alice.status()["key_bits_available"] // 8
        assert 0 <= lost <= counts["bytes of draws cut short"], f"{lost} bytes of key are lost"
        return {"key bytes served": len(served), "key bytes lost in those draws": lost}

    def run(self, kills):
        """Returns counts of what happened."""
        self.link.start()
        self.feed(IN_FLIGHT)
        for each in self.traffic:
            each.start()
        try:
            for _ in range(kills):
                self.kill_once()
            # One kind of traffic must not stand in for the others.
            checked = [(each.counts, name, each.counts[name]) for each, name
                       in zip(self.traffic, ("repeats refused", "repeats refused", "chunks matched"))]
            self.wait_for_traffic(lambda: all(counts[name] > before for counts, name, before in checked))
        finally:
            for each in self.traffic:
                each.stopping = True
        wait_for(lambda: not any(each.is_alive() for each in self.traffic), "the consumers to finish")
        self.batches_so_far()
        status = self.check_blocks(kills)
        counts = sum((each.counts for each in self.traffic), collections.Counter())
        return {"kills": kills,
                "blocks that gave key": status["blocks"]["ok"],
                "blocks interrupted": status["blocks"]["interrupted"],
                "draws at Alice": len(self.traffic[0].batches),
                "draws at Bob": len(self.traffic[1].batches),
                **counts,
                **self.check_keys(status["key_bits_total"] // 8, counts),
                "authentication keys left": status["auth_keys_left"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="qkdrecon-soak-") as folder:
        link = Link(Path(folder) / "link")
        try:
            counts = Soak(link, options.seed).run(options.kills)
        finally:
            link.close()
    for name, count in counts.items():
        print(f"{count:>12,}  {name}")
    print("soak: every promise held")


if __name__ == "__main__":
    main()
