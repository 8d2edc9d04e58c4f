"""Says in words why the inputs cannot belong to a bank."""

from __future__ import annotations

import cmath
import math
from itertools import combinations

import numpy as np

from caprelay.bank import roles
from caprelay.locator import tuning
from caprelay.locator.packing import unpack_wiring
from caprelay.settings.bank_zone import BankZone

_NEAR = 0.35  # two ratios that differ by less of the larger one agree
_REVERSED_DEG = 150
_SHIFTED_DEG = 12  # beyond any transformer, and short of the 30 between a line and a phase


def _plain(value: float) -> str:
    return np.format_float_positional(value, 4, fractional=False, trim="-")


class _Inputs:
    """The waves of the wiring check, and each against what the bank should give."""

    def __init__(self, zone: BankZone, values: list[float]) -> None:
        self.zone, names = zone, zone.balance.roles
        self.wave, self.ratio = (dict(zip(names, row, strict=True)) for row in unpack_wiring(values, len(names)))
        self.nominal = {role: complex(wave) for role, wave in zip(names, zone.balance.nominal, strict=True)
                        if abs(wave) > 1e-9}
        self.sets = [members for members in roles.THREE_PHASE_SETS if set(members) <= set(self.nominal)]

    def name(self, role: str) -> str:
        return f"{role} ({self.zone.inputs[role].id})"

    def reading(self, role: str, per_unit: float) -> str:
        return f"{_plain(per_unit * self.zone.circuit.base(role))} {'A' if roles.is_current(role) else 'V'}"

    def _nameplate(self, role: str) -> str:
        """What sets this role's level. A ratio that hid a wrong nameplate would make the counts wrong."""
        if role in roles.ON_THE_BUS:
            return "the bank's voltage_kv, which is line to line"
        if role in roles.PHASE_CURRENTS or roles.is_string_current(role):
            return "the unit's rating, and the bank's series_groups, parallel_units and strings"
        return "the nameplate"

    def wrong_level(self, role: str, expected_pu: float) -> str:
        if role in self.zone.derivations:
            return (f"{self.name(role)} reads {self.reading(role, abs(self.wave[role]))} where this bank gives about "
                    f"{self.reading(role, expected_pu)}. Check the polarity and ratio of each channel that it is made "
                    f"from, and {self._nameplate(role)}.")
        ratio = self.zone.channels.analog[role].ratio * expected_pu / max(abs(self.wave[role]), 1e-12)
        return (f"{self.name(role)} reads {self.reading(role, abs(self.wave[role]))} where this bank gives about "
                f"{self.reading(role, expected_pu)}. Check {self._nameplate(role)}. Then check the channel and its "
                f'ratio: {role} = {{ id = "...", ratio = {_plain(ratio)} }} would fit.')

    def reversed(self, wrong: tuple[str, ...]) -> str:
        many = len(wrong) > 1
        return (f"{', '.join(map(self.name, wrong))} {'have' if many else 'has'} the wrong polarity. Reverse the "
                f'leads, or set or clear invert, as in {wrong[0]} = {{ id = "...", invert = true }}.')


def _agree(ratios: list[complex]) -> bool:
    return all(abs(a - b) < _NEAR * max(abs(a), abs(b)) for a, b in combinations(ratios, 2))


