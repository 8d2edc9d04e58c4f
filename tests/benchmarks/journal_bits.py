"""Flips each bit of a small journal in turn. Arguments: the first and the last byte, by default all."""

import sys
import tempfile
from pathlib import Path

from support.bit_flips import small_journal, trouble_after_flip


def main(first=0, last=None):
    # In memory where there is such a folder, since each start waits for the disk several times.
    with tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None) as name:
        original = Path(name, "original")
        data = small_journal(original)
        bits = range(8 * first, 8 * (len(data) if last is None else min(last + 1, len(data))))
        troubles = {bit: trouble for bit in bits
                    if (trouble := trouble_after_flip(original, data, bit, Path(name, "flipped")))}
    for bit, trouble in troubles.items():
        print(f"byte {bit // 8}, bit {bit % 8}: {trouble}")
    print(f"{len(bits) - len(troubles)} of {len(bits)} starts keep the checkpoint and store events; "
          f"the journal has {len(data)} bytes")
    return bool(troubles)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
