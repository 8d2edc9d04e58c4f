"""A bank as a linear network, and its nodal solution. Every connection goes through this one model."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from caprelay.bank.branch import Branch, Damage
from caprelay.bank.locations import PHASES, Location, Phase, Position
from caprelay.bank.nameplate import Bank, Section, Unit, side
from caprelay.bank.roles import is_current, possible_roles
from caprelay.common.samples import Complexes, Floats

GROUND = "ground"
POSITIVE_SEQUENCE: Complexes = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class Solution:
    """Rms phasors in volts and amperes."""

    signals: dict[str, complex]  # by role
    branch_v: Complexes  # in the order of Circuit.locations


class Circuit:
    """Capacitors between nodes, behind an optional reactor in each phase.

    nodes          the first three are the tops of the capacitors; ground is left out
    incidence      (n_capacitors, n_nodes), +1 at a capacitor's top and -1 at its bottom
    healthy_farads (n_capacitors,): the branches in the order of `locations`, then the fixed capacitors
    node_probes    (n_roles, n_nodes): a voltage role from node voltages. The rows of va, vb and vc give
                   the tops of the capacitors, to which the reactor's drop adds.
    current_probes (n_roles, n_capacitors): a current role from capacitor currents

    A section in `untapped` is one branch although the nameplate taps it, because no VT is wired there.
    """

    def __init__(self, bank: Bank, unit: Unit, untapped: Collection[Section | None] = ()) -> None:
        self.bank, self.unit, self.untapped = bank, unit, untapped
        self.branches: dict[Location, Branch] = {}
        self._ends: list[tuple[str, str]] = []
        self._fixed: list[tuple[str, str, float]] = []
        self._voltages: dict[str, dict[str, int]] = {}
        for phase in PHASES:
            self._voltages[f"v{phase.lower()}"] = {f"top {phase}": 1}
            for section in bank.sections:
                self._add_leg(phase, section, section not in untapped)
        self._voltages |= {"vn": {"neutral": 1}, "vnn": {"neutral left": 1, "neutral right": -1}}
        if bank.neutral_uf is not None:
            self._fixed.append(("neutral", GROUND, bank.neutral_uf * 1e-6))

        self.locations = tuple(self.branches)
        self.roles = tuple(role for role in possible_roles(bank) if is_current(role) or role in self._voltages)
        ends = [*self._ends, *(fixed[:2] for fixed in self._fixed)]
        named = dict.fromkeys([f"top {phase}" for phase in PHASES] + [node for pair in ends for node in pair])
        self.nodes = tuple(node for node in named if node != GROUND)
        self.incidence: Floats = np.array([self._row({top: 1, bottom: -1}) for top, bottom in ends])
        self.healthy_farads: Floats = np.array(
            [branch.farads() for branch in self.branches.values()] + [fixed[2] for fixed in self._fixed]
        )
        self.node_probes: Floats = np.array([self._row(self._voltages.get(role, {})) for role in self.roles])
        self.current_probes: Floats = np.array(
            [[self._share(role, location) for location in self.locations] + [0.0] * len(self._fixed)
             for role in self.roles]
        )
        self.base_v = bank.phase_voltage_v
        self.base_a = abs(self.solve().signals["ia"])

    def _row(self, weights: Mapping[str, int]) -> list[float]:
        return [float(weights.get(node, 0)) for node in self.nodes]

    def _add_leg(self, phase: Phase, section: Section | None, tapped: bool) -> None:
        bank = self.bank
        bridge = bank.connection == "h-bridge"
        top = f"top {phase}"
        bottom = {"solid": GROUND, "isolated": f"neutral {section}"}.get(bank.grounding, "neutral")
        leg = phase.lower() if bridge or section is None else section[0] + phase.lower()
        tap = f"tap {leg}"
        groups = side(bank.series_groups, section)
        lower = bank.lower_groups(section) if tapped or bridge else 0
        spans: list[tuple[Position | None, int, str, str]] = [(None, groups, top, bottom)]
        if bank.tap_uf is not None:
            self._fixed.append((tap, bottom, side(bank.tap_uf, section) * 1e-6))
            spans = [(None, groups, top, tap)]
        elif lower:
            spans = [("upper", groups - lower, top, tap), ("lower", lower, tap, bottom)]
        if spans[0][3] == tap:
            self._voltages[f"vt{leg}"] = {tap: 1}
        for position, count, upper_node, lower_node in spans:
            self.branches[Location(phase, section, position)] = Branch(
                self.unit, self.unit.farads(bank.frequency_hz), bank.fusing, count,
                side(bank.parallel_units, section), side(bank.strings, section),
            )
            self._ends.append((upper_node, lower_node))

    def _share(self, role: str, location: Location) -> float:
        """How much of a branch's current passes through the CT of `role`."""
        at_top, left = location.position != "lower", location.section == "left"
        own_phase = role[-1] == location.phase.lower()
        left_minus_right = 1.0 if left else -1.0
        if role in ("ia", "ib", "ic"):
            return float(at_top and own_phase)
        if role == "ig":
            return float(at_top)
        if role == "in":
            return at_top * (float(left) if self.bank.grounding == "ungrounded" else left_minus_right)
        if role.startswith("ih") and self.bank.connection == "h-bridge":
            return own_phase * left * (1.0 if at_top else -1.0)
        return own_phase * at_top * left_minus_right if role.startswith("ih") else 0.0

    def base(self, role: str) -> float:
        """One per unit: the nominal phase voltage, or the healthy phase current at that voltage."""
        return self.base_a if is_current(role) else self.base_v

    def farads(self, damage: Mapping[Location, Damage]) -> Floats:
        """Every capacitor's value with this damage, ready for `solve`."""
        farads = self.healthy_farads.copy()
        for location, failed in damage.items():
            farads[self.locations.index(location)] = self.branches[location].farads(failed)
        return farads

    def reactor_ohm(self, frequency_hz: float) -> complex:
        ohm = 2j * math.pi * frequency_hz * (self.bank.reactor_mh or 0.0) * 1e-3
        return ohm / (1 + ohm / (self.bank.reactor_parallel_ohm or math.inf))

    def solve(self, farads: Floats | None = None, bus_v: Complexes | None = None,
              frequency_hz: float | None = None) -> Solution:
        """The steady state; by default of the healthy bank on a balanced bus at nominal voltage."""
        farads = self.healthy_farads if farads is None else farads
        bus_v = self.base_v * POSITIVE_SEQUENCE if bus_v is None else bus_v
        frequency_hz = frequency_hz or self.bank.frequency_hz
        # An open or shorted branch stays just inside what the solver can invert.
        siemens = 2j * math.pi * frequency_hz * np.clip(farads, *np.outer((1e-9, 1e9), self.healthy_farads))
        nodal = self.incidence.T @ (siemens[:, None] * self.incidence)
        # The first three rows say: top + reactor drop = bus. The rest are Kirchhoff's current law.
        nodal[:3] = np.eye(3, len(self.nodes)) + self.reactor_ohm(frequency_hz) * nodal[:3]
        node_v = np.linalg.solve(nodal, np.concatenate([bus_v, np.zeros(len(self.nodes) - 3)]))
        across_v = (self.incidence @ node_v).astype(complex)
        through_a = siemens * across_v
        signals = self.node_probes @ node_v + self.current_probes @ through_a
        signals[:3] = bus_v
        return Solution(dict(zip(self.roles, signals.tolist(), strict=True)), across_v[: len(self.locations)])
