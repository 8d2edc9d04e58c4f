"""Adds a bank's unbalance functions to the core, and the part of its rack fault stage that has a null."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from caprelay.bank.roles import ALL_TAPS, BUS_VOLTAGES, LINE_VOLTAGES, ON_THE_BUS, PHASE_CURRENTS, is_current
from caprelay.bank.signals import Signals
from caprelay.common.samples import Floats
from caprelay.protection import unbalance as core
from caprelay.relay.protection.elements import RESTRIKE, Action, Comparator, add_definite, block_slots
from caprelay.relay.protection.inputs import BankInputs, fault_slot
from caprelay.relay.protection.rack_fault import add_rack_fault
from caprelay.relay.protection.unbalance_plan import ComparatorPlan, ElementPlan, Planner, Sector

_TUNING_STEP_PU = 0.04
_DEAD_VOLTAGE_PU, _DEAD_CURRENT_PU = 0.5, 0.25
# A blown fuse leaves VTs between lines in series, each with a part of the voltage and no zero sequence to show it.
_DEAD_LINE_PU = 0.85
# Of the system's unbalance: above the sum of a CT's, a VT's and a capacitor's errors.
_SYSTEM_SLOPE = 0.2
_DERIVED_SLOPES = 3  # an impedance from the other two CTs has the errors of both, on what may be the least current
# A VT that sags by d shows as d / 3 of zero sequence; this leaves a third to spare.
_VT_SLOPE = 4.0
_CT_SLOPE = 4 / 3  # of what a CT reads too low, with the same to spare
# Of what a change in the system's unbalance adds to the signal: a ratio five times too high leaves four times that.
BUS_SLOPE = 4.4
SHORTED_MARGIN = 1.1


class _Term(NamedTuple):
    channel: int
    tuning: tuple[complex, complex, complex]
    dead_level: float
    lost: int
    restrains: bool


class _Comparator(NamedTuple):
    """As core.Unbalance takes it."""

    terms: list[_Term]
    references: list[tuple[int, complex]]
    sectors: list[Sector]
    blind_spots: list[complex]
    blind_rays: list[complex]
    relative: bool
    compensated: bool
    fast_pu: float
    gain: float
    system_slope: float
    vt_slope: float
    ct_slope: float
    bus_slope: float
    null: complex | None
    sees_inrush: bool


def open_pole_states(signals: Signals) -> list[dict[str, complex]]:
    """The phasors with each pole of the bank's own breaker open."""
    states = []
    for bus_v, current in zip(np.eye(3, dtype=complex), PHASE_CURRENTS, strict=True):
        # That pole's terminal takes the voltage at which it draws no current.
        alone = signals.circuit.solve(bus_v=bus_v).signals
        shift_v = -signals.healthy[current] / alone[current]
        states.append({role: value + shift_v * alone[role] * (role not in ON_THE_BUS)
                       for role, value in signals.healthy.items()})
    return states


def open_poles(signals: Signals, plan: ComparatorPlan) -> list[complex]:
    """What the signal reads with one pole of the bank's own breaker open, which overstresses nothing.

    An ungrounded bank that hangs on one pole, as in a restrike, follows that phase as a whole. Only a tap tells that
    from a flashover.
    """
    circuit, states = signals.circuit, open_pole_states(signals)
    if circuit.bank.floats and plan.equation.role in ALL_TAPS:
        states += [circuit.solve(bus_v=np.full(3, signals.healthy[role])).signals for role in BUS_VOLTAGES]
    bus = {role: value for role, value in signals.healthy.items() if role in ON_THE_BUS}
    points = [signals.value(plan.equation, state | bus) for state in states]
    return [point for point in points if abs(point) > plan.fast_pu]


def restraining_roles(signals: Signals, plan: ComparatorPlan) -> list[str]:
    """The bus voltages that take the system's unbalance out of a signal; none where they stand for a whole phase."""
    weights = {role: weight for role, weight in signals.weights(plan.equation).items() if role in ON_THE_BUS}
    return list(weights) if abs(sum(weight * signals.healthy[role] for role, weight in weights.items())) < 1e-6 else []


