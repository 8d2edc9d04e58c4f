"""Times dry contacts with a sound interface: a tone goes out, and reaches an input while its contact is closed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caprelay.bench.sensing import Debouncer
from caprelay.common.samples import Complexes, Floats

_TONE_HZ, _TONE_LEVEL = 4000.0, 0.25
_WINDOW_S = 0.001  # whole periods of the tone, and blind to hum


def _rotor(first: int, n_frames: int, rate_hz: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * _TONE_HZ / rate_hz * np.arange(first, first + n_frames))[:, None])


class ToneSensor:
    def __init__(self, names: Sequence[str], rate_hz: int) -> None:
        self._rate_hz, self._width = rate_hz, round(_WINDOW_S * rate_hz)
        self._debouncers = {name: Debouncer(False) for name in names}
        self._recent = np.zeros((self._width, len(names)), complex)
        self._closed = np.zeros((1, len(names)), np.bool_)
        self._n_sent = self._n_heard = 0

    def tone(self, n_frames: int) -> Floats:
        self._n_sent += n_frames
        return _TONE_LEVEL * _rotor(self._n_sent - n_frames, n_frames, self._rate_hz).imag

    def hear(self, levels: Floats, gain: float) -> list[tuple[float, str, bool]]:
        """Moves as (seconds from the first frame, contact, closed). `gain` is that of a plain wire."""
        mixed = np.concatenate([self._recent, levels * _rotor(self._n_heard, len(levels), self._rate_hz)])
        sums = np.cumsum(mixed, axis=0)
        sizes = 2 * np.abs(sums[self._width :] - sums[: -self._width]) / self._width
        closed = np.concatenate([self._closed, sizes > _TONE_LEVEL * gain / 2])

        def time_ns(row: int) -> int:  # half the tone is in the window when its middle is at the move
            return max(0, round((self._n_heard + row + 1 - self._width / 2) / self._rate_hz * 1e9))

        moves = []
        for column, (name, debouncer) in enumerate(self._debouncers.items()):
            own = [move for row in np.flatnonzero(np.diff(closed[:, column])).tolist()
                   for move in debouncer.edge(time_ns(row), bool(closed[row + 1, column]))]
            moves += [(at_ns * 1e-9, name, state) for at_ns, state in own + debouncer.settle(time_ns(len(levels)))]
        self._recent, self._closed, self._n_heard = mixed[-self._width :], closed[-1:], self._n_heard + len(levels)
        return sorted(moves)
