"""Runs both daemons on loopback over a simulated BB84 link, then fetches one key from each end."""
import sys
import tempfile
from pathlib import Path

from link import Link
from tool import qkdrecon_json

SYMBOLS = 8_000_000
ERROR_RATE = 0.02


def distil(link: Link) -> None:
    print(f"Simulating {SYMBOLS:,} sifted bits with {ERROR_RATE:.0%} errors, under the bb84 model.\n")
    link.put("sifted.txt", link.generate(SYMBOLS, qber=ERROR_RATE))
    status = link.wait_until_spent(SYMBOLS)
    print(f"  symbols in   {status['symbols_total']:,}")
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
        link = Link(Path(folder), "--security", "bb84")
        try:
            distil(link.start())
            return 0 if stores_agree(link) and show_one_key(link) else 1
        finally:
            link.close()


if __name__ == "__main__":
    sys.exit(main())
