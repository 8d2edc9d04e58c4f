"""The balance equations that a set of wired channels allows, and what a failure does to them.

A channel's *wave* is its voltage, or for a current the charge that has flowed, in per unit. Between
waves a network of capacitors has real coefficients, which hold at every frequency.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE, Circuit
from caprelay.bank.roles import ALL_TAPS, BUS_VOLTAGES, PHASE_CURRENTS, is_current
from caprelay.common.samples import Complexes, Floats

_ZERO = 1e-9
_SINGULAR = 1e-8  # rounding in the nodal solution must not make tied channels look independent
_FAINT = 0.015  # against the strongest signature in its equation, a weaker one is a side effect


@dataclass(frozen=True)
class Balance:
    """With relative capacitance changes d, the residuals `equations @ waves` equal
    `influence @ (d * v)`, where the branch voltages are `v = branch_waves @ waves + coupling @ (d * v)`.
    This is exact at any size of failure. Each residual is scaled so that the weakest element that it sees
    reads 1.
    """

    roles: tuple[str, ...]
    nominal: Complexes  # (n_roles,) the waves of the healthy bank on a balanced bus
    equations: Floats  # (n_equations, n_roles)
    curvature: Floats  # the same shape; adds to `equations` times ((f / nominal f)^2 - 1), behind a reactor
    influence: Floats  # (n_equations, n_locations)
    branch_waves: Floats  # (n_locations, n_roles)
    coupling: Floats  # (n_locations, n_locations)
    signatures: Complexes  # (n_equations, n_locations) the residuals after one element fails

    def name(self, equation: int) -> str:
        """The roles that an equation ties together, such as "va vb vc vn"."""
        return " ".join(role for role, a in zip(self.roles, self.equations[equation], strict=True) if a)

    def visible(self) -> list[bool]:
        """For each location, whether any residual moves when an element fails there."""
        return [bool(column.any()) for column in self.influence.T]


def _respond(circuit: Circuit, roles: Sequence[str], farads: Floats, harmonic: float) -> tuple[Floats, Floats]:
    """Waves (n_roles, 3) and branch voltages (n_locations, 3) for one per unit on each phase in turn."""
    frequency_hz = circuit.bank.frequency_hz * harmonic
    solutions = [circuit.solve(farads, bus_v, frequency_hz) for bus_v in (circuit.base_v * np.eye(3)).astype(complex)]
    waves = [[s.signals[role] / circuit.base(role) / (1j * harmonic if is_current(role) else 1)
              for s in solutions] for role in roles]
    branch_pu = np.array([s.branch_v for s in solutions]).T / circuit.base_v
    return np.array(waves).real.reshape(len(roles), 3), branch_pu.real


def _tie(rows: Floats) -> Floats:
    """The combination of `rows` that comes nearest to cancelling, with its first weight 1."""
    weights = np.linalg.lstsq(rows[1:].T, -rows[0], rcond=_SINGULAR)[0]
    return np.concatenate([[1.0], weights])


def _sparsest_ties(waves: Floats, roles: Sequence[str]) -> list[list[int]]:
    """Independent sets of channels that must cancel.

    Those without bus voltages come first and then the smallest, so a lost VT costs the fewest equations.
    Then like is compared with like, since a neutral VT makes a noisy stand-in for a current.
    """
    norms = np.linalg.norm(waves, axis=1)
    directions = waves / np.where(norms > _ZERO, norms, np.inf)[:, None]
    wanted = len(roles) - np.linalg.matrix_rank(directions, tol=1e-7)
    live = [c for c in range(len(roles)) if norms[c] > _ZERO]
    chosen = [[c] for c in range(len(roles)) if c not in live]
    basis = np.eye(len(roles))[[members[0] for members in chosen]]
    # Three sources drive the bank, so any four channels are tied.
    subsets = [list(subset) for size in (2, 3, 4) for subset in combinations(live, size)]

    def cost(members: list[int]) -> tuple[int, int, int]:
        names = [roles[c] for c in members]
        return sum(name in BUS_VOLTAGES for name in names), len(names), len(set(map(is_current, names)))

    for members in sorted(subsets, key=cost):
        if len(chosen) == wanted:
            break
        weights = _tie(directions[members])
        if np.linalg.norm(weights @ directions[members]) > 1e-7 or np.abs(weights).min() < 1e-7:
            continue
        row = np.zeros(len(roles))
        row[members] = weights
        fresh = row - basis.T @ (basis @ row)
        if np.linalg.norm(fresh) > 1e-6:
            basis = np.vstack([basis, fresh / np.linalg.norm(fresh)])
            chosen.append(members)
    return chosen


def _express(target: Floats, waves: Floats, roles: Sequence[str], own_tap: str) -> Floats | None:
    """A branch's voltage from the fewest channels, and from bus voltages last, since a VT can be lost."""
    taps = sorted((role for role in roles if role in ALL_TAPS), key=lambda role: role != own_tap)
    currents = [role for role in roles if role in PHASE_CURRENTS]
    buses = [role for role in roles if role in BUS_VOLTAGES]
    neutral = [role for role in roles if role == "vn"]
    for pool in (currents + taps + neutral, buses + neutral):
        for size in (1, 2, 3):
            for subset in combinations(pool, size):
                members = [roles.index(role) for role in subset]
                weights = np.linalg.lstsq(waves[members].T, target, rcond=_SINGULAR)[0]
                if np.linalg.norm(weights @ waves[members] - target) < 1e-7:
                    row = np.zeros(len(roles))
                    row[members] = weights
                    return row
    return None


