"""Writes what a record shows into a bank file's text."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Collection
from dataclasses import replace

import tomli_w

from caprelay.analysis.wiring.survey import Input, Wiring
from caprelay.bank import roles
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import parse_settings

# Nominal system voltages of IEC 60038 and ANSI C84.1, and some others in wide use.
_SYSTEMS_KV = (0.6, 0.69, 2.4, 3.3, 4.16, 6, 6.6, 10, 11, 12.47, 13.8, 15, 20, 22, 24.94, 27.6, 30, 33, 34.5, 46, 66,
               69, 88, 110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 400, 500, 765, 1000)
_MOST_SECONDARY = {"v": 300.0, "i": 6.0}
_FITS = 1.25  # a level within this factor of the nameplate's needs no ratio


def suggested_options(wiring: Wiring) -> dict[str, str]:
    """Those of the template that the record shows."""
    options = {"rotation": wiring.rotation}
    if wiring.is_grounded:
        options["grounding"] = "solid"
    if "vnn" in wiring.inputs:
        options["grounding"] = "isolated"
    if {"in", "vnn"} & set(wiring.inputs):
        options["connection"] = "double-wye"
    elif "iha" in wiring.inputs:
        options["connection"] = "h-bridge"
    return options


def _zone(text: str) -> BankZone:
    return parse_settings(tomllib.loads(text), "the options").bank()


def _scaled(text: str, key: str, factor: float) -> str:
    return re.sub(rf"(?m)^({key} = )([\d.]+)", lambda match: f"{match[1]}{float(f'{float(match[2]) * factor:.4g}'):g}",
                  text)


def _primary(wiring: Wiring, members: Collection[str]) -> tuple[str, float] | None:
    """A role of these, and its level, unless that is a transformer's secondary."""
    return next(((role, each.rms) for role, each in wiring.inputs.items()
                 if role in members and each.rms > _MOST_SECONDARY[role[0]]), None)


def _fit_nameplate(text: str, wiring: Wiring, voltage_kv: float | None) -> str:
    """The example's units, at the record's voltage and as large as its current asks."""
    example = _zone(text).bank
    bus = _primary(wiring, (*roles.BUS_VOLTAGES, *roles.LINE_VOLTAGES))
    seen_kv = bus and bus[1] / 1e3 * (math.sqrt(3) if bus[0] in roles.BUS_VOLTAGES else 1.0)
    if seen_kv and not voltage_kv:
        voltage_kv = min(_SYSTEMS_KV, key=lambda each: abs(math.log(each / seen_kv)))
    rise = (voltage_kv or example.voltage_kv) / example.voltage_kv
    text = _scaled(text, "frequency_hz", wiring.line_hz / example.frequency_hz)
    text = _scaled(_scaled(text, "voltage_kv", rise), "reactor_mh", rise**2 * example.frequency_hz / wiring.line_hz)
    if current := _primary(wiring, roles.PHASE_CURRENTS):
        zone = _zone(text)
        growth = current[1] / zone.circuit.base_a * (zone.bank.voltage_kv / seen_kv if seen_kv else 1.0)
        text = _scaled(_scaled(text, "kvar", growth), "reactor_mh", 1 / growth)
    return text


def _ratios(zone: BankZone, inputs: dict[str, Input]) -> dict[str, float]:
    """For the inputs whose level is not the nameplate's. The phases of a set share theirs."""
    healthy, ratios = zone.circuit.solve().signals, dict[str, float]()
    for members in roles.LIVE_SETS:
        wired = [role for role in members if role in inputs and inputs[role].rms]
        wanted = [abs(healthy[role]) / inputs[role].rms for role in wired]
        if wired and not 1 / _FITS < (ratio := sum(wanted) / len(wanted)) < _FITS:
            ratios |= dict.fromkeys(wired, float(f"{ratio:.2g}" if abs(float(f"{ratio:.2g}") / ratio - 1) < 0.03
                                                 else f"{ratio:.3g}"))
    for role, phase in (("vn", "va"), ("ig", "ia")):
        gain = inputs[role].gain if role in inputs else None
        if gain and not 1 / _FITS < (ratio := ratios.get(phase, 1) / gain) < _FITS:
            ratios[role] = float(f"{ratio:.2g}")
    return ratios


def _wire(channel_id: str, invert: bool, ratio: float | None = None) -> str:
    quoted = tomli_w.dumps({"id": channel_id}).strip()
    extras = ([f"ratio = {ratio:g}"] if ratio else []) + ["invert = true"] * invert
    return f"{{ {', '.join([quoted, *extras])} }}" if extras else quoted.removeprefix("id = ")


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def with_proposal(text: str, wiring: Wiring, *, is_template: bool, voltage_kv: float | None = None,
                  only: Collection[str] = ()) -> tuple[str, list[str]]:
    """The file with its [channels] table replaced, and the new lines. A template's nameplate is fitted too."""
    text = _fit_nameplate(text, wiring, voltage_kv) if is_template else text
    zone, notes = _zone(text), list(wiring.notes)
    possible = [role for role in roles.possible_roles(zone.bank) if not only or role in only]
    found = dict(wiring.inputs)
    if "in" in found and "in" not in possible and "ig" not in found:  # a single wye has but one neutral CT
        found["ig"] = replace(found.pop("in"), note="this record cannot show its polarity or ratio")
    inputs = {role: found[role] for role in possible if role in found}
    if left_out := [f"{each.id} as {role}" for role, each in found.items() if role not in inputs and not only]:
        notes.append(f"Left out, since this {zone.bank.kind} has no such input: {', '.join(left_out)}.")
    ratios = _ratios(zone, inputs)
    if ratios:
        notes.append(f"The ratios are those that make the record fit the nameplate above, at "
                     f"{zone.bank.voltage_kv:g} kV. Replace them with those on the transformers' plates.")
    lines = [f"{role} = {_wire(each.id, each.invert, ratios.get(role))}".ljust(29) + " " + _comment(
        "; ".join(filter(None, [f"reads {float(f'{each.rms:.4g}'):g} {'A' if roles.is_current(role) else 'V'}",
                                each.note])))
        for role, each in inputs.items()]
    if poles := [_wire(*pole) for pole in wiring.breaker]:
        lines.append(f"breaker = {poles[0] if len(poles) == 1 else '[' + ', '.join(poles) + ']'}")
    lines += map(_comment, notes)
    table = "\n".join(["[channels]", "# Proposed from a record. Check each line against the drawings.", *lines, ""])
    return re.sub(r"(?ms)^\[channels\]\n.*?(?=^\n\[|\Z)", lambda _: table, text), lines
