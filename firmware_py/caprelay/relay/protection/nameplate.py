"""The signatures and levels of the rack fault stage that needs no history, all from the circuit model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit, Solution
from caprelay.bank.locations import Location
from caprelay.bank.roles import BUS_VOLTAGES, PHASE_CURRENTS, is_current
from caprelay.bank.thresholds import find_limit, lone_unit_limit
from caprelay.common.samples import Complexes, Floats

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone

# The stage lies above the limit of [stress], which the functions with a history guard.
LEAST_STRESS_PU, ABOVE_STRESS_TRIP_PU = 1.2, 0.1
# No sound bank is built this far from its nameplate at one location.
LEAST_CHANGE_PU = 0.1
# Standard errors, per unit.
_BRANCH_TOLERANCE, _FIXED_TOLERANCE, _NOISE = 0.012, 0.03, 0.003
_BEYOND_LARGEST = 1.3  # a change may read this much above the largest that the circuit allows
_HELD_BY_FUSE = 3.0  # a unit whose shorted elements draw less than this times its current is left to its external fuse
_SHARES = np.linspace(0.0, 0.99, 199)


class Fault(NamedTuple):
    """As the compiled stage takes it. The inputs are the healthy ones plus a change times `signature`."""

    signature: Complexes
    least_short: float
    most_short: float
    least_open: float
    most_open: float
    unbalance: float
    like_system: bool
    tolerated_short: float


class _Response(NamedTuple):
    """The whole network follows one number as the capacitance of some branches changes by a share."""

    signature: Complexes
    branch_v: Complexes
    line_pu: Complexes
    feedback: complex

    def change(self, share: float | Floats) -> Complexes:
        return np.asarray(share / (1 + self.feedback * np.asarray(share)))


def bridged_change(circuit: Circuit, place: Location, share: float | Floats) -> Floats:
    """The rise of a location's capacitance, per unit, when that share of one of its strings is bridged."""
    branch = circuit.branches[place]
    return np.asarray(share / (1 - share) * branch.parallel_units / branch.total_width)


def scaled_farads(circuit: Circuit, members: Sequence[int], factor: float) -> Floats:
    farads = circuit.healthy_farads.copy()
    farads[list(members)] *= factor
    return farads


