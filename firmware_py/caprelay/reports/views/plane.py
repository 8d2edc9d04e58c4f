"""The unbalance plane of one balance equation: which way each location's failures move it, and how far.

The radius is the inverse hyperbolic sine of the unbalance, in multiples of the first failed element's. So it is
nearly linear up to two, and a trip at fifty still fits. People read it in volts or amperes, since a number of
multiples would pass for a count.
The page's script uses `data-scale` and `data-rim` to do the same.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from caprelay.bank.balance import relative_change
from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import Location
from caprelay.bank.roles import is_current
from caprelay.bank.thresholds import Basis, find_limit
from caprelay.reports.markup.axis import si_prefix
from caprelay.reports.markup.tags import Html, svg, tag
from caprelay.settings.bank_zone import BankZone

_WIDTH, _HEIGHT, _RIM = 470, 392, 156
_RING_GAP = 26  # room for a label
_FAINTEST_ELEMENTS = 0.05
_ALIKE_RAD = math.radians(4)
_WIDEST_RAD = math.radians(26)
_RINGS = tuple(digit * 10.0**power for power in range(-6, 7) for digit in (1, 2, 5))  # in volts or amperes
_BLUE, _AMBER, _RED = "#1467b3", "#d98a00", "#c62f23"


@dataclass
class Sector:
    """Locations whose failures point the same way, and the least that one failure and a trip read there."""

    angle_rad: float
    fuses: bool
    first_elements: float
    trip_elements: float = math.inf
    locations: list[Location] = field(default_factory=list)


@lru_cache(maxsize=256)
def _trip_change(circuit: Circuit, location: Location, basis: Basis, trip_pu: float) -> float:
    """The relative change of capacitance at which the stress trips; 0 when it never does."""
    limit = find_limit(circuit, location, basis, trip_pu)
    return limit.branch.farads(limit.damage) / limit.branch.farads() - 1 if limit.reached else 0.0


def find_sectors(zone: BankZone, equation: int) -> list[Sector]:
    circuit, sectors = zone.circuit, list[Sector]()
    for index, (location, branch) in enumerate(circuit.branches.items()):
        signature = complex(zone.balance.signatures[equation, index])
        if abs(signature) < _FAINTEST_ELEMENTS:
            continue
        per_change = signature / relative_change(circuit, index, Damage(1))
        trip = per_change * _trip_change(circuit, circuit.twin(location), zone.stress.basis, zone.stress.trip_pu)
        rays = [(False, signature)]
        if branch.fusing == "external" and branch.most_units():
            rays.append((True, per_change * relative_change(circuit, index, Damage(units=1))))
        for fuses, ray in rays:
            alike = [sector for sector in sectors if sector.fuses == fuses
                     and abs(cmath.phase(ray * cmath.rect(1, -sector.angle_rad))) < _ALIKE_RAD]
            sector = alike[0] if alike else Sector(cmath.phase(ray), fuses, abs(ray))
            sectors += [] if alike else [sector]
            sector.locations.append(location)
            sector.first_elements = min(sector.first_elements, abs(ray))
            if (trip / ray).real > 0:
                sector.trip_elements = min(sector.trip_elements, abs(trip))
    return sectors


def equation_title(name: str) -> str:
    return ", ".join(name.upper().split())


class Reading(NamedTuple):
    """An equation's unbalance as the primary rms value that it comes to in the channel that failures move most."""

    channel: str
    unit: str
    per_element: float

    def text(self, elements: float) -> str:
        value = float(f"{elements * self.per_element:.3g}")
        size, prefix = si_prefix(value)
        return f"{value / size:g} {prefix}{self.unit}"


def reading_of(zone: BankZone, name: str) -> Reading:
    balance = zone.balance
    row = next(row for k, row in enumerate(balance.equations) if balance.name(k) == name)
    shares = abs(row) * abs(balance.moves).max(axis=1)
    column = max(row.nonzero()[0], key=lambda column: float(f"{shares[column]:.6g}"))
    role, weight = balance.roles[column], abs(float(row[column]))
    return Reading(role.upper(), "A" if is_current(role) else "V", zone.circuit.base(role) / weight)


