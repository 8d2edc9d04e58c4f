"""What a wiring can physically tell apart, from the circuit model alone. docs/simulator.md states the rule."""

import itertools
import math

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.simulator.instruments import rating

MARGIN_SIGMAS = 6.0
MARGIN_OF_STEP = 0.05  # for tolerances and transformer errors, which scale with the step
RIVAL_EXTRA_ELEMENTS = 3
MOST_LEAKAGE_PU = 0.005  # of the phase current


class Sight:
    """The wired phasors in units of their ratings, less whatever a change of the bus could explain."""

    def __init__(self, zone):
        self.circuit = circuit = zone.circuit
        self._roles = list(zone.channels.analog)
        self._ratings = np.array([rating(circuit, role) for role in self._roles])

    def _response(self, farads, bus_pu):
        signals = self.circuit.solve(farads, self.circuit.base_v * bus_pu).signals
        return np.array([signals[role] for role in self._roles]) / self._ratings

    def viewer(self, farads, steady=False):
        """A function from capacitances to the step that they show against `farads`.

        A `steady` bus may grow or turn, but keeps its unbalance.
        """
        sequence = self.circuit.sequence
        moves = [sequence] if steady else np.eye(3, dtype=complex)
        bus = np.array([self._response(farads, move) for move in moves]).T
        unexplained = np.eye(len(bus)) - bus @ np.linalg.pinv(bus, rcond=1e-9)
        return lambda after: unexplained @ self._response(after, sequence)

    def element_step(self, location):
        """One failed element's step. Against noise s on each sample, n samples give sqrt(n) * step / s sigmas."""
        return np.linalg.norm(self.viewer(self.circuit.healthy_farads)(self.circuit.farads({location: Damage(1)})))

    def margin(self, damage, change, farads_before, farads_after):
        """How far the true step lies on the right side of its closest rival; 0 if errors of scale could close it.

        `damage` is what a relay knows so far, and `change` gives each location's new elements, or 0 for a fuse.
        """
        view = self.viewer(self.circuit.farads(damage))
        n_elements = sum(count or 1 for count in change.values())
        singles = {
            (location, count): view(self.circuit.farads({**damage, location: after}))
            for location, branch in self.circuit.branches.items()
            for count in range(n_elements + RIVAL_EXTRA_ELEMENTS + 1)
            if (after := worsen(branch, damage.get(location, Damage()), count))
        }
        if any(part not in singles for part in change.items()):
            return 0.0
        truth, right = self.viewer(farads_before)(farads_after), sum(singles[part] for part in change.items())
        rivals = np.array([sum((singles[part] for part in parts), 0 * truth)
                           for parts in _rivals(singles, len(change), n_elements) if dict(parts) != change])
        return _margin(truth, right, rivals)

    def seconds_against_other_causes(self, farads_before, farads_after, earlier_steps, steady, snr_db, rate_hz):
        """The time that it takes to tell a step from leakage, and from the going of `earlier_steps` in capacitance."""
        circuit, view = self.circuit, self.viewer(farads_before, steady)
        truth, rivals = view(farads_after), []
        for k, step in enumerate(earlier_steps):
            here = [later for later in earlier_steps[k:] if (later * step).any()]
            rivals += [view(farads_before - gone) for gone in (step, sum(here))]
        amperes = 2 * math.pi * circuit.bank.frequency_hz * np.abs(circuit.solve().branch_v)
        for k in range(len(circuit.locations)):
            most_farads = MOST_LEAKAGE_PU * circuit.base_a / amperes[k]
            leak = -1j * view(farads_before + most_farads * (np.arange(len(farads_before)) == k))
            rivals.append(leak * np.clip(np.vdot(leak, truth).real / max(np.vdot(leak, leak).real, 1e-300), -1, 1))
        return _seconds(_margin(truth, truth, np.array(rivals)), snr_db, rate_hz)

    def seconds_needed(self, damage, change, farads_before, farads_after, snr_db, rate_hz):
        """The time that it takes to resolve the step against an equally long baseline; infinite if none does."""
        return _seconds(self.margin(damage, change, farads_before, farads_after), snr_db, rate_hz)


def _margin(truth, right, rivals):
    apart = np.linalg.norm(rivals - right, axis=1)
    if apart.min() < 1e-12:
        return 0.0
    past_midway = (np.linalg.norm(truth - rivals, axis=1) ** 2 - np.linalg.norm(truth - right) ** 2) / (2 * apart)
    # Each channel's part of the step, weighted by how much that channel does to tell the two apart.
    step_between = np.abs(rivals - right) @ np.abs(truth) / apart
    return past_midway.min() if (past_midway > MARGIN_OF_STEP * step_between).all() else 0.0


def _seconds(margin, snr_db, rate_hz):
    return 2 * (MARGIN_SIGMAS * 10 ** (-snr_db / 20) / margin) ** 2 / rate_hz if margin else math.inf


def worsen(branch, damage, count):
    """The damage after `count` more elements, or for 0 a blown external fuse; None if that cannot be."""
    if count:
        fits = damage.elements + count <= branch.most_elements()
        return Damage(damage.elements + count, damage.units) if fits else None
    return Damage(0, damage.units + 1) if branch.fusing == "external" and damage.units < branch.most_units() else None


def _rivals(singles, n_places, n_elements):
    """No failure, and every account that has no more places, or no more elements, than the true one."""
    yield ()
    for size in (1, 2, 3):
        most = n_elements + RIVAL_EXTRA_ELEMENTS if size <= n_places else n_elements
        parts = [part for part in singles if (part[1] or 1) <= most - size + 1]
        for combination in itertools.combinations(parts, size):
            if len(dict(combination)) == size and sum(count or 1 for _, count in combination) <= most:
                yield combination
