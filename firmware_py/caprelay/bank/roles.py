"""What each input of a bank zone measures."""

from __future__ import annotations

from caprelay.bank.nameplate import Bank

BUS_VOLTAGES = ("va", "vb", "vc")
PHASE_CURRENTS = ("ia", "ib", "ic")
BRIDGE_CURRENTS = ("iha", "ihb", "ihc")
TAPS = ("vta", "vtb", "vtc")
LEFT_TAPS = ("vtla", "vtlb", "vtlc")
RIGHT_TAPS = ("vtra", "vtrb", "vtrc")
ALL_TAPS = (*TAPS, *LEFT_TAPS, *RIGHT_TAPS)
THREE_PHASE_SETS = (BUS_VOLTAGES, PHASE_CURRENTS, TAPS, LEFT_TAPS, RIGHT_TAPS, BRIDGE_CURRENTS)
ANALOG_ROLES = (*BUS_VOLTAGES, "vn", "vnn", *PHASE_CURRENTS, "ig", "in", *BRIDGE_CURRENTS, *ALL_TAPS)


def is_current(role: str) -> bool:
    return role.startswith("i")


def possible_roles(bank: Bank) -> tuple[str, ...]:
    """The quantities that exist in a bank of this connection."""
    double = bank.connection == "double-wye"
    tapped = bank.tap_uf is not None or bank.lower_groups(bank.sections[0]) > 0
    exists = {
        "vn": bank.grounding in ("ungrounded", "capacitor"),
        "vnn": bank.grounding == "isolated",
        "ig": bank.grounding in ("solid", "capacitor"),
        "in": double and bank.grounding != "isolated",
        **dict.fromkeys(BRIDGE_CURRENTS, bank.connection != "single-wye"),
        **dict.fromkeys(TAPS, tapped and not double),
        **dict.fromkeys((*LEFT_TAPS, *RIGHT_TAPS), tapped and double),
    }
    return tuple(role for role in ANALOG_ROLES if exists.get(role, True))