class NameplateDesign:
    """Vectors are per unit, in the order of `roles`."""

    def __init__(self, zone: BankZone) -> None:
        self._circuit = circuit = zone.circuit
        unit_trip_pu = zone.stress.trip_pu if zone.stress.basis == "unit" else 0.0
        self._limit_pu = max(LEAST_STRESS_PU, unit_trip_pu + ABOVE_STRESS_TRIP_PU)
        self._healthy = circuit.solve()
        self._open_shares: dict[Location, float] = {}
        self.roles = list(zone.channels.analog)
        self.bases = np.array([circuit.base(role) for role in self.roles])
        healthy = self._inputs(self._healthy)
        bus_v = np.array([self._healthy.signals[role] for role in BUS_VOLTAGES])
        reverse, zero = (self._inputs(circuit.solve(bus_v=other)) for other in (bus_v.conj(), abs(bus_v) + 0j))
        healthy[abs(healthy) < 1e-9] = 0
        self.columns = np.array([reverse, zero, healthy * list(map(is_current, self.roles)), healthy])

        each = [self._response([k]) for k in range(len(circuit.healthy_farads))]
        sizes = abs(np.array([response.signature for response in each]))
        tolerances = np.where(np.arange(len(each)) < len(circuit.locations), _BRANCH_TOLERANCE, _FIXED_TOLERANCE)
        scale = np.vstack([sizes, abs(self.columns)]).max(axis=0)
        self.floors = np.hypot(np.linalg.norm(tolerances[:, None] * sizes, axis=0), _NOISE * scale + 1e-12)
        self.on_bus = (sizes.max(axis=0) < 1e-9).tolist()
        self.has_ratio = ((healthy != 0) & ~np.array(self.on_bus)).tolist()  # that the other inputs can check
        self.faults = [fault for fault in self._faults(each) if abs(fault.signature).max() > 1e-9]
        self.open_poles = [self._open_pole(k) for k in range(3)]

    def _open_pole(self, k: int) -> Complexes:
        """What one open pole of the bank's breaker adds: its terminal takes the voltage that draws no current."""
        alone = self._circuit.solve(bus_v=np.eye(3, dtype=complex)[k])
        shift_v = -self._healthy.signals[PHASE_CURRENTS[k]] / alone.signals[PHASE_CURRENTS[k]]
        return np.where(self.on_bus, 0, shift_v * self._inputs(alone))

    def _inputs(self, solution: Solution) -> Complexes:
        return np.asarray([solution.signals[role] for role in self.roles] / self.bases, complex)

    def _response(self, members: Sequence[int]) -> _Response:
        def moved(share: float) -> Complexes:
            solved, healthy = self._circuit.solve(scaled_farads(self._circuit, members, 1 + share)), self._healthy
            line_a = [solved.signals[role] - healthy.signals[role] for role in PHASE_CURRENTS]
            return np.concatenate([self._inputs(solved) - self._inputs(healthy),
                                   np.array(line_a) / self._circuit.base_a,
                                   (solved.branch_v - healthy.branch_v) / self._circuit.base_v]) / share

        step = 0.1
        up, down = moved(step), moved(-step)
        ratio = np.vdot(up, down) / (np.vdot(up, up) + 1e-300)  # (1 + feedback step) / (1 - feedback step)
        feedback = complex((ratio - 1) / (ratio + 1) / step)
        signature, line_pu, branch_pu = np.split(up * (1 + feedback * step), [len(self.roles), len(self.roles) + 3])
        return _Response(signature, branch_pu * self._circuit.base_v, line_pu, feedback)

    def _short_share(self, k: int, response: _Response) -> float:
        """The rise of capacitance at which a flashover brings the rest of its string, or any other, to the limit."""
        circuit, place = self._circuit, self._circuit.locations[k]
        rises = bridged_change(circuit, place, _SHARES)
        per_v = np.array([branch.unit_stress_per_v(Damage()) for branch in circuit.branches.values()])
        stress_pu = abs(self._healthy.branch_v + np.outer(response.change(rises), response.branch_v)) * per_v
        if circuit.branches[place].groups > 1 or not place.position:  # else the rest of it holds no healthy unit
            stress_pu[:, k] /= 1 - _SHARES
        over = stress_pu.max(axis=1) > self._limit_pu
        branch = circuit.branches[place]
        held = (_HELD_BY_FUSE - 1) * branch.unit_farads / branch.farads() / branch.groups**2
        return max(rises[over.argmax()], held * (branch.fusing == "external")) if over.any() else math.inf

    def _open_share(self, place: Location) -> float:
        """The same for the fall that blown fuses give."""
        circuit = self._circuit
        place = circuit.twin(place)
        if place not in self._open_shares:
            self._open_shares[place] = math.inf
            if circuit.branches[place].fusing != "fuseless":
                limit = find_limit(circuit, place, "unit", self._limit_pu)
                if limit.reached:
                    self._open_shares[place] = 1 - limit.branch.farads(limit.damage) / limit.branch.farads()
        return self._open_shares[place]

    def _fault(self, response: _Response, short_share: float, open_share: float,
               tolerated_share: float = 0.0) -> Fault:
        def change(share: float) -> float:
            return math.inf if math.isinf(share) else float(abs(response.change(share)))

        system = self.columns[[0, 1, 3]].T
        rest = response.signature - system @ np.linalg.lstsq(system, response.signature, rcond=1e-9)[0]
        # Where nothing limits the fault's current, or a reactor can resonate, there is no largest change.
        most_short = _BEYOND_LARGEST / response.feedback.real if response.feedback.real > 0.05 else math.inf
        return Fault(response.signature, change(max(short_share, LEAST_CHANGE_PU)), most_short,
                     change(-max(open_share, LEAST_CHANGE_PU)),
                     _BEYOND_LARGEST * change(-0.999), float(np.linalg.norm(response.line_pu)) / math.sqrt(6),
                     bool(np.linalg.norm(rest) < 1e-6 * np.linalg.norm(response.signature)),
                     change(tolerated_share))

    def _faults(self, each: Sequence[_Response]) -> Iterator[Fault]:
        circuit = self._circuit
        for k, place in enumerate(circuit.locations):
            lone = lone_unit_limit(circuit, place)
            yield self._fault(each[k], self._short_share(k, each[k]), self._open_share(place),
                              lone.branch.farads(lone.damage) / lone.branch.farads() - 1 if lone else 0.0)
        # An arc from the top of a phase to its neutral passes by every tap and bridge.
        for phase in circuit.phases:
            members = [k for k, place in enumerate(circuit.locations)
                       if place.phase == phase and not place.is_auxiliary]
            if len(members) > 1:
                yield self._fault(self._response(members), 1.0, math.inf)
