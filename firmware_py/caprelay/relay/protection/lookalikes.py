"""What reads like a fault on one bank's inputs although the bank is sound, and so trips it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.bank.roles import ON_THE_BUS
from caprelay.bank.signals import Signals
from caprelay.bank.thresholds import solve_failed
from caprelay.relay.protection.coverage import Phasors, Study
from caprelay.relay.protection.nameplate import scaled_farads
from caprelay.relay.protection.unbalance import open_pole_states

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone

WRONG_RATIO, SAG, EARTH_FAULT = "wrong ratio", "sag in service", "standing earth fault"
MAGNIFIED, OPEN_POLE = "wrong ratio on a standing unbalance", "open pole or conductor"
SHORTED_UNIT, LOOSE_CONNECTION = "shorted unit behind its fuse", "loose connection"
NO_NULL = "standing unbalance without a null"
LOOSE_ELEMENTS = 3  # a loose connection is seldom worth more
STANDING_PU = 0.05  # of one location's capacitance
_FED_BACK_PU = 0.3  # what loads leave on a phase whose supply is open
_LOW = np.concatenate([np.arange(0.99, 0.9, -0.01), np.arange(0.9, 0.19, -0.02)]).round(2).tolist()
_HIGH = np.geomspace(1.04, 6, 45).round(2).tolist()


def _row(cause: str, role: str | None = None, low: float | None = None, high: float | None = None) -> dict[str, Any]:
    return {"cause": cause, "input": role, "reads_below": low, "reads_above": high}


def _input_rows(zone: BankZone, study: Study) -> Iterator[dict[str, Any]]:
    circuit = zone.circuit
    healthy = circuit.solve().signals
    standing = [circuit.solve(scaled_farads(circuit, [k], 1 + STANDING_PU * sign)).signals
                for k in range(len(circuit.locations)) for sign in (1, -1)]

    def trips(phasors: Phasors, has_history: bool) -> bool:
        return study.fitted_delay_s(phasors, None, has_history) is not None or study.trips_without_null(phasors)

    def first(role: str, factors: list[float], has_history: bool,
              states: Sequence[Phasors] = (healthy,)) -> float | None:
        return next((factor for factor in factors for state in states if trips(
            {**state, role: factor * state[role]}, has_history)), None)

    if any(map(study.trips_without_null, standing)):
        yield _row(NO_NULL)
    for role in zone.channels.analog:
        if role in ON_THE_BUS:
            continue
        if abs(healthy[role]) < 1e-9 * circuit.base(role):
            largest = max(abs(state[role]) for state in standing)
            if high := first(role, _HIGH, False, [each for each in standing if abs(each[role]) > 0.9 * largest][:2]):
                yield _row(MAGNIFIED, role, high=high)
            continue
        low, high = (first(role, factors, has_history=False) for factors in (_LOW, _HIGH))
        if low or high:
            yield _row(WRONG_RATIO, role, low, high)
        if low := first(role, _LOW, has_history=True):
            yield _row(SAG, role, low)


def _trips_before_its_fuse(zone: BankZone, study: Study) -> bool:
    """Whether shorted elements in an externally fused unit trip, although they overstress no other."""
    for place, branch in zone.circuit.branches.items():
        if branch.fusing == "external" and place == zone.circuit.twin(place):
            failed = solve_failed(zone.circuit, {place: Damage(branch.unit.series_groups - 1)})
            found = failed.stress_pu("unit") < zone.stress.trip_pu and study.trips(failed.solution.signals, None, True)
            if found and found[1] < zone.protection.rack_fault.fuse_s:
                return True
    return False


def _trips_on_few_elements(zone: BankZone) -> bool:
    stress, circuit = zone.stress, zone.circuit
    for place, seen in zip(circuit.locations, zone.balance.visible(), strict=True):
        if seen and place == circuit.twin(place):
            count = min(LOOSE_ELEMENTS, circuit.branches[place].most_elements())
            if count > (stress.max_failures or count) or (stress.trip and solve_failed(
                    circuit, {place: Damage(count)}).stress_pu(stress.basis) > stress.trip_pu):
                return True
    return False


def lookalikes(zone: BankZone, origin: str) -> list[dict[str, Any]]:
    """Rows fit for JSON. `reads_below` and `reads_above` are the errors nearest to the true value that may trip."""
    study, circuit = Study(zone, origin, sure=False), zone.circuit
    rows = list(_input_rows(zone, study))
    bus_v = circuit.base_v * circuit.sequence
    shifted = (circuit.solve(bus_v=bus_v - phase_v).signals for phase_v in bus_v)
    if zone.bank.floats and any(map(study.trips_a_sound_bank, shifted)):
        rows.append(_row(EARTH_FAULT))
    fed_back = [circuit.solve(bus_v=bus_v * (1 - (1 - _FED_BACK_PU) * one)).signals for one in np.eye(3)]
    if any(map(study.trips_a_sound_bank, open_pole_states(Signals(circuit, zone.measured)) + fed_back)):
        rows.append(_row(OPEN_POLE))
    if _trips_before_its_fuse(zone, study):
        rows.append(_row(SHORTED_UNIT))
    if _trips_on_few_elements(zone):
        rows.append(_row(LOOSE_CONNECTION))
    return rows
