"""The equations of each published method, as weighted sums of the wired phasors.

Numbers in brackets are those of Jouybari-Moghaddam, "Fault Location in High Voltage Shunt Capacitor Banks" (2017).
Each function gives None for a bank that its method does not cover, and raises NotWired for a missing input.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from caprelay.bank.locations import PHASES, Location
from caprelay.bank.roles import BUS_VOLTAGES, PHASE_CURRENTS
from caprelay.common.samples import Complexes
from caprelay.settings.bank_zone import BankZone


class NotWired(Exception):
    pass


class Sums:
    """`sums["va"] - sums["vn"]` is the row of weights that takes that difference."""

    def __init__(self, zone: BankZone) -> None:
        self.roles, self._sequence = list(zone.channels.analog), zone.circuit.sequence

    def __getitem__(self, role: str) -> Complexes:
        if role not in self.roles:
            raise NotWired(role)
        return np.array([complex(role == wired) for wired in self.roles])

    def sequence(self, roles: tuple[str, ...], order: int) -> Complexes:
        """The positive sequence for order 1, and the negative for 2."""
        total: Complexes = self._sequence.conj() ** order @ np.array([self[role] for role in roles]) / 3
        return total


class Equation(NamedTuple):
    """`base = k1 x1 + k2 x2` in a bank that has not changed."""

    base: Complexes
    x1: Complexes
    x2: Complexes
    backs_up: tuple[int, int] = (-1, -1)


class Sector(NamedTuple):
    """A failure at `location` puts the equation's residual in line with `reference`, or against it."""

    location: Location
    equation: int
    reference: Complexes
    angle_only: bool = True
    divisor: int = 0
    confirm: int = -1
    counts: bool = True


@dataclass
class Scheme:
    equations: list[Equation] = field(default_factory=list)
    sectors: list[Sector] = field(default_factory=list)

    def add(self, equation: Equation) -> int:
        self.equations.append(equation)
        return len(self.equations) - 1


def _against(base: Complexes, other: Complexes) -> Equation:
    """`base = K other`, with one complex k-factor."""
    return Equation(base, other, 1j * other)


def _neutral_law(zone: BankZone, sums: Sums) -> tuple[list[Complexes], Complexes]:
    """The voltages across the phases, and what their sum equals: the ground current times -jX (4.15, 4.36, 4.42)."""
    bank, circuit = zone.bank, zone.circuit
    neutral = 0 * sums["va"] if bank.grounding == "solid" else sums["vn"]
    across = [sums[role] - neutral for role in BUS_VOLTAGES]
    if bank.grounding == "solid":
        return across, -1j * circuit.base_v / circuit.base_a * sums["ig"]
    phase_farads = circuit.base_a / circuit.base_v / (2 * math.pi * bank.frequency_hz)
    return across, (bank.neutral_uf or 0.0) * 1e-6 / phase_farads * neutral


def _one_branch_a_phase(zone: BankZone) -> bool:
    bank = zone.bank
    return len(zone.circuit.locations) == 3 and bank.connection != "delta" and bank.grounding != "resistor"


def superimposed_reactance(zone: BankZone, sums: Sums) -> Scheme | None:
    """(4.24), (4.33) and (4.41): each is the residual of the neutral's current law over the phase's voltage."""
    if not _one_branch_a_phase(zone):
        return None
    across, to_ground = _neutral_law(zone, sums)
    return Scheme([Equation(to_ground - across[0], across[1], across[2])],
                  [Sector(location, 0, across[k], angle_only=False, divisor=k)
                   for k, location in enumerate(zone.circuit.locations)])


def sub_cycle(zone: BankZone, sums: Sums) -> Scheme | None:
    """The same law with phase C as the reference, so that k1 = CA / CC and k2 = CB / CC."""
    if not _one_branch_a_phase(zone):
        return None
    across, to_ground = _neutral_law(zone, sums)
    return Scheme([Equation(to_ground - across[2], across[0], across[1])])


