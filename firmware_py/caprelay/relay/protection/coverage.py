"""What trips for each kind of fault in one bank, and what nothing covers.

Faults in the rack are solved on the circuit model and shown to the relay's own levels, with a margin for the
transformers, on strong and weak buses. So the list holds for any connection and wiring.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.roles import BUS_VOLTAGES, PHASE_CURRENTS
from caprelay.bank.thresholds import GROSS_STRESS_PU, solve_failed
from caprelay.common.samples import Floats
from caprelay.core.measurement import Measurement
from caprelay.core.stage import Context
from caprelay.protection.nameplate import Nameplate
from caprelay.protection.rack_step import RackStep
from caprelay.relay.protection.elements import numbered
from caprelay.relay.protection.nameplate import NameplateDesign, Slots, bridged_change, scaled_farads
from caprelay.relay.protection.rack_fault import steps_count, switches_unseen
from caprelay.relay.protection.unbalance import BUS_SLOPE, SHORTED_MARGIN, open_poles, restraining_roles
from caprelay.relay.protection.unbalance_plan import ComparatorPlan, Planner
from caprelay.settings.elements import Element

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone

FLASHOVER, BLOWN_FUSES = "flashover", "blown fuses"
IN_SERVICE, NO_HISTORY = "in service", "at the first energisation, or with a wrong breaker status"
_BUSES = ((10.0, 1.0), (12.0, 3.0), (40.0, 3.0), (1000.0, 1.0))  # the short-circuit ratio, and X0 / X1
_SOURCE = 0.001 + 1j  # with no resistance at all, a fault can resonate with it exactly
_MARGIN_ERRORS, _MARGIN = 2.0, 1.1  # above the nameplate's level in standard errors, and above any other as a factor
_BLIND_RADIUS = 0.3  # of what an open pole gives: the core ignores 0.2
_BLIND_COSINE = 0.8  # around the way to tolerated shorts: the core ignores 0.87
_INHERENT_PU = 0.05  # of a phase, with every rack 2.5 % off
_STEP_MARGIN = 1.05  # a step has no tolerances in it, only the transformers' errors
_STANDING = 1e-12  # no working input reads exactly nothing
_NOISE_PU = 3e-4  # of a live input in a block of the step stage, at 45 dB; an unbalance input has a tenth
_STEP_BLOCKS_S = 0.75  # what that stage takes to measure, beyond its delay
_BOLTED = 1e4  # times the capacitance
_LIVE_PU = 0.6  # below this share of its healthy value, an input may block a function that has a null

Phasors = Mapping[str, complex]


class _Case(NamedTuple):
    location: str
    size: int  # groups bridged, or units open
    stress_pu: float | None  # None when the whole location is bridged
    phasors: list[Phasors]  # on each bus


class _Function(NamedTuple):
    name: str
    delay_s: float
    plan: ComparatorPlan
    level_pu: float
    blind_spots: list[complex]
    blind_rays: list[complex]
    roles: list[str]
    restraint: dict[str, complex]  # the weight of each bus voltage


def _on_each_bus(circuit: Circuit, farads: Floats, healthy: Phasors) -> list[Phasors]:
    """The bus moves by what the fault's own current drops in the source."""
    solved = [circuit.solve(farads, bus_v).signals for bus_v in np.eye(3, dtype=complex)]
    siemens = np.array([[each[role] for each in solved] for role in PHASE_CURRENTS])
    bus_v, line_a = (np.array([healthy[role] for role in roles]) for roles in (BUS_VOLTAGES, PHASE_CURRENTS))
    ohms = [_SOURCE * circuit.base_v / circuit.base_a / ratio * (np.eye(3) + (zero - 1) / 3) for ratio, zero in _BUSES]
    return [circuit.solve(farads, np.linalg.solve(np.eye(3) + ohm @ siemens, bus_v + ohm @ line_a)).signals
            for ohm in ohms]


def _flashovers(circuit: Circuit) -> Iterator[tuple[str, int, float | None, Floats]]:
    per_v = np.array([branch.unit_stress_per_v(Damage()) for branch in circuit.branches.values()])
    for k, (place, branch) in enumerate(circuit.branches.items()):
        for groups in range(1, branch.groups):
            share = groups / branch.groups
            farads = scaled_farads(circuit, [k], 1 + float(bridged_change(circuit, place, share)))
            stress_pu = abs(circuit.solve(farads).branch_v) * per_v
            stress_pu[k] /= 1 - share
            yield place.label, groups, float(stress_pu.max()), farads
        farads = scaled_farads(circuit, [k], _BOLTED)
        others_pu = float((abs(circuit.solve(farads).branch_v) * per_v).max())
        if not place.position or others_pu > GROSS_STRESS_PU:
            yield place.label, branch.groups, None, farads


