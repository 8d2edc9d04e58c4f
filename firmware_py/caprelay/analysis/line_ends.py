"""Pick a line end's six channels, and put both ends' records on one clock."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from caprelay.analysis.disturbance import Disturbance, scan_record
from caprelay.analysis.filters import dft
from caprelay.analysis.line import Line, Terminal
from caprelay.analysis.steady import MIN_CYCLES
from caprelay.analysis.waveforms import Waveforms
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Floats
from caprelay.records.resample import onto_grid
from caprelay.records.timing import Times

_PHASE_NAME = re.compile(r"(?<![a-z])[uvi][ _]?l?([abc123rst])[-ng]{0,2}(?![a-z\d])")
_PHASE_MARKS = ("a1r", "b2s", "c3t")
_PREFAULT_CYCLES = 4  # only the last few, so that an error in frequency has no time to grow
_MAX_VOLTAGE_MISMATCH, _MAX_CURRENT_MISMATCH = 0.1, 0.3


def _three_phases(waves: Waveforms, unit: str) -> list[int]:
    columns = [at for at, channel in enumerate(waves.channels) if channel.unit == unit]
    marks = {at: _PHASE_NAME.findall(waves.channels[at].id.lower()) for at in columns}
    named = [[at for at in columns if marks[at] and marks[at][-1] in phase] for phase in _PHASE_MARKS]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    if len(columns) == 3 and not any(named):
        return columns
    raise InputError(
        f"{waves.name}: it is not clear which are the line's three channels in {unit}. Name all six with "
        f"--channels-a or --channels-b, from: {', '.join(channel.id for channel in waves.channels)}."
    )


@dataclass(frozen=True)
class LineEnd:
    """VA, VB, VC, IA, IB and IC, with the fault that they show."""

    waves: Waveforms
    fault: Disturbance
    frequency_hz: float

    @classmethod
    def find(cls, waves: Waveforms, ids: Sequence[str] | None) -> LineEnd:
        """`ids` are channels that the record has, in the order above; without them, names decide."""
        if ids:
            keys = [channel.id.casefold() for channel in waves.channels]
            columns = [keys.index(name.casefold()) for name in ids if name.casefold() in keys]
            units = [waves.channels[at].unit or unit for at, unit in zip(columns, "VVVAAA", strict=False)]
            if len(set(columns)) != 6 or units != list("VVVAAA"):
                raise InputError(f"{waves.name}: {', '.join(ids)} are not three voltages and then three currents.")
        else:
            columns = _three_phases(waves, "V") + _three_phases(waves, "A")
        channels = tuple(replace(waves.channels[at], unit=unit) for at, unit in zip(columns, "VVVAAA", strict=True))
        waves = replace(waves, channels=channels, samples=waves.samples[:, columns])
        fault = scan_record(waves).fault
        if fault is None or fault.period is None or np.isnan(waves.samples[fault.before]).any():
            raise InputError(
                f"{waves.name}: shows no fault that follows {MIN_CYCLES + 0.2:g} steady cycles on all six channels. "
                "Use a record that starts before the fault."
            )
        return cls(waves, fault, waves.rate_hz / fault.period)

    def prefault(self, frequency_hz: float) -> Terminal:
        """Phasors against a cosine at the onset."""
        period, before = self.waves.rate_hz / frequency_hz, self.fault.before
        phasors = dft(self.waves.samples[before], period, _PREFAULT_CYCLES)
        return Terminal.from_phases(phasors * np.exp(2j * np.pi * (self.fault.onset - before.start) / period))


def onset_lag_s(line: Line, near: LineEnd, far: LineEnd, frequency_hz: float) -> float:
    """How much later the far end's onset sample was taken than the near end's.

    The onsets agree within a fraction of a cycle, and before the fault the healthy line says what the far
    end's angle must be. The same comparison checks ratios, polarities and the line's data.
    """
    sent, measured = near.prefault(frequency_hz), far.prefault(frequency_hz)
    expected = line.carry(sent, line.length_km)
    angle = float(np.angle(np.vdot(expected.voltage, measured.voltage)))
    turn, size = np.exp(1j * angle), np.linalg.norm
    # On an idle line the currents are mostly error, so they are judged against a light load at least.
    light_load = min(0.02 * size(sent.voltage) / abs(line.series_ohm_km * line.length_km), 200.0)
    currents = max(size(sent.current), size(measured.current), light_load)
    if size(measured.voltage - expected.voltage * turn) >= _MAX_VOLTAGE_MISMATCH * size(measured.voltage):
        problem = "voltages do not fit the line. Check the ratios, the order of phases and the line's data"
    elif size(measured.current + expected.current * turn) > _MAX_CURRENT_MISMATCH * currents:
        problem = (
            "currents do not fit the line. Check the ratios, that both currents are measured into the line, "
            "--b1-us-km, and that the voltages are from the line side of any series capacitor"
        )
    elif abs(angle) > np.pi / 2:
        problem = f"angles are {abs(np.degrees(angle)):.0f} degrees out. Check that both ends name the phases alike"
    else:
        return angle / (2 * np.pi * frequency_hz)
    raise InputError(f"{near.waves.name} and {far.waves.name}: before the fault their {problem}.")


def fault_on_one_clock(near: LineEnd, far: LineEnd, lag_s: float) -> tuple[Floats, float]:
    """All twelve channels over the window that both ends share, and their rate, which is the faster one."""
    rate_hz = max(near.waves.rate_hz, far.waves.rate_hz)
    ends = []
    for end, onset_s in ((near, 0.0), (far, lag_s)):
        window = end.fault.window(end.waves.samples_per_cycle)
        rows = np.arange(window.start - 1, window.stop)
        ends.append((onset_s + (rows - end.fault.onset) / end.waves.rate_hz, end.waves.samples[rows]))
    start_s, stop_s = max(time_s[0] for time_s, _ in ends), min(time_s[-1] for time_s, _ in ends)
    n_samples = max(1, int((stop_s - start_s) * rate_hz))
    parts = []
    for time_s, samples in ends:
        chunk = Times.unbroken(time_s - start_s), Block(samples, np.empty((len(time_s), 0), np.uint8))
        parts.append(np.vstack([block.analog for block in onto_grid([chunk], rate_hz, n_samples, np.zeros(6))]))
    both = np.hstack(parts)
    return both[: int(np.argmax(np.append(np.isnan(both).any(axis=1), True)))], rate_hz
