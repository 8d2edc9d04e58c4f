"""Seeded simulations of random banks, for the security and dependability of the unbalance elements."""

import math
import random

from caprelay.bank.roles import BUS_VOLTAGES
from caprelay.common.errors import InputError
from caprelay.relay.protection.unbalance_plan import Planner
from caprelay.settings.file import parse_settings
from caprelay.settings.protection import UnbalanceElement
from support.random_banks import random_bank
from support.simulate import events, simulate

ELEMENTS = ("59NU", "59NT", "60N", "60P", "87V", "50Q", "21C")


def with_all_elements(settings):
    """The same settings with every unbalance element that the wiring allows."""
    planner, tables = Planner(settings.bank(), "test"), {}
    for name in ELEMENTS:
        try:
            planner.element(name, UnbalanceElement())
        except InputError:
            continue
        tables[name] = {}
    return parse_settings(settings.document | {"protection": tables})


def _field_conditions(rng, seed):
    return {"seed": seed, "rate_hz": rng.choice((3840, 4000, 4800)), "snr_db": rng.choice((50, 64)),
            "ratio_error": rng.choice((0.005, 0.02, 0.05)), "angle_error_deg": rng.choice((0.2, 1.0)),
            "tolerance": rng.choice((0.005, 0.02)), "negative_sequence": rng.choice((0.005, 0.02)),
            "offset_hz": rng.uniform(-1, 1), "short_circuit_ratio": rng.choice((12, 40, 150))}


def _disturbance(rng, zone):
    start_s = rng.uniform(0.6, 0.62)
    phase = rng.choice("ABC")
    kinds = {
        "fault": {"phases": rng.choice((f"{phase}G", f"{phase}G", "BC", "ABG", "ABCG")),
                  "ohm": zone.circuit.base_v / zone.circuit.base_a * 10 ** rng.uniform(-3.5, 0)},
        "open_pole": {"phases": phase},
        "bank_off": {"phases": rng.choice(("ABC", "ABC", phase)), "trapped_charge": rng.random() < 0.5},
        "voltage": {"change_pu": rng.uniform(-0.9, 0.2), "phases": rng.choice(("ABC", phase))},
        "gap": {},
        "sun": {"change_pu": rng.choice((-0.015, 0.015)), "phases": phase},
        "frequency": {"change_hz": rng.uniform(-1, 1)},
    }
    if BUS_VOLTAGES[0] in zone.channels.analog:
        kinds["vt_loss"] = {"phases": rng.choice((phase, "AB", "ABC"))}
    kind = rng.choice(["fault", "fault", *kinds])
    length_s = rng.uniform(0.3, 0.8) if kind == "frequency" else rng.choice((0.002, 0.03, 0.08, 0.3, 0.8))
    return {"kind": kind, "start_s": start_s, "end_s": start_s + length_s, **kinds[kind]}


def healthy_run(seed):
    """The conventional trips, which should be none."""
    rng = random.Random(seed)
    settings = random_bank(rng)
    disturbance = _disturbance(rng, settings.bank())
    # Sun on one phase, and one pole of the bank's breaker open, are real unbalances to a sensitive element.
    if not (disturbance["kind"] == "sun" or (disturbance["kind"] == "bank_off" and disturbance["phases"] != "ABC")):
        settings = with_all_elements(settings)
    run = simulate(settings, "", disturbance, seconds=1.8, **_field_conditions(rng, seed))
    return sorted({e["element"] for e in events(settings, run) if e["type"] == "trip" and e["element"] != "stress"})


def rack_fault_run(seed):
    """How long after its delay the default stage trips for a flashover across some groups of one string.

    None if the wiring gives no such stage, or the flashover is less than twice its level.
    """
    rng = random.Random(seed)
    settings = random_bank(rng)
    planner, circuit = Planner(settings.bank(), "test"), settings.bank().circuit
    location = rng.choice(circuit.locations)
    branch = circuit.branches[location]
    if branch.groups < 2:
        return None
    groups = rng.randint(1, branch.groups // 2)
    farads = circuit.healthy_farads.copy()
    farads[circuit.locations.index(location)] *= 1 + groups / (branch.groups - groups) / branch.strings
    solved = circuit.solve(farads).signals
    multiples = [abs(planner.signals.value(comparator.equation, solved))
                 / max([comparator.fast_pu, *map(abs, comparator.shorted)])
                 for comparators in planner.rack_fault().values() for comparator in comparators]
    if max(multiples, default=0) < 2:
        return None
    flashover = {"kind": "flashover", "start_s": 0.6, "location": location.label, "groups": groups}
    run = simulate(settings, "", flashover, seconds=1.2, **_field_conditions(rng, seed))
    trips_s = [e["reported_s"] for e in events(settings, run) if e["type"] == "trip" and e["element"] == "rack_fault"]
    return min(trips_s, default=math.inf) - 0.6 - planner.rack_fault_s()
