"""A stretch of a source."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Layout, Source


@dataclass(frozen=True)
class Part:
    """A source's samples from `first` up to `last`, or to its end."""

    source: Source
    first: int
    last: int | None

    @property
    def first_s(self) -> float:
        return self.first / self.source.layout.rate_hz

    @property
    def layout(self) -> Layout:
        whole = self.source.layout
        n_samples = whole.n_samples and max(0, min(whole.n_samples, self.last or whole.n_samples) - self.first)
        return replace(whole, n_samples=n_samples,
                       start_utc=whole.start_utc and whole.start_utc + timedelta(seconds=self.first_s))

    def blocks(self) -> Iterator[Block]:
        done = 0
        for block in self.source.blocks():
            rows = slice(max(0, self.first - done), self.last and self.last - done)
            done += len(block)
            if done > self.first:
                yield Block(block.analog[rows], block.status[rows])
            if self.last and done >= self.last:
                return


def between(source: Source, start_s: float | None, end_s: float | None) -> Part:
    """The samples from `start_s` to `end_s`, both included, in seconds from the first."""
    layout = source.layout
    first = math.ceil((start_s or 0.0) * layout.rate_hz - 1e-6)
    last = None if end_s is None else math.floor(end_s * layout.rate_hz + 1e-6) + 1
    if last is not None and last <= first:
        raise InputError(f"no sample lies between {start_s or 0:g} s and {end_s:g} s. Give an --end after --start.")
    if layout.n_samples is not None and first >= layout.n_samples:
        raise InputError(f"{layout.name}: ends at {(layout.n_samples - 1) / layout.rate_hz:.6g} s, before "
                         f"{start_s or 0:g} s. Times count from its first sample.")
    return Part(source, first, last)
