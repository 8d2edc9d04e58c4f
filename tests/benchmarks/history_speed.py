"""Time `caprelay history` on 10,000 one-second records, and check what it finds."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import tomli_w

from caprelay.records.config import row_type
from caprelay.settings.file import parse_settings
from support.banks import document
from support.comtrade_forms import header
from support.seasons import Season, at, mistakes

N_RECORDS = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
RATE_HZ = 3840
LIMIT_S, LIMIT_MB = 120, 200


def save(folder, season, time_s):
    """Without the product's writer, which would wait for the disk each time."""
    analog = season.samples(time_s, 1.0).analog
    steps = np.abs(analog).max(axis=0) / 32000
    rows = np.zeros(len(analog), row_type("BINARY", len(steps), 1))
    rows["number"], rows["stamp"] = np.arange(len(rows)) + 1, np.rint(np.arange(len(rows)) * 1e6 / RATE_HZ)
    rows["analog"], rows["status"][:, 0] = np.rint(analog / steps), 1
    channels = [f"{each.id},,,{each.unit},{step:.9g},0,0,-32767,32767,1,1,P"
                for each, step in zip(season.layout.analog, steps, strict=True)]
    start = datetime.fromtimestamp(time_s, UTC)
    stem = folder / f"{start:%y%m%d-%H%M}"
    stem.with_suffix(".cfg").write_text(header([(RATE_HZ, len(rows))], channels=channels, data_format="BINARY",
                                               start=f"{start:%d/%m/%Y,%H:%M:%S}.000000"))
    stem.with_suffix(".dat").write_bytes(rows.tobytes())


def main():
    bank = document("va vb vc vn ia ib ic breaker", fusing="internal")
    changes = [(at(day, 5), "ABC"[day % 3], 1) for day in range(20, N_RECORDS // 16 - 10, 61)]
    season = Season(parse_settings(bank).bank(), 0, changes, rate_hz=RATE_HZ)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bank.toml").write_text(tomli_w.dumps(bank))
        for number in range(N_RECORDS):
            save(folder, season, at(number // 16, 6 + number % 16))
        started_s = time.monotonic()
        result = subprocess.run([sys.executable, "-m", "caprelay", "history", folder / "bank.toml", folder, "--json"],
                                stdout=subprocess.PIPE, check=True)
        wall_s, used = time.monotonic() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    missed, false = mistakes(changes, map(json.loads, result.stdout.splitlines()))
    cpu_s, peak_mb = used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3
    print(f"{N_RECORDS} records of 7 channels at {RATE_HZ} Hz: {cpu_s:.0f} s of CPU ({wall_s:.0f} s in all), "
          f"{peak_mb:.0f} MB; {len(changes) - len(missed)} of {len(changes)} failures found, {len(false)} false")
    return int(cpu_s > LIMIT_S or peak_mb > LIMIT_MB or bool(missed or false))


if __name__ == "__main__":
    sys.exit(main())