def _system_slope(inputs: BankInputs, plan: ComparatorPlan, weights: dict[str, complex]) -> float:
    """How much of the system's unbalance can leak into the signal through errors that the null never saw."""
    signals = inputs.signals
    # A derived input brings in the errors of the other phases' transformers.
    one_phase_alone = (len(plan.equation.reference) == 1 and signals.circuit.bank.grounding == "solid"
                       and not set(weights) & set(inputs.zone.derivations))
    if plan.equation.follows_system or one_phase_alone:
        return 0.0
    largest_term = max(abs(weight * signals.common_mode[role]) for role, weight in weights.items())
    from_other_cts = plan.equation.relative and not set(plan.equation.reference).isdisjoint(inputs.zone.derivations)
    return _SYSTEM_SLOPE * max(plan.gain, largest_term) * (_DERIVED_SLOPES if from_other_cts else 1)


def _compile(inputs: BankInputs, plan: ComparatorPlan, null: complex | None, coarse: bool,
             lost: Mapping[str, int]) -> _Comparator:
    """A `coarse` comparator does without the VT supervision, and ignores what overstresses nothing: an open pole,
    a lost CT, and shorted units whose external fuses hold."""
    equation, signals, circuit = plan.equation, inputs.signals, inputs.zone.circuit
    below, at, above = (signals.weights(equation, 1 + step * _TUNING_STEP_PU) for step in (-1, 0, 1))
    terms, restraining = [], restraining_roles(signals, plan) if coarse else []
    for role, weight in at.items():
        tuning = (weight, (above[role] - below[role]) / (2 * _TUNING_STEP_PU),
                  (above[role] + below[role] - 2 * weight) / (2 * _TUNING_STEP_PU**2))
        dead_pu = _DEAD_CURRENT_PU * (coarse or equation.relative) if is_current(role) else _DEAD_VOLTAGE_PU
        if coarse and role in LINE_VOLTAGES:
            dead_pu = _DEAD_LINE_PU
        live = abs(signals.healthy[role]) if abs(signals.healthy[role]) > 1e-7 * circuit.base(role) else 0.0
        terms.append(_Term(inputs.channel(role), tuning, dead_pu * live, lost.get(role, -1), role in restraining))
    bus_weight = max(abs(at.get(role, 0)) for role in BUS_VOLTAGES) * circuit.base_v
    # The three currents of an ungrounded bank check each other, unless one is made from the other two.
    checks_cts = (coarse and circuit.bank.floats and tuple(at)[:3] == PHASE_CURRENTS
                  and set(inputs.zone.derivations).isdisjoint(PHASE_CURRENTS))
    return _Comparator(
        terms, [(inputs.channel(role), weight) for role, weight in signals.reference_weights(equation).items()],
        plan.sectors, open_poles(signals, plan) if coarse else [],
        [SHORTED_MARGIN * point for point in plan.shorted if coarse], equation.relative, bool(equation.compensating),
        plan.fast_pu, plan.gain, _system_slope(inputs, plan, at),
        _VT_SLOPE * bus_weight, _CT_SLOPE * abs(at[PHASE_CURRENTS[0]]) if checks_cts else 0.0,
        BUS_SLOPE * bool(restraining),
        null if equation.reference else 0j,
        not set(at).isdisjoint(PHASE_CURRENTS),
    )


class _Slots(NamedTuple):
    outputs: int
    nulls: int
    worst: int


def _null_alarm(inputs: BankInputs, name: str) -> int:
    return inputs.builder.flag(inputs.zone.name, f"{name} null", "alarm", message="the standing unbalance is too large "
                               "to null. Check the ratios, the polarities and the bank")


def _add_stage(inputs: BankInputs, name: str, plans: Sequence[ComparatorPlan],
               nulls: Sequence[Sequence[float]] | None, lost: Mapping[str, int], *, coarse: bool) -> _Slots:
    """`lost` has, by role, the signal that blocks the comparators which use it."""
    builder, zone = inputs.builder, inputs.zone.name
    comparators = [_compile(inputs, plan, complex(*nulls[k]) if nulls else None, coarse, lost)
                   for k, plan in enumerate(plans)]
    # A stored null is only good for the equations that it was taken with, and yields to a new one in the settings.
    basis = repr(([(list(plan.equation.operating), plan.equation.compensating) for plan in plans], nulls))
    kept = f"learned {name} null {hashlib.sha256(basis.encode()).hexdigest()[:8]}"
    slots = _Slots(builder.signal(zone, f"{name} levels", core.SIGNALS_PER_COMPARATOR * len(comparators)),
                   builder.signal(zone, kept, core.KEPT_PER_COMPARATOR * len(comparators), learned=True),
                   builder.signal(zone, f"{name} worst"))
    refused = _null_alarm(inputs, name)
    bus = inputs.channels(BUS_VOLTAGES) if inputs.has(BUS_VOLTAGES) else []
    neutral = inputs.channel("vn") if "vn" in inputs.wired else -1
    builder.add(core.Unbalance(builder.context, comparators, *slots, refused, inputs.in_service,
                               fault_slot(builder, zone), bus, neutral, inputs.zone.circuit.base_v, not coarse), zone)
    return slots


