"""How many more failures a location can take before the bank trips."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.thresholds import solve_failed
from caprelay.settings.bank_zone import BankZone

Place = dict[str, Any]  # a location in the locator's status


@lru_cache(maxsize=4096)
def _stresses(circuit: Circuit, basis: str, damage: tuple[Damage, ...]) -> list[float]:
    failed = solve_failed(circuit, dict(zip(circuit.locations, damage, strict=True)))
    return list((failed.unit_stress_pu if basis == "unit" else failed.element_stress_pu).values())


def counts_fuses(zone: BankZone) -> bool:
    """Whether it is blown fuses, and not failed elements, that bring this bank to its trip."""
    return zone.bank.fusing == "external" and zone.stress.basis == "unit"


class Margin:
    """It takes the worst case, in which a location's failures gather in one group or string."""

    def __init__(self, zone: BankZone, places: Sequence[Place]) -> None:
        self._zone, self._places, self._branches = zone, places, list(zone.circuit.branches.values())
        self._damage = tuple(
            Damage(min(place["total"] + place.get("suspected", 0), branch.most_elements()),
                   min(place["fuses_blown"], branch.most_units()))
            for place, branch in zip(places, self._branches, strict=True))
        # Failures that lie apart stress less than this model says, so the largest ratio is the bus voltage.
        ratios = [place["stress_pu"] / modelled for place, modelled in zip(places, self._at(self._damage), strict=True)
                  if place["stress_pu"] and modelled]
        self._bus_pu = max(ratios, default=1.0)

    def _at(self, damage: tuple[Damage, ...]) -> list[float]:
        return _stresses(self._zone.circuit, self._zone.stress.basis, damage)

    def share(self, index: int) -> float:
        """How far the stress has come from that of a healthy bank to the trip, from 0 to 1."""
        healthy_pu = self._bus_pu * self._at((Damage(),) * len(self._damage))[index]
        room_pu = max(self._zone.stress.trip_pu - healthy_pu, 1e-6)
        return min(max(float((self._places[index]["stress_pu"] or 0.0) - healthy_pu) / room_pu, 0.0), 1.0)

    def failures_to_trip(self, index: int) -> int | None:
        """0 when the location is past its limit already, and None when no count there reaches it."""
        stress, place = self._zone.stress, self._places[index]
        count = place["total"] + place["fuses_blown"] + place.get("suspected", 0)
        by_count = None if stress.max_failures is None else max(stress.max_failures + 1 - count, 0)
        return min((n for n in (by_count, self._by_stress(index), self._by_elements(index)) if n is not None),
                   default=None)

    def _by_elements(self, index: int) -> int | None:
        limit_pu, (elements, units) = self._zone.stress.element_trip_pu, self._damage[index]
        if limit_pu is None or counts_fuses(self._zone):
            return None
        for count in range(elements, self._branches[index].most_elements() + 1):
            damage = (*self._damage[:index], Damage(count, units), *self._damage[index + 1 :])
            if self._bus_pu * _stresses(self._zone.circuit, "element", damage)[index] > limit_pu:
                return count - elements
        return None

    def _by_stress(self, index: int) -> int | None:
        trip_pu, branch, (elements, units) = self._zone.stress.trip_pu, self._branches[index], self._damage[index]
        if (self._places[index]["stress_pu"] or 0.0) > trip_pu:
            return 0
        futures = ([Damage(0, n) for n in range(units + 1, branch.most_units() + 1)] if counts_fuses(self._zone)
                   else [Damage(n, units) for n in range(elements + 1, branch.most_elements() + 1)])
        for more, future in enumerate(futures, 1):
            if self._bus_pu * self._at((*self._damage[:index], future, *self._damage[index + 1 :]))[index] > trip_pu:
                return more
        return None
