"""Seeded troubles of the system and of the inputs, on sound banks with the default protection.

None may trip, unless the circuit alone shows that its inputs read as a fault that must, and `caprelay check` says so.
"""

import random
from typing import NamedTuple

import numpy as np

from caprelay.bank.roles import THREE_PHASE_SETS
from caprelay.common.samples import Block
from caprelay.relay.protection.lookalikes import EARTH_FAULT, lookalikes
from caprelay.relay.relay import Relay
from support.random_banks import describe_bank, random_bank
from support.simulate import simulate
from support.visibility import Inputs

SYSTEM = ("closing", "opening", "reclosing", "slow fault", "standing earth fault", "open conductor", "sag", "frequency",
          "transformer inrush")
INPUTS = ("dead", "reversed", "swapped", "wrong ratio", "wrong ratios", "sagging")
_START_S, _LENGTH_S = 1.0, 4.0
_WRONG_RATIOS = (0.2, 0.5, 0.58, 0.8, 1.25, 1.73, 2, 5)


class Outcome(NamedTuple):
    trips: list[str]
    trouble: str
    what: str
    excused: bool


def _system(rng, zone, trouble):
    """The disturbances and the scenario's keys."""
    start_s, phase = _START_S + rng.uniform(0, 0.02), rng.choice("ABC")
    ohm = zone.circuit.base_v / zone.circuit.base_a * 10 ** rng.uniform(-3.5, -0.7)
    off = {"kind": "bank_off", "start_s": start_s, "trapped_charge": True}
    return {
        "closing": ([{"kind": "bank_off", "start_s": -1, "end_s": start_s}], {}),
        "opening": ([off | {"restrike": rng.random() < 0.3}], {}),
        "reclosing": ([off | {"end_s": start_s + rng.choice((0.3, 1.0))}], {}),
        "slow fault": ([{"kind": "fault", "start_s": start_s, "end_s": start_s + rng.uniform(0.5, 1.8), "ohm": ohm,
                         "phases": rng.choice((f"{phase}G", f"{phase}G", "BC", "ABG", "ABCG"))}], {}),
        "standing earth fault": ([{"kind": "fault", "start_s": start_s, "phases": f"{phase}G", "ohm": ohm}],
                                 {"system_grounding": "ungrounded"}),
        "open conductor": ([{"kind": "open_pole", "start_s": start_s, "end_s": start_s + 1.5, "phases": phase}], {}),
        "sag": ([{"kind": "voltage", "start_s": start_s, "end_s": start_s + 1.8, "change_pu": rng.uniform(-0.6, 0.1),
                  "phases": rng.choice(("ABC", phase))}], {}),
        "frequency": ([], {"offset_hz": rng.choice((-3, -2, 2, 3))}),
        "transformer inrush": ([{"kind": "inrush", "start_s": start_s, "change_pu": rng.uniform(0.02, 0.15)}], {}),
    }.get(trouble, ([], {}))


def _miswiring(rng, zone, trouble):
    """For each role that reads wrong, the role that it reads and the factor."""
    wired = list(zone.channels.analog)
    role = rng.choice(wired)
    members = next((list(each) for each in THREE_PHASE_SETS if role in each and set(each) <= set(wired)), [role])
    other, ratio = rng.choice([each for each in members if each != role] or members), rng.choice(_WRONG_RATIOS)
    if trouble == "dead":
        return {role: (role, rng.choice((0, np.nan)))}
    return {"reversed": {role: (role, -1)}, "swapped": {role: (other, 1), other: (role, 1)},
            "wrong ratio": {role: (role, ratio)}, "wrong ratios": {each: (each, ratio) for each in members},
            "sagging": {role: (role, round(rng.uniform(0.3, 0.95), 2))}}.get(trouble, {})


def run(seed):
    rng = random.Random(seed)
    settings = random_bank(rng, lone_inputs=True)
    zone = settings.bank()
    troubles = [rng.choice(SYSTEM + INPUTS)]
    if troubles[0] == "standing earth fault" and not zone.bank.floats:
        troubles = ["slow fault"]
    if troubles[0] in INPUTS and rng.random() < 0.4:
        troubles.append(rng.choice(("closing", "opening", "slow fault", "sag")))
    disturbances, keys = _system(rng, zone, troubles[-1])
    wrong = _miswiring(rng, zone, troubles[0])
    # A fuse blows or a contact fails in service, but a wiring error is there from the start.
    from_s = rng.choice((0.0, 0.8)) if troubles[0] in ("dead", "sagging") else 0.0
    simulation = simulate(settings, "", *disturbances, **{
        "seed": seed, "seconds": _LENGTH_S, "rate_hz": rng.choice((3840, 4000, 4800)), "snr_db": rng.choice((50, 64)),
        "ratio_error": rng.choice((0.005, 0.02)), "angle_error_deg": 0.5, "tolerance": rng.choice((0.005, 0.015)),
        "offset_hz": rng.uniform(-0.5, 0.5), "short_circuit_ratio": rng.choice((12, 40, 150)), **keys})
    ids, wires = [channel.id for channel in simulation.layout.analog], zone.channels.analog
    relay, trips, n_done = Relay(settings, simulation.layout), set(), 0
    for block in simulation.blocks():
        analog, late = block.analog.copy(), n_done + np.arange(len(block.analog)) >= from_s * simulation.layout.rate_hz
        for role, (source, factor) in wrong.items():
            scale = factor * _scale(wires[source]) / _scale(wires[role])
            analog[late, ids.index(wires[role].id)] = scale * block.analog[late, ids.index(wires[source].id)]
        trips |= {event.as_dict()["element"] for event in relay.process(Block(analog, block.status))
                  if event.type == "trip"}
        n_done += len(analog)
    return Outcome(sorted(trips), " and ".join(troubles), f"{describe_bank(zone)} {wrong or ''}",
                   bool(trips) and _is_excused(zone, troubles[0], wrong, disturbances))


def _is_excused(zone, trouble, wrong, disturbances):
    inputs = Inputs(zone.circuit, zone.channels.analog)
    listed = {row["input"] or row["cause"] for row in lookalikes(zone, "campaign")}
    if trouble == "standing earth fault":
        bus_v = zone.circuit.base_v * zone.circuit.sequence
        shifted_v = bus_v - bus_v["ABC".index(disturbances[0]["phases"][0])]
        return EARTH_FAULT in listed and inputs.is_a_fault(inputs.read(zone.circuit.healthy_farads, shifted_v))
    readings = dict(zip(inputs.roles, inputs.healthy, strict=True))
    readings |= {role: factor * readings[source] for role, (source, factor) in wrong.items()}
    values = np.array(list(readings.values()))
    return bool(wrong) and set(wrong) <= listed and not np.isnan(values).any() and inputs.is_a_fault(values)


def _scale(wire):
    return wire.ratio * (-1 if wire.invert else 1)
