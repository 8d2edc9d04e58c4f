"""A bank as a linear network, and its nodal solution. Every connection goes through this one model."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caprelay.bank import roles
from caprelay.bank.branch import Branch, Damage
from caprelay.bank.locations import AUXILIARY, DELTA_PHASES, PHASES, Location, Phase, Position
from caprelay.bank.nameplate import Auxiliary, Bank, Section, Unit, side
from caprelay.common.samples import Complexes, Floats

GROUND = "ground"
POSITIVE_SEQUENCE: Complexes = np.exp(-2j * np.pi / 3 * np.arange(3))
# A broken or open delta adds three phases, so it reads three times what a neutral VT would.
_VOLTAGE_BASES = {**dict.fromkeys(roles.LINE_VOLTAGES, math.sqrt(3)), "v3v0": 3.0, "vod": 3.0}


def phase_sequence(bank: Bank) -> Complexes:
    """Phases A, B and C of a balanced bus, in per unit."""
    return POSITIVE_SEQUENCE if bank.rotation == "ABC" else POSITIVE_SEQUENCE.conj()


@dataclass(frozen=True)
class Solution:
    """Rms phasors in volts and amperes."""

    signals: dict[str, complex]  # by role
    branch_v: Complexes  # in the order of Circuit.locations


class Reactor(NamedTuple):
    a: str
    b: str
    henries: float
    damped: bool  # a resistor lies across it


class Resistor(NamedTuple):
    a: str
    b: str
    ohm: float


class Circuit:
    """Capacitors, reactors and resistors between nodes.

    nodes          the first three are the bank's terminals; ground is left out
    locations      phase by phase, with as many in each
    incidence      (n_capacitors, n_nodes), +1 at a capacitor's top and -1 at its bottom
    healthy_farads (n_capacitors,): the branches in the order of `locations`, then the fixed capacitors
    node_probes    (n_roles, n_nodes): a voltage role from node voltages
    current_probes (n_roles, n_capacitors): a current role from capacitor currents

    A section in `untapped` is one branch although the nameplate taps it, because no VT is wired there. Strings,
    and the halves of an auxiliary capacitor, are branches of their own only where `wired` has their CTs.

    A `lossless` circuit has no resistors. If one grounds the bank, its neutral is then a fourth source.
    """

    def __init__(self, bank: Bank, unit: Unit, untapped: Collection[Section | None] = (),
                 wired: Collection[str] = (), *, lossless: bool = False) -> None:
        self.bank, self.unit, self.untapped, self._wired = bank, unit, untapped, wired
        self.phases = DELTA_PHASES if bank.connection == "delta" else PHASES
        self.sequence = phase_sequence(bank)
        self.branches: dict[Location, Branch] = {}
        self.reactors: list[Reactor] = []
        self.resistors: list[Resistor] = []
        self.string_roles: dict[str, Location] = {}
        self._ends: list[tuple[str, str]] = []
        self._fixed: list[tuple[str, str, float]] = []
        terminals = [f"{'terminal' if bank.reactor_mh else 'top'} {phase}" for phase in PHASES]
        self._voltages = _voltage_probes(terminals)
        for phase, terminal in zip(self.phases, terminals, strict=True):
            for section in bank.sections:
                self._add_leg(phase, section, section not in untapped)
            self._add_tuning(phase, terminal)
        if bank.neutral_uf is not None:
            self._fixed.append(("neutral", GROUND, bank.neutral_uf * 1e-6))
        if bank.neutral_ohm is not None:
            self.resistors.append(Resistor("neutral", GROUND, bank.neutral_ohm))
        if lossless:
            self.resistors.clear()
        sources = [*terminals, "neutral"] if lossless and bank.neutral_ohm else terminals
        self.n_sources = len(sources)

        self.locations = tuple(self.branches)
        self.roles = (*filter(self._exists, roles.possible_roles(bank)), *self.string_roles)
        self._assemble(sources)
        self.base_v = bank.phase_voltage_v
        self._healthy: Solution = self.solve(self.healthy_farads)
        self.base_a = abs(self._healthy.signals["ia"])

    def without_losses(self) -> Circuit:
        return Circuit(self.bank, self.unit, self.untapped, self._wired, lossless=True)

    def _exists(self, role: str) -> bool:
        if role in roles.AUXILIARY_CURRENTS:
            return role in self._wired
        return roles.is_current(role) or role in self._voltages

    def _assemble(self, sources: list[str]) -> None:
        ends = [*self._ends, *(fixed[:2] for fixed in self._fixed)]
        named = dict.fromkeys(sources + [node for pair in ends for node in pair])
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
        self._per_henry, self._siemens = np.zeros((2, len(self.nodes), len(self.nodes)))
        for matrix, parts in ((self._per_henry, self.reactors), (self._siemens, self.resistors)):
            for a, b, size, *_ in parts:
                row = self._row({a: 1, b: -1})
                matrix += np.outer(row, row) / size
        # An open or shorted branch stays just inside what the solver can invert.
        self._farad_limits = np.outer((1e-9, 1e9), self.healthy_farads)

    def _row(self, weights: Mapping[str, int]) -> list[float]:
        return [float(weights.get(node, 0)) for node in self.nodes]

    def _add_leg(self, phase: Phase, section: Section | None, tapped: bool) -> None:
        bank = self.bank
        bridge = bank.connection == "h-bridge"
        top = f"top {phase[0]}"
        bottom = f"top {phase[1]}" if phase in DELTA_PHASES else {
            "solid": GROUND, "isolated": f"neutral {section}"}.get(bank.grounding, "neutral")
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
            for location, widths in self._strings(Location(phase, section, position)).items():
                self.branches[location] = Branch(self.unit, self.unit.farads(bank.frequency_hz), bank.fusing, count,
                                                 min(widths), len(widths), widths if len(set(widths)) > 1 else ())
                self._ends.append((upper_node, lower_node))

    def _strings(self, leg: Location) -> dict[Location, tuple[int, ...]]:
        """The widths of the strings at each location of a leg."""
        widths = self.bank.widths(leg.section)
        if roles.string_role(leg.phase, leg.section, 1) not in self._wired:
            return {leg: widths}
        places = [leg._replace(part=f"string{k + 1}" if len(widths) > 1 else None) for k in range(len(widths))]
        self.string_roles |= {roles.string_role(leg.phase, leg.section, k + 1): place for k, place in enumerate(places)}
        return {place: (width,) for place, width in zip(places, widths, strict=True)}

    def _add_tuning(self, phase: Phase, terminal: str) -> None:
        """The reactor, or a filter's whole tuning section, between the terminal and the main capacitor."""
        bank, auxiliary, top = self.bank, self.bank.auxiliary, f"top {phase[0]}"
        if bank.reactor_mh is None:
            return
        middle = f"middle {phase}" if auxiliary else top
        self.reactors.append(Reactor(terminal, middle, bank.reactor_mh * 1e-3, bank.reactor_parallel_ohm is not None))
        if bank.reactor_parallel_ohm:
            self.resistors.append(Resistor(terminal, top if bank.filter == "c-type" else middle,
                                           bank.reactor_parallel_ohm))
        if auxiliary:
            self._add_auxiliary(auxiliary, phase, middle, top)

    def _add_auxiliary(self, auxiliary: Auxiliary, phase: Phase, a: str, b: str) -> None:
        halves: tuple[Section | None, ...] = ("left", "right") if "ixa" in self._wired else (None,)
        for half in halves:
            self.branches[Location(phase, half, None, AUXILIARY)] = Branch(
                auxiliary.unit, auxiliary.unit.farads(self.bank.frequency_hz), auxiliary.fusing or self.bank.fusing,
                auxiliary.series_groups, auxiliary.parallel_units, auxiliary.strings // len(halves))
            self._ends.append((a, b))
        if auxiliary.reactor_mh:
            self.reactors.append(Reactor(a, b, auxiliary.reactor_mh * 1e-3, auxiliary.parallel_ohm is not None))
        if auxiliary.parallel_ohm:
            self.resistors.append(Resistor(a, b, auxiliary.parallel_ohm))

    def _share(self, role: str, location: Location) -> float:
        """How much of a branch's current passes through the CT of `role`."""
        at_top, left = location.position != "lower", location.section == "left"
        own_phase = role[-1] == location.phase[0].lower()
        left_minus_right = 1.0 if left else -1.0
        if location.is_auxiliary:
            return own_phase * left_minus_right if role in roles.AUXILIARY_CURRENTS else 0.0
        if role in self.string_roles:
            return float(location == self.string_roles[role])
        if role in roles.PHASE_CURRENTS:
            return float(at_top and own_phase) - (role[-1] == location.phase[1:].lower())
        if role == "ig":
            return float(at_top)
        if role == "in":
            return at_top * (float(left) if self.bank.grounding == "ungrounded" else left_minus_right)
        if role.startswith("ih") and self.bank.connection == "h-bridge":
            return own_phase * left * (1.0 if at_top else -1.0)
        return own_phase * at_top * left_minus_right if role.startswith("ih") else 0.0

    def twin(self, location: Location) -> Location:
        """The like location of the first phase. The phases are alike, so what holds there serves all three."""
        return location._replace(phase=self.phases[0])

    def base(self, role: str) -> float:
        """One per unit: the nominal voltage of that kind, or the healthy phase current at nominal voltage."""
        return self.base_a if roles.is_current(role) else self.base_v * _VOLTAGE_BASES.get(role, 1.0)

    def farads(self, damage: Mapping[Location, Damage]) -> Floats:
        """Every capacitor's value with this damage, ready for `solve`."""
        farads = self.healthy_farads.copy()
        for location, failed in damage.items():
            farads[self.locations.index(location)] = self.branches[location].farads(failed)
        return farads

    def reactor_ohm(self, frequency_hz: float) -> complex:
        """All that lies in series with one phase's main capacitor, when healthy."""
        bank, auxiliary, s = self.bank, self.bank.auxiliary, 2j * math.pi * frequency_hz
        ohm, tank_ohm = s * (bank.reactor_mh or 0.0) * 1e-3, 0j
        if auxiliary:
            siemens = s * sum(branch.farads() for place, branch in self.branches.items() if place.is_auxiliary) / 3
            if auxiliary.reactor_mh:
                tank_ohm = 1 / (siemens + 1e3 / (s * auxiliary.reactor_mh) + 1 / (auxiliary.parallel_ohm or math.inf))
            else:
                ohm += 1 / siemens
        return ohm / (1 + ohm / (bank.reactor_parallel_ohm or math.inf)) + tank_ohm

    def solve(self, farads: Floats | None = None, bus_v: Complexes | None = None,
              frequency_hz: float | None = None) -> Solution:
        """The steady state; by default of the healthy bank on a balanced bus at nominal voltage."""
        if farads is None and bus_v is None and frequency_hz is None:
            return Solution(dict(self._healthy.signals), self._healthy.branch_v.copy())
        signals, branch_v = self.solve_many(self.healthy_farads if farads is None else farads,
                                            self.base_v * self.sequence if bus_v is None else bus_v, frequency_hz)
        return Solution(dict(zip(self.roles, signals.tolist(), strict=True)), branch_v)

    def solve_many(self, farads: Floats, bus_v: Complexes,
                   frequency_hz: float | None = None) -> tuple[Complexes, Complexes]:
        """Signals and branch voltages, in the order of `roles` and `locations`, with a column for each of `bus_v`."""
        siemens, nodal = self._admittances(farads, frequency_hz)
        n, node_v = self.n_sources, np.zeros((len(self.nodes), *np.shape(bus_v)[1:]), complex)
        node_v[: len(bus_v)] = bus_v
        node_v[n:] = np.linalg.solve(nodal[n:, n:], -nodal[n:, :n] @ node_v[:n])
        across_v = np.asarray(self.incidence @ node_v, complex)
        signals = self.node_probes @ node_v + self.current_probes @ (siemens * across_v.T).T
        return signals, across_v[: len(self.locations)]

    def _admittances(self, farads: Floats, frequency_hz: float | None) -> tuple[Complexes, Complexes]:
        """Of each capacitor, and the nodal matrix."""
        s = 2j * math.pi * (frequency_hz or self.bank.frequency_hz)
        siemens = np.asarray(s * farads.clip(self._farad_limits[0], self._farad_limits[1]), complex)
        return siemens, self.incidence.T @ (siemens[:, None] * self.incidence) + self._siemens + self._per_henry / s

    def varying(self, location: Location) -> Callable[[float], Complexes]:
        """The branch voltages against one location's capacitance. It is exact, and far quicker than solving again."""
        k, n, healthy_v = self.locations.index(location), self.n_sources, self._healthy.branch_v
        _, nodal = self._admittances(self.healthy_farads, None)
        # The change acts as a current drawn across that branch, which every branch feels through a fixed impedance.
        ohm = self.incidence[: len(self.locations), n:] @ np.linalg.solve(nodal[n:, n:], self.incidence[k, n:])
        least, most = self._farad_limits[:, k].tolist()

        def branch_v(farads: float) -> Complexes:
            added_siemens = 2j * math.pi * self.bank.frequency_hz * (min(max(farads, least), most)
                                                                     - self.healthy_farads[k])
            own_v = healthy_v[k] / (1 + added_siemens * ohm[k])
            volts: Complexes = healthy_v - ohm * (added_siemens * own_v)
            volts[k] = own_v
            return volts

        return branch_v


def _voltage_probes(terminals: list[str]) -> dict[str, dict[str, int]]:
    """Each voltage that is not a tap's, as weights of nodes."""
    return {
        **{role: {terminals[k]: 1} for k, role in enumerate(roles.BUS_VOLTAGES)},
        **{role: {terminals[k]: 1, terminals[k - 2]: -1} for k, role in enumerate(roles.LINE_VOLTAGES)},
        "v3v0": dict.fromkeys(terminals, 1),
        "vn": {"neutral": 1},
        "vnn": {"neutral left": 1, "neutral right": -1},
        "vod": {**{f"top {phase}": 1 for phase in PHASES}, "neutral": -3},
    }