def _show(plans: Sequence[ComparatorPlan], slots: _Slots, signals: Floats) -> dict[str, Any]:
    outputs = signals[slots.outputs :][: core.SIGNALS_PER_COMPARATOR * len(plans)].reshape(len(plans), -1)
    nulls = signals[slots.nulls :][: core.KEPT_PER_COMPARATOR * len(plans)].reshape(len(plans), -1)
    watching = "watching" if outputs[:, core.WATCHING_SIGNAL].all() else "held"
    return {
        "state": watching if (nulls[:, 2] == 1).all() else "nulling",
        "lanes": [{
            "label": plan.equation.label,
            "point_pu": output[core.POINT_SIGNAL : core.POINT_SIGNAL + 2].tolist(),
            "null_pu": null[:2].tolist(),
            "levels": [sector.as_dict() for sector in plan.sectors],
            "fast_pu": plan.fast_pu,
        } for plan, output, null in zip(plans, outputs, nulls, strict=True)],
    }


def _add_element(inputs: BankInputs, plan: ElementPlan, trip_blocks: Sequence[int]) -> _Slots:
    table = plan.table
    slots = _add_stage(inputs, plan.name, plan.comparators, table.null_pu, inputs.lost, coarse=False)
    stages: list[tuple[str, int, float, Action, str]] = [
        ("alarm", core.ALARM_SIGNAL, table.alarm_s, "none" if table.action == "none" else "alarm", "unbalance"),
        ("slow", core.SLOW_SIGNAL, plan.slow_s, table.action, "unbalance that overstresses healthy units"),
        ("fast", core.FAST_SIGNAL, plan.fast_s, table.action, "very large unbalance"),
    ]
    for stage, offset, delay_s, action, message in stages:
        comparators = [Comparator(comparator.equation.label, slots.outputs + core.SIGNALS_PER_COMPARATOR * k + offset)
                 for k, comparator in enumerate(plan.comparators)]
        blocks = block_slots(inputs.builder, table, () if stage == "alarm" else trip_blocks)
        add_definite(inputs.builder, inputs.zone.name, f"{plan.name} {stage}", comparators, 1.0, delay_s, action=action,
                     message=message, blocks=blocks, reset=RESTRIKE)
    return slots


def _add_rack_fault(inputs: BankInputs, planner: Planner, outside: int) -> None:
    builder, name = inputs.builder, inputs.zone.name
    reads_low = {role: builder.signal(name, f"{role} reads low") for role in inputs.wired}
    if plans := [plan for plans in planner.rack_fault().values() for plan in plans]:
        slots = _add_stage(inputs, "rack_fault", plans, None, reads_low, coarse=True)
        builder.view(name, "rack_fault", lambda signals: _show(plans, slots, signals)["state"])
    elif inputs.zone.channels.other_steps:  # stored files may name this flag for such a step
        _null_alarm(inputs, "rack_fault")
    nulled = slots.worst if plans else builder.signal(name, "rack_fault without null")
    add_rack_fault(inputs, planner.rack_fault_s(), nulled, reads_low, outside)


def add_unbalance(inputs: BankInputs) -> None:
    builder, zone = inputs.builder, inputs.zone
    planner = Planner(zone, builder.settings.origin)
    plans, outside = planner.elements(), []
    if zone.protection.rack_fault.enabled:
        # Nobody chose a default function's trip on an earth fault or an open pole, so it is held where they show.
        if plans and plans[0].comparators[0].equation.follows_system and not zone.protection.unbalance_elements():
            outside = [builder.signal(zone.name, "cause outside the bank")]
        _add_rack_fault(inputs, planner, outside[0] if outside else -1)
    if added := [(plan, _add_element(inputs, plan, outside)) for plan in plans]:
        builder.view(zone.name, "unbalance",
                     lambda signals: {plan.name: _show(plan.comparators, slots, signals) for plan, slots in added})
