"""Sine waves with harmonics, made at a rig's update rate so that they are true at its terminals."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caprelay.bench.rig_file import Rig
from caprelay.common.errors import InputError
from caprelay.common.samples import Floats

_HIGHEST_SHARE = 0.3  # of the update rate; above it a tone's image is over a tenth of the tone
_PEAK_POINTS = 2048
_PEAK_MARGIN = 1.003  # what those points can miss of the 50th harmonic


class Wave(NamedTuple):
    """One channel in one state. Each harmonic is (order, fraction of the fundamental, angle against it)."""

    rms: float
    angle_deg: float
    frequency_hz: float
    harmonics: tuple[tuple[int, float, float], ...] = ()


def _path_gain(rig: Rig, frequency_hz: float) -> complex:
    """The DAC's hold and the Butterworth filter, less the plain delay that `Rig.delay_s` stands for."""
    if rig.tables.sound:
        return 1
    ratio, turns = frequency_hz / rig.tables.filter_hz, frequency_hz / rig.tables.update_hz
    filtered = cmath.rect(1, math.sqrt(2) * ratio) / complex(1 - ratio**2, math.sqrt(2) * ratio)
    return float(np.sinc(turns)) * filtered


def _terms(wave: Wave, rig: Rig) -> list[tuple[int, complex]]:
    """The peak phasor to send at each order."""
    angle_rad = math.radians(wave.angle_deg)
    return [(order, cmath.rect(math.sqrt(2) * wave.rms * fraction, order * angle_rad + math.radians(angle_deg))
             / _path_gain(rig, order * wave.frequency_hz))
            for order, fraction, angle_deg in ((1, 1.0, 0.0), *wave.harmonics) if wave.rms * fraction]


def _sum(terms: Sequence[tuple[int, complex]], rotor_rad: Floats) -> Floats:
    values = np.zeros(len(rotor_rad))
    for order, phasor in terms:
        values += abs(phasor) * np.cos(order * rotor_rad + cmath.phase(phasor))
    return values


def peak(wave: Wave, rig: Rig) -> float:
    """Of what is sent. Refuses a tone that the rig is too slow for."""
    terms, most_hz = _terms(wave, rig), _HIGHEST_SHARE * rig.tables.update_hz
    highest_hz = wave.frequency_hz * max((order for order, _ in terms), default=0)
    if highest_hz > most_hz:
        raise InputError(f"a tone of {highest_hz:g} Hz is over the {most_hz:g} Hz that {rig.origin} can play. "
                         "Leave it out, or raise update_hz and filter_hz.")
    if len(terms) < 2:
        return sum(abs(phasor) for _, phasor in terms)
    return _PEAK_MARGIN * float(np.abs(_sum(terms, np.linspace(0, 2 * math.pi, _PEAK_POINTS))).max())


class Synthesizer:
    """A change of frequency makes no jump in phase. Channels of one frequency keep the angles that were asked for."""

    def __init__(self, rig: Rig, output_numbers: Sequence[int]) -> None:
        self._rig = rig
        self._advances_s = [1e-6 * rig.trim(number).delay_us for number in output_numbers]
        self._rotors_rad = [0.0] * len(output_numbers)
        self._waves: Sequence[Wave] = ()
        self._terms: list[list[tuple[int, complex]]] = []

    def change_to(self, waves: Sequence[Wave]) -> None:
        leads: dict[float, float] = {}
        # Channels that keep their frequency lead, so that only one that rejoins them jumps.
        for column in sorted(range(len(waves)), key=lambda column: bool(self._waves) and (
                self._waves[column].frequency_hz != waves[column].frequency_hz)):
            self._rotors_rad[column] = leads.setdefault(waves[column].frequency_hz, self._rotors_rad[column])
        self._waves, self._terms = waves, [_terms(wave, self._rig) for wave in waves]

    def take(self, n_rows: int) -> Floats:
        update_hz, columns = self._rig.tables.update_hz, []
        times_s = np.arange(n_rows) / update_hz
        for column, (wave, terms) in enumerate(zip(self._waves, self._terms, strict=True)):
            speed, start_rad = 2 * math.pi * wave.frequency_hz, self._rotors_rad[column]
            columns.append(_sum(terms, start_rad + speed * (times_s + self._advances_s[column])))
            self._rotors_rad[column] = (start_rad + speed * n_rows / update_hz) % (2 * math.pi)
        return np.column_stack(columns)