def _plain_double_wye(zone: BankZone) -> bool:
    return zone.bank.connection == "double-wye" and len(zone.circuit.locations) == 6


def neutral_current(zone: BankZone, sums: Sums) -> Scheme | None:
    """(4.56) to (4.59) and (4.67): IN = K I1 + conj(K) I2, judged against each phase's current."""
    if not _plain_double_wye(zone):
        return None
    positive, negative = (sums.sequence(PHASE_CURRENTS, order) for order in (1, 2))
    return Scheme([Equation(sums["in"], positive + negative, 1j * (positive - negative))],
                  [Sector(location, 0, sums[f"i{location.phase.lower()}"]) for location in zone.circuit.locations])


def voltage_differential(zone: BankZone, sums: Sums) -> Scheme | None:
    """(4.72) for each tap, and (4.73), left tap against right, while a phase's bus voltage is lost."""
    if zone.bank.grounding != "solid" or zone.bank.connection == "h-bridge" or any(
            place.part for place in zone.circuit.locations):
        return None
    scheme = Scheme()
    for phase in PHASES:
        bus = sums[f"v{phase.lower()}"]
        roles = {section: f"vt{(section or '')[:1]}{phase.lower()}" for section in zone.bank.sections}
        taps = {section: sums[role] for section, role in roles.items() if role in sums.roles}
        places = [place for place in zone.circuit.locations if place.phase == phase and place.section in taps]
        equations = {section: scheme.add(_against(bus, tap)) for section, tap in taps.items()}
        scheme.sectors += [Sector(place, equations[place.section], bus) for place in places]
        if len(taps) == 2:
            backs_up = equations["left"], equations["right"]
            backup = scheme.add(_against(taps["left"], taps["right"])._replace(backs_up=backs_up))
            scheme.sectors += [Sector(place, backup, taps["right"]) for place in places if place.position != "lower"]
    return scheme if scheme.sectors else None


def fixed_angle(zone: BankZone, sums: Sums) -> Scheme | None:
    """(3.1), (3.13), (3.31) and (3.34): sectors fixed against the positive sequence."""
    bank = zone.bank
    if bank.auxiliary:
        return None
    if bank.connection == "h-bridge":
        return _bridge(zone, sums)
    if bank.grounding == "ungrounded" and _one_branch_a_phase(zone):
        across, _ = _neutral_law(zone, sums)
        equation = Equation(across[0] + across[1] + across[2], across[1], across[2])
        positive = sums.sequence(BUS_VOLTAGES, 1)
    elif bank.grounding == "ungrounded" and _plain_double_wye(zone):
        equation, positive = Equation(sums["in"], sums["ib"], sums["ic"]), sums.sequence(PHASE_CURRENTS, 1)
    elif bank.grounding == "isolated" and _plain_double_wye(zone):
        positive = sums.sequence(BUS_VOLTAGES, 1)
        equation = _against(sums["vnn"], positive)
    else:
        return None
    return Scheme([equation], [Sector(location, 0, positive * zone.circuit.sequence[PHASES.index(location.phase)])
                               for location in zone.circuit.locations])


def _bridge(zone: BankZone, sums: Sums) -> Scheme:
    """The bridge current gives the diagonal, and the tap's differential says which end of it."""
    scheme = Scheme()
    neutral = 0 * sums["va"] if zone.bank.grounding == "solid" else sums["vn"]
    for phase in PHASES:
        bus, tap, current, bridge = (sums[kind + phase.lower()] for kind in ("v", "vt", "i", "ih"))
        diagonal, height = scheme.add(_against(bridge, current)), scheme.add(_against(bus - neutral, tap - neutral))
        for location in zone.circuit.locations:
            if location.phase == phase:
                scheme.sectors += [Sector(location, height, bus - neutral, counts=False),
                                   Sector(location, diagonal, current, confirm=len(scheme.sectors))]
    return scheme
