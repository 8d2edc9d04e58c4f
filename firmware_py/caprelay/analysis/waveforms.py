"""A record's analog channels, held in memory for study."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from caprelay.analysis.steady import cycle_change
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Floats, Source
from caprelay.records.part import Part
from caprelay.records.source import RecordSource, read_all
from caprelay.records.units import is_angle_or_frequency

log = logging.getLogger(__name__)

MIN_SAMPLES_PER_CYCLE = 4
FAST_SAMPLES_PER_CYCLE = 8  # a slower record is a relay's filtered report
MAX_BYTES = 128 << 20
_NEAR_S = 4.0
_USUAL_LINE_HZ = (50.0, 60.0)
_SLOW_SHARE = 0.97  # of a channel's energy is in its means over a cycle. A fully offset fault current has 0.67
_NAME_OF_A_VALUE = re.compile(r"(?<![a-z])(mag|magnitude|ang|angle|rms|freq|frequency)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Waveforms:
    name: str
    channels: tuple[Channel, ...]
    samples: Floats  # (n_samples, n_channels), with NaN for gaps
    rate_hz: float
    line_hz: float
    first_s: float = 0.0  # the time of the first sample held, from the record's first
    slow: frozenset[int] = frozenset()  # the columns that hold no waveform

    @property
    def samples_per_cycle(self) -> float:
        return self.rate_hz / self.line_hz

    def time_s(self, index: float) -> float:
        return self.first_s + index / self.rate_hz

    def per_unit(self) -> Floats:
        """Each channel over the highest peak in its unit, so that an idle channel's noise stays small.

        A channel that holds no waveform is 0.
        """
        samples = np.where([at in self.slow for at in range(len(self.channels))], 0.0, self.samples)
        peaks = np.fmax.reduce(np.abs(samples), axis=0, initial=0.0)
        units = np.array([channel.unit for channel in self.channels])
        bases = np.array([peaks[units == unit].max() for unit in units])
        return samples / np.where(bases > 0, bases, 1.0)


def _mismatch(waves: Waveforms, line_hz: float) -> float:
    """How unlike the cycle before it the record's most regular cycles are, from 0 to about 1."""
    period = waves.rate_hz / line_hz
    samples = waves.per_unit()[: round(200 * period)]
    changes = cycle_change(samples, period)
    n_samples = len(changes) // round(period) * round(period)
    change, level = (
        np.nansum(part[len(part) - n_samples :] ** 2, axis=1).reshape(-1, round(period)).sum(axis=1)
        for part in (changes, np.where(np.isnan(changes), np.nan, samples[len(samples) - len(changes) :]))
    )
    live = level > 0.01 * level.max(initial=0.0)
    return float(np.sqrt(np.min(change[live] / level[live], initial=1.0)))


def _line_frequency(waves: Waveforms, stated_hz: float | None) -> float:
    candidates = [line_hz for line_hz in _USUAL_LINE_HZ if waves.rate_hz / line_hz >= 3.8]
    best_hz = min(candidates, key=lambda line_hz: _mismatch(waves, line_hz), default=stated_hz or 50.0)
    if stated_hz and not (_mismatch(waves, best_hz) < 0.2 and _mismatch(waves, stated_hz) > 0.6):
        return stated_hz
    says = f"says {stated_hz:g} Hz" if stated_hz else "gives no line frequency"
    log.warning("%s: %s; taking %g Hz from its waveforms. Give --line-hz to choose.", waves.name, says, best_hz)
    return best_hz


def _slow_columns(waves: Waveforms, units: Sequence[str]) -> frozenset[int]:
    """The channels that hold a magnitude, an angle or another value that does not alternate."""
    samples, cycle = np.nan_to_num(waves.samples), max(1, round(waves.samples_per_cycle))
    if len(samples) < 2 * cycle:
        return frozenset(at for at, unit in enumerate(units) if is_angle_or_frequency(unit))
    cycles = samples[: len(samples) // cycle * cycle].reshape(-1, cycle, samples.shape[1])
    energy = np.einsum("nsc,nsc->c", cycles, cycles)
    in_means = cycle * (cycles.mean(axis=1) ** 2).sum(axis=0)
    slow_share = np.divide(in_means, energy, np.ones(len(energy)), where=energy > 0)
    # An idle input's offset is slow too, but it is small beside the others, or quite flat.
    is_large = (np.fmax.reduce(np.abs(waves.per_unit()), axis=0, initial=0.0) > 0.2) & (np.ptp(samples, axis=0) > 0)
    return frozenset(
        at for at, (channel, unit) in enumerate(zip(waves.channels, units, strict=True))
        if is_angle_or_frequency(unit) or (slow_share[at] > 0.5 and _NAME_OF_A_VALUE.search(f"{channel.id} {unit}"))
        or (slow_share[at] > _SLOW_SHARE and is_large[at]))


def load_waveforms(
    source: Source, *, line_hz: float | None = None, stated_hz: float | None = None, near_s: float | None = None
) -> Waveforms:
    """`line_hz` is the user's word and is kept. `stated_hz` is the record's, which the waveforms may refute.

    With `near_s`, only the seconds around that time are held, so that the record may be of any length.
    """
    layout = source.layout
    if not layout.analog:
        raise InputError(f"{layout.name}: has no analog channel to study. See `caprelay inspect`.")
    units = [channel.unit for channel in (source.channels if isinstance(source, RecordSource) else layout.analog)]
    first = 0
    if near_s is not None:
        first = max(0, round((near_s - _NEAR_S) * layout.rate_hz))
        source = Part(source, first, round((near_s + _NEAR_S) * layout.rate_hz))
    samples = read_all(source, MAX_BYTES).analog
    if not len(samples):
        raise InputError(f"{layout.name}: ends before {near_s or 0:g} s. Choose an earlier time.")
    waves = Waveforms(layout.name, layout.analog, samples, layout.rate_hz, 0.0, first / layout.rate_hz)
    waves = replace(waves, line_hz=line_hz or stated_hz or min(_USUAL_LINE_HZ))
    waves = replace(waves, slow=_slow_columns(waves, units))
    return replace(waves, line_hz=line_hz or _line_frequency(waves, stated_hz))
