"""From a source's samples to samples that a DAC can play: no gaps, and at its rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from caprelay.common.samples import Block, Floats
from caprelay.records.resample import decimate, double_rate, onto_grid
from caprelay.records.timing import Times


class GapFiller:
    """A DAC must play something, so a lost sample takes the value of one cycle before."""

    def __init__(self, period_samples: float, history: Floats) -> None:
        """`history` holds the rows before the first block, at least a cycle and three samples of them."""
        self._lags = int(period_samples) + np.arange(-1, 3)
        self._weights = np.linalg.solve(np.vander(self._lags - period_samples, increasing=True).T, [1.0, 0, 0, 0])
        self._history = history[-self._lags[-1] :]
        self.n_filled = 0

    def fill(self, block: Block) -> Block:
        first = len(self._history)
        values = np.concatenate([self._history, block.analog])
        lost = ~np.isfinite(values)
        rows = np.flatnonzero(lost.any(axis=1))
        self.n_filled += len(rows)
        while len(rows):
            # Rows less than a cycle apart do not depend on each other.
            batch, rows = np.split(rows, [np.searchsorted(rows, rows[0] + self._lags[0])])
            earlier = np.einsum("l,rlc->rc", self._weights, values[batch[:, None] - self._lags])
            values[batch] = np.where(lost[batch], earlier, values[batch])
        self._history = values[-first:]
        return Block(values[first:], block.status)


def resample(blocks: Iterable[Block], rate_hz: float, n_samples: int, update_hz: float,
             advances_s: Floats) -> Iterator[Block]:
    """The same stretch of time at `update_hz`, band-limited, with each channel early by its `advances_s`."""
    # Interpolating to at least twice the rate leaves the images where the decimating filter removes them.
    factor = max(2, math.ceil(rate_hz / update_hz))
    grid_hz = factor * update_hz
    n_grid = math.floor((n_samples - 1) / rate_hz * grid_hz) + 1
    if rate_hz < 2 * update_hz:  # a polynomial is true only to tones well below half the rate
        blocks, rate_hz = double_rate(blocks), 2 * rate_hz

    def timed() -> Iterator[tuple[Times, Block]]:
        done = 0
        for block in filter(len, blocks):
            yield Times.unbroken((done + np.arange(len(block))) / rate_hz), block
            done += len(block)

    return decimate(onto_grid(timed(), grid_hz, n_grid, -advances_s), factor)
