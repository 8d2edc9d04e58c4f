"""The signatures and levels of the rack fault stages that fit the circuit, all from the circuit model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from caprelay.bank.branch import Branch, Damage
from caprelay.bank.circuit import Circuit, Solution
from caprelay.bank.locations import Location
from caprelay.bank.roles import BUS_VOLTAGES, PHASE_CURRENTS, is_current
from caprelay.bank.thresholds import UNIT_LIMIT_PU, lone_unit_limit, string_elastance
from caprelay.common.samples import Complexes, Floats
from caprelay.relay.protection.tolerances import gauges

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone

# The stage lies above the limit of [stress], which the functions with a history guard.
LEAST_STRESS_PU, ABOVE_STRESS_TRIP_PU = 1.2, 0.1
# No sound bank is built this far from its nameplate at one location.
LEAST_CHANGE_PU = 0.06
LEAST_STEP_PU = 0.005  # and no leakage over its insulators steps it this far
# An arc past a whole phase adds far more than this times its capacitance, and the highest wrong ratio reads as less.
_LEAST_ARC_SHARE = 5.0
_BRIDGED_SHARE = 30.0  # a bridged auxiliary capacitor may overstress no unit, but leaves its filter untuned
_SHORTED_UNIT_MARGIN = 1.15  # for the tolerances, which a step does not have
# Standard errors, per unit.
_BRANCH_TOLERANCE, _FIXED_TOLERANCE, _NOISE = 0.012, 0.03, 0.003
_BEYOND_LARGEST = 1.3  # a change may read this much above the largest that the circuit allows
_HELD_BY_FUSE = 3.0  # a unit whose shorted elements draw less than this times its current is left to its external fuse
_SHARES = np.linspace(0.0, 0.99, 199)


class Shares(NamedTuple):
    """Steps of one place's capacitance, as the stage that measures them takes them."""

    least_short: float  # these trip
    least_open: float = math.inf
    safe_short: float = 0.0  # up to these, healthy units stay within the limit of [stress]
    safe_open: float = 0.0
    fused_short: float = 0.0  # up to this it may be a shorted unit, which its external fuse will clear


class Fault(NamedTuple):
    """As the compiled stage takes it. The inputs are the healthy ones plus a change times `signature`."""

    signature: Complexes
    least_short: float
    most_short: float
    least_open: float
    most_open: float
    most_fused: float
    unbalance: float
    like_system: bool
    tolerated_short: float
    fused_short: float
    feedback: complex
    whole_phase: bool
    shares: Shares
    reaction: tuple[complex, complex]  # the bus's reverse and zero sequence, behind a source of one per unit
    dangerous: tuple[float, float]  # the least rise and fall that overstress healthy units


class Slots(NamedTuple):
    """The signals of the compiled stage, which says what each is."""

    nulled: int = 0
    stepped: int = 0
    timed_out: int = 0
    energised: int = 0
    hanging: int = 0
    slow: int = 0
    operate: int = 0
    mismatch: int = 0
    outside: int = -1
    counted: int = -1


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


def _most_fused(branch: Branch) -> float:
    """The fall of capacitance when two groups of a string are each down to their last element or unit."""
    if branch.fusing == "fuseless":
        return 0.0
    last = Damage(branch.most_elements()) if branch.fusing == "internal" else Damage(units=branch.most_units())
    added = 2 * (string_elastance(branch, last) / string_elastance(branch, Damage()) - 1)
    return min(added / (1 + added) * branch.parallel_units / branch.total_width + LEAST_CHANGE_PU, 0.999)


