"""What a bank's inputs can tell apart, from the circuit alone. Nothing here asks the relay."""

from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.optimize import linprog

from caprelay.bank.branch import Damage
from caprelay.bank.roles import ALL_TAPS
from caprelay.bank.thresholds import UNIT_LIMIT_PU, solve_failed
from caprelay.simulator.instruments import rating

UNSEEN_PU = 0.001  # of the inputs' ratings, which is twice the noise of one cycle at 50 dB
# What a sound bank may have against its nameplate: protection class transformers, and a band of 5 % between racks.
RATIO_ERROR, ANGLE_ERROR_RAD, TOLERANCE = 0.03, np.radians(1), 0.025
FUSE_BLOWS_PU = 3.0  # of a unit's current. Below it an external fuse may hold for ever
ALIKE = 0.15  # two changes read the same when they differ by less than this share


class Inputs:
    """Some of a bank's inputs, each in per unit of its rating."""

    def __init__(self, circuit, roles):
        self.circuit, self.roles = circuit, list(roles)
        self._ratings = np.array([rating(circuit, role) for role in self.roles])
        self.healthy = self.read(circuit.healthy_farads)
        self.buses = np.array([self.read(circuit.healthy_farads, bus_v)
                               for bus_v in circuit.base_v * np.eye(3, dtype=complex)]).T

    def read(self, farads, bus_v=None):
        signals = self.circuit.solve(farads, bus_v).signals
        return np.array([signals[role] for role in self.roles], complex) / self._ratings

    def beyond_the_bus(self, readings):
        """What no healthy bank gives, on any bus."""
        return readings - self.buses @ np.linalg.lstsq(self.buses, readings, rcond=1e-9)[0]

    def is_unseen(self, farads):
        return not self.roles or np.linalg.norm(self.beyond_the_bus(self.read(farads))) < UNSEEN_PU

    def has_an_angle(self):
        """Whether any input is live, so that a step can be measured against it."""
        return abs(self.healthy).max() > 1e-6

    def tolerances_needed(self, farads, own_ratio_error=0.0, own_tolerance=0.0):
        """The least multiple of the errors above with which a sound bank reads as this one may, with its own."""
        healthy_farads, step = self.circuit.healthy_farads, 1e-4
        causes = [(self.read(healthy_farads * (1 + step * one)) - self.healthy) / step * (TOLERANCE + own_tolerance)
                  for one in np.eye(len(healthy_farads))]
        faulted = self.read(farads)
        sizes = np.diag(np.where(abs(self.healthy) > 1e-6, self.healthy, faulted))
        causes = self.beyond_the_bus(np.array([*causes, *sizes * (RATIO_ERROR + own_ratio_error),
                                               *sizes * 1j * ANGLE_ERROR_RAD]).T)
        wanted = self.beyond_the_bus(faulted)
        # The largest share of the fault that errors within their limits can give, to within the noise.
        terms = np.column_stack([causes, -wanted])
        terms = np.vstack([terms.real, terms.imag, -terms.real, -terms.imag])
        best = linprog([0] * causes.shape[1] + [-1], terms, np.full(len(terms), UNSEEN_PU / 10),
                       bounds=[(-1, 1)] * causes.shape[1] + [(0, 100)])
        return 1 / max(best.x[-1], 1e-9)

    def reads_as_a_dead_tap(self, farads):
        """Whether a tap reads nothing, and the other inputs show no fault."""
        dead = {role for role, now, before in zip(self.roles, self.read(farads), self.healthy, strict=True)
                if role in ALL_TAPS and abs(now) < 0.01 * abs(before)}
        return bool(dead) and Inputs(self.circuit, [role for role in self.roles if role not in dead]).is_unseen(farads)

    def is_a_fault(self, readings):
        """Whether a change of capacitance at one place, which puts healthy units above their limit, gives these
        readings on a balanced bus near its nominal voltage."""
        circuit, units = self.circuit, self._ratings / [self.circuit.base(role) for role in self.roles]
        weights = np.where(abs(self.healthy) > 1e-6, 1 / np.maximum(abs(self.healthy), 1e-6), units)

        def distance(model):
            model, wanted = model * weights, readings * weights
            level = np.vdot(model, wanted) / (np.vdot(model, model) + 1e-30)
            return np.linalg.norm(wanted - model * level * np.clip(abs(level), 0.9, 1.1) / (abs(level) + 1e-30))

        failed = (farads for place in circuit.locations
                  for farads, stress_pu, *_ in chain(self._failures(place), self._flashovers(place))
                  if stress_pu > UNIT_LIMIT_PU)
        near = ALIKE * distance(self.healthy)
        return any(distance(self.read(farads)) < near for farads in failed)

    def are_alike(self, farads, other_farads):
        change, other = (self.beyond_the_bus(self.read(each)) for each in (farads, other_farads))
        return np.linalg.norm(change - other) < ALIKE * np.linalg.norm(change)

    def _failures(self, place):
        """Up to a whole group, in fine steps. Each with its stress, and whether a fuse clears it."""
        branch = self.circuit.branches[place]
        models = [replace(branch, fusing=fusing) for fusing in ("internal", "fuseless") if branch.fusing == "external"]
        for model in models or [branch]:
            most = branch.unit.series_groups if models and model.fusing == "fuseless" else model.most_elements() + 0.9
            for elements in np.linspace(0, most, 200)[1:].tolist():
                failed = solve_failed(self.circuit, {place: Damage(elements)}, model)
                farads = self.circuit.healthy_farads.copy()
                farads[self.circuit.locations.index(place)] = model.farads(Damage(elements))
                shorted = bool(models) and model.fusing == "fuseless"
                yield farads, failed.stress_pu("unit"), shorted and elements > most * (1 - 1 / FUSE_BLOWS_PU)

    def _flashovers(self, place):
        """Across any share of a string, with the stress on the rest of it."""
        branch, k = self.circuit.branches[place], self.circuit.locations.index(place)
        for left in np.geomspace(0.98, 1e-4, 400).tolist():
            farads = self.circuit.healthy_farads.copy()
            farads[k] *= 1 + (1 / left - 1) * branch.parallel_units / branch.total_width
            yield farads, abs(self.circuit.solve(farads).branch_v[k]) * branch.unit_stress_per_v(Damage()) / left

    def _lesser_readings(self, farads):
        """For each failure that reads the same and stays within the limit, whether a fuse will clear it."""
        change = self.beyond_the_bus(self.read(farads))
        for place in self.circuit.locations:
            way = self.beyond_the_bus(self.read(self.circuit.farads({place: Damage(elements=0.5)})))
            if abs(np.vdot(way, change)) > 0.9 * np.linalg.norm(way) * np.linalg.norm(change):
                yield from (fused for other, stress_pu, fused in self._failures(place)
                            if stress_pu <= UNIT_LIMIT_PU + 0.1 * fused and self.are_alike(farads, other))

    def reads_as_a_shorted_unit(self, farads):
        """Whether shorted rows in one externally fused unit read the same."""
        return any(self._lesser_readings(farads))

    def has_two_readings(self, farads):
        """Whether an open pole reads the same, or a failure that overstresses nothing and that no fuse will clear."""
        phases = [place.phase for place in self.circuit.locations]
        opened = [self.circuit.healthy_farads * [k >= len(phases) or phases[k] != phase
                                                 for k in range(len(farads))] for phase in "ABC" if phase in phases]
        return any(self.are_alike(farads, each) for each in opened) or not all(self._lesser_readings(farads))
