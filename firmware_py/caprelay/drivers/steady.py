"""Measures a steady source over many cycles, as commissioning needs. The relay's own phasors take one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from caprelay.common.samples import Complexes, Floats
from caprelay.drivers.adc import Adc

_SEARCH_PU = 0.25  # around the nominal frequency; it reaches from 50 Hz to 60 Hz
_LONGEST_PLAIN_GAP = 8  # samples; a longer one may be a restart, after which the converter's clock has a new phase
_LEAST_STRETCH_PU = 1 / 3


@dataclass(frozen=True)
class Reading:
    frequency_hz: float
    phasors: Complexes  # rms fundamentals at the middle of the stretch
    halves: Complexes  # (2, n_channels): the same from each half, to judge how steady the source is
    ac_rms: Floats
    peak_pu: Floats  # of the ADC's range
    leader: int  # the column that the frequency was measured on


def _fundamentals(analog: Floats, time_s: Floats, frequency_hz: float) -> Complexes:
    """A least-squares fit with an offset. The window keeps harmonics out when the cycles are not whole."""
    weight = np.sin(np.linspace(0, np.pi, len(time_s)))[:, None]
    angle_rad = 2 * np.pi * frequency_hz * time_s
    basis = np.column_stack([np.cos(angle_rad), -np.sin(angle_rad), np.ones_like(time_s)])
    real, imag, _ = np.linalg.lstsq(basis * weight, analog * weight, rcond=None)[0]
    return np.asarray((real + 1j * imag) / np.sqrt(2))


def _on_one_clock(analog: Floats, adc: Adc) -> Floats:
    """The longest stretch without a long gap. Many such gaps on SPI are late reads, which keep the phase."""
    rows = np.flatnonzero(~np.isnan(analog).any(axis=1))
    longest = max(np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 1 + _LONGEST_PLAIN_GAP)), key=len)
    if len(longest) >= _LEAST_STRETCH_PU * len(analog):
        return analog[longest[0] : longest[-1] + 1]
    return np.full_like(analog, np.nan) if adc.chip == "sound" else analog


def measure(analog: Floats, adc: Adc) -> Reading | None:
    """None when most samples are lost. The frequency is that of the input that fills most of its range."""
    rate_hz, nominal_hz = adc.rate_hz, adc.line_hz
    full_scale = np.array([adc.full_scale(wire) for wire in adc.inputs])
    is_mostly_lost = np.isnan(analog).any(axis=1).mean() > 0.5
    analog = _on_one_clock(analog, adc)
    good = ~np.isnan(analog).any(axis=1)
    if is_mostly_lost or not good.any():
        return None
    samples, time_s = analog[good], (np.flatnonzero(good) - len(analog) / 2) / rate_hz
    ac_rms = samples.std(axis=0)
    leader = int(np.argmax(ac_rms / full_scale))
    spectrum = np.abs(np.fft.rfft(np.nan_to_num(analog[:, leader] - samples[:, leader].mean()), 2 * len(analog)))
    bins_hz = np.fft.rfftfreq(2 * len(analog), 1 / rate_hz)
    frequency_hz = float(bins_hz[np.argmax(np.where(np.abs(bins_hz / nominal_hz - 1) < _SEARCH_PU, spectrum, -1))])
    parts = np.array_split(np.arange(len(samples)), 2)
    for _ in range(3):
        halves = np.array([_fundamentals(samples[part], time_s[part], frequency_hz) for part in parts])
        turn_rad = np.angle(halves[1, leader] * np.conj(halves[0, leader]))
        frequency_hz += float(turn_rad / (2 * np.pi * (time_s[parts[1]].mean() - time_s[parts[0]].mean())))
    return Reading(frequency_hz, _fundamentals(samples, time_s, frequency_hz), halves, ac_rms,
                   np.abs(samples).max(axis=0) / full_scale, leader)
