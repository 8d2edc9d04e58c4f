"""The commented bank file that a user starts from."""

from __future__ import annotations

import tomli_w

from caprelay.bank import roles
from caprelay.bank.nameplate import Bank
from caprelay.common.tables import validate

# Groups, parallel units, strings; then the unit's kV, kvar, rows and elements in a row. All suit 138 kV.
_SIZES = {
    "internal": (6, 2, 1, 14.4, 500, 4, 12),
    "external": (6, 10, 1, 14.4, 200, 8, 2),
    "fuseless": (6, 1, 3, 14.4, 500, 8, 1),
}
_MEANINGS = {
    "va": "bus voltages, phase to ground",
    "vn": "neutral to ground",
    "vnn": "left neutral minus right neutral",
    "ia": "currents into the bank",
    "ig": "current from neutral to ground",
    "in": "from the left neutral to the right; in a grounded bank, left minus right",
    "iha": "bridge currents, left to right; in a double wye, left minus right",
    "vta": "bridge or tap voltages, to ground",
}


def _line(text: str, comment: str = "") -> str:
    return f"{text:<29} # {comment}" if comment else text


def _channel_lines(bank: Bank) -> list[str]:
    optional = roles.BRIDGE_CURRENTS if bank.connection == "double-wye" else ()
    return [_line(f'{"# " * (role in optional)}{role} = "{role.upper()}"', _MEANINGS.get(role, ""))
            for role in roles.usual_roles(bank)]


def bank_template(name: str, connection: str, grounding: str, fusing: str) -> str:
    """A valid file for a 138 kV bank of this kind."""
    groups, parallel, strings, unit_kv, kvar, rows, width = _SIZES[fusing]
    bank = validate(Bank, {
        "name": name, "frequency_hz": 60, "voltage_kv": 138, "connection": connection, "grounding": grounding,
        "fusing": fusing, "series_groups": groups, "neutral_uf": 50.0 if grounding == "capacitor" else None,
        "bridge_groups": groups // 2 if connection == "h-bridge" else None,
    }, "the options")
    pair = "" if connection == "single-wye" else "; or [left, right]"
    lines = [
        "# A caprelay bank file. The numbers are those of an example: replace them with your nameplate's,",
        "# then run `caprelay check` on this file.",
        "",
        "[bank]",
        tomli_w.dumps({"name": name}).rstrip(),
        "frequency_hz = 60",
        _line("voltage_kv = 138", "line to line"),
        _line(f'connection = "{connection}"', "single-wye, double-wye or h-bridge"),
        _line(f'grounding = "{grounding}"', "ungrounded, solid, capacitor or isolated"),
        _line(f'fusing = "{fusing}"', "internal, external or fuseless"),
        _line(f"series_groups = {groups}", f"groups of units in series in one string{pair}"),
        _line(f"parallel_units = {parallel}", f"units side by side in one group{pair}"),
        _line(f"strings = {strings}", f"strings in one phase of one section{pair}"),
        *([_line("neutral_uf = 50.0", "the capacitor from neutral to ground")] if bank.neutral_uf else []),
        *([_line(f"bridge_groups = {bank.bridge_groups}", "groups below the bridge")] if bank.bridge_groups else [
            _line("# tap_uf = 800.0", "a low-voltage capacitor below the groups, for a tap VT"),
            _line("# tap_groups = 1", "or the number of groups below the tap")]),
        _line("# reactor_mh = 6.5", "a series reactor in each phase"),
        _line("# reactor_parallel_ohm = 500", "its damping resistor"),
        "",
        "[unit]",
        _line(f"voltage_kv = {unit_kv}", "one unit's rating"),
        _line(f"kvar = {kvar}", "or element_uf, the capacitance of one element"),
        _line(f"series_groups = {rows}", "rows of elements in series inside the unit"),
        _line(f"parallel_elements = {width}", "elements side by side in one row"),
        "",
        "# Each role names a channel of your records or of the ADC; `caprelay inspect RECORD` lists a record's.",
        '# Delete what is not wired. To scale or reverse one: va = { id = "VA", ratio = 1200, invert = true }',
        "[channels]",
        *_channel_lines(bank),
        _line('breaker = "52A"', "status, 1 when closed; optional"),
    ]
    return "\n".join(lines) + "\n"
