"""A replay that notes, as it goes, how the unbalance and the stress moved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from caprelay.common.samples import Block, Complexes, Floats, Layout, Source
from caprelay.relay.relay import Relay
from caprelay.reports.views.plane import equation_title, planes
from caprelay.settings.bank_zone import BankZone

MOST_POINTS = 600
_MOST_EQUATIONS = 4


@dataclass
class BankTrace:
    """NaN stands where the locator had no reading."""

    points: dict[str, list[complex]] = field(default_factory=dict)  # by equation, in elements
    stress_pu: dict[str, list[float]] = field(default_factory=dict)  # by location

    def note(self, locator: dict[str, Any]) -> None:
        reading = locator["state"] in ("watching", "investigating")
        for equation in locator["equations"]:
            point = complex(*equation["point"]) if reading and equation["usable"] else complex(math.nan)
            self.points.setdefault(equation["name"], []).append(point)
        for place in locator["locations"]:
            self.stress_pu.setdefault(place["label"], []).append(place["stress_pu"] or math.nan)

    def path(self, equation: str) -> Complexes:
        points = np.array(self.points[equation], complex)
        return np.compress(np.isfinite(points), points)

    def most_active(self, equations: list[str]) -> list[str]:
        """Those of `equations` that moved by half an element, the farthest first; or else just the first."""
        reach = {name: float(np.abs(path - path[:1]).max(initial=0.0))
                 for name in equations for path in [self.path(name)]}
        return sorted((name for name in equations if reach[name] > 0.5), key=lambda name: -round(reach[name])
                      ) or equations[:1]

    def unbalance(self, zone: BankZone) -> tuple[dict[str, Floats], str]:
        """The lines of the most active equations that share a unit, and that unit. No lines for a blind wiring."""
        every = {plane.name: plane.reading for plane in planes(zone)}
        readings = {name: every[name] for name in self.most_active(list(every))}
        unit = next((reading.unit for reading in readings.values()), "")
        return {equation_title(name): np.abs(self.points[name]) * reading.per_element
                for name, reading in list(readings.items())[:_MOST_EQUATIONS] if reading.unit == unit}, unit


class Traced:
    """A source to play into `relay`. It looks at the relay between blocks, which it cuts short for that."""

    def __init__(self, relay: Relay, source: Source, most_points: int = MOST_POINTS) -> None:
        self._relay, self._source = relay, source
        half_cycle = source.layout.rate_hz / relay.settings.frequency_hz / 2
        self._every = math.ceil(max(half_cycle, (source.layout.n_samples or 0) / most_points))
        self._times_s: list[float] = []
        self.rms: dict[str, list[float]] = {}  # by channel
        self.banks = {zone.name: BankTrace() for zone in relay.settings.banks}

    @property
    def layout(self) -> Layout:
        return self._source.layout

    @property
    def time_s(self) -> Floats:
        return np.array(self._times_s)

    def blocks(self) -> Iterator[Block]:
        unseen = 0
        for block in self._source.blocks():
            start = 0
            while start < len(block):
                end = min(start + self._every - unseen, len(block))
                yield Block(block.analog[start:end], block.status[start:end])
                start, unseen = end, (unseen + end - start) % self._every
                if not unseen:
                    self._look()
        if unseen:
            self._look()

    def _look(self) -> None:
        status = self._relay.status()
        self._times_s.append(status["elapsed_s"])
        for name, channel in status["channels"].items():
            self.rms.setdefault(name, []).append(channel["rms"] if channel["usable"] else math.nan)
        for name, trace in self.banks.items():
            trace.note(status["zones"][name]["locator"])


def excerpts(source: Source, spans_s: list[tuple[float, float]]) -> list[tuple[Floats, Block]]:
    """The times and samples of each span. It reads no further than the last of them."""
    rate_hz = source.layout.rate_hz
    spans = [(max(0, round(start_s * rate_hz)), round(end_s * rate_hz)) for start_s, end_s in spans_s]
    pieces = [[np.empty((0, len(source.layout.analog)))] for _ in spans]
    first = 0
    for block in source.blocks() if spans else ():
        for (start, end), kept in zip(spans, pieces, strict=True):
            if start < first + len(block) and end > first:
                kept.append(block.analog[max(start - first, 0) : end - first].copy())
        first += len(block)
        if first >= max(end for _, end in spans):
            break
    return [((start + np.arange(len(analog))) / rate_hz, Block(analog, np.empty((len(analog), 0), np.uint8)))
            for (start, _), analog in zip(spans, map(np.concatenate, pieces), strict=True)]
