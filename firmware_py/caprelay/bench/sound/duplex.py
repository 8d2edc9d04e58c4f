"""Plays on a sound interface, and hears its inputs on the same time axis.

The two directions share a clock, but their offset differs with each start. So a short chirp goes out first, and
what is heard is counted from its echo.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from caprelay.bench.rig_file import Rig, Sound
from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.drivers.alsa import Stream, Xrun

_PERIOD_S = 0.005
_PIECE_S = 0.05  # the inputs are emptied this often
_CHIRP_S, _CHIRP_HZ, _CHIRP_LEVEL = 0.02, (2000.0, 8000.0), 0.1
_FIRST_SILENCE_S = 0.1  # some interfaces mute for a moment as they start
LONGEST_ECHO_S = 0.2
_FAINTEST_ECHO_PU = 0.05


def _chirp(rate_hz: int) -> Floats:
    time_s, (low_hz, high_hz) = np.arange(round(_CHIRP_S * rate_hz)) / rate_hz, _CHIRP_HZ
    turns = time_s * (low_hz + (high_hz - low_hz) * time_s / (2 * _CHIRP_S))
    return np.asarray(_CHIRP_LEVEL * np.hanning(len(time_s)) * np.sin(2 * np.pi * turns))


class Duplex:
    """Outputs and inputs count from 1. `echoes` says which input is wired straight to which output.

    An xrun spoils the time axis: the outputs then start again, and nothing more is heard.
    """

    def __init__(self, stack: ExitStack, rig: Rig, sound: Sound, outputs: Sequence[int], inputs: Sequence[int],
                 echoes: Mapping[int, int], *, is_live: bool = False) -> None:
        self._origin, self._outputs, self._inputs, self._echoes = rig.origin, outputs, inputs, echoes
        self._rate_hz = rate_hz = sound.sound_hz
        self._player = stack.enter_context(
            Stream(sound.device, capture=False, rate_hz=rate_hz, n_channels=max(outputs), period_s=_PERIOD_S))
        self._recorder = stack.enter_context(
            Stream(sound.input_device or sound.device, capture=True, rate_hz=rate_hz, n_channels=max(inputs),
                   period_s=_PERIOD_S)) if inputs else None
        self._piece = min(round(_PIECE_S * rate_hz), self._player.buffer_frames // 4)
        self._enough_to_start = min(self._player.buffer_frames - self._piece, rate_hz // 4 if is_live else rate_hz)
        self._is_running, self._heard = False, [np.zeros((0, len(inputs)))]
        self._n_before_zero: int | None = None  # still to be dropped of what is heard; None until the echo is found
        self.echo_gains: dict[int, float] = {}  # by input
        self.n_xruns = self._n_queued = 0
        self._lead = np.zeros((round((_FIRST_SILENCE_S + _CHIRP_S + LONGEST_ECHO_S) * rate_hz) * bool(inputs),
                               len(outputs)))
        chirp, first = _chirp(rate_hz), round(_FIRST_SILENCE_S * rate_hz)
        for output in echoes.values():
            self._lead[first : first + len(chirp), outputs.index(output)] = chirp
        self.n_written = -len(self._lead)

    @property
    def is_listening(self) -> bool:
        return self._recorder is not None

    @property
    def n_played(self) -> int:
        """A spoiled run counts all that is written, so that nobody waits for outputs that have stopped."""
        return max(0, self.n_written - (0 if self.n_xruns else self._n_queued))

    def exchange(self, levels: Floats) -> Floats:
        """Queue these shares of full scale, waiting for room, and return what has been heard meanwhile."""
        if self.n_written < 0:
            levels = np.concatenate([self._lead, levels])
        wide = np.zeros((len(levels), max(self._outputs)))
        wide[:, np.subtract(self._outputs, 1)] = levels
        for start in range(0, max(1, len(wide)), self._piece):
            piece = wide[start : start + self._piece]
            self.n_written += len(piece)
            try:
                self._advance(piece)
            except Xrun:
                self.n_xruns += 1
                self._recorder, self._is_running, self._n_queued = None, False, 0
                self._player.prepare()
        return self._from_zero()

    def _advance(self, piece: Floats) -> None:
        self._player.write(piece)
        self._n_queued = (self._player.buffer_frames - self._player.available() if self._is_running
                          else self._n_queued + len(piece))
        if not self._is_running and self._n_queued >= self._enough_to_start:
            self._is_running = True
            if self._recorder:
                self._recorder.start()
            self._player.start()
        if self._is_running and self._recorder:
            self._heard.append(self._recorder.read(self._recorder.available())[:, np.subtract(self._inputs, 1)])

    def _from_zero(self) -> Floats:
        heard = np.concatenate(self._heard)
        if self._n_before_zero is None:
            if len(heard) < len(self._lead) or not self._recorder:
                return heard[:0]
            self._n_before_zero = len(self._lead) + self._echo_delay(heard[: len(self._lead)])
        n_dropped = min(self._n_before_zero, len(heard))
        self._heard, self._n_before_zero = [heard[:0]], self._n_before_zero - n_dropped
        return heard[n_dropped:]

    def _echo_delay(self, heard: Floats) -> int:
        chirp, delays = _chirp(self._rate_hz), []
        for number, output in self._echoes.items():
            match = np.correlate(heard[:, self._inputs.index(number)], chirp) / (chirp @ chirp)
            delays.append(int(np.abs(match).argmax()))
            self.echo_gains[number] = abs(match[delays[-1]])
            if self.echo_gains[number] < _FAINTEST_ECHO_PU:
                raise InputError(f"{self._origin}: input {number} does not hear output {output}. Wire them together, "
                                 "and check that neither is muted or turned down in alsamixer.")
        return int(np.median(delays)) - round(_FIRST_SILENCE_S * self._rate_hz)

    def drain(self) -> Floats:
        """Play silence until all that was queued has gone out and come back."""
        n_silent = self._player.buffer_frames + round(LONGEST_ECHO_S * self._rate_hz)
        return self.exchange(np.zeros((n_silent, len(self._outputs))))
