"""The commented bank file that a user starts from."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Sequence

import tomli_w

from caprelay.bank import roles
from caprelay.bank.nameplate import Bank
from caprelay.bank.thresholds import ELEMENT_LIMIT_PU, UNIT_LIMIT_PU
from caprelay.common.errors import InputError
from caprelay.common.tables import validate

# Groups, parallel units, strings; then the unit's kV, kvar, rows and elements in a row. All suit 138 kV.
_SIZES = {
    "internal": (6, 2, 1, 14.4, 500, 4, 12),
    "external": (6, 10, 1, 14.4, 200, 8, 2),
    "fuseless": (6, 1, 3, 14.4, 500, 8, 1),
}
_DELTA_GROUPS = 11
_MEANINGS = {
    "va": "bus voltages, phase to ground",
    "vab": "bus voltages between lines; any two will do",
    "v3v0": "the bus's broken delta, va + vb + vc",
    "vn": "neutral to ground",
    "vnn": "left neutral minus right neutral",
    "vod": "the open delta across the bank's discharge coils",
    "ia": "currents into the bank; two will do, or one as a reference",
    "ig": "current from neutral to ground",
    "in": "from the left neutral to the right; in a grounded bank, left minus right",
    "iha": "bridge currents, left to right; in a double wye, left minus right",
    "ixa": "the auxiliary capacitor's left half minus its right half",
    "vta": "bridge or tap voltages, to ground",
    **{members[0]: "a CT in each string" for members in roles.STRING_SETS.values()},
}
_AUXILIARY_OVER_MAIN = 8  # the ratio of capacitances that tunes a C-type filter to the third harmonic
_DOUBLE_TUNED_ORDER = 6  # midway between the fifth and the seventh


def _line(text: str, comment: str = "") -> str:
    return f"{text:<29} # {comment}" if comment else text


def _channel_lines(bank: Bank, inputs: Sequence[str]) -> list[str]:
    """The roles that are not wired are there as comments."""
    optional = (*roles.AUXILIARY_CURRENTS, *(roles.BRIDGE_CURRENTS if bank.connection == "double-wye" else ()))
    wired = inputs or [role for role in roles.usual_roles(bank) if role not in optional]
    ids = {role: f'"{role.upper()}"' for role in roles.possible_roles(bank)}
    for section in bank.sections if bank.connection != "h-bridge" else ():
        numbers = range(1, len(bank.widths(section)) + 1)
        ids |= {name: str([f"{name.upper()}{n}" for n in numbers]).replace("'", '"')
                for name in roles.STRING_SETS[section]}
    if unknown := [role for role in wired if role not in ids]:
        raise InputError(f"--inputs: this {bank.kind} has no {unknown[0]}. Its roles are: {', '.join(ids)}.")
    return [_line(f'{"# " * (role not in wired)}{role} = {text}', _MEANINGS.get(role, ""))
            for role, text in ids.items()]


def _unit_lines(table: str, fusing: str, kvar: float) -> list[str]:
    *_, unit_kv, _, rows, width = _SIZES[fusing]
    return [
        f"[{table}]",
        _line(f"voltage_kv = {unit_kv}", "one unit's rating"),
        _line(f"kvar = {kvar:g}", "or element_uf, the capacitance of one element"),
        _line(f"series_groups = {rows}", "rows of elements in series inside the unit"),
        _line(f"parallel_elements = {width}", "elements side by side in one row"),
    ]


def _filter_lines(kind: str, fusing: str, n_sections: int) -> list[str]:
    groups, parallel, strings, unit_kv, kvar, *_ = _SIZES[fusing]
    main_units = n_sections * parallel * strings / groups  # as many units in parallel would have its capacitance
    per_string = math.ceil(_AUXILIARY_OVER_MAIN * main_units / 2)
    main_ohm = (unit_kv * 1e3) ** 2 / (kvar * 1e3 * main_units)
    main_mh = 1e3 * main_ohm / (2 * math.pi * 60)
    series_mh = main_mh / (_AUXILIARY_OVER_MAIN if kind == "c-type" else _DOUBLE_TUNED_ORDER**2)
    return [
        _line(f'filter = "{kind}"', "c-type or double-tuned"),
        _line(f"reactor_mh = {series_mh:.4g}", "the reactor in series"),
        *([_line(f"reactor_parallel_ohm = {main_ohm:.0f}", "across the reactor and the auxiliary capacitor")]
          if kind == "c-type" else []),
        "",
        _line("[bank.auxiliary]", "the filter's second capacitor, in one phase"),
        "series_groups = 1",
        f"parallel_units = {per_string}",
        "strings = 2",
        *([] if kind == "c-type" else [
            _line(f"reactor_mh = {series_mh / _AUXILIARY_OVER_MAIN:.4g}", "the reactor across it"),
            _line(f"parallel_ohm = {main_ohm / 2:.0f}", "a resistor across it; optional")]),
        "",
        *_unit_lines("bank.auxiliary.unit", fusing,
                     round(kvar * _AUXILIARY_OVER_MAIN * main_units / (2 * per_string), 1)),
    ]


def _bank_lines(name: str, connection: str, grounding: str, fusing: str, rotation: str,
                filter_kind: str | None) -> list[str]:
    groups, parallel, strings, *_ = _SIZES[fusing]
    groups = _DELTA_GROUPS if connection == "delta" else groups
    n_sections = 1 if connection in ("single-wye", "delta") else 2
    pair = "; or [left, right]" * (n_sections == 2)
    neutral = {"capacitor": [_line("neutral_uf = 50.0", "the capacitor from neutral to ground")],
               "resistor": [_line("neutral_ohm = 20.0", "the resistor from neutral to ground")]}
    taps = [_line("# tap_uf = 800.0", "a low-voltage capacitor below the groups, for a tap VT"),
            _line("# tap_groups = 1", "or the number of groups below the tap")]
    division = {"h-bridge": [_line(f"bridge_groups = {groups // 2}", "groups below the bridge")], "delta": []}
    return [
        "[bank]",
        tomli_w.dumps({"name": name}).rstrip(),
        "frequency_hz = 60",
        _line("voltage_kv = 138", "line to line"),
        _line(f'rotation = "{rotation}"', "ABC or ACB"),
        _line(f'connection = "{connection}"', "single-wye, double-wye, h-bridge or delta"),
        _line(f'grounding = "{grounding}"', "ungrounded, solid, capacitor, resistor or isolated"),
        _line(f'fusing = "{fusing}"', "internal, external or fuseless"),
        _line(f"series_groups = {groups}", f"groups of units in series in one string{pair}"),
        _line(f"parallel_units = {parallel}", f"units side by side in one group{pair}"),
        _line(f"strings = {strings}", f"strings in one phase of one section{pair}"),
        _line("# string_units = [2, 3]", "in place of the last two, where strings differ in width"),
        *neutral.get(grounding, []),
        *division.get(connection, taps),
        *(_filter_lines(filter_kind, fusing, n_sections) if filter_kind else [
            _line("# reactor_mh = 6.5", "a series reactor in each phase"),
            _line("# reactor_parallel_ohm = 500", "its damping resistor")]),
    ]


def bank_template(name: str, connection: str, grounding: str, fusing: str, *, rotation: str = "ABC",
                  filter_kind: str | None = None, inputs: Sequence[str] = ()) -> str:
    """A file for a 138 kV bank of this kind. Without `inputs`, the usual roles are wired."""
    nameplate = _bank_lines(name, connection, grounding, fusing, rotation, filter_kind)
    bank = validate(Bank, tomllib.loads("\n".join(nameplate))["bank"], "the options")
    lines = [
        "# A caprelay bank file. The numbers are those of an example: replace them with your nameplate's,",
        "# then run `caprelay check` on this file.",
        "",
        *nameplate,
        "",
        *_unit_lines("unit", fusing, _SIZES[fusing][4]),
        "",
        "# Each role names a channel of your records or of the ADC; `caprelay inspect RECORD` lists a record's.",
        '# Delete what is not wired. To scale or reverse one: va = { id = "VA", ratio = 1200, invert = true }',
        "[channels]",
        *_channel_lines(bank, inputs),
        _line('breaker = "52A"', "status, 1 when closed, or a list of three for the poles; optional"),
        *(["", "# The trip from counted failures, in per unit of the rating.", "[stress]",
           _line(f"trip_pu = {UNIT_LIMIT_PU}", "on healthy units"),
           _line(f"element_trip_pu = {ELEMENT_LIMIT_PU}", "on the surviving elements of a unit; ask the maker")]
          if fusing == "internal" else []),
    ]
    return "\n".join(lines) + "\n"
