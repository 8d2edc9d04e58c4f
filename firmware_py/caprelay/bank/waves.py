"""Which of a bank's wired and derived inputs the locator works on."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from caprelay.bank.circuit import Circuit
from caprelay.bank.derived import Derivation
from caprelay.bank.roles import BUS_VOLTAGES, LINE_VOLTAGES, LIVE_SETS, ON_THE_BUS


class Waves(NamedTuple):
    roles: tuple[str, ...]
    compared: tuple[str, ...]  # those that bring a measurement of their own, and so may stand in an equation
    drive: tuple[str, ...]


def _drive(wired: Collection[str], derived: Mapping[str, Derivation]) -> tuple[str, ...]:
    """The whole set that is most nearly wired. Of equals, voltages come first, since no failure moves them."""
    def doubt(members: tuple[str, ...]) -> tuple[bool, bool]:
        made = [derived[role] for role in members if role not in wired]
        return not all(derivation.exact for derivation in made), members == BUS_VOLTAGES and len(made) > 1

    whole = [members for members in LIVE_SETS if all(role in wired or role in derived for role in members)]
    return min(whole, key=doubt, default=())


def choose_waves(circuit: Circuit, wired: Collection[str], derived: Mapping[str, Derivation]) -> Waves:
    drive = _drive(wired, derived)
    # The bus is shown once. Outside the drive, a live voltage would be taken as a sign that the bank is switched in.
    spare = {*BUS_VOLTAGES, *LINE_VOLTAGES} - set(drive)
    own = {role for role in wired if role not in spare}
    # An exact input is as good as a wired one if a source of it is left out, or is on the other side of a resistor.
    stand_ins = {role for role, derivation in derived.items() if derivation.exact and (
        role in ("vn", "ig") or (role in ON_THE_BUS and role not in spare and not set(derivation.weights) <= own))}
    roles = tuple(role for role in circuit.roles if role in {*own, *stand_ins, *drive})
    return Waves(roles, tuple(role for role in roles if role in own | stand_ins), drive)
