"""Runs both daemons on loopback over a simulated fibre's events, then fetches one key from each end."""
import sys
import tempfile
from pathlib import Path

from link import Link
from tool import qkdrecon_json

KILOMETRES = 25
PULSES = 200_000_000
LASER = ("--intensities", "0.5,0.1,0.0002", "--probabilities", "0.7,0.2,0.1")


def distil(link: Link) -> None:
    print(f"Simulating {PULSES:,} laser pulses with two decoys, over {KILOMETRES} km of fibre.\n")
    files = [link.folder / f"{node.name}.npy" for node in link.nodes]
    truth = qkdrecon_json("generate", "--distance", KILOMETRES, "--pulses", PULSES, "--key-basis", 0.8, *LASER,
                          "--format", "compact", *files)
    link.put("events.npy", [path.read_bytes() for path in files])
    at_bob, status = (node.wait_for_status(lambda status: status["events_total"] == truth["events"])
                      for node in (link.bob, link.alice))
    print(f"  clicks       {status['events_total']:,}, of which {at_bob['double_clicks_total']:,} double")
    print(f"  sifted       {status['symbols_total']:,}")
    print(f"  error rate   {status['qber']:.3%}")
    print(f"  leak         {status['leak_bits_total']:,} bits, "
          f"{status['efficiency']:.3f} times the least possible")
    print(f"  key out      {status['key_bits_total']:,} bits\n")


def stores_agree(link: Link) -> bool:
    """Compares all but the last few keys, through the ETSI 014 interface."""
    number = link.alice.status()["key_bits_available"] // 8192 - 1
    drawn = link.alice.draw(number=number, size=8192)
    agree = link.bob.collect(drawn) == drawn
    print(f"The stores {'agree' if agree else 'DIFFER'}: compared {number * 8192:,} bits.\n")
    return agree


def show_one_key(link: Link) -> bool:
    drawn = qkdrecon_json("key", "get", "-c", link.alice.config)["keys"][0]
    collected = qkdrecon_json("key", "collect", drawn["key_ID"], "-c", link.bob.config)["keys"][0]
    print(f"Key {drawn['key_ID']}, over ETSI GS QKD 014:")
    print(f"  drawn at Alice     {drawn['key']}")
    print(f"  collected at Bob   {collected['key']}")
    return bool(drawn["key"] == collected["key"])


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="qkdrecon-demo-") as folder:
        link = Link(Path(folder), "--security", "decoy-bb84", *LASER,
                    "--alice-events", "compact", "--bob-events", "compact")
        try:
            distil(link.start())
            return 0 if stores_agree(link) and show_one_key(link) else 1
        finally:
            link.close()


if __name__ == "__main__":
    sys.exit(main())
