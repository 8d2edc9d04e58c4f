"""Bring rows to one uniform rate. Each step streams, adds no delay, and never bridges a gap."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from caprelay.common.samples import MAX_SAMPLES_PER_CYCLE, Block, Floats, Layout, Source
from caprelay.records.timing import Times

Indices = NDArray[np.intp]

_POINTS = 6
# Uneven rows or extrapolation make a polynomial amplify noise; past this gain, fewer points are used.
_MAX_NOISE_GAIN = 16.0
_SAME_TIME = 1e-4  # of a sample period
_BLOCK_VALUES = 1 << 16
_FILTER_HALF_WIDTH = 12  # output samples
_HALFWAY_HALF_WIDTH = 11  # input samples


def _lagrange(nodes: Floats) -> Floats:
    """Weights (n_points, n) that give the value at 0 of the polynomial through each column of nodes."""
    weights = np.ones_like(nodes)
    with np.errstate(all="ignore"):
        for point, node in enumerate(nodes):
            for other in range(len(nodes)):
                if other != point:
                    weights[point] *= nodes[other] / (nodes[other] - node)
    return weights


class _Window:
    """The rows in hand, split into stretches within which the waveform is continuous."""

    def __init__(self, time_s: Floats, joined: NDArray[np.bool_], period_s: float) -> None:
        self.time_s = time_s
        self._period_s = period_s
        starts = np.flatnonzero(np.concatenate(([True], ~joined[1:])))
        lengths = np.diff(starts, append=len(time_s))
        self._first = np.repeat(starts, lengths)
        self._last = np.repeat(starts + lengths - 1, lengths)

    def row_before(self, at_s: Floats) -> Indices:
        rows = np.searchsorted(self.time_s, at_s + _SAME_TIME * self._period_s, side="right") - 1
        return np.maximum(rows, 0)

    def interpolate(self, values: Floats, at_s: Floats, skew_s: float) -> Floats:
        """`values` were taken `skew_s` after their rows' times."""
        row = self.row_before(at_s)
        first, last = self._first[row], self._last[row]
        on_row = np.abs(self.time_s[row] - at_s) <= _SAME_TIME * self._period_s
        result = np.full((len(at_s), values.shape[1]), np.nan)
        pending = on_row | (row < last)
        if skew_s:
            at_s = at_s - skew_s
            row = self.row_before(at_s)
        else:
            result[on_row] = values[row[on_row]]
            pending &= ~on_row
        for n_points in (_POINTS, 4, 2):
            chosen = np.flatnonzero(pending & (last - first >= n_points - 1))
            start = np.clip(row[chosen] - (n_points // 2 - 1), first[chosen], last[chosen] - n_points + 1)
            points = start + np.arange(n_points)[:, None]
            weights = _lagrange(self.time_s[points] - at_s[chosen])
            steady = np.abs(weights).sum(axis=0) <= _MAX_NOISE_GAIN
            if not steady.all():
                chosen, points, weights = chosen[steady], points[:, steady], weights[:, steady]
            result[chosen] = np.einsum("pn,pnc->nc", weights, values.take(points, axis=0))
            pending[chosen] = False
        return result


def _with_last(chunks: Iterable[tuple[Times, Block]]) -> Iterator[tuple[Times, Block, bool]]:
    held = None
    for chunk in chunks:
        if held:
            yield *held, False
        held = chunk
    if held:
        yield *held, True


def onto_grid(
    chunks: Iterable[tuple[Times, Block]], rate_hz: float, n_samples: int, skews_s: Floats
) -> Iterator[Block]:
    """Interpolate timed rows at `n_samples` multiples of the period. Status holds its last value."""
    groups = [(skew_s, np.flatnonzero(skews_s == skew_s)) for skew_s in sorted(set(skews_s.tolist()))]
    reach_s = float(np.abs(skews_s).max(initial=0.0))
    held: list[NDArray[Any]] = []
    done = 0
    was_usable = True
    for times, block, is_last in _with_last(chunks):
        block.analog[~times.usable] = np.nan
        joined = times.joined & times.usable & np.concatenate(([was_usable], times.usable[:-1]))
        was_usable = bool(times.usable[-1])
        parts: list[NDArray[Any]] = [times.time_s, joined, block.analog, block.status]
        if held:
            parts = [np.concatenate(pair) for pair in zip(held, parts, strict=True)]
        time_s, joined, analog, status = parts
        window = _Window(time_s, joined, 1 / rate_hz)
        ready_s = time_s[max(0, len(time_s) - _POINTS - 1)] - reach_s
        ready = n_samples if is_last else min(n_samples, math.floor(ready_s * rate_hz))
        block_rows = max(64, _BLOCK_VALUES // max(4, analog.shape[1] + status.shape[1] // 8))
        while done < ready:
            at_s = np.arange(done, min(ready, done + block_rows)) / rate_hz
            values = np.empty((len(at_s), analog.shape[1]))
            for skew_s, columns in groups:
                values[:, columns] = window.interpolate(analog[:, columns], at_s, skew_s)
            yield Block(values, status[window.row_before(at_s)])
            done += len(at_s)
        keep = max(0, int(np.searchsorted(time_s, done / rate_hz - reach_s)) - _POINTS - 1)
        held = [part[keep:] for part in parts]


def _low_pass(factor: int) -> Floats:
    """Flat to 0.01 % up to 0.26 of the output rate, and 80 dB down from half of it."""
    offsets = np.arange(-_FILTER_HALF_WIDTH * factor, _FILTER_HALF_WIDTH * factor + 1)
    taps = np.sinc(0.76 * offsets / factor) * np.kaiser(len(offsets), 8.6)
    return np.asarray(taps / taps.sum())


def decimate(blocks: Iterable[Block], factor: int) -> Iterator[Block]:
    """Filter, and keep every `factor`th sample from the first."""
    return _convolve(blocks, _low_pass(factor)[:, None], factor)


def double_rate(blocks: Iterable[Block]) -> Iterator[Block]:
    """Put a band-limited sample after each one: true to 0.01 % for tones up to 0.36 of the first rate."""
    offsets = np.arange(-_HALFWAY_HALF_WIDTH, _HALFWAY_HALF_WIDTH + 1)
    halfway = np.append(0.0, np.sinc(offsets[1:] - 0.5) * np.kaiser(len(offsets) - 1, 8.6))
    return _convolve(blocks, np.column_stack([offsets == 0, halfway / halfway.sum()]), 1)


def _convolve(blocks: Iterable[Block], taps: Floats, factor: int) -> Iterator[Block]:
    """Centre `taps` (n_taps, n_phases) on every `factor`th sample. Each phase gives one row."""
    half, n_phases = len(taps) // 2, taps.shape[1]

    def extended(analog: Floats, before: int, after: int) -> Floats:
        # Mirroring through the end point keeps the value and the slope, so the ends do not ring.
        return np.pad(analog, ((before, after), (0, 0)), "reflect", reflect_type="odd")

    def filtered(analog: Floats, status: NDArray[np.uint8]) -> Block:
        values = sliding_window_view(analog, len(taps), axis=0)[::factor] @ taps
        rows = values.transpose(0, 2, 1).reshape(len(values) * n_phases, analog.shape[1])
        return Block(np.ascontiguousarray(rows), status[: len(values) * factor : factor].repeat(n_phases, axis=0))

    held: Block | None = None  # its analog rows start `half` before its status rows, once `primed`
    primed = False
    for block in blocks:
        if held is not None:
            block = Block(np.concatenate((held.analog, block.analog)), np.concatenate((held.status, block.status)))
        held = block
        if len(held) <= len(taps):
            continue
        analog = held.analog if primed else extended(held.analog, half, 0)
        primed = True
        result = filtered(analog, held.status)
        yield result
        n_used = len(result) // n_phases * factor
        held = Block(analog[n_used:], held.status[n_used:])
    if held is not None and len(held.status):
        yield filtered(extended(held.analog, 0 if primed else half, half), held.status)


def decimation_factor(rate_hz: float, line_hz: float) -> int:
    return math.ceil(rate_hz / (MAX_SAMPLES_PER_CYCLE * line_hz))


@dataclass(frozen=True)
class _Decimated:
    source: Source
    factor: int

    @property
    def layout(self) -> Layout:
        fast = self.source.layout
        n_samples = fast.n_samples and -(-fast.n_samples // self.factor)
        return replace(fast, rate_hz=fast.rate_hz / self.factor, n_samples=n_samples)

    def blocks(self) -> Iterator[Block]:
        return decimate(self.source.blocks(), self.factor)


def within_rate_limit(source: Source, line_hz: float) -> Source:
    """The same source, filtered down if it is faster than the core takes."""
    factor = decimation_factor(source.layout.rate_hz, line_hz)
    return _Decimated(source, factor) if factor > 1 else source
