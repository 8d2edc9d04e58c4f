"""The balance equations that a set of wired channels allows, and what a failure does to them.

A channel's *wave* is its voltage, or for a current the charge that has flowed, in per unit. Between
waves a network of capacitors has real coefficients, which hold at every frequency.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.derived import Derivation, derive_inputs
from caprelay.bank.roles import ALL_TAPS, ON_THE_BUS, PHASE_CURRENTS, is_current, is_string_current
from caprelay.bank.waves import choose_waves
from caprelay.common.samples import Complexes, Floats

_ZERO = 1e-9
_SINGULAR = 1e-8  # rounding in the nodal solution must not make tied channels look independent
_FAINT = 0.015  # against the strongest signature in its equation, a weaker one is a side effect
_FAINT_AUXILIARY = 0.1  # an auxiliary capacitor that reads less than this of the main one is taken as unseen


@dataclass(frozen=True)
class Balance:
    """With relative capacitance changes d, the residuals `equations @ waves` equal
    `influence @ (d * v)`, where the branch voltages are `v = branch_waves @ waves + coupling @ (d * v)`.
    This is exact at any size of failure. Each residual is scaled so that the weakest element that it sees
    reads 1. A derived input that only completes a set is among the roles, but in no equation.
    """

    roles: tuple[str, ...]
    nominal: Complexes  # (n_roles,) the waves of the healthy bank on a balanced bus
    equations: Floats  # (n_equations, n_roles)
    curvature: Floats  # the same shape; adds to `equations` times ((f / nominal f)^2 - 1), behind a reactor
    influence: Floats  # (n_equations, n_locations)
    branch_waves: Floats  # (n_locations, n_roles)
    coupling: Floats  # (n_locations, n_locations)
    signatures: Complexes  # (n_equations, n_locations) the residuals after one element fails
    moves: Floats  # (n_roles, n_locations) how the waves move for each unit of `d * v`
    drive: tuple[str, ...]  # the three roles, next to each other, that show the state of the bus; or none
    common_mode: Floats  # (n_roles,) the waves of the healthy bank with one per unit of zero sequence on the bus

    def name(self, equation: int) -> str:
        """The roles that an equation ties together, such as "va vb vc vn"."""
        return " ".join(role for role, a in zip(self.roles, self.equations[equation], strict=True) if a)

    def visible(self) -> list[bool]:
        """For each location, whether any residual moves when an element fails there."""
        return [bool(column.any()) for column in self.influence.T]


def _respond(circuit: Circuit, roles: Sequence[str], farads: Floats, harmonic: float) -> tuple[Floats, Floats]:
    """Waves (n_roles, n_sources) and branch voltages (n_locations, n_sources) for one per unit on each source."""
    signals, branch_v = circuit.solve_many(farads, (circuit.base_v * np.eye(circuit.n_sources)).astype(complex),
                                           circuit.bank.frequency_hz * harmonic)
    bases = np.array([circuit.base(role) * (1j * harmonic if is_current(role) else 1) for role in roles], complex)
    waves = signals[[circuit.roles.index(role) for role in roles]] / bases[:, None]
    return waves.real, branch_v.real / circuit.base_v


def _tie(rows: Floats) -> Floats:
    """The combination of `rows` that comes nearest to cancelling, with its first weight 1."""
    weights = np.linalg.lstsq(rows[1:].T, -rows[0], rcond=_SINGULAR)[0]
    return np.concatenate([[1.0], weights])


def _may_be_tied(directions: Floats, channels: Sequence[int], size: int) -> list[list[int]]:
    """The sets of that size, without those whose unit vectors plainly span a volume."""
    subsets = np.array(list(combinations(channels, size)), np.intp).reshape(-1, size)
    rows = directions[subsets]
    kept: list[list[int]] = subsets[np.linalg.det(rows @ rows.transpose(0, 2, 1)) < _ZERO].tolist()
    return kept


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
    # Three sources drive the bank, so any four channels are tied. The first string of a leg stands for the rest.
    leaders = [c for c in live if not is_string_current(roles[c]) or roles[c].endswith("1")]
    subsets = [subset for size in range(2, waves.shape[1] + 2)
               for subset in _may_be_tied(directions, live if size == 2 else leaders, size)]

    def cost(members: list[int]) -> tuple[int, int, int]:
        names = [roles[c] for c in members]
        return sum(name in ON_THE_BUS for name in names), len(names), len(set(map(is_current, names)))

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


def _express(target: Floats, waves: Floats, roles: Sequence[str], own: Sequence[str]) -> Floats | None:
    """A branch's voltage from the fewest channels, and from bus voltages last, since a VT can be lost.

    `own` are the roles that would sit at that branch.
    """
    strings = [role for role in roles if is_string_current(role) and role in own]
    taps = sorted((role for role in roles if role in ALL_TAPS), key=lambda role: role not in own)
    currents = [role for role in roles if role in PHASE_CURRENTS]
    buses = [role for role in roles if role in ON_THE_BUS]
    neutral = [role for role in roles if role == "vn"]
    # Where the zero sequence or the neutral is not measured, the last resort is to take it as small.
    for sources in (np.eye(len(target)), np.eye(len(target), 2) - np.eye(len(target), 2, -1)):
        wanted = target @ sources
        for pool in (strings + currents + taps + neutral, buses + neutral):
            for subset in (subset for size in (1, 2, 3, 4) for subset in combinations(pool, size)):
                members = [roles.index(role) for role in subset]
                given = waves[members] @ sources
                weights = np.linalg.lstsq(given.T, wanted, rcond=_SINGULAR)[0]
                if np.linalg.norm(weights @ given - wanted) < 1e-7:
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


def _equations(circuit: Circuit, roles: Sequence[str], compared: Sequence[str], waves: Floats) -> tuple[Floats, Floats]:
    """The ties among the `compared` roles, and their curvature."""
    slower, _ = _respond(circuit, roles, circuit.healthy_farads, 0.5)
    columns = [roles.index(role) for role in compared]
    ties = [[columns[c] for c in members] for members in _sparsest_ties(waves[columns], compared)]
    equations, curvature = np.zeros((2, len(ties), len(roles)))
    for j, members in enumerate(ties):
        equations[j, members] = _tie(waves[members])
        curvature[j, members] = (_tie(slower[members]) - equations[j, members]) / (0.5**2 - 1)
    curvature[np.abs(curvature) < 1e-7] = 0.0
    return equations, curvature


def _moves_as_measured(circuit: Circuit, roles: Sequence[str], derived: Mapping[str, Derivation],
                       on_roles: Floats) -> Complexes:
    """An inexact input moves with its sources, and not as the quantity that it stands for."""
    def own(role: str) -> Complexes:
        return np.asarray(on_roles[circuit.roles.index(role)], complex)

    return np.array([np.sum([factor * own(source) for source, factor in derived[role].factors().items()], axis=0)
                     if role in derived and not derived[role].exact else own(role) for role in roles])


def _unseen_auxiliaries(circuit: Circuit, signatures: Complexes) -> NDArray[np.bool_]:
    sizes, auxiliary = np.abs(signatures), np.array([place.is_auxiliary for place in circuit.locations])
    seen = (sizes > _FAINT_AUXILIARY * sizes[:, ~auxiliary].max(axis=1, keepdims=True)).any(axis=0)
    return np.asarray(auxiliary & ~seen)


def derive_balance(circuit: Circuit, wired: Sequence[str], derived: Mapping[str, Derivation] | None = None) -> Balance:
    """`derived` is what `derive_inputs` gives for this wiring, which is also the default."""
    derived = derive_inputs(circuit, wired) if derived is None else derived
    roles, compared, drive = choose_waves(circuit, wired, derived)
    # A damping resistor turns the waves by a fixed, tiny angle, which the baseline absorbs.
    lossless = circuit.without_losses()
    every_wave, branch_pu = _respond(lossless, circuit.roles, circuit.healthy_farads, 1.0)
    on_roles, on_branches = _injections(lossless, circuit.roles, every_wave, branch_pu)
    rows = [circuit.roles.index(role) for role in roles]
    waves, on_waves = every_wave[rows], on_roles[rows]
    equations, curvature = _equations(lossless, roles, compared, waves)

    influence = equations @ on_waves
    influence[np.abs(influence) < _ZERO + _SINGULAR * np.abs(equations) @ np.abs(on_waves)] = 0.0
    branch_waves = np.zeros((len(circuit.locations), len(roles)))
    for k, location in enumerate(circuit.locations):
        own = [f"vt{(location.section or '')[:1]}{location.phase.lower()}",
               *(role for role, place in circuit.string_roles.items() if place == location)]
        row = _express(branch_pu[k], waves, roles, own) if drive else None
        if row is None:
            influence[:, k] = 0.0
        else:
            branch_waves[k] = row
    # Of what a failure adds to a branch's estimate, only the part in line with that branch's voltage matters.
    branch_v = branch_pu[:, :3] @ circuit.sequence
    along = np.outer(branch_v.conj(), branch_v)
    moves = _moves_as_measured(circuit, roles, derived, on_roles)
    coupling = on_branches - (branch_waves @ moves * along).real / along.real

    first = np.array([relative_change(circuit, k, Damage(1)) if circuit.branches[location].most_elements()
                      else 0.0 for k, location in enumerate(circuit.locations)])
    influence[:, _unseen_auxiliaries(circuit, influence * first * branch_v)] = 0.0
    signatures = influence * (first * branch_v)
    nominal = waves[:, :3] @ circuit.sequence
    scale = _scales(equations, signatures, np.abs(nominal) > _ZERO)
    kept = scale > 0
    return Balance(roles, nominal, (scale[:, None] * equations)[kept],
                   (scale[:, None] * curvature)[kept], (scale[:, None] * influence)[kept], branch_waves,
                   coupling, (scale[:, None] * signatures)[kept], moves.real, drive, waves[:, :3].sum(axis=1))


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
