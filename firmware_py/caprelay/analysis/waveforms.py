"""A record's analog channels, held in memory for study."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from caprelay.analysis.steady import cycle_change
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Floats, Layout, Source
from caprelay.records.source import read_all

log = logging.getLogger(__name__)

MIN_SAMPLES_PER_CYCLE = 8
MAX_BYTES = 128 << 20
_NEAR_S = 4.0
_USUAL_LINE_HZ = (50.0, 60.0)


@dataclass(frozen=True)
class Waveforms:
    name: str
    channels: tuple[Channel, ...]
    samples: Floats  # (n_samples, n_channels), with NaN for gaps
    rate_hz: float
    line_hz: float
    first_s: float = 0.0  # the time of the first sample held, from the record's first

    @property
    def samples_per_cycle(self) -> float:
        return self.rate_hz / self.line_hz

    def time_s(self, index: float) -> float:
        return self.first_s + index / self.rate_hz

    def per_unit(self) -> Floats:
        """Each channel over the highest peak in its unit, so that an idle channel's noise stays small."""
        peaks = np.fmax.reduce(np.abs(self.samples), axis=0, initial=0.0)
        units = np.array([channel.unit for channel in self.channels])
        bases = np.array([peaks[units == unit].max() for unit in units])
        return self.samples / np.where(bases > 0, bases, 1.0)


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
    candidates = [line_hz for line_hz in _USUAL_LINE_HZ if waves.rate_hz / line_hz >= 4]
    best_hz = min(candidates, key=lambda line_hz: _mismatch(waves, line_hz), default=stated_hz or 50.0)
    if stated_hz and not (_mismatch(waves, best_hz) < 0.2 and _mismatch(waves, stated_hz) > 0.6):
        return stated_hz
    says = f"says {stated_hz:g} Hz" if stated_hz else "gives no line frequency"
    log.warning("%s: %s; taking %g Hz from its waveforms. Give --line-hz to choose.", waves.name, says, best_hz)
    return best_hz


@dataclass(frozen=True)
class _Part:
    """A source's samples from `first` up to `last`."""

    source: Source
    first: int
    last: int

    @property
    def layout(self) -> Layout:
        return replace(self.source.layout, n_samples=None)

    def blocks(self) -> Iterator[Block]:
        done = 0
        for block in self.source.blocks():
            rows = slice(max(0, self.first - done), self.last - done)
            done += len(block)
            if done > self.first:
                yield Block(block.analog[rows], block.status[rows])
            if done >= self.last:
                return


def load_waveforms(
    source: Source, *, line_hz: float | None = None, stated_hz: float | None = None, near_s: float | None = None
) -> Waveforms:
    """`line_hz` is the user's word and is kept. `stated_hz` is the record's, which the waveforms may refute.

    With `near_s`, only the seconds around that time are held, so that the record may be of any length.
    """
    layout = source.layout
    if not layout.analog:
        raise InputError(f"{layout.name}: has no analog channel to study. See `caprelay inspect`.")
    first = 0
    if near_s is not None:
        first = max(0, round((near_s - _NEAR_S) * layout.rate_hz))
        source = _Part(source, first, round((near_s + _NEAR_S) * layout.rate_hz))
    samples = read_all(source, MAX_BYTES).analog
    if not len(samples):
        raise InputError(f"{layout.name}: ends before {near_s or 0:g} s. Choose an earlier time.")
    waves = Waveforms(layout.name, layout.analog, samples, layout.rate_hz, 0.0, first / layout.rate_hz)
    return replace(waves, line_hz=line_hz or _line_frequency(waves, stated_hz))