def size_note(equation: Mapping[str, Any], places: Sequence[Mapping[str, Any]]) -> str:
    """Why the unbalance is not the count times that of one element, where they differ. It takes parts of the status."""
    n_elements = sum(place["total"] + place.get("suspected", 0) for place in places)
    n_fuses = sum(place["fuses_blown"] for place in places)
    size = abs(complex(*equation["point"]) - complex(*equation["drift"]))
    if n_fuses:
        return "A blown fuse moves it as far as many elements do."
    if not n_elements or abs(size - n_elements) < 0.5:
        return ""
    if size > n_elements:
        return "Each further failure in one place adds more than the last."
    if sum(bool(place["total"]) for place in places) > 1:
        return "Failures in different places cancel, or show in another equation."
    return "These failures move this equation less than that."


def _names(sector: Sector, everywhere: Sequence[Location]) -> list[str]:
    """The fewest words that cover exactly the sector's locations: "A upper" for its left and its right."""
    names, left = [], list(sector.locations)
    while left:
        for kept in ((0,), (0, 1), (0, 2), (0, 3), (0, 1, 2), (0, 1, 2, 3)):
            covered = [place for place in everywhere if all(place[k] == left[0][k] for k in kept)]
            if set(covered) <= set(sector.locations):
                break
        names.append(" ".join([*filter(None, (left[0][k] for k in kept)), *["fuse"] * sector.fuses]))
        left = [place for place in left if place not in covered]
    return names