def _blown_fuses(circuit: Circuit) -> Iterator[tuple[str, int, float | None, Floats]]:
    for place, branch in circuit.branches.items():
        for units in range(1, branch.most_units() + 1) if branch.fusing != "fuseless" else ():
            damage = {place: Damage(units=units)}
            yield place.label, units, solve_failed(circuit, damage).stress_pu("unit"), circuit.farads(damage)


def _tripping(stages: Mapping[str, Sequence[Element]]) -> list[str]:
    return [name for function, tables in stages.items() for name, table in numbered(function, tables).items()
            if table.action == "trip"]


class Study:
    """With `sure`, a case trips only if it does so with a margin; else, if it may with the transformers' errors."""

    def __init__(self, zone: BankZone, origin: str, *, sure: bool = True) -> None:
        self._zone, self._planner, self._sign = zone, Planner(zone, origin), 1 if sure else -1
        self._design = design = NameplateDesign(zone)
        idle = Context(Measurement([], [], [], [], 64 * zone.bank.frequency_hz, zone.bank.frequency_hz))
        channels, flags = range(len(design.roles)), [0] * len(design.roles)
        self._nameplate = Nameplate(idle, design, channels, Slots(), 0.0, flags, [], 0, 0, switches_unseen(zone))
        self._step = RackStep(idle, design, channels, 0.0, 0.0, 0, False, flags, 1, 0, 0, 0)
        self._noise_pu = (_NOISE_PU * np.where(design.columns[-1] == 0, 0.1, abs(design.columns[-1]))).tolist()
        rack = zone.protection.rack_fault
        self._rack_trips = rack.enabled and rack.action == "trip"
        self._nulled = list(self._nulled_functions())

    def _nulled_functions(self) -> Iterator[_Function]:
        planner, signals = self._planner, self._planner.signals
        for plans in planner.rack_fault().values() if self._rack_trips else ():
            for plan in plans:
                weights = signals.weights(plan.equation)
                yield _Function("rack_fault", planner.rack_fault_s(), plan, plan.fast_pu, open_poles(signals, plan),
                                plan.shorted, list(weights),
                                {role: BUS_SLOPE * weights[role] for role in restraining_roles(signals, plan)})
        for element in planner.elements():
            for plan in element.comparators if element.table.action == "trip" else ():
                yield _Function(element.name, element.slow_s, plan, max(sector.slow_pu for sector in plan.sectors), [],
                                [], list(signals.weights(plan.equation)), {})

    def _operates(self, function: _Function, phasors: Phasors, lost: str | None) -> bool:
        signals, equation = self._planner.signals, function.plan.equation
        used, derived = (*function.roles, *equation.reference), self._zone.derivations
        if lost in used or any(lost in derived[role].weights for role in used if role in derived) or any(
                abs(phasors[role]) < _LIVE_PU * abs(signals.healthy[role]) for role in function.roles):
            return False
        point = signals.value(equation, phasors)
        restraint_pu = abs(sum(weight * phasors[role] for role, weight in function.restraint.items()))
        if self._sign > 0 and not equation.reference:  # with no null, the bank's own unbalance may oppose the fault's
            restraint_pu += _INHERENT_PU * function.plan.gain
        return (abs(point) - restraint_pu > _MARGIN * function.level_pu
                and all(abs(point - spot) > _BLIND_RADIUS * abs(spot) for spot in function.blind_spots)
                and all(abs(point) > _MARGIN * SHORTED_MARGIN * abs(end)
                        or (point / end).real < _BLIND_COSINE * abs(point / end) for end in function.blind_rays))

    def fitted_delay_s(self, phasors: Phasors, lost: str | None, has_history: bool) -> float | None:
        """Of the rack fault stages that fit the circuit, beyond the timer that they share."""
        table, roles = self._zone.protection.rack_fault, self._design.roles
        if not self._rack_trips:
            return None
        readings = [0 if role == lost else phasors[role] or _STANDING for role in roles]
        # A lost input may read nothing, or give no samples.
        verdicts = [self._nameplate.study(readings, _MARGIN_ERRORS if self._sign > 0 else -1.0, has_history, missing)
                    for missing in (-1, *([roles.index(lost)] if lost else ()))]
        if all(slow for _, slow, _ in verdicts):
            return max(max(0.0 if fast else table.backup_s, fused * table.fuse_s) for fast, _, fused in verdicts)
        if not (has_history and steps_count(self._zone)):
            return None
        before, after = ([None if role == lost else state[role] for role in roles]
                         for state in (self._planner.signals.healthy, phasors))
        multiple, fused = self._step.study(before, after, self._noise_pu)
        return max(table.step_s, fused * table.fuse_s) + _STEP_BLOCKS_S if multiple > _STEP_MARGIN**self._sign else None

    def trips(self, phasors: Phasors, lost: str | None, has_history: bool) -> tuple[str, float] | None:
        """The function that is sure to trip first, and its delay."""
        found = []
        if (delay_s := self.fitted_delay_s(phasors, lost, has_history)) is not None:
            found.append((self._planner.rack_fault_s() + delay_s, "rack_fault"))
        for function in self._nulled if has_history else ():
            if all(function.delay_s < delay_s for delay_s, _ in found) and self._operates(function, phasors, lost):
                found.append((function.delay_s, function.name))
        return min(found)[::-1] if found else None

    def trips_a_sound_bank(self, phasors: Phasors) -> bool:
        """Whether these phasors, of a disturbed system or an open pole, trip the bank for as long as they last."""
        protection = self._zone.protection
        held = (protection.rack_fault.enabled and not protection.unbalance_elements()
                and self._nameplate.is_outside([phasors[role] for role in self._design.roles]))
        return self.fitted_delay_s(phasors, None, False) is not None or any(
            self._operates(function, phasors, None) and not (held and function.plan.equation.follows_system)
            for function in self._nulled)

    def trips_without_null(self, phasors: Phasors) -> bool:
        """Whether these phasors trip a function that has no angle to take a null against."""
        return any(self._operates(function, phasors, None) for function in self._nulled
                   if not function.plan.equation.reference)

    def row(self, fault: str, cases: Sequence[_Case], condition: str, lost: str | None = None) -> dict[str, Any]:
        delays_s: dict[str, float] = {}
        uncovered = []
        for case in cases:
            found = [self.trips(phasors, lost, condition != NO_HISTORY) for phasors in case.phasors]
            if all(found):
                for name, delay_s in filter(None, found):
                    delays_s[name] = max(delay_s, delays_s.get(name, 0.0))
            else:
                uncovered.append({"location": case.location, "size": case.size,
                                  "stress_pu": case.stress_pu and round(case.stress_pu, 2)})
        return {"fault": fault, "condition": condition, "lost": lost, "trips": list(delays_s),
                "delay_s": round(max(delays_s.values()), 3) if delays_s else None,
                "cases": len(cases), "uncovered": uncovered}


