"""A bank of each connection, with every role that it has wired."""

from caprelay.bank.nameplate import Bank
from caprelay.bank.roles import usual_roles
from caprelay.settings.file import parse_settings

_FUSINGS = {
    "internal": ({"parallel_units": 2}, {"series_groups": 4, "parallel_elements": 12}),
    "fuseless": ({"strings": 3}, {"series_groups": 8, "parallel_elements": 1}),
    "external": ({"parallel_units": 10}, {"series_groups": 6, "parallel_elements": 2}),
}
CONNECTIONS = {
    "wye": ("single-wye", "ungrounded", "internal", {}),
    "wye-external": ("single-wye", "ungrounded", "external", {}),
    "wye-grounded": ("single-wye", "solid", "fuseless", {}),
    "wye-capacitor": ("single-wye", "capacitor", "fuseless", {"neutral_uf": 40.0}),
    "wye-tap-groups": ("single-wye", "solid", "internal", {"tap_groups": 2}),
    "double": ("double-wye", "ungrounded", "fuseless", {"strings": [3, 2]}),
    "double-grounded": ("double-wye", "solid", "internal", {}),
    "double-isolated": ("double-wye", "isolated", "internal", {}),
    "double-tap": ("double-wye", "solid", "fuseless", {"tap_uf": 400.0}),
    "filter": ("double-wye", "ungrounded", "internal", {"reactor_mh": 150.0, "reactor_parallel_ohm": 5000.0}),
    "h-bridge": ("h-bridge", "solid", "fuseless", {"bridge_groups": 3}),
    "h-bridge-ungrounded": ("h-bridge", "ungrounded", "internal", {"bridge_groups": 3}),
}


def connection(name, wired=None, **keys):
    """Settings of a 138 kV bank. `wired` names the roles, as in "va vb vc vn"; `keys` go into [bank]."""
    kind, grounding, fusing, extra = CONNECTIONS[name]
    racks, unit = _FUSINGS[fusing]
    bank = {"name": name, "frequency_hz": 60, "voltage_kv": 138, "connection": kind, "grounding": grounding,
            "fusing": fusing, "series_groups": 6, **racks, **extra, **keys}
    roles = wired.split() if wired else usual_roles(Bank.model_validate(bank))
    return parse_settings({"bank": bank, "unit": {"voltage_kv": 15.5, "kvar": 400, **unit},
                           "channels": {**{role: role.upper() for role in roles}, "breaker": "52A"}})
