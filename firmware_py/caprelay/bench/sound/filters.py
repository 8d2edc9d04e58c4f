"""Filters that carry their state from block to block. Rows are samples, and columns are channels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caprelay.common.samples import Floats
from caprelay.drivers.filters import low_pass

LOWEST_HZ = 0.5  # a capacitor passes no DC, so undoing it must stop somewhere
_PIECE_ROWS = 2048


class Decoupler:
    """Moves each output's high-pass from its own corner down to LOWEST_HZ, by adding a leaky integral."""

    def __init__(self, corners_hz: Sequence[float], rate_hz: float) -> None:
        self._gains = np.array([2 * math.pi * max(0.0, hz - LOWEST_HZ) / rate_hz for hz in corners_hz])
        self._decays = np.exp(-2 * math.pi * LOWEST_HZ / rate_hz * np.arange(1, _PIECE_ROWS + 1))[:, None]
        self._sums = np.zeros(len(corners_hz))

    def __call__(self, values: Floats) -> Floats:
        if not self._gains.any():
            return values
        result = np.empty_like(values)
        for start in range(0, len(values), _PIECE_ROWS):
            piece = values[start : start + _PIECE_ROWS]
            decays = self._decays[: len(piece)]
            sums = decays * (self._sums + np.cumsum(piece / decays, axis=0))
            result[start : start + len(piece)] = piece + self._gains * (sums - piece / 2)  # the trapezoid rule
            self._sums = sums[-1]
        return result


class Interpolator:
    """Raises the rate by `factor`. `delay` is in samples at the higher rate."""

    def __init__(self, factor: int, n_channels: int) -> None:
        taps = low_pass(factor) * factor
        self.delay = len(taps) // 2
        self._phases = np.pad(taps, (0, -len(taps) % factor)).reshape(-1, factor)[::-1]
        self._history = np.zeros((len(self._phases) - 1, n_channels))

    def __call__(self, values: Floats) -> Floats:
        if not len(values):
            return values
        rows = np.concatenate([self._history, values])
        self._history = rows[len(values) :]
        fine = sliding_window_view(rows, len(self._phases), axis=0) @ self._phases
        return np.asarray(fine.transpose(0, 2, 1).reshape(-1, values.shape[1]))
