"""Calibrates a sound interface's outputs against its own inputs: gain, delay, and the corner of the coupling.

A delay turns a tone in proportion to its frequency, and a high-pass in about the inverse. So two tones part them.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from caprelay.bench.loopback import Reading, output_phases
from caprelay.bench.rig_file import Rig, Sound
from caprelay.bench.sound.duplex import Duplex
from caprelay.common.errors import InputError

_TONES_HZ = np.array([55.0, 165.0])  # a second holds whole cycles of these and of hum
_LEVEL = 0.35  # of full scale, each
_SETTLE_S = 1  # then a second is measured
_CORNERS_HZ = np.linspace(-1, 60, 6101)


def measure_sound(rig: Rig, sound: Sound, numbers: Sequence[int]) -> list[Reading]:
    rate_hz = sound.sound_hz
    rotors = np.exp(2j * np.pi * np.arange(rate_hz)[:, None] / rate_hz * _TONES_HZ)
    sent = _LEVEL * np.exp(1j * output_phases(numbers))
    second = (rotors.sum(axis=1)[:, None] * sent).real
    with ExitStack() as stack:
        duplex = Duplex(stack, rig, sound, numbers, numbers, {number: number for number in numbers})
        heard = np.concatenate([*(duplex.exchange(second) for _ in range(_SETTLE_S + 1)), duplex.drain()])
    if duplex.n_xruns:
        raise InputError(f"{rig.origin}: the sound interface was not served in time. Stop other work, and try again.")
    input_v = sound.input_full_scale_v or rig.tables.full_scale_v
    volts = heard[_SETTLE_S * rate_hz :][:rate_hz] * input_v
    tones = 2 * rotors.conj().T @ volts / rate_hz
    gains = tones / (sent * rig.tables.full_scale_v) * (1 - 1j * sound.input_coupling_hz / _TONES_HZ[:, None])
    (low_rad, high_rad), ratio = np.angle(gains), _TONES_HZ[1] / _TONES_HZ[0]
    leads_rad = np.arctan(_CORNERS_HZ / _TONES_HZ[:, None])
    corners_hz = np.interp(ratio * low_rad - high_rad, ratio * leads_rad[0] - leads_rad[1], _CORNERS_HZ).clip(0)
    flat = gains * (1 - 1j * corners_hz / _TONES_HZ[:, None])
    delays_us = -1e6 * np.angle(flat[1]) / (2 * np.pi * _TONES_HZ[1])
    noise_v = (volts - (rotors @ tones).real).std(axis=0)
    return [Reading(number, float(gain), 0.0, *map(float, values)) for number, gain, *values in
            zip(numbers, np.abs(flat[0]), delays_us - np.median(delays_us), noise_v, corners_hz, strict=True)]
