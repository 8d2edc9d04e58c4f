"""The phasors of a record: choose the window, find the frequency, and estimate each channel."""

from __future__ import annotations

import cmath
import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from caprelay.analysis import prony
from caprelay.analysis.disturbance import WINDOW_CYCLES, Disturbance, Scan, scan_record
from caprelay.analysis.episodes import sliding_peaks
from caprelay.analysis.estimate import SHORTEST, Estimate, estimate, has_room, min_cycles
from caprelay.analysis.steady import steady_period
from caprelay.analysis.waveforms import FAST_SAMPLES_PER_CYCLE, Waveforms
from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.records.clocks import TRACKING_MARGIN

log = logging.getLogger(__name__)

MAX_WINDOW_CYCLES = 60
_FILTER_CYCLES = 1.25  # that a filtered report takes to follow a change
_LEAST_FAST_PERIOD = FAST_SAMPLES_PER_CYCLE * TRACKING_MARGIN  # in samples
_FADED_SHARE = 0.15  # of the largest cycle in the window

Progress = Callable[[range], Iterable[int]]


@dataclass(frozen=True)
class Mode:
    """`peak * exp(-decay_per_s * t) * cos(2 pi frequency_hz t + angle_deg)`, with t from the window's start."""

    frequency_hz: float
    decay_per_s: float
    peak: float
    angle_deg: float


@dataclass(frozen=True)
class ChannelPhasor:
    """The angle is against a cosine at the record's first sample. The field names are JSON keys."""

    unit: str
    rms: float | None
    angle_deg: float | None
    method: str | None
    note: str | None = None
    modes: tuple[Mode, ...] = ()
    value: float | None = None  # the median in the window, of a channel that holds no waveform


def _first_clean_window(waves: Waveforms, first: int) -> slice:
    """The first stretch without a gap that is long enough, or else the longest."""
    missing = np.isnan(waves.samples[first:])
    gaps = np.flatnonzero(missing[:, missing.mean(axis=0) <= max(0.5, missing.mean(axis=0).min())].any(axis=1))
    starts, stops = np.append(0, gaps + 1), np.append(gaps, len(missing))
    lengths = np.minimum(stops - starts, round(WINDOW_CYCLES * waves.samples_per_cycle))
    best = int(np.argmax(lengths))
    return slice(first + int(starts[best]), first + int(starts[best] + lengths[best]))


def _usual_window(waves: Waveforms, scan: Scan) -> slice:
    period, fault = waves.samples_per_cycle, scan.fault
    if not fault:
        return _first_clean_window(waves, scan.start)
    if fault.is_interruption:
        # The poles open one after another, and the first may have gone unnoticed.
        stop = max(fault.before.stop - math.ceil(period / 2), min(fault.before.stop, math.ceil(2 * period)))
        return slice(max(fault.before.start, stop - round(WINDOW_CYCLES * period)), stop)
    window = fault.window(period)
    if period < _LEAST_FAST_PERIOD and window.stop - fault.onset >= (_FILTER_CYCLES + 1.5) * period:
        return slice(fault.onset + math.ceil(_FILTER_CYCLES * period), window.stop)
    if fault.cleared_itself and window.stop - window.start < math.ceil(period):
        return slice(fault.onset, fault.onset + math.ceil(period))
    return window


def _choose_window(waves: Waveforms, scan: Scan, start_s: float | None, cycles: float | None) -> slice:
    period, n_samples, fault = waves.samples_per_cycle, len(waves.samples), scan.fault
    if start_s is None:
        window = _usual_window(waves, scan)
        start, stop = window.start, window.stop
    else:
        start = math.ceil((start_s - waves.first_s) * waves.rate_hz - 1e-6)
        events = [at for at in (fault.onset, fault.end) if at > start + 2 * period] if fault else []
        stop = min(start + round(WINDOW_CYCLES * period), n_samples, *events)
    if cycles is not None:
        stop = start + round(cycles * period)
    if start >= n_samples or stop > n_samples + 1:
        raise InputError(
            f"{waves.name}: ends at {waves.time_s(n_samples):.4f} s, before the window does. "
            "Give an earlier --start or fewer --cycles."
        )
    if fault and start + period / 4 < fault.onset < stop:
        log.warning("%s: the window spans the change at %.4f s.", waves.name, waves.time_s(fault.onset))
    return slice(start, min(stop, n_samples))


def _frequency_hz(waves: Waveforms, fault: Disturbance | None, window: slice) -> float:
    if fault and fault.period and fault.before.start <= window.start < fault.end:
        return waves.rate_hz / fault.period
    samples = waves.per_unit()[window]
    if len(samples) < waves.samples_per_cycle:
        return waves.line_hz
    levels = np.nan_to_num(samples.std(axis=0))
    # Voltages are the cleaner, and three strong channels tell as much as all of them.
    merits = levels * [2 if channel.unit == "V" else 1 for channel in waves.channels]
    samples = samples[:, [at for at in np.argsort(-merits)[:3] if levels[at] > 0]]
    period = steady_period(samples, waves.samples_per_cycle)
    first_hz = waves.rate_hz / period if period else waves.line_hz
    if (not samples.size or len(samples) < prony.MIN_CYCLES * waves.samples_per_cycle
            or waves.samples_per_cycle < _LEAST_FAST_PERIOD):
        return first_hz
    found = prony.decompose(samples, waves.rate_hz, first_hz, nominal_hz=waves.line_hz)
    return first_hz if found.flaw else found.frequency_hz