def _injections(circuit: Circuit, roles: Sequence[str], waves: Floats, branch_pu: Floats) -> tuple[Floats, Floats]:
    """How the waves and the branch voltages move for each unit of `d * v` at each location."""
    on_waves, on_branches = [], []
    for k in range(len(circuit.locations)):
        farads = circuit.healthy_farads.copy()
        farads[k] *= 0.5
        waves_after, branch_after = _respond(circuit, roles, farads, 1.0)
        drive = -0.5 * branch_after[k]
        on_waves.append((waves_after - waves) @ drive / (drive @ drive))
        on_branches.append((branch_after - branch_pu) @ drive / (drive @ drive))
    return np.array(on_waves).T, np.array(on_branches).T


def relative_change(circuit: Circuit, location: int, damage: Damage) -> float:
    """The `d` of one location."""
    branch = circuit.branches[circuit.locations[location]]
    return branch.farads(damage) / branch.farads() - 1


def derive_balance(circuit: Circuit, wired: Sequence[str]) -> Balance:
    roles = tuple(role for role in circuit.roles if role in wired)
    # The damping resistor turns the waves by a fixed, tiny angle, which the baseline absorbs.
    lossless = Circuit(circuit.bank.model_copy(update={"reactor_parallel_ohm": None}), circuit.unit,
                       circuit.untapped)
    waves, branch_pu = _respond(lossless, roles, circuit.healthy_farads, 1.0)
    slower, _ = _respond(lossless, roles, circuit.healthy_farads, 0.5)
    on_waves, on_branches = _injections(lossless, roles, waves, branch_pu)

    ties = _sparsest_ties(waves, roles)
    equations, curvature = np.zeros((2, len(ties), len(roles)))
    for j, members in enumerate(ties):
        equations[j, members] = _tie(waves[members])
        curvature[j, members] = (_tie(slower[members]) - equations[j, members]) / (0.5**2 - 1)
    curvature[np.abs(curvature) < 1e-7] = 0.0

    influence = equations @ on_waves
    influence[np.abs(influence) < _ZERO + _SINGULAR * np.abs(equations) @ np.abs(on_waves)] = 0.0
    branch_waves = np.zeros((len(circuit.locations), len(roles)))
    for k, location in enumerate(circuit.locations):
        own_tap = f"vt{(location.section or '')[:1]}{location.phase.lower()}"
        row = _express(branch_pu[k], waves, roles, own_tap)
        if row is None:
            influence[:, k] = 0.0
        else:
            branch_waves[k] = row
    coupling = on_branches - branch_waves @ on_waves

    first = np.array([relative_change(circuit, k, Damage(1)) if circuit.branches[location].most_elements()
                      else 0.0 for k, location in enumerate(circuit.locations)])
    signatures = influence * (first * (branch_pu @ POSITIVE_SEQUENCE))
    nominal = waves @ POSITIVE_SEQUENCE
    scale = _scales(equations, signatures, np.abs(nominal) > _ZERO)
    kept = scale > 0
    return Balance(roles, nominal, (scale[:, None] * equations)[kept],
                   (scale[:, None] * curvature)[kept], (scale[:, None] * influence)[kept], branch_waves,
                   coupling, (scale[:, None] * signatures)[kept])


def _scales(equations: Floats, signatures: Complexes, live: NDArray[np.bool_]) -> Floats:
    """Each equation's factor; 0 drops it.

    An equation that no failure moves (the currents of an ungrounded bank sum to zero) still cancels
    noise and exposes a faulty input, so it is kept at the scale that its channels have elsewhere. That needs a
    `live` channel in it, one that a healthy bank drives, to carry its baseline.
    """
    sizes = np.abs(signatures)
    largest = sizes.max(axis=1, initial=0.0)
    scale: Floats = 1 / sizes.min(axis=1, initial=np.inf, where=sizes > _FAINT * largest[:, None])
    elsewhere = np.abs(scale[:, None] * equations).max(axis=0, initial=0.0)
    for j in np.flatnonzero(largest == 0):
        shared = (equations[j] != 0) & (elsewhere > 0)
        if shared.any() and equations[j, live].any():
            scale[j] = (elsewhere[shared] / np.abs(equations[j, shared])).min()
    return scale
