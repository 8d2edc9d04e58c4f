"""What each input of a bank zone measures."""

from __future__ import annotations

from caprelay.bank.nameplate import Bank, Section

BUS_VOLTAGES = ("va", "vb", "vc")
LINE_VOLTAGES = ("vab", "vbc", "vca")
ON_THE_BUS = (*BUS_VOLTAGES, *LINE_VOLTAGES, "v3v0")  # these are alive whether or not the bank is switched in
PHASE_CURRENTS = ("ia", "ib", "ic")
BRIDGE_CURRENTS = ("iha", "ihb", "ihc")
AUXILIARY_CURRENTS = ("ixa", "ixb", "ixc")
TAPS = ("vta", "vtb", "vtc")
LEFT_TAPS = ("vtla", "vtlb", "vtlc")
RIGHT_TAPS = ("vtra", "vtrb", "vtrc")
ALL_TAPS = (*TAPS, *LEFT_TAPS, *RIGHT_TAPS)
THREE_PHASE_SETS = (BUS_VOLTAGES, LINE_VOLTAGES, PHASE_CURRENTS, TAPS, LEFT_TAPS, RIGHT_TAPS, BRIDGE_CURRENTS,
                    AUXILIARY_CURRENTS)
# Those that a healthy bank drives, in the order that the relay prefers them as its reference.
LIVE_SETS = THREE_PHASE_SETS[:-2]
ANALOG_ROLES = (*ON_THE_BUS, "vn", "vnn", "vod", *PHASE_CURRENTS, "ig", "in", *BRIDGE_CURRENTS, *AUXILIARY_CURRENTS,
                *ALL_TAPS)
# A file gives each of these a list of channels. The roles are then "isa1", "isa2" and so on.
STRING_SETS: dict[Section | None, tuple[str, ...]] = {
    None: ("isa", "isb", "isc"), "left": ("isla", "islb", "islc"), "right": ("isra", "isrb", "isrc")}


def is_current(role: str) -> bool:
    return role.startswith("i")


def is_string_current(role: str) -> bool:
    return role.startswith("is")


def string_role(phase: str, section: Section | None, number: int | str) -> str:
    """A delta's leg AB counts as phase A."""
    return f"{STRING_SETS[section]['ABC'.index(phase[0])]}{number}"


def possible_roles(bank: Bank) -> tuple[str, ...]:
    """The quantities that exist in a bank of this connection, apart from the currents of its strings."""
    double = bank.connection == "double-wye"
    tapped = bank.tap_uf is not None or bank.lower_groups(bank.sections[0]) > 0
    one_neutral = bank.grounding in ("ungrounded", "capacitor", "resistor") and bank.connection != "delta"
    exists = {
        "vn": one_neutral,
        "vod": one_neutral,
        "vnn": bank.grounding == "isolated",
        "ig": not bank.floats,
        "in": double and bank.grounding != "isolated",
        **dict.fromkeys(BRIDGE_CURRENTS, len(bank.sections) == 2),
        **dict.fromkeys(AUXILIARY_CURRENTS, bank.auxiliary is not None and bank.auxiliary.strings % 2 == 0),
        **dict.fromkeys(TAPS, tapped and not double),
        **dict.fromkeys((*LEFT_TAPS, *RIGHT_TAPS), tapped and double),
    }
    return tuple(role for role in ANALOG_ROLES if exists.get(role, True))


def usual_roles(bank: Bank) -> tuple[str, ...]:
    """The possible roles, without those that only measure the same voltages in another way."""
    others = (*BUS_VOLTAGES, "vca") if bank.connection == "delta" else LINE_VOLTAGES
    return tuple(role for role in possible_roles(bank) if role not in (*others, "v3v0", "vod"))
