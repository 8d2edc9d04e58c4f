"""Packs a record for the viewer, which unpacks only what is on the screen. static/samples.js is the other half.

A *tile* holds TILE_SAMPLES of every analog channel, in 16 bits of each one's own peak there. The *outline* holds the
least and the greatest of each BUCKET_SAMPLES, for views too wide to draw from tiles. All is deflated, in base 64.
"""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Floats, Layout

TILE_SAMPLES = 16384
BUCKET_SAMPLES = 256
MAX_VALUES = 250_000_000  # an hour of 16 channels at 4 kHz. A browser then holds some 300 MB of text
MAX_STATUS_CHANGES = 5_000_000
_FULL_SCALE, _MISSING = 32767, -32768
_MOST_LAG_CYCLES = 6
_PHASE_MARK = re.compile(r"[abcrstавс123]")


def _deflated(*arrays: NDArray[Any], strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    deflater = zlib.compressobj(1, strategy=strategy)
    data = b"".join(deflater.compress(array.tobytes()) for array in arrays) + deflater.flush()
    return base64.b64encode(data).decode()


def _tiles(blocks: Iterable[Block]) -> Iterator[Block]:
    held: list[Block] = []

    def joined() -> Block:
        return Block(np.concatenate([each.analog for each in held]), np.concatenate([each.status for each in held]))

    for block in blocks:
        held.append(block)
        while sum(map(len, held)) >= TILE_SAMPLES:
            whole = joined()
            yield Block(whole.analog[:TILE_SAMPLES], whole.status[:TILE_SAMPLES])
            held = [Block(whole.analog[TILE_SAMPLES:], whole.status[TILE_SAMPLES:])]
    if sum(map(len, held)):
        yield joined()


def _plot_groups(layout: Layout) -> list[list[int]]:
    """The channels of each plot: three in a row that have one unit and differ only in their phase, or else one."""
    kinds = [(channel.unit, _PHASE_MARK.sub("", re.sub(r"^\w?\d+\W+", "", channel.id.lower())))
             for channel in layout.analog]
    groups: list[list[int]] = []
    while (at := sum(map(len, groups))) < len(kinds):
        groups.append([at, at + 1, at + 2] if kinds[at : at + 3] == [kinds[at]] * 3 else [at])
    return groups


class Packer:
    """Take all of `tiles`, and then `setup`."""

    def __init__(self, layout: Layout, line_hz: float) -> None:
        self._layout, self._line_hz = layout, line_hz
        self._check_size(layout.n_samples or 0)
        # Each sample is stored less the one whole cycles before it, which leaves little but noise.
        lags = layout.rate_hz / line_hz * np.arange(1, _MOST_LAG_CYCLES + 1)
        self._lag = int(np.clip(round(lags[np.argmin(np.abs(lags - np.rint(lags)).round(2))]), 1, TILE_SAMPLES))
        self._n_samples = self._n_changes = 0
        self._outline: list[NDArray[np.float32]] = []
        self._changes: list[NDArray[np.intp]] = []
        self._last_status = np.zeros((1, len(layout.status)), np.uint8)

    def _check_size(self, n_samples: int, n_changes: int = 0) -> None:
        if n_samples * max(1, len(self._layout.analog)) > MAX_VALUES or n_changes > MAX_STATUS_CHANGES:
            raise InputError(f"{self._layout.name}: is past the viewer's limit of {MAX_VALUES:,} values or "
                             f"{MAX_STATUS_CHANGES:,} status changes. Choose a part with --start, --end and --channel.")

    def _pack(self, analog: Floats) -> str:
        waves = np.ascontiguousarray(np.clip(analog.T, -1e37, 1e37), np.float32)
        buckets = np.arange(0, waves.shape[1], BUCKET_SAMPLES)
        extremes = np.stack([np.fmin.reduceat(waves, buckets, axis=1), np.fmax.reduceat(waves, buckets, axis=1)],
                            axis=2)
        self._outline.append(extremes)
        scales = np.maximum(np.fmax.reduce(np.abs(extremes), axis=(1, 2), initial=0.0) / _FULL_SCALE, np.float32(1e-30))
        counts = np.nan_to_num(np.rint(waves / scales[:, None]), copy=False, nan=_MISSING).astype("<i2")
        counts[:, self._lag :] -= counts[:, : -self._lag].copy()
        # Small numbers of either sign get a high byte of zero, and the high bytes are stored together.
        folded = ((counts << 1) ^ (counts >> 15)).view(np.uint8).reshape(*counts.shape, 2)
        return _deflated(scales.astype("<f4"), folded[:, :, 0], folded[:, :, 1], strategy=zlib.Z_RLE)

    def tiles(self, blocks: Iterable[Block]) -> Iterator[str]:
        for tile in _tiles(blocks):
            rows, columns = np.nonzero(tile.status != np.concatenate((self._last_status, tile.status[:-1])))
            self._changes.append(np.stack((columns, self._n_samples + rows)))
            self._last_status, self._n_samples = tile.status[-1:], self._n_samples + len(tile)
            self._n_changes += len(rows)
            self._check_size(self._n_samples, self._n_changes)
            yield self._pack(tile.analog)

    def setup(self, first_s: float, marks: dict[str, float], groups: list[list[int]] | None = None) -> dict[str, Any]:
        """Times are shown as if the first sample were at `first_s`. `marks` are named times on that scale."""
        layout = self._layout
        if not self._n_samples:
            raise InputError(f"{layout.name}: has no samples at those times.")
        columns, samples = np.concatenate(self._changes, axis=1)
        n_changes = np.bincount(columns, minlength=len(layout.status)).tolist()
        return {
            "rate_hz": layout.rate_hz, "line_hz": self._line_hz, "n_samples": self._n_samples, "first_s": first_s,
            "tile_samples": TILE_SAMPLES, "bucket_samples": BUCKET_SAMPLES, "lag": self._lag,
            "analog": [{"id": channel.id, "unit": channel.unit} for channel in layout.analog],
            "lanes": groups or _plot_groups(layout),
            # A status starts at 0, so one that is on at first has a change at sample 0.
            "status": [{"id": name, "n_changes": n} for name, n in zip(layout.status, n_changes, strict=True)],
            "changes": _deflated(samples[np.argsort(columns, kind="stable")].astype("<u4")),
            "outline": _deflated(np.concatenate(self._outline, axis=1).astype("<f4")),
            "marks": [{"label": label, "time_s": time_s} for label, time_s in marks.items()],
        }
