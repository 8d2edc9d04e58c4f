"""The levels and delays of a bank's unbalance elements, from its nameplate and its settings."""

from __future__ import annotations

from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

from caprelay.bank.locations import Location, find_location
from caprelay.bank.roles import PHASE_CURRENTS
from caprelay.bank.signals import Equation, Signals, angle_deg
from caprelay.bank.thresholds import Thresholds
from caprelay.common.errors import InputError
from caprelay.settings.protection import UnbalanceElement

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone

# The fast level is the larger of these: twice the slow one, and four times the worst drift of capacitance.
FAST_OVER_SLOW = 2.0
FAST_CAPACITANCE_PU = 0.06
# A default alarm and trip stay above what a healthy bank can stand at: by its tolerances, in per unit of
# capacitance, and where the signal holds it, by the system's zero sequence.
_LEAST_CAPACITANCE_PU, _LEAST_ZERO_SEQUENCE_PU = (0.012, 0.02), (0.03, 0.05)

_NEEDS = {
    "59NU": "vod, vnn, or vn with v3v0 or with va, vb and vc",
    "59NT": "vn or vnn",
    "60N": "in, ig, or the three bridge currents of an H-bridge",
    "60P": "iha, ihb and ihc, and for unequal sections the phase currents too",
    "87V": 'tap voltages, with va, vb and vc or, for against = "tap", the taps of both sections',
    "50Q": "ia, ib and ic, or two of them in an ungrounded bank",
    "21C": "va, vb and vc, the currents of the phases or the strings, and vn unless the bank is solidly grounded",
}


class Sector(NamedTuple):
    """The levels that hold when the signal points nearest to `direction`."""

    label: str
    direction: complex
    alarm_pu: float
    slow_pu: float

    def as_dict(self) -> dict[str, object]:
        return {"label": self.label, "angle_deg": angle_deg(self.direction), "alarm_pu": self.alarm_pu,
                "slow_pu": self.slow_pu}


class ComparatorPlan(NamedTuple):
    equation: Equation
    sectors: list[Sector]
    fast_pu: float
    gain: float  # signal for each per unit of capacitance
    shorted: list[complex]  # as Thresholds.shorted


class ElementPlan(NamedTuple):
    name: str
    table: UnbalanceElement
    comparators: list[ComparatorPlan]
    slow_s: float
    fast_s: float


