"""Locate a line fault from the records of both ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from caprelay.analysis.estimate import estimate, has_room, min_cycles
from caprelay.analysis.line import Line, Terminal, find_fault
from caprelay.analysis.line_ends import LineEnd, fault_on_one_clock, onset_lag_s
from caprelay.common.errors import InputError

_MIN_FAULT_SHARE = 0.1  # of the ends' currents: with less left over, the current only passed through
_DOUBT_PU = 0.02  # of the line's length


@dataclass(frozen=True)
class LineFault:
    """Distances are from end A, and None if the fault is not on the line. The field names are JSON keys."""

    distance_km: float | None
    distance_pct: float | None
    mismatch_km: float | None
    method: str
    frequency_hz: float
    window_cycles: float
    fault_a_s: float
    fault_b_s: float  # the same instant, from the first sample of B's record
    channels_a: tuple[str, ...]
    channels_b: tuple[str, ...]
    notes: tuple[str, ...]


def _doubts(distance_pu: float, mismatch_pu: float) -> list[str]:
    doubts = []
    if not -_DOUBT_PU <= distance_pu <= 1 + _DOUBT_PU:
        doubts.append("the distance is beyond the line's end, so its data or the ratios are wrong")
    if mismatch_pu > _DOUBT_PU:
        doubts.append("the two ends disagree, as when a CT saturates or the line's data are wrong")
    return doubts


def locate_fault(line: Line, near: LineEnd, far: LineEnd, method: str = "prony") -> LineFault:
    """`line` holds its parameters at the nominal frequency."""
    names = f"{near.waves.name} and {far.waves.name}"
    if abs(near.frequency_hz / far.frequency_hz - 1) > 0.01:
        raise InputError(
            f"{names}: are at {near.frequency_hz:.2f} and {far.frequency_hz:.2f} Hz. Give records of one event."
        )
    frequency_hz = (near.frequency_hz + far.frequency_hz) / 2
    line = line.at_frequency(frequency_hz / near.waves.line_hz)
    lag_s = onset_lag_s(line, near, far, frequency_hz)
    samples, rate_hz = fault_on_one_clock(near, far, lag_s)
    cycles = len(samples) * frequency_hz / rate_hz
    if not has_room(method, len(samples), rate_hz / frequency_hz):
        raise InputError(
            f"{names}: share {cycles:.2f} cycles of the fault, and {method} needs {min_cycles(method):g}. "
            "Choose another --method."
        )
    # The network's modes are the same in all twelve channels. Sharing them treats every channel alike,
    # so that what the modes miss, such as the varistor's action, still obeys the line's equations.
    is_voltage = np.arange(12) % 6 < 3
    scales = np.where(is_voltage, np.abs(samples[:, is_voltage]).max(), np.abs(samples[:, ~is_voltage]).max())
    found = estimate(samples / np.where(scales > 0, scales, 1.0), rate_hz, frequency_hz, method)
    at_near, at_far = map(Terminal.from_phases, np.split(found.phasors * scales, 2))
    notes = [found.note] if found.note else []
    left_over = np.linalg.norm(line.carry(at_near, line.length_km).current + at_far.current)
    is_on_line = left_over > _MIN_FAULT_SHARE * (np.linalg.norm(at_near.current) + np.linalg.norm(at_far.current))
    distance_km, mismatch_km = find_fault(line, at_near, at_far)
    if is_on_line:
        notes += _doubts(distance_km / line.length_km, mismatch_km / line.length_km)
    return LineFault(
        distance_km=distance_km if is_on_line else None,
        distance_pct=100 * distance_km / line.length_km if is_on_line else None,
        mismatch_km=mismatch_km if is_on_line else None,
        method=found.method,
        frequency_hz=frequency_hz,
        window_cycles=cycles,
        fault_a_s=near.waves.time_s(near.fault.onset),
        fault_b_s=far.waves.time_s(far.fault.onset) - lag_s,
        channels_a=tuple(channel.id for channel in near.waves.channels),
        channels_b=tuple(channel.id for channel in far.waves.channels),
        notes=tuple(notes),
    )