def _within_set(inputs: _Inputs, members: tuple[str, ...]) -> str | None:
    wired = [role for role in members if role not in inputs.zone.derivations]
    if len(wired) == 2 and _agree([inputs.ratio[wired[0]], -inputs.ratio[wired[1]]]):
        return (f"one of {' and '.join(map(inputs.name, wired))} has the wrong polarity. Reverse its leads, or set or "
                f'clear invert, as in {wired[1]} = {{ id = "...", invert = true }}.')
    for role in dict.fromkeys([*wired, *members]):
        if not tuning.WIRING_LOWEST_PU < abs(inputs.ratio[role]) < tuning.WIRING_HIGHEST_PU:
            return inputs.wrong_level(role, abs(inputs.nominal[role]))
    ratios = [inputs.ratio[role] for role in members]
    if _agree(ratios):
        return None
    for k, role in enumerate(members):
        if _agree([-ratio if other == k else ratio for other, ratio in enumerate(ratios)]):
            return inputs.reversed((role,))
    names = ", ".join(map(inputs.name, members))
    a, b, c = members
    if _agree([inputs.wave[x] / inputs.nominal[y] for x, y in ((a, a), (b, c), (c, b))]):
        turn = "ACB" if inputs.zone.bank.rotation == "ABC" else "ABC"
        return (f"{names} turn in the order {', '.join(turn)}. Two phases are swapped: exchange their channels. If "
                f'the system does turn that way, write rotation = "{turn}" in [bank].')
    return f"{names} are not three phases 120 degrees apart. Check which channel each one names."


def _between_sets(inputs: _Inputs, members: tuple[str, ...], lead: complex) -> str | None:
    shift = sum(inputs.ratio[role] for role in members) / 3 / lead
    degrees = math.degrees(cmath.phase(shift))
    if abs(degrees) > _REVERSED_DEG:
        return inputs.reversed(tuple(role for role in members if role not in inputs.zone.derivations) or members)
    if abs(degrees) > _SHIFTED_DEG:
        return (f"{', '.join(map(inputs.name, members))} lie {degrees:.0f} degrees from where "
                f"{', '.join(inputs.sets[0])} put them. Check that both sets name the same phases, to ground.")
    worst = max(members, key=lambda role: abs(inputs.ratio[role] / lead - 1))
    if abs(inputs.ratio[worst] / lead - 1) > tuning.WIRING_TOLERANCE_PU:
        return inputs.wrong_level(worst, abs(inputs.nominal[worst] * lead))
    return None


def _lone_input(inputs: _Inputs, role: str, lead: complex) -> str | None:
    """One that a healthy bank drives, but whose other phases are not wired."""
    shift = inputs.ratio[role] / lead
    degrees = math.degrees(cmath.phase(shift))
    if abs(abs(shift) - 1) > tuning.WIRING_TOLERANCE_PU:
        return inputs.wrong_level(role, abs(inputs.nominal[role] * lead))
    if abs(degrees) > _REVERSED_DEG:
        return inputs.reversed((role,))
    return (f"{inputs.name(role)} lies {degrees:.0f} degrees from where {', '.join(inputs.sets[0])} put it. Check "
            "which phase it is on.") if abs(degrees) > _SHIFTED_DEG else None


def _unbalance_input(inputs: _Inputs, role: str) -> str | None:
    ratio = inputs.ratio[role]
    if abs(inputs.wave[role]) >= tuning.WIRING_TOLERANCE_PU:
        return (f"{inputs.name(role)} reads {inputs.reading(role, abs(inputs.wave[role]))} where a healthy bank "
                "gives almost nothing. Check the channel and its ratio.")
    if not 1 / tuning.THIRD_RANGE < abs(ratio) < tuning.THIRD_RANGE:
        return (f"{inputs.name(role)} carries {abs(ratio):.3g} times the third harmonic that the other inputs "
                "call for. Check the channel and its ratio, and that the bank is switched in.")
    return inputs.reversed((role,)) if ratio.real <= tuning.REVERSED_COSINE * abs(ratio) else None


def explain_miswiring(zone: BankZone, values: list[float]) -> str:
    inputs = _Inputs(zone, values)
    inputs.sets.sort(key=lambda members: members != zone.balance.drive)
    lead = sum(inputs.ratio[role] for role in inputs.sets[0]) / 3
    for members in inputs.sets:
        if message := _within_set(inputs, members):
            return message
    findings = [_between_sets(inputs, members, lead) for members in inputs.sets]
    findings += [_lone_input(inputs, role, lead) for role in inputs.nominal
                 if not any(role in members for members in inputs.sets)]
    findings += [_unbalance_input(inputs, role) for role in inputs.wave if role not in inputs.nominal]
    return next(filter(None, findings), "the inputs do not match the nameplate. Check every channel and ratio.")
