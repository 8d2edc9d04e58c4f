"""Writes the plan that commissions one settings file: security, each location, the trip, each element."""

from __future__ import annotations

import math
from collections.abc import Iterator

import tomli_w

from caprelay.bank.branch import Damage
from caprelay.bank.locations import Location
from caprelay.bank.resolution import lookalike_groups
from caprelay.bench.plan.element_tests import Test, element_tests
from caprelay.bench.plan.rehearsal import sensed_contacts
from caprelay.bench.rig_file import Rig
from caprelay.common.errors import InputError
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings

_FIRST_S = 1.0  # of a scenario's first event
_LOCATING_S = 0.5  # allowed for finding a failure
_GAIN_ERROR = 0.005
_AT_ONCE_ERROR = 0.03
_MOST_ELEMENTS = 100
_LONGEST_RAMP_S = 300.0
# The bank as its nameplate has it, on a clean bus: the plan tests settings, not the limits of the locator.
_CLEAN = {"tolerance": 0.0, "negative_sequence": 0.0, "snr_db": 90.0}


def _rounded(value: object) -> object:
    """People read and edit the plan, so 0.7 must not be written as 0.7000000000000001."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(float(value), 12) if isinstance(value, float) else value


def _security(zone: BankZone) -> Iterator[Test]:
    quiet = [{"event": "unexplained_step", "never": True}, {"contact": "trip", "never": True}]
    yield {"name": "A healthy bank stays quiet", "scenario": {**_CLEAN, "seconds": 2.0, "trip": False},
           "expect": [*quiet, {"contact": "alarm", "never": True}]}
    fault = {"kind": "fault", "phases": "AG", "ohm": round(zone.circuit.base_v / zone.circuit.base_a / 40, 3),
             "start_s": _FIRST_S, "end_s": _FIRST_S + 0.08}
    yield {"name": "A system fault is no failure", "scenario": {**_CLEAN, "trip": False, "disturbances": [fault]},
           "expect": quiet}


def _locations(zone: BankZone) -> Iterator[Test]:
    places = zone.circuit.locations
    for place, visible, alike in zip(places, zone.balance.visible(), lookalike_groups(zone.balance), strict=True):
        if not visible:
            continue
        # Where the wiring cannot tell places apart, the right answer is to say so.
        event = ({"event": "element_failure", "location": place.label, "count": 1} if len(alike) == 1
                 else {"event": "unexplained_step"})
        yield {"name": f"One element in {place.label}",
               "shot": {"vary": "elements", "location": place.label, "zone": zone.name, "level": 1,
                        "hold_s": 2 * _LOCATING_S},
               "expect": [{**event, "to_s": _LOCATING_S}, {"contact": "alarm", "to_s": _LOCATING_S}]}


def _elements_to_trip(zone: BankZone, place: Location, margin: float = _GAIN_ERROR) -> tuple[int, int] | None:
    """The first count that may trip, given this error in the stress, and the first that must."""
    circuit, stress = zone.circuit, zone.stress
    branch, index = circuit.branches[place], circuit.locations.index(place)
    per_volt = branch.unit_stress_per_v if stress.basis == "unit" else branch.element_stress_per_v
    may = None
    for count in range(1, min(branch.most_elements(), _MOST_ELEMENTS) + 1):
        damage = Damage(count)
        stress_pu = abs(circuit.solve(circuit.farads({place: damage})).branch_v[index]) * per_volt(damage)
        if stress_pu > stress.trip_pu * (1 - margin):
            may = may or count
            if stress_pu > stress.trip_pu * (1 + margin):
                return may, count
    return None


def _stress(zone: BankZone) -> Iterator[Test]:
    seen = zip(zone.circuit.locations, zone.balance.visible(), lookalike_groups(zone.balance), strict=True)
    place = next((place for place, visible, alike in seen if visible and len(alike) == 1), None)
    if not place or not (counts := _elements_to_trip(zone, place)):
        return
    (may, count), delay_s, kind = counts, zone.stress.delay_s, "trip" if zone.stress.trip else "alarm"
    variation = {"vary": "elements", "location": place.label, "zone": zone.name}
    if count * (delay_s + _LOCATING_S) < _LONGEST_RAMP_S:
        yield {"name": f"Stress {kind}: the count in {place.label}",
               "ramp": {**variation, "start": 0, "stop": count, "step": 1, "dwell_s": delay_s + _LOCATING_S,
                        "element": "stress", "pickup": (may + count) / 2,
                        "tolerance": math.ceil(100 * (count - may) / (count + may)) / 100}}
    if count > zone.circuit.branches[place].unit.parallel_elements:
        # More than a row at one instant is reported as "at least" so many, which may fall just short of the limit.
        _, count = _elements_to_trip(zone, place, _AT_ONCE_ERROR) or counts
    yield {"name": f"Stress {kind}: the delay",
           "shot": {**variation, "level": count, "hold_s": delay_s + 2 * _LOCATING_S},
           "expect": [{"event": kind, "element": "stress", "from_s": round(0.95 * delay_s, 3),
                       "to_s": delay_s + _LOCATING_S},
                      {"contact": kind, "to_s": delay_s + _LOCATING_S}]}


def commissioning_plan(settings: Settings, rig: Rig) -> str:
    """Contacts are expected only where the rig senses them and the file leaves their flags as standard."""
    if not settings.banks:
        raise InputError(f"{settings.origin}: has no bank to commission. Write a plan that plays records.")
    rerouted = [name for name, contact in settings.tables.outputs.contacts.items()
                if contact.model_fields_set & {"flags", "exclude", "zones"}]
    contacts = [name for name in sensed_contacts(rig, settings) if name not in rerouted]
    tests = list(_security(settings.banks[0]))
    for zone in settings.banks:
        prefix = f"{zone.name[:40]}: " * (len(settings.banks) > 1)
        own = (*_locations(zone), *_stress(zone), *element_tests(zone, settings.origin))
        tests += [{**test, "name": prefix + test["name"]} for test in own]
    for test in tests:
        if "expect" in test:
            test["expect"] = [item for item in test["expect"] if "event" in item or item["contact"] in contacts]
    return tomli_w.dumps({"format": 1, "name": f"Commissioning of {settings.name}"[:100], "tests": _rounded(tests)})