def _modes(found: prony.Decomposition | None) -> tuple[Mode, ...]:
    if found is None:
        return ()
    modes = (
        Mode(pole.imag / (2 * math.pi), -pole.real, abs(amplitude), math.degrees(cmath.phase(amplitude)))
        for pole, amplitude in zip(found.poles_per_s.tolist(), found.modes[:, 0].tolist(), strict=True)
    )
    return tuple(sorted(modes, key=lambda mode: mode.frequency_hz))


def _distinct_ids(waves: Waveforms) -> list[str]:
    """A blank or repeated id gets its column's number."""
    ids: list[str] = []
    for number, channel in enumerate(waves.channels, 1):
        name = channel.id
        while not name or name in ids:
            name = f"{name} #{number}".strip()
        ids.append(name)
    return ids


class PhasorStudy:
    """One window of a record. Without `start_s` it is the fault, the load before an interruption, or the start."""

    def __init__(self, waves: Waveforms, start_s: float | None = None, cycles: float | None = None,
                 progress: Progress = iter) -> None:
        self.waves, self._progress = waves, progress
        self.ids = _distinct_ids(waves)
        scan = scan_record(waves)
        self.fault, self.window = scan.fault, _choose_window(waves, scan, start_s, cycles)
        self.start_s, self.end_s = waves.time_s(self.window.start), waves.time_s(self.window.stop)
        onset_s = waves.time_s(self.fault.onset) if self.fault else None
        interrupted = bool(self.fault and self.fault.is_interruption)
        self.fault_s = None if interrupted else onset_s
        self.interruption_s = onset_s if interrupted else None
        self.cleared_s = waves.time_s(self.fault.end) if self.fault and self.fault.cleared_itself else None
        self._is_whole_fault = self.cleared_s is not None and start_s is None and cycles is None
        self.frequency_hz = _frequency_hz(waves, self.fault, self.window)
        self._estimates: dict[str, list[Estimate | None]] = {}

    def has_room(self, method: str) -> bool:
        method = SHORTEST if method == "prony" and self._is_whole_fault else method
        return has_room(method, self.window.stop - self.window.start, self.waves.rate_hz / self.frequency_hz)

    def estimates(self, method: str) -> list[Estimate | None]:
        """One for each channel, or None where the window has a gap or the channel holds no waveform."""
        if not self.has_room(method):
            raise InputError(
                f"{self.waves.name}: the window from {self.start_s:.4f} s is "
                f"{(self.end_s - self.start_s) * self.frequency_hz:.2f} cycles long, and {method} needs "
                f"{min_cycles(method):g}. Choose another with --start and --cycles, or another --method."
            )
        if method not in self._estimates:
            self._estimates[method] = [
                None if at in self.waves.slow else self._estimate(self.waves.samples[self.window, at], method)
                for at in self._progress(range(len(self.ids)))
            ]
        return self._estimates[method]

    def _estimate(self, wave: Floats, method: str) -> Estimate | None:
        if np.isnan(wave).any():
            return None
        found = estimate(wave[:, None], self.waves.rate_hz, self.frequency_hz, method)
        note = None
        if self._is_whole_fault and found.method == SHORTEST and method == "prony":
            note = f"the fault ended by itself by {self.cleared_s:.4f} s, so {SHORTEST} is used and may read low"
        elif found.decomposition:
            largest = float(sliding_peaks(wave[:, None], self.waves.rate_hz / self.frequency_hz).max())
            if largest > 0.5 * np.abs(wave).max() and abs(found.phasors[0]) < _FADED_SHARE * largest:
                note = (f"the wave dies away inside the window, from {largest / math.sqrt(2):.4g} rms in its largest "
                        "cycle, and the phasor is only what remains")
        return replace(found, note=note) if note else found

    def phasors(self, method: str) -> dict[str, ChannelPhasor]:
        to_rms_at_first_sample = cmath.exp(-2j * math.pi * self.frequency_hz * self.start_s) / math.sqrt(2)
        results = {}
        estimates = self.estimates(method)
        for at, (name, channel, found) in enumerate(zip(self.ids, self.waves.channels, estimates, strict=True)):
            if at in self.waves.slow:
                value = float(np.median(self.waves.samples[self.window, at]))
                results[name] = ChannelPhasor(channel.unit, None, None, None, "no phasor is fitted to a magnitude, an "
                                              "angle or another value that is not a waveform",
                                              value=None if math.isnan(value) else value)
                continue
            if found is None:
                results[name] = ChannelPhasor(channel.unit, None, None, None, "the window has missing samples")
                continue
            rms, angle = cmath.polar(found.phasors[0] * to_rms_at_first_sample)
            modes = _modes(found.decomposition)
            results[name] = ChannelPhasor(channel.unit, rms, math.degrees(angle), found.method, found.note, modes)
        return results
