"""Random bank files: any connection, grounding, fusing, size and wiring."""

import math
import random

from caprelay.bank import roles
from caprelay.settings.file import parse_settings
from support.random_wirings import vary

_SYSTEM_KV = (22, 34.5, 66, 69, 110, 138, 161, 230, 275, 345, 400, 500)
_GROUNDINGS = {
    "single-wye": ("ungrounded", "solid", "capacitor"),
    "double-wye": ("ungrounded", "ungrounded", "solid", "solid", "capacitor", "isolated"),
    "h-bridge": ("ungrounded", "solid"),
}
_VARIED = 0.4  # the share of banks that get one of the kinds in random_wirings.py
# How often each is wired, where the bank has it.
_WIRED = {roles.BUS_VOLTAGES: 0.85, roles.PHASE_CURRENTS: 0.6, roles.BRIDGE_CURRENTS: 0.2, roles.TAPS: 0.85,
          roles.LEFT_TAPS: 0.9, roles.RIGHT_TAPS: 0.9, ("vn",): 0.7, ("vnn",): 0.95, ("ig",): 0.5, ("in",): 0.85}


def _units(rng, fusing):
    """(rows, elements in a row) of a unit, and (units in a group, strings) of a section."""
    if fusing == "internal":
        return (rng.randint(3, 6), rng.randint(8, 18)), (rng.randint(1, 4), rng.randint(1, 2))
    if fusing == "external":
        return (rng.randint(4, 9), rng.randint(1, 3)), (rng.randint(6, 16), 1)
    return (rng.randint(5, 11), rng.randint(1, 3)), (1, rng.randint(1, 6))


def _nameplate(rng):
    connection = rng.choice(("single-wye", "single-wye", "double-wye", "double-wye", "h-bridge"))
    fusing = rng.choice(("internal", "internal", "fuseless", "fuseless", "external"))
    frequency_hz, voltage_kv = rng.choice((50, 60)), rng.choice(_SYSTEM_KV)
    phase_kv = voltage_kv / math.sqrt(3)
    groups = max(2, round(phase_kv / rng.uniform(8, 20)))
    (rows, width), (parallel, strings) = _units(rng, fusing)
    unit = {"voltage_kv": round(phase_kv / groups / rng.uniform(0.75, 0.93), 3), "series_groups": rows,
            "parallel_elements": width, "kvar": rng.choice((150, 200, 300, 400, 600))}
    bank = {"name": "random", "frequency_hz": frequency_hz, "voltage_kv": voltage_kv, "connection": connection,
            "grounding": rng.choice(_GROUNDINGS[connection]), "fusing": fusing, "series_groups": groups,
            "parallel_units": parallel, "strings": strings}
    if connection == "double-wye" and rng.random() < 0.3:
        key = "strings" if fusing == "fuseless" else "parallel_units"
        bank[key] = [bank[key], bank[key] + rng.randint(1, 2)]

    omega = 2 * math.pi * frequency_hz
    section_uf = unit["kvar"] * 1e3 / (omega * unit["voltage_kv"] ** 2) * parallel * strings / groups
    if bank["grounding"] == "capacitor":
        bank["neutral_uf"] = round(section_uf * rng.uniform(10, 60), 2)
    if connection == "h-bridge":
        bank["bridge_groups"] = rng.randint(math.ceil(groups / 3), groups // 2)
    elif bank["grounding"] == "solid" and rng.random() < 0.6:
        if rng.random() < 0.5:
            bank["tap_uf"] = round(section_uf * phase_kv / rng.uniform(0.2, 0.8), 1)
        else:
            bank["tap_groups"] = rng.randint(1, groups // 2)
    if rng.random() < 0.2:
        order = rng.choice((4.7, 6.7, 10.5, 30))
        henries = 1 / ((order * omega) ** 2 * section_uf * 1e-6 * (1 if connection == "single-wye" else 2))
        bank["reactor_mh"] = round(henries * 1e3, 3)
        bank["reactor_parallel_ohm"] = round(order * omega * henries * rng.uniform(10, 40), 1)
    return bank, unit


def _wire(rng, role):
    if rng.random() < 0.8:
        return role.upper()
    return {"id": role.upper(), "ratio": rng.choice((1, 40, 2000)), "invert": rng.random() < 0.5}


def random_bank(rng, lone_inputs=False, varied=_VARIED):
    """Settings with a phase quantity wired, unless `lone_inputs` allows none. `rng` is a random.Random."""
    settings = _with_whole_sets(rng)
    own = random.Random(repr(settings.document))
    return vary(own, settings, lone_inputs) if own.random() < varied else settings


def _with_whole_sets(rng):
    bank, unit = _nameplate(rng)
    bare = {"bank": bank, "unit": unit, "channels": {role: role for role in roles.BUS_VOLTAGES}}
    possible = roles.possible_roles(parse_settings(bare).bank().bank)
    chances = _WIRED | ({roles.BRIDGE_CURRENTS: 0.95} if bank["connection"] == "h-bridge" else {})
    while True:
        wired = [members for members, chance in chances.items() if members[0] in possible and rng.random() < chance]
        if any(len(members) == 3 and members != roles.BRIDGE_CURRENTS for members in wired):
            break
    channels = {role: _wire(rng, role) for members in wired for role in members}
    if rng.random() < 0.7:
        channels["breaker"] = "52A"
    return parse_settings({**bare, "channels": channels})


def describe_bank(zone):
    bank = zone.bank
    parts = [f"{bank.voltage_kv:g} kV {bank.frequency_hz:g} Hz", bank.grounding, bank.connection, bank.fusing,
             bank.filter or "reactor" * bool(bank.reactor_mh), "ACB" * (bank.rotation == "ACB"),
             "unequal" * bool(bank.string_units), "poles" * bool(zone.channels.breaker and zone.channels.breaker.poles)]
    wired = " ".join(role for role in zone.channels.analog if not roles.is_string_current(role))
    for members in roles.THREE_PHASE_SETS:
        wired = wired.replace(" ".join(members), members[0].replace("ab", "ll").replace("a", "") + "*")
    return " ".join(filter(None, [*parts, f"[{wired}{' strings' * bool(zone.circuit.string_roles)}]"]))
