"""Flips each bit of a small journal in turn.

In the unused middle of a page, which is all zeros, one bit in 61 is flipped. With --all, every bit is.
"""

import sys
import tempfile
from pathlib import Path

from support.bit_flips import small_journal, trouble_after_flip


def main(every_bit):
    # In memory where there is such a folder, since each start waits for the disk several times.
    with tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None) as name:
        original = Path(name, "original")
        data = small_journal(original)
        bits = [bit for bit in range(8 * len(data))
                if every_bit or bit % 61 == 0 or any(data[max(0, bit // 8 - 32) : bit // 8 + 32])]
        troubles = {bit: trouble for bit in bits
                    if (trouble := trouble_after_flip(original, data, bit, Path(name, "flipped")))}
    for bit, trouble in troubles.items():
        print(f"byte {bit // 8}, bit {bit % 8}: {trouble}")
    print(f"{len(bits) - len(troubles)} of {len(bits)} starts keep the checkpoint and store events; "
          f"the journal has {len(data)} bytes")
    return bool(troubles)


if __name__ == "__main__":
    sys.exit(main("--all" in sys.argv))
