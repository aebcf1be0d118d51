"""Key delivery against the store's commit rate and the rate at which key is made.

Every key that is drawn is also collected, and checked for repeats, inequality and loss.
"""
import json
import sqlite3
import subprocess
import tempfile
import time
from collections import namedtuple
from pathlib import Path

from link import Link
from tool import BIN

LOAD = BIN.parent / "tests" / "tools" / "key_load"
CLIENTS = 32
KEY_BITS = 256
ROUNDS = 3

# The keys are pairs of ID and base64, in one list for each node asked.
Run = namedtuple("Run", "keys seconds generator_seconds")


def commit_rate(folder):
    """One-row commits a second, with the store's settings and no other work."""
    database = sqlite3.connect(folder / "commits.db", isolation_level=None)
    database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                           "CREATE TABLE IF NOT EXISTS rows (value)")
    commits, start = 0, time.monotonic()
    while (seconds := time.monotonic() - start) < 0.5:
        database.execute("INSERT INTO rows VALUES (?)", (bytes(32),))
        commits += 1
    database.close()
    return commits / seconds


def load(nodes, requests):
    """Sends each node its list of requests, all at once, sharing the clients among them."""
    files = [(tempfile.TemporaryFile("w+"), tempfile.TemporaryFile("w+")) for _ in nodes]
    for node, lines, (source, _) in zip(nodes, requests, files):
        source.writelines(f"/api/v1/keys/{node.other_consumer}/{line}\n" for line in lines)
        source.seek(0)
    generators = [subprocess.Popen([LOAD, node.folder, str(node.kme_port), str(CLIENTS // len(nodes))],
                                   stdin=source, stdout=sink)
                  for node, (source, sink) in zip(nodes, files)]
    assert not any([generator.wait() for generator in generators]), "a request was refused"
    keys, times = [], []
    for source, sink in files:
        with source, sink:
            sink.seek(0)
            *answers, timing = sink
        keys.append([(key["key_ID"], key["key"]) for line in answers for key in json.loads(line)["keys"]])
        times.append([float(word) for word in timing.split()])
    starts, ends, processor_seconds = zip(*times)
    return Run(keys, max(ends) - min(starts), sum(processor_seconds))


def collections(keys, batch):
    if batch == 1:
        return [f"dec_keys?key_ID={key_id}" for key_id, _ in keys]
    return ["dec_keys " + json.dumps({"key_IDs": [{"key_ID": key_id} for key_id, _ in keys[i:i + batch]]})
            for i in range(0, len(keys), batch)]


def exchange(link, masters, count, batch):
    """Draws so many keys at the masters, collects them at the other ends, and checks them."""
    before = link.alice.status()["key_bits_available"]
    drawn = load(masters, [[f"enc_keys?number={batch}"] * (count // batch // len(masters))] * len(masters))
    slaves = [link.bob if master is link.alice else link.alice for master in masters]
    collected = load(slaves, [collections(keys, batch) for keys in drawn.keys])

    keys = dict(sum(drawn.keys, []))
    assert len(keys) == len(set(keys.values())) == count, "a key or an ID was repeated"
    assert dict(sum(collected.keys, [])) == keys, "the ends got different keys"
    for node in link.nodes:
        status = node.status()
        assert before - status["key_bits_available"] == count * KEY_BITS, "key was lost"
        assert status["key_bits_uncollected"] == 0, "collected key is still stored"
    return drawn, collected


def make_key(link, symbols):
    """Fills the stores. Returns key bits a second."""
    contents = link.generate(symbols, "--format", "u8")
    link.put("raw.u8", contents)
    start = time.monotonic()
    while link.alice.status()["symbols_total"] < symbols:
        time.sleep(0.1)  # seldom, or the asking would slow the daemons
    seconds = time.monotonic() - start
    return link.wait_until_spent(symbols)["key_bits_total"] / seconds


def single_requests(link, master):
    """Each round measures the commit rate next to the load, since a disk's speed wanders."""
    rounds = []
    for _ in range(ROUNDS):
        commits = commit_rate(link.folder)
        count = min(max(int(5 * commits), 1000), 10_000)
        rounds.append((commits, count, exchange(link, [master], count, 1)))
    for index, call in enumerate(("enc_keys", "dec_keys")):
        rates = [(count / runs[index].seconds, commits) for commits, count, runs in rounds]
        rate, commits = sorted(rates, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]
        busy = max(runs[index].generator_seconds / runs[index].seconds for _, _, runs in rounds)
        print(f"  single {call}, master at {master.name:5} {rate:6.0f}/s, {rate / commits:5.2f} x the"
              f" {commits:.0f} one-row commits/s (generator: {busy:.0%} of a core)")


def measure(link):
    print(f"Key delivery: {CLIENTS} keep-alive clients, {KEY_BITS}-bit keys, durable commits")
    making = make_key(link, 100_000_000)
    for master in link.nodes:
        single_requests(link, master)

    count = 128 * 1024
    for call, run in zip(("enc_keys", "dec_keys"), exchange(link, link.nodes, count, 1024)):
        rate = count * KEY_BITS / run.seconds
        print(f"  {call} of 1024, both ends {rate / 1e6:6.1f} Mbit/s, {rate / making:5.2f} x the"
              f" {making / 1e6:.1f} Mbit/s made at 2% errors")

    exchange(link, link.nodes, 100_000, 10)
    print("  100000 keys in tens from both ends at once: none repeated, unequal or lost")


def main():
    with tempfile.TemporaryDirectory(prefix="qkdrecon-bench-") as folder:
        link = Link(Path(folder) / "link")
        link.set(format='"u8"')
        try:
            measure(link.start())
        finally:
            link.close()


if __name__ == "__main__":
    main()