class NameplateDesign:
    """Vectors are per unit, in the order of `roles`."""

    def __init__(self, zone: BankZone) -> None:
        self._circuit = circuit = zone.circuit
        unit_trip_pu = zone.stress.trip_pu if zone.stress.basis == "unit" else 0.0
        self._limit_pu = max(LEAST_STRESS_PU, unit_trip_pu + ABOVE_STRESS_TRIP_PU)
        self._safe_pu = unit_trip_pu or UNIT_LIMIT_PU
        self._healthy = circuit.solve()
        self._per_v = np.array([branch.unit_stress_per_v(Damage()) for branch in circuit.branches.values()])
        self.roles = list(zone.channels.analog)
        self.bases = np.array([circuit.base(role) for role in self.roles])
        healthy = self._inputs(self._healthy)
        bus_v = np.array([self._healthy.signals[role] for role in BUS_VOLTAGES])
        reverse, zero = (self._inputs(circuit.solve(bus_v=other)) for other in (bus_v.conj(), abs(bus_v) + 0j))
        healthy[abs(healthy) < 1e-9] = 0
        self.is_current = list(map(is_current, self.roles))
        self.columns = np.array([reverse, zero, healthy * self.is_current, healthy])
        self._sequence = bus_v / abs(bus_v)

        each = [self._response([k]) for k in range(len(circuit.healthy_farads))]
        sizes = abs(np.array([response.signature for response in each]))
        tolerances = np.where(np.arange(len(each)) < len(circuit.locations), _BRANCH_TOLERANCE, _FIXED_TOLERANCE)
        scale = np.vstack([sizes, abs(self.columns)]).max(axis=0)
        self.floors = np.hypot(np.linalg.norm(tolerances[:, None] * sizes, axis=0), _NOISE * scale + 1e-12)
        self.on_bus = (sizes.max(axis=0) < 1e-9).tolist()
        self.has_ratio = ((healthy != 0) & ~np.array(self.on_bus)).tolist()  # that the other inputs can check
        seen = [found for found in self._faults(each) if abs(found[1].signature).max() > 1e-9]
        self.faults = [fault for _, _, fault in seen]
        self.locations = [-1 if fault.whole_phase else k for k, _, fault in seen]
        self.gauges = gauges(healthy, self.columns[[0, 1, 3]], [response.signature for response in each],
                             [fault.signature for fault in self.faults])
        # What a change at each place does to the voltage across each other.
        self.coupling = np.array([[other.branch_v[k] / self._healthy.branch_v[k] for _, other, _ in seen]
                                  for k, _, _ in seen])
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
        # A capacitor with no voltage across it, as in the neutral, moves the rest only by rounding errors.
        ratio = np.vdot(up, down) / np.vdot(up, up) if abs(up).max() > 1e-9 else 1.0
        feedback = complex((ratio - 1) / (ratio + 1) / step)  # the ratio is (1 + feedback step) / (1 - feedback step)
        signature, line_pu, branch_pu = np.split(up * (1 + feedback * step), [len(self.roles), len(self.roles) + 3])
        return _Response(signature, branch_pu * self._circuit.base_v, line_pu, feedback)

    def _branch_v(self, response: _Response, shares: Floats) -> Floats:
        return np.asarray(abs(self._healthy.branch_v + np.outer(response.change(shares), response.branch_v)))

    def _short_shares(self, k: int, response: _Response) -> list[float]:
        """The rises of capacitance at which a flashover brings the rest of its string, or any other, to the limit of
        [stress] and to the stage's own."""
        circuit, place = self._circuit, self._circuit.locations[k]
        rises = bridged_change(circuit, place, _SHARES)
        stress_pu = self._branch_v(response, rises) * self._per_v
        if circuit.branches[place].groups > 1 or not place.position:  # else the rest of it holds no healthy unit
            stress_pu[:, k] /= 1 - _SHARES
        return self._at_limits(rises, stress_pu)

    def _open_shares(self, k: int, response: _Response) -> list[float]:
        """The same for the falls that blown fuses in one group give."""
        branch = self._circuit.branches[self._circuit.locations[k]]
        elastance = branch.groups - 1 + 1 / (1 - _SHARES)  # of the string, in healthy groups
        falls = (1 - branch.groups / elastance) * branch.parallel_units / branch.total_width
        stress_pu = self._branch_v(response, -falls) * self._per_v
        stress_pu[:, k] *= branch.groups / elastance / (1 - _SHARES)
        return self._at_limits(falls, stress_pu)

    def _at_limits(self, shares: Floats, stress_pu: Floats) -> list[float]:
        worst_pu = np.maximum.accumulate(stress_pu.max(axis=1))
        return [float(np.interp(limit_pu, worst_pu, shares)) if worst_pu[-1] > limit_pu else math.inf
                for limit_pu in (self._safe_pu, self._limit_pu)]

    def _shares(self, k: int, response: _Response, tolerated: float) -> Shares:
        circuit, place = self._circuit, self._circuit.locations[k]
        branch = circuit.branches[place]
        safe_short, least_short = self._short_shares(k, response)
        if place.is_auxiliary:
            safe_short, least_short = min(safe_short, _BRIDGED_SHARE / 2), min(least_short, _BRIDGED_SHARE)
        if branch.fusing == "fuseless":
            return Shares(max(least_short, LEAST_STEP_PU), safe_short=max(safe_short, tolerated))
        safe_open, least_open = self._open_shares(k, response)
        # Internal fuses clear a short at once, so a rise that lasts is an arc, however small.
        shares = Shares(max(least_short, LEAST_STEP_PU), max(least_open, LEAST_STEP_PU), 0.0, min(safe_open, 1.0))
        if branch.fusing == "internal":
            return shares
        extra = _HELD_BY_FUSE - 1
        held = float(bridged_change(circuit, place, extra / (branch.parallel_units + extra) / branch.groups))
        unit = float(bridged_change(circuit, place, 1 / branch.groups)) if branch.groups > 1 else math.inf
        return shares._replace(least_short=max(shares.least_short, held), safe_short=min(held, safe_short),
                               fused_short=min(unit, least_short))

    def _fault(self, response: _Response, shares: Shares, tolerated: float = 0.0, most_fused: float = 0.0, *,
               whole_phase: bool = False) -> Fault:
        def change(share: float) -> float:
            return math.inf if math.isinf(share) else float(abs(response.change(share)))

        drop_pu = -1j * response.line_pu
        system = self.columns[[0, 1, 3]].T
        rest = response.signature - system @ np.linalg.lstsq(system, response.signature, rcond=1e-9)[0]
        # Where nothing limits the fault's current, or a reactor can resonate, there is no largest change.
        most_short = _BEYOND_LARGEST / response.feedback.real if response.feedback.real > 0.05 else math.inf
        return Fault(response.signature, change(max(shares.least_short, LEAST_CHANGE_PU)), most_short,
                     change(-max(shares.least_open, LEAST_CHANGE_PU)),
                     _BEYOND_LARGEST * change(-0.999), change(-most_fused),
                     float(np.linalg.norm(response.line_pu)) / math.sqrt(6),
                     bool(np.linalg.norm(rest) < 1e-6 * np.linalg.norm(response.signature)),
                     change(tolerated), change(min(_SHORTED_UNIT_MARGIN * shares.fused_short, shares.least_short)),
                     response.feedback, whole_phase, shares,
                     (complex(np.mean(drop_pu * self._sequence)), complex(np.mean(drop_pu))),
                     (change(shares.least_short), change(-shares.least_open)))

    def _faults(self, each: Sequence[_Response]) -> Iterator[tuple[int, _Response, Fault]]:
        """Each with its first branch."""
        circuit = self._circuit
        for k, place in enumerate(circuit.locations):
            lone = lone_unit_limit(circuit, place)
            tolerated = lone.branch.farads(lone.damage) / lone.branch.farads() - 1 if lone else 0.0
            yield k, each[k], self._fault(each[k], self._shares(k, each[k], tolerated), tolerated,
                                          _most_fused(circuit.branches[place]))
        # An arc from the top of a phase to its neutral passes by every tap and bridge.
        for phase in circuit.phases:
            members = [k for k, place in enumerate(circuit.locations)
                       if place.phase == phase and not place.is_auxiliary]
            if len(members) > 1:
                response = self._response(members)
                yield members[0], response, self._fault(response, Shares(_LEAST_ARC_SHARE), whole_phase=True)
