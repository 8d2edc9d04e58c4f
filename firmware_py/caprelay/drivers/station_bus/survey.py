"""Which Sampled Values streams a capture holds, and at what rates."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from caprelay.common.errors import InputError
from caprelay.drivers.pcap_reader import Census
from caprelay.drivers.station_bus.pcap import read_frames

# 9-2LE at 80 and 256 samples a cycle, and IEC 61869-9.
STANDARD_RATES_HZ = (4000, 4800, 5760, 12_800, 14_400, 15_360)
_SAMPLES_LOOKED_AT = 16_000  # over a second of any of those, so the count wraps
_LONGEST_STEP, _LONGEST_WAIT_NS = 100, 200_000_000
_CLOCK_SLACK = 0.03


class FoundStream(NamedTuple):
    n_values: int
    rate_hz: int | None  # None when the capture does not show it
    only_simulated: bool


def _rate_hz(times_ns: np.ndarray, counts: np.ndarray) -> int | None:
    """The count wraps once a second. A capture too short for that has only its timestamps to go by."""
    steps, waits_ns = np.diff(counts), np.diff(times_ns)
    # Only counts that follow on from the one before are used; the others border a gap, or are damaged.
    running = (abs(steps) < _LONGEST_STEP) & (waits_ns < _LONGEST_WAIT_NS)
    top = int(counts[1:][running].max(initial=0)) + 1
    wraps = top > _LONGEST_STEP and bool(np.any((counts[:-1] == top - 1) & (counts[1:] == 0)))
    # The samples of one frame share its time, so those of the last frame have taken none.
    running[np.flatnonzero(waits_ns).max(initial=0) + 1 :] = False
    elapsed_s = float(waits_ns[running].sum()) * 1e-9
    timed_hz = float(steps[running].sum()) / elapsed_s if elapsed_s > 0 else 0.0
    if wraps and top in STANDARD_RATES_HZ:
        return top
    candidates = [rate for rate in STANDARD_RATES_HZ if rate >= top] + [top] * wraps
    return next((rate for rate in candidates if abs(timed_hz / rate - 1) < _CLOCK_SLACK), None)


def find_streams(path: Path, wanted: Collection[str] = ()) -> dict[str, FoundStream]:
    """By svID, in alphabetical order. It looks no further once it knows all of the `wanted` ones."""
    census = Census(_SAMPLES_LOOKED_AT)
    for piece, frames in read_frames(path):
        try:
            census.count(piece, frames)
        except ValueError as error:
            raise InputError(f"{path}: has {error}. Export those that you need from Wireshark.") from None
        seen = census.streams()
        if wanted and all(len(seen.get(sv_id.encode(), ())) == _SAMPLES_LOOKED_AT for sv_id in wanted):
            break
    streams = {}
    for sv_id, rows in sorted(census.streams().items()):
        # An svID is a VisibleString, so anything else is a damaged frame.
        if sv_id.isascii() and sv_id.decode().isprintable():
            times_ns, counts, n_values, simulated = rows.T
            streams[sv_id.decode()] = FoundStream(
                int(np.bincount(n_values).argmax()), _rate_hz(times_ns, counts), bool(simulated.all()))
    if not streams:
        raise InputError(f"{path}: holds no whole Sampled Values frame (Ethertype 0x88BA). "
                         "Capture on the process bus, with no limit on the length of packets.")
    return streams