class Planner:
    def __init__(self, zone: BankZone, origin: str) -> None:
        self.zone, self.origin = zone, origin
        self.signals = Signals(zone.circuit, zone.measured)
        # An external fuse must have time to clear its shorted unit.
        self.fast_s = 0.3 if zone.bank.fusing == "external" else 0.08

    @cached_property
    def _thresholds(self) -> Thresholds:
        return Thresholds(self.signals, self.zone.stress.basis, self.zone.stress.trip_pu)

    def _given(self, name: str, key: str, levels: float | dict[str, float] | None) -> dict[Location, float]:
        places = self.zone.circuit.locations
        if not isinstance(levels, dict):
            return dict.fromkeys(places, levels) if levels else {}
        try:
            return {find_location(label, places): level for label, level in levels.items()}
        except InputError as error:
            raise InputError(f"{self.origin}: [protection.{name}] {key}: {error}") from None

    def _comparator(self, name: str, table: UnbalanceElement, equation: Equation) -> ComparatorPlan:
        alarms, slows = self._given(name, "alarm_pu", table.alarm_pu), self._given(name, "slow_pu", table.slow_pu)
        gain = self._thresholds.gain(equation)
        sectors: dict[int, Sector] = {}
        reached_pu = []
        for place in equation.locations:
            readings = self._thresholds.readings(equation, place)
            if abs(readings.one_element) < 1e-9 * gain:
                continue
            # Healthy units may already be at the limit, but the level must still need a failure.
            least_pu = min(abs(readings.one_element), abs(readings.one_unit)) / 2
            trip = readings.trip if abs(readings.trip) > least_pu else readings.one_unit
            slow_pu = slows.get(place, max(abs(readings.trip), least_pu))
            alarm_pu = alarms.get(place, readings._replace(trip=slow_pu).alarm_pu(table.alarm_on))
            if self._thresholds.limits[self.zone.circuit.twin(place)].reached:
                reached_pu.append(slow_pu)
            twelfth = round(angle_deg(trip) / 30) % 12
            if other := sectors.get(twelfth):
                # Locations that the signal cannot tell apart share the lower of their levels.
                sectors[twelfth] = Sector(f"{other.label}, {place.label}", other.direction,
                                          min(alarm_pu, other.alarm_pu), min(slow_pu, other.slow_pu))
            else:
                sectors[twelfth] = Sector(place.label, trip / abs(trip), alarm_pu, slow_pu)
        highest_pu = max([*reached_pu, *(sector.slow_pu for sector in sectors.values())], default=0.0)
        fast_pu = table.fast_pu or max(FAST_OVER_SLOW * highest_pu, FAST_CAPACITANCE_PU * gain)
        return ComparatorPlan(equation, list(sectors.values()), fast_pu, gain, self._thresholds.shorted(equation))

    def _comparators(self, name: str, table: UnbalanceElement, equations: list[Equation]) -> list[ComparatorPlan]:
        return [comparator for equation in equations if (comparator := self._comparator(name, table, equation)).sectors]

    def element(self, name: str, table: UnbalanceElement) -> ElementPlan:
        comparators = self._comparators(name, table, self.signals.for_function(name, against_bus=table.is_against_bus))
        if not comparators:
            raise InputError(f"{self.origin}: [protection.{name}] of {self.zone.name!r} needs {_NEEDS[name]} in "
                             "[channels]. Wire them or remove the table.")
        if table.null_pu is not None and len(table.null_pu) != len(comparators):
            raise InputError(f"{self.origin}: [protection.{name}] null_pu has {len(table.null_pu)} pairs, but the "
                             f"function has {len(comparators)} comparators. Give one [real, imaginary] for each.")
        # A signal that follows the system must ride through its faults and a single-pole reclose.
        slow_s, fast_s = (5.0, 2.0) if comparators[0].equation.follows_system else (0.5, self.fast_s)
        return ElementPlan(name, table, comparators, slow_s if table.slow_s is None else table.slow_s,
                           fast_s if table.fast_s is None else table.fast_s)

    def elements(self) -> list[ElementPlan]:
        given = [self.element(name, table) for name, table in self.zone.protection.unbalance_elements().items()]
        return given or self.default_elements()

    def default_elements(self) -> list[ElementPlan]:
        """Where failures cannot be located and the file sets no unbalance function, the one that the wiring allows."""
        seen = compress(self.zone.circuit.locations, self.zone.balance.visible())
        if any(not place.is_auxiliary for place in seen) or self.zone.protection.unbalance_elements():
            return []
        for name in filter(self.signals.for_function, ("60P", "60N", "59NU", "59NT")):
            # A signal that follows the system has no steps counted, so this is the only warning before the trip.
            alarm_on = "element" if self.signals.for_function(name)[0].follows_system else "unit"
            plan = self.element(name, UnbalanceElement.model_validate({"alarm_on": alarm_on}))
            return [plan._replace(comparators=[self._above_standing(comparator) for comparator in plan.comparators])]
        return []

    def _above_standing(self, plan: ComparatorPlan) -> ComparatorPlan:
        common_mode = max(abs(weight * self.signals.common_mode[role])
                          for role, weight in self.signals.weights(plan.equation).items())
        alarm_pu, slow_pu = (max(own * plan.gain, system * common_mode)
                             for own, system in zip(_LEAST_CAPACITANCE_PU, _LEAST_ZERO_SEQUENCE_PU, strict=True))
        sectors = [sector._replace(alarm_pu=max(sector.alarm_pu, alarm_pu), slow_pu=max(sector.slow_pu, slow_pu))
                   for sector in plan.sectors]
        return plan._replace(sectors=sectors, fast_pu=max(plan.fast_pu, FAST_OVER_SLOW * slow_pu))

    def rack_fault(self) -> dict[str, list[ComparatorPlan]]:
        """The comparators of the stage that is on by default: those that can be nulled and that cancel the system."""
        chosen: dict[str, list[ComparatorPlan]] = {}
        if not self.zone.protection.rack_fault.enabled:
            return chosen
        table = UnbalanceElement.model_validate({})
        # Where the phase currents are sums of strings, one dead CT would read as a fault of its phase.
        summed = set(PHASE_CURRENTS) & set(self.zone.derivations) if self.zone.circuit.string_roles else set()
        # A phase's voltage or current that is derived from others is wrong, but not dead, when one of them is lost.
        derived = set(self.zone.derivations)
        for name in ("59NU", "60N", "60P", "50Q", "87V"):
            # 60P sees all that 60N does, and a tap's VT is the input most likely to fail in part.
            if (name == "87V" and "50Q" in chosen) or (name == "60N" and self.signals.for_function("60P")):
                continue
            if name == "87V" and "va" in derived:
                continue
            equations = [equation for equation in self.signals.for_function(name)
                         if equation.reference and not equation.follows_system
                         and summed.isdisjoint([*equation.operating, *equation.compensating])
                         and not (name == "60P" and derived.intersection(equation.compensating))]
            if comparators := self._comparators(name, table, equations):
                chosen[name] = comparators
        return chosen

    def rack_fault_s(self) -> float:
        given_s = self.zone.protection.rack_fault.delay_s
        return self.fast_s if given_s is None else given_s
