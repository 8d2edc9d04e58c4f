"""Pickup and timing tests for the protection functions that a bank file turns on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from caprelay.bank.locations import Location, find_location
from caprelay.bank.roles import PHASE_CURRENTS, is_current
from caprelay.bank.signals import Equation, Signals
from caprelay.relay.protection.elements import numbered
from caprelay.relay.protection.inputs import bus_roles
from caprelay.relay.protection.unbalance_plan import Planner
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.curves import CURVES
from caprelay.settings.elements import Overcurrent, VoltageLevel

Test = dict[str, Any]

_PICKUP_TOLERANCE = 0.02
# The change of capacitance that the rig's jitter can mimic. It cancels except between currents and voltages.
_BLUR_PU, _MIXED_BLUR_PU = 2e-4, 1.5e-3
_TIME_TOLERANCE = 0.02
_START_S = 0.05  # for the filter and the output
_LONGEST_DWELL_S = 1.0
_LONGEST_SHOT_S = 120.0


class _Stage(NamedTuple):
    name: str
    action: str
    variation: dict[str, Any]
    level: Callable[[float], float]  # what to play for a multiple of the pickup
    multiple: float  # of the timing shot; under 1 for a function that operates below its pickup
    delay_s: float  # at that multiple
    is_definite: bool = True
    tolerance: float = _PICKUP_TOLERANCE  # of the pickup


def _scaled(pickup_pu: float, multiple: float, standing_pu: float = 0.0) -> float:
    return standing_pu + pickup_pu * multiple


class _Current(NamedTuple):
    """How the rig makes the current that a function measures."""

    roles: list[str]  # none if it cannot
    base_a: float  # what the function reads for each per unit on those roles
    standing_pu: float = 0.0  # the level at which it reads nothing

    @property
    def variation(self) -> dict[str, Any]:
        return {"vary": "channels", "channels": self.roles}

    def level(self, pickup_a: float | None) -> Callable[[float], float]:
        return partial(_scaled, (pickup_a or 0.0) / self.base_a, standing_pu=self.standing_pu)


def _phase_current(zone: BankZone) -> _Current:
    return _Current([role for role in PHASE_CURRENTS if role in zone.channels.named], zone.circuit.base_a)


def _ground_current(zone: BankZone) -> _Current:
    wired, circuit = zone.channels.analog, zone.circuit
    if "ig" in wired:
        return _Current(["ig"], circuit.base_a)
    if "vn" in wired and zone.bank.neutral_ohm:
        return _Current(["vn"], circuit.base_v / zone.bank.neutral_ohm)
    # A residual is made by raising one phase above the other two.
    return _Current(["ia"] if "ia" in wired else [], circuit.base_a, standing_pu=1.0)


def _overcurrent(name: str, table: Overcurrent, current: _Current, base_a: float) -> _Stage:
    stage = _Stage(name, table.action, current.variation, current.level(table.pickup(base_a)), 2.0, table.delay_s)
    if curve := CURVES.get(table.curve):
        delay_s = table.time_multiplier * curve.operate_s(3.0)
        return stage._replace(multiple=3.0, delay_s=delay_s, is_definite=False)
    return stage


def _voltage_stages(zone: BankZone) -> Iterator[_Stage]:
    protection, base_v = zone.protection, zone.circuit.base(bus_roles(zone)[0])
    for function, tables, multiple in (("59", protection.overvoltage, 1.2), ("27", protection.undervoltage, 0.8)):
        timed: list[VoltageLevel] = [*tables]
        for name, table in numbered(function, timed).items():
            if not table.harmonic:
                level = partial(_scaled, (table.pickup(base_v) or 0.0) / base_v)
                yield _Stage(name, table.action, {"vary": "bus"}, level, multiple, table.delay_s)


def _current_stages(zone: BankZone) -> Iterator[_Stage]:
    protection, base_a = zone.protection, zone.circuit.base_a
    phase, ground = _phase_current(zone), _ground_current(zone)
    for name, under in numbered("37", protection.undercurrent).items():
        if phase.roles and not under.harmonic:
            yield _Stage(name, under.action, phase.variation, phase.level(under.pickup(base_a)), 0.5, under.delay_s)
    for function, stages, current in (
        ("50P", protection.phase_instantaneous, phase), ("51P", protection.phase_timed, phase),
        ("50G", protection.ground_instantaneous, ground), ("51G", protection.ground_timed, ground),
    ):
        yield from (_overcurrent(name, table, current, base_a)
                    for name, table in numbered(function, list(stages)).items() if current.roles and not table.harmonic)


def _capacitance_for(signals: Signals, equation: Equation, place: Location, target: complex, multiple: float) -> float:
    """The relative change at one location that gives a multiple of the target signal."""
    circuit = signals.circuit

    def reading(change: float) -> complex:
        farads = circuit.healthy_farads.copy()
        farads[circuit.locations.index(place)] *= 1 + change
        return signals.value(equation, circuit.solve(farads).signals)

    change = 1e-3 if (reading(1e-3) / target).real > 0 else -1e-3
    for _ in range(20):
        change = min(max(change * multiple * abs(target) / abs(reading(change)), -0.99), 100.0)
    return change


def _unbalance_stages(zone: BankZone, origin: str) -> Iterator[_Stage]:
    planner = Planner(zone, origin)
    for plan in planner.elements():
        comparator, action = plan.comparators[0], plan.table.action
        sector = comparator.sectors[0]
        is_mixed = len(set(map(is_current, planner.signals.weights(comparator.equation)))) > 1
        blur_pu = _MIXED_BLUR_PU if is_mixed else _BLUR_PU
        place = find_location(sector.label.split(",")[0], zone.circuit.locations)
        for stage, level_pu, delay_s, kind in (("alarm", sector.alarm_pu, plan.table.alarm_s, "alarm"),
                                               ("slow", sector.slow_pu, plan.slow_s, action),
                                               ("fast", comparator.fast_pu, plan.fast_s, action)):
            level = partial(_capacitance_for, planner.signals, comparator.equation, place, level_pu * sector.direction)
            tolerance = min(max(round(blur_pu / abs(level(1.0)), 2), _PICKUP_TOLERANCE), 0.2)
            yield _Stage(f"{plan.name} {stage}", action if action == "none" else kind,
                         {"vary": "capacitance", "location": place.label}, level, 1.5, delay_s, tolerance=tolerance)


def _figures(value: float) -> float:
    return float(f"{value:.5g}")


def _tests(stage: _Stage, zone: BankZone) -> Iterator[Test]:
    variation, towards = {**stage.variation, "zone": zone.name}, 1 if stage.multiple > 1 else -1
    event = {"event": stage.action, "element": stage.name, "zone": zone.name}
    latest_s = stage.delay_s * (1 + _TIME_TOLERANCE) + _START_S
    if not stage.is_definite or stage.delay_s <= _LONGEST_DWELL_S:
        # Just past its pickup a curve takes for ever, so the ramp watches the pickup itself.
        watched, dwell_s = (stage.name, latest_s) if stage.is_definite else (f"{stage.name} pickup", _START_S)
        start, pickup, stop = (_figures(stage.level(1 + towards * k * 2 * stage.tolerance)) for k in (-1, 0, 1))
        yield {"name": f"{stage.name}: pickup",
               "ramp": {**variation, "start": start, "stop": stop, "step": _figures(abs(stop - start) / 16),
                        "dwell_s": round(dwell_s + _START_S, 2), "element": watched, "pickup": pickup,
                        "tolerance": stage.tolerance}}
    else:
        for name, side in (("holds just short of", -1), ("operates just past", 1)):
            level = _figures(stage.level(1 + towards * side * stage.tolerance))
            yield {"name": f"{stage.name}: {name} its pickup",
                   "shot": {**variation, "level": level, "hold_s": round(latest_s + _START_S, 3)},
                   "expect": [{**event, "never": True} if side < 0 else event]}
    earliest_s = max(0.0, stage.delay_s * (1 - _TIME_TOLERANCE) - 0.01)
    yield {"name": f"{stage.name}: time at {stage.multiple:g} times its pickup",
           "shot": {**variation, "level": _figures(stage.level(stage.multiple)),
                    "hold_s": round(latest_s + _START_S, 3)},
           "expect": [{**event, "from_s": round(earliest_s, 3), "to_s": round(latest_s, 3)},
                      {"contact": stage.action, "to_s": round(latest_s, 3)}]}


def element_tests(zone: BankZone, origin: str) -> Iterator[Test]:
    """Stages that make no event, take minutes, or measure a sum of string CTs are left out."""
    for stage in (*_voltage_stages(zone), *_current_stages(zone), *_unbalance_stages(zone, origin)):
        if stage.action != "none" and stage.delay_s <= _LONGEST_SHOT_S:
            yield from _tests(stage, zone)
