"""The filters between a converter and the relay: one that undoes a droop, and one that changes the rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Complexes, Floats
from caprelay.drivers.scaler import SHAPING_REACH, Scaler

_BAND_PU = 0.4  # of the rate
_HIGHEST_LARGE_ORDER = 13.5
_KAISER_BETA, _KAISER_SAMPLES = 7.9, 26  # flat to 0.01 % up to 0.4 of the lower rate, and 80 dB down from 0.6


def make_scaler(inputs: Sequence[int], wanted: Sequence[Callable[[Floats], Complexes]], line_hz: float,
                rate_hz: float) -> Scaler:
    """For responses that are `wanted` at each frequency: exactly at the fundamental, and closely at harmonics."""
    return Scaler(inputs, [_weights(each, line_hz, rate_hz) for each in wanted],
                  2 * math.cos(2 * math.pi * line_hz / rate_hz))


def _weights(wanted: Callable[[Floats], Complexes], line_hz: float, rate_hz: float) -> list[float]:
    hz = np.r_[line_hz, np.linspace(1.5 * line_hz, _BAND_PU * rate_hz, 200)]
    target, back = wanted(hz), np.exp(-2j * np.pi * hz / rate_hz)
    if np.allclose(target, target[0].real, rtol=1e-9, atol=0):
        return [target[0].real, *[0.0] * 2 * SHAPING_REACH]
    before = target[0].imag / back[0].imag
    now = target[0].real - before * back[0].real
    differences = 2 * (back.real - back[0].real)[:, None] * back[:, None] ** np.arange(1 - SHAPING_REACH, SHAPING_REACH)
    stress = np.sqrt(line_hz / hz) * np.where(hz <= _HIGHEST_LARGE_ORDER * line_hz, 1, 0.15) / abs(target)
    basis, rest = differences * stress[:, None], (target - now - before * back) * stress
    shaping = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.r_[rest.real, rest.imag], rcond=None)[0]
    return [now, before, *shaping]


def rate_factor(sound_hz: int, rate_hz: float, key: str) -> int:
    factor = round(sound_hz / rate_hz)
    if factor < 2 or not math.isclose(factor * rate_hz, sound_hz):
        rates = [sound_hz // k for k in range(3, 49) if sound_hz % k == 0 and 2000 <= sound_hz // k <= 16_000]
        raise InputError(f"{key} = {rate_hz:g} does not divide sound_hz = {sound_hz}. "
                         f"Use one of: {', '.join(map(str, rates))}.")
    return factor


def low_pass(factor: int) -> Floats:
    """For a change of rate by that factor. Its delay is a whole number of samples at either rate."""
    n_taps = _KAISER_SAMPLES * factor + 1
    taps = np.sinc((np.arange(n_taps) - n_taps // 2) / factor) * np.kaiser(n_taps, _KAISER_BETA)
    return np.asarray(taps / taps.sum())
