"""CPU time and peak memory of writing and reading long records, each in a process of its own."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.source import open_source
from caprelay.records.writer import write_record

RATE_HZ = 4000
CASES = [("BINARY", 4, 20), ("BINARY", 8, 60), ("ASCII", 8, 60)]


def write(path, data_format, n_channels, minutes):
    angle = 2 * np.pi * 60 * np.arange(RATE_HZ)[:, None] / RATE_HZ + np.arange(int(n_channels))
    second = Block(1e5 * np.cos(angle), np.ones((RATE_HZ, 1), np.uint8))
    channels = tuple(Channel(f"V{number}", "V") for number in range(int(n_channels)))
    layout = Layout("benchmark", RATE_HZ, channels, ("52A",))
    write_record(path, layout, [second] * 60 * int(minutes), line_hz=60, data_format=data_format)


def read(path, *_):
    source = open_source(path)
    assert sum(map(len, source.blocks())) == source.layout.n_samples


def main():
    if len(sys.argv) > 1:
        started_s = time.process_time()
        {"write": write, "read": read}[sys.argv[1]](*sys.argv[2:])
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"  {sys.argv[1]:5} {time.process_time() - started_s:6.2f} s {peak_mb:4.0f} MB")
        return
    for case in CASES:
        print("{}, {} channels at 4 kHz, {} minutes".format(*case), flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for job in ("write", "read"):
                subprocess.run([sys.executable, __file__, job, Path(folder) / "r", *map(str, case)], check=True)


if __name__ == "__main__":
    main()