class Plane:
    def __init__(self, zone: BankZone, equation: int) -> None:
        self._zone, self.name = zone, zone.balance.name(equation)
        self.sectors, self.reading = find_sectors(zone, equation), reading_of(zone, self.name)
        levels = [level for sector in self.sectors for level in (sector.first_elements, sector.trip_elements)
                  if math.isfinite(level)]
        self._reach = 1.7 * max([4.0, *levels])
        self._scale = _RIM / math.asinh(self._reach)

    def _radius(self, elements: float) -> float:
        return min(self._scale * math.asinh(elements), _RIM)

    def _place(self, point: complex) -> complex:
        return cmath.rect(self._radius(abs(point)), -cmath.phase(point))

    def _half_width_rad(self, sector: Sector) -> float:
        gaps = [abs(cmath.phase(cmath.rect(1, other.angle_rad - sector.angle_rad))) for other in self.sectors]
        return min([_WIDEST_RAD, *(0.44 * gap for gap in gaps if gap > _ALIKE_RAD)])

    def _sector(self, sector: Sector) -> Html:
        half_rad = self._half_width_rad(sector)

        def arc(radius: float, sweep: int = 1) -> str:
            start, end = (cmath.rect(radius, side * sweep * half_rad - sector.angle_rad) for side in (-1, 1))
            return f"{_xy(start)}A{radius:.1f} {radius:.1f} 0 0 {int(sweep > 0)} {_xy(end)}"

        first, trip = self._radius(sector.first_elements), self._radius(sector.trip_elements)
        parts = [
            tag("path", d=f"M{arc(first * 0.5)}L{arc(_RIM, -1)}z", fill=_BLUE, fill_opacity=0.08, class_="sector",
                data_locations=" ".join(location.label for location in sector.locations),
                data_counts="fuses_blown" if sector.fuses else "total"),
            tag("path", d=f"M{arc(first)}", fill="none", stroke=_AMBER, stroke_width=2.5, stroke_dasharray="4 2.5",
                class_="alarm-level"),
        ]
        if math.isfinite(sector.trip_elements):
            parts += [tag("path", d=f"M{arc(trip)}L{arc(_RIM, -1)}z", fill=_RED, fill_opacity=0.13, class_="beyond"),
                      tag("path", d=f"M{arc(trip)}", fill="none", stroke=_RED, stroke_width=2.5, class_="trip-level")]
        return tag("g", parts)

    def _labels(self) -> list[Html]:
        """One block of names for each direction, since a fuse in one place can look like a short in another."""
        blocks: dict[int, tuple[float, list[str]]] = {}
        for sector in self.sectors:
            key = round(math.degrees(sector.angle_rad) / 10) % 36
            blocks.setdefault(key, (sector.angle_rad, []))[1].extend(_names(sector, self._zone.circuit.locations))
        labels = []
        for angle_rad, names in blocks.values():
            way, names = cmath.rect(1, -angle_rad), [*(f"{name}," for name in names[:-1]), names[-1]]
            lines = names if abs(way.real) < 0.8 else [
                line for name in names for line in (name.rsplit(" ", 1) if len(name) > 8 else [name])]
            anchor = "middle" if abs(way.real) < 0.2 else "start" if way.real > 0 else "end"
            top = way.imag * (_RIM + 8) + 7 * len(lines) * (way.imag - 1) + 11.5
            labels += [tag("text", line, x=way.real * (_RIM + 8), y=top + 14 * row, text_anchor=anchor)
                       for row, line in enumerate(lines)]
        return labels

    def _rings(self) -> Html:
        # Their numbers go along the bearing that is farthest from every sector.
        bearing_rad = max((math.radians(degrees) for degrees in (*range(30, 360, 15), 0, 15)), key=lambda angle: round(
            min([1.0, *(abs(cmath.phase(cmath.rect(1, angle - sector.angle_rad))) for sector in self.sectors)]), 2))
        parts = [tag("circle", r=_RIM, fill="none", stroke="currentColor", opacity=0.3),
                 tag("path", d="M-5 0h10M0 -5v10", stroke="currentColor", opacity=0.5)]
        last = 0.0
        for elements in (value / self.reading.per_element for value in _RINGS):
            radius = self._radius(elements)
            if last + _RING_GAP < radius < _RIM - 14:
                last, spot = radius, cmath.rect(radius, -bearing_rad)
                parts += [tag("circle", r=radius, fill="none", stroke="currentColor", opacity=0.13),
                          tag("text", self.reading.text(elements), x=spot.real, y=spot.imag + 4, text_anchor="middle",
                              font_size=11, class_="ring-label")]
        return tag("g", parts)

    def draw(self, path: Sequence[complex] = ()) -> Html:
        """`path` is the way that the unbalance took, in elements; its end is marked."""
        spots = [self._place(point) for point in path]
        trail = [tag("path", d="M" + "L".join(map(_xy, spots)), fill="none", stroke=_BLUE, stroke_width=1.8,
                     stroke_linejoin="round", opacity=0.7),
                 tag("circle", cx=spots[-1].real, cy=spots[-1].imag, r=6, fill=_BLUE, stroke="#fff", stroke_width=2)
                 ] if spots else []
        keys = [(8, _AMBER, "4 2.5", "alarm-level", "one failure"), (_WIDTH - 58, _RED, None, "trip-level", "trip")]
        legend = [(tag("path", d=f"M{x} {_HEIGHT - 10}h20", stroke=colour, stroke_width=2.5, stroke_dasharray=dashes,
                       class_=name), tag("text", text, x=x + 26, y=_HEIGHT - 6, font_size=12))
                  for x, colour, dashes, name, text in keys]
        figure = tag("g", self._rings(), map(self._sector, self.sectors),
                     tag("g", self._labels(), font_size=13, font_weight=600), trail,
                     transform=f"translate({_WIDTH / 2} {_HEIGHT / 2 - 2})", class_="field", data_scale=self._scale,
                     data_rim=_RIM, data_channel=self.reading.channel, data_unit=self.reading.unit,
                     data_per_element=f"{self.reading.per_element:.6g}")
        return svg(_WIDTH, _HEIGHT, f"Unbalance plane of {equation_title(self.name)}", figure, legend, class_="plane")


def _xy(spot: complex) -> str:
    return f"{spot.real:.1f} {spot.imag:.1f}"


def planes(zone: BankZone) -> list[Plane]:
    """One for each equation that a failure moves; the one that tells most locations apart comes first."""
    if not any(zone.balance.visible()):
        return []
    found = [Plane(zone, equation) for equation in range(len(zone.balance.equations))]
    return sorted((plane for plane in found if plane.sectors), key=lambda plane: -len(plane.sectors))
