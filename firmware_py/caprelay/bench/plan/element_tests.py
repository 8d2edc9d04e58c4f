"""Pickup and timing tests for the protection elements that a bank file turns on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from caprelay.bank.locations import Location, find_location
from caprelay.bank.roles import PHASE_CURRENTS, is_current
from caprelay.bank.signals import Equation, Signals
from caprelay.relay.protection.elements import numbered
from caprelay.relay.protection.unbalance_plan import Planner
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.curves import CURVES
from caprelay.settings.elements import Overcurrent, VoltageLevel
from caprelay.settings.protection import Undercurrent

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
    multiple: float  # of the timing shot; under 1 for an element that operates below its pickup
    delay_s: float  # at that multiple
    is_definite: bool = True
    tolerance: float = _PICKUP_TOLERANCE  # of the pickup


def _scaled(pickup_pu: float, multiple: float, standing_pu: float = 0.0) -> float:
    return standing_pu + pickup_pu * multiple


def _overcurrent(name: str, table: Overcurrent, zone: BankZone) -> _Stage:
    is_ground = name[2] == "G"
    roles = PHASE_CURRENTS if not is_ground else ("ig",) if "ig" in zone.channels.analog else ("ia",)
    # A residual is made by raising one phase above the other two.
    level = partial(_scaled, (table.pickup(zone.circuit.base_a) or 0.0) / zone.circuit.base_a,
                    standing_pu=float(roles == ("ia",)))
    stage = _Stage(name, table.action, {"vary": "channels", "channels": list(roles)}, level, 2.0, table.delay_s)
    if curve := CURVES.get(table.curve):
        delay_s = table.time_multiplier * curve.operate_s(3.0)
        return stage._replace(multiple=3.0, delay_s=delay_s, is_definite=False)
    return stage


def _level_stages(zone: BankZone) -> Iterator[_Stage]:
    protection, base_v, base_a = zone.protection, zone.circuit.base_v, zone.circuit.base_a
    for element, tables, base, multiple, variation in (
        ("59", protection.overvoltage, base_v, 1.2, {"vary": "bus"}),
        ("27", protection.undervoltage, base_v, 0.8, {"vary": "bus"}),
        ("37", protection.undercurrent, base_a, 0.5, {"vary": "channels", "channels": list(PHASE_CURRENTS)}),
    ):
        timed: list[VoltageLevel | Undercurrent] = [*tables]
        for name, table in numbered(element, timed).items():
            if not table.harmonic:
                level = partial(_scaled, (table.pickup(base) or 0.0) / base)
                yield _Stage(name, table.action, variation, level, multiple, table.delay_s)
    for element, stages in (("50P", protection.phase_instantaneous), ("51P", protection.phase_timed),
                            ("50G", protection.ground_instantaneous), ("51G", protection.ground_timed)):
        yield from (_overcurrent(name, table, zone) for name, table in numbered(element, list(stages)).items()
                    if not table.harmonic)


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
    """Stages that make no event, or take minutes, are left out."""
    for stage in (*_level_stages(zone), *_unbalance_stages(zone, origin)):
        if stage.action != "none" and stage.delay_s <= _LONGEST_SHOT_S:
            yield from _tests(stage, zone)