def _other_rows(zone: BankZone) -> Iterator[dict[str, Any]]:
    """The faults whose cover follows from which functions are on."""
    protection, visible = zone.protection, zone.balance.visible()
    counting = [name for name, is_on in (("stress", zone.stress.trip), ("count", zone.stress.max_failures),
                                         ("element_stress", zone.stress.trip and zone.stress.element_trip_pu))
                if is_on and any(visible)]
    unbalance = [plan.name for plan in Planner(zone, "").elements() if plan.table.action == "trip"]
    unseen = [place.label for place, seen in zip(zone.circuit.locations, visible, strict=True) if not seen]
    phase: dict[str, Sequence[Element]] = {"50P": protection.phase_instantaneous, "51P": protection.phase_timed}
    for fault, trips in (
        ("elements that fail one by one", counting + unbalance),
        ("a fault between phases at the bank", _tripping(phase)),
        ("a fault to ground at the bank",
         _tripping({**phase, "50G": protection.ground_instantaneous, "51G": protection.ground_timed})),
        ("lasting overvoltage", _tripping({"59C": protection.capacitor_overvoltage, "59": protection.overvoltage})),
        ("harmonic overload", _tripping({"59C": protection.capacitor_overvoltage, "49": protection.overload})),
        ("a breaker that fails to open", _tripping({"50BF": list(filter(None, [protection.breaker_failure]))})),
    ):
        gaps = unseen if trips and trips == counting else []
        yield {"fault": fault, "condition": IN_SERVICE, "lost": None, "trips": trips, "delay_s": None, "cases": None,
               "uncovered": [{"location": label, "size": None, "stress_pu": None} for label in gaps]}


def fault_rows(zone: BankZone, origin: str, only: tuple[str, str] | None = None) -> Iterator[dict[str, Any]]:
    """The rows of the faults in the rack; or `only` that of one fault and condition."""
    study, circuit = Study(zone, origin), zone.circuit
    healthy = circuit.solve().signals
    conditions = {IN_SERVICE: None, NO_HISTORY: None, **{f"with {role} lost": role for role in zone.channels.analog}}
    for fault, states in ((FLASHOVER, _flashovers(circuit)), (BLOWN_FUSES, _blown_fuses(circuit))):
        wanted = [condition for condition in conditions if only in (None, (fault, condition))]
        cases = [_Case(label, size, stress_pu, _on_each_bus(circuit, farads, healthy))
                 for label, size, stress_pu, farads in (states if wanted else ())
                 if stress_pu is None or stress_pu > GROSS_STRESS_PU]
        yield from (study.row(fault, cases, condition, conditions[condition]) for condition in wanted if cases)


def coverage(zone: BankZone, origin: str) -> list[dict[str, Any]]:
    """A row for each kind of fault and each condition, fit for JSON."""
    return [*fault_rows(zone, origin), *_other_rows(zone)]
