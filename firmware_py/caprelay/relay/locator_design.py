"""Turns a bank's balance equations into the numbers that the compiled locator runs on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from caprelay.bank import roles
from caprelay.bank.balance import Balance
from caprelay.bank.branch import Branch, Damage
from caprelay.bank.resolution import lookalike_groups
from caprelay.common.samples import Complexes, Floats
from caprelay.locator import tuning
from caprelay.locator.failures import MOST_TABLE_ELEMENTS
from caprelay.settings.bank_zone import BankZone

_LONE_VT_RANGE_PU = 0.12  # a little more than a bus in service strays from nominal
# With fewer in a cycle, the 13th to 19th fold onto the third, and read many times larger in currents than in voltages.
_UNALIASED_THIRD_SAMPLES = 23


@cache
def _tables(branch: Branch, per_element: bool) -> tuple[Floats, Floats]:
    """The change of capacitance, and the stress for each volt, by blown fuses and failed elements."""
    fuses = min(branch.most_units(), tuning.MOST_TABLE_FUSES) if branch.fusing == "external" else 0
    elements = min(branch.most_elements(), MOST_TABLE_ELEMENTS)
    damage = [[Damage(n, m) for n in range(elements + 1)] for m in range(fuses + 1)]
    stress = branch.element_stress_per_v if per_element else branch.unit_stress_per_v
    change = np.array([[branch.farads(d) for d in row] for row in damage]) / branch.farads() - 1
    return change, np.array([[stress(d) for d in row] for row in damage])


def _fold(gross: Floats, nominal: Complexes, common_mode: Floats) -> Complexes:
    """The likeliest gain and delay errors, as gain + j delay, that make a residual read 1 and read j.

    They read nothing of `common_mode`, so that a baseline means the same while a ground fault shifts the whole bus.
    """
    spread = np.concatenate([gross, tuning.DELAY_ERROR_SHARE * gross])
    effect = np.concatenate([nominal, 1j * nominal]) * spread
    shifted = np.concatenate([common_mode, 1j * common_mode]) * spread
    rows = np.array([effect.real, effect.imag, shifted.real, shifted.imag])
    errors = spread[:, None] * np.linalg.pinv(rows, rcond=1e-7)[:, :2]
    gains, delays = np.split(errors.T, 2, axis=1)
    return np.asarray(gains + 1j * delays, complex)


def _crosstalk(balance: Balance) -> Floats:
    """(n_equations, n_equations): for a step of 1 in the second residual, how much the first has to cancel."""
    sizes, wired = np.abs(balance.signatures), balance.equations != 0
    ratios = np.divide(sizes[:, None], sizes[None], out=np.zeros((len(sizes), *sizes.shape)), where=sizes[None] > 0)
    return np.asarray(np.clip(ratios.max(axis=2), tuning.SHARED_INPUT_CROSSTALK * (wired @ wired.T), 1.0), float)


def _zero_sequence(balance: Balance) -> Floats:
    """The weights that give the bus's zero sequence from the waves; all 0 where none shows it."""
    for members in (balance.drive, ("v3v0",), ("vn",), roles.ALL_TAPS):
        shows = np.isin(balance.roles, members) & (np.abs(balance.common_mode) > 0.5)
        if shows.any():
            return np.asarray(shows / balance.common_mode[shows].sum(), float)
    return np.zeros(len(balance.roles))


class LocatorDesign:
    """Each attribute is read by the part of the core that the comment above it names."""

    def __init__(self, zone: BankZone, channels: Sequence[int], rate_hz: float) -> None:
        balance, circuit = zone.balance, zone.circuit
        self.channels = list(channels)
        self.equations, self.curvature = balance.equations, balance.curvature
        self.is_current = [roles.is_current(role) for role in balance.roles]
        self.is_on_bus = [role in roles.ON_THE_BUS for role in balance.roles]
        self.bases = [circuit.base(role) for role in balance.roles]
        self.nominal = np.where(np.abs(balance.nominal) > 1e-9, balance.nominal, 0)
        self._design_filters(rate_hz, zone.bank.frequency_hz)
        self._tabulate(zone)

        # Supervision and Wiring
        through_branches = np.abs(balance.influence) @ np.abs(balance.branch_waves) / 2
        self.gross = np.hypot(self.equations, through_branches)
        self.gross[self.gross < 1e-6] = 0.0
        drive = balance.drive
        self.drive, self.drive_is_bus = balance.roles.index(drive[0]), drive[0] in roles.ON_THE_BUS
        self.common_mode, self.zero_sequence = balance.common_mode, _zero_sequence(balance) * zone.bank.floats
        # A ground fault on an ungrounded system leaves the voltages between lines, and the currents, as they were.
        shows_alone = "v3v0" in balance.roles and drive != roles.BUS_VOLTAGES
        self.broken_delta = balance.roles.index("v3v0") if shows_alone else -1
        # One VT to ground cannot tell such a fault, which the bank does not feel, from a change of the whole bus.
        is_lone = drive == roles.BUS_VOLTAGES and zone.bank.floats and not set(drive) <= set(zone.measured)
        self.reference_range_pu = _LONE_VT_RANGE_PU if is_lone else math.inf
        # A filter's tuning section is nothing like a plain reactor at the third harmonic.
        holds = ~(self.curvature.any(axis=1, keepdims=True) & bool(zone.bank.filter))
        if rate_hz < _UNALIASED_THIRD_SAMPLES * zone.bank.frequency_hz:
            wired = self.equations != 0
            holds &= ~((wired @ self.is_current) & (wired @ np.logical_not(self.is_current)))[:, None]
        self.third_equations = holds * (self.equations + (3**2 - 1) * self.curvature)
        # Between unequal sections a bridge current is a small difference, which any failure changes a lot.
        bridge = np.isin(balance.roles, roles.BRIDGE_CURRENTS) & (self.nominal != 0)
        self.watched = np.where(bridge, 0, self.nominal)
        self.unsure_of_breaker = (zone.channels.breaker is None and self.drive_is_bus
                                  and np.count_nonzero(self.watched) == 3)
        self.wiring_tolerance_pu = tuning.WIRING_TOLERANCE_PU + np.divide(
            tuning.BRIDGE_TOLERANCE_PU, np.abs(self.nominal), where=bridge, out=np.zeros(len(bridge)))
        sizes = np.linalg.norm(balance.signatures, axis=0)
        smallest = min(1.0, float(sizes[sizes > 0].min()))
        residual_per_pu = tuning.USUAL_TRANSFORMER_ERROR * float(np.abs(self.gross * self.nominal).max())
        harmless_pu = smallest * tuning.DISTURBANCE_SIZE / residual_per_pu
        drive_pu = min(max(harmless_pu, tuning.LEAST_ACTIVITY_PU), tuning.MOST_ACTIVITY_PU)
        self.activity_limits_pu = [drive_pu if role in (*drive, "v3v0") else tuning.FOLLOWER_ACTIVITY_PU
                                   for role in balance.roles]

        # Residuals, Baseline and Investigation
        self.fold = np.stack([_fold(row, self.nominal, self.common_mode * zone.bank.floats) for row in self.gross],
                             axis=1)
        # The phasors take a cycle and a half to show a bank that was switched out. A filter's auxiliary branch
        # magnifies harmonics, which only a whole cycle rejects.
        self.deciding_chunks = (3 * self.cycle_chunks // 2 if self.unsure_of_breaker
                                else self.cycle_chunks if zone.bank.auxiliary else self.shortest_chunks)
        self.floor = tuning.FLOOR * smallest
        live_kinds = {current for current, live in zip(self.is_current, self.watched != 0, strict=True) if live}
        unskewed = self.equations * [current not in live_kinds for current in self.is_current]
        self.unlearned_skew_rad = tuning.UNLEARNED_SKEW_RAD * unskewed.any(axis=1)
        self.crosstalk = _crosstalk(balance)
        branch_pu = np.abs(balance.branch_waves @ balance.nominal)
        self.drift_per_s = tuning.DRIFT_PER_S * np.abs(balance.influence * branch_pu).max(axis=1)

        self._describe_swings(zone.bank.frequency_hz)
        self.confirm_s = zone.locator.confirm_s
        self._describe_other_causes(zone)

    def _describe_swings(self, frequency_hz: float) -> None:
        """For FrequencyResponse and Weighing. A swing turns what a transformer reads, and barely scales it."""
        terms, is_vt = self.equations * self.nominal, np.array(self.is_on_bus)
        # (n_equations, n_waves + 1): one sigma of each input's own turn, and of the turn that the bus VTs share
        turns = 1j * np.column_stack([terms * np.where(is_vt, tuning.CVT_RESPONSE_SPREAD, tuning.OTHER_RESPONSE),
                                      tuning.CVT_RESPONSE * (terms @ is_vt)]) / frequency_hz
        self.response_axis = np.exp(0.5j * np.angle((turns**2).sum(axis=1)))
        aligned = turns / self.response_axis[:, None]
        along, across = np.linalg.norm(aligned.real, axis=1), np.linalg.norm(aligned.imag, axis=1)
        self.response_per_hz = np.column_stack([along, np.maximum(across, tuning.LEAST_RESPONSE_ACROSS * along)])
        shares = aligned.real / np.maximum(along, 1e-30)[:, None]
        self.response_correlation = tuning.RESPONSE_CORRELATION * shares @ shares.T
        np.fill_diagonal(self.response_correlation, 1.0)

    def _describe_other_causes(self, zone: BankZone) -> None:
        """For Rivals and Bookkeeper."""
        balance, circuit, derived = zone.balance, zone.circuit, zone.derivations
        # Three waves that are made from one input can only move together, which tells nothing.
        sources = {name for role in balance.drive for name in (derived[role].weights if role in derived else [role])}
        self.drive_moves = balance.moves[self.drive :][:3].T * (len(sources) > 1)
        amperes = 2 * math.pi * zone.bank.frequency_hz * np.array([b.farads() for b in circuit.branches.values()])
        self.phase_share = amperes * np.abs(balance.branch_waves @ balance.nominal) * circuit.base_v / circuit.base_a
        sizes = np.linalg.norm(self.influence, axis=0) * np.abs(self.first_change)
        weakest = np.where(sizes > 0, sizes, np.inf).argmin()
        self.element_pu = abs(self.first_change[weakest]) * self.phase_share[weakest]
        self.bridged_change = [1 / (max(branch.groups - 1, 1) * branch.strings) for branch in circuit.branches.values()]
        # A VT shows its own error only against the others, so all three driving waves must be truly measured.
        is_measured = self.drive_is_bus and all(role in zone.measured for role in balance.drive)
        vts = [role for role in balance.roles if is_measured and role in roles.ON_THE_BUS and role not in derived]
        moves = {vt: [derived[role].weights.get(vt, 0.0) if role in derived else float(role == vt)
                      for role in balance.drive] for vt in vts}
        self.vt_waves = [balance.roles.index(vt) for vt in vts if any(moves[vt])]
        self.vt_moves = [move for move in moves.values() if any(move)]
        self.input_waves = [c for c, role in enumerate(balance.roles)
                            if self.watched[c] and role not in roles.ON_THE_BUS and role not in derived]
        self.input_masks = [1 << c for c in self.input_waves]
        # A lone VT stands for the whole bus, so its error scales all three voltages.
        wired = [role for role in balance.drive if role in zone.measured]
        if self.drive_is_bus and len(wired) == 1:
            self.input_waves.append(balance.roles.index(wired[0]))
            self.input_masks.append(sum(1 << balance.roles.index(role) for role in balance.drive))

    def could_be_an_arc(self, location: int, change: float) -> bool:
        """Whether a change of a location's capacitance is like that of bridged units."""
        return change > tuning.ARC_SHARE * self.bridged_change[location]

    def _design_filters(self, rate_hz: float, frequency_hz: float) -> None:
        """For Residuals and Windows."""
        turn_rad = 2 * math.pi * frequency_hz / rate_hz
        self.chunk_samples = max(1, round(rate_hz / frequency_hz / tuning.CHUNKS_PER_CYCLE))
        self.chunk_s = self.chunk_samples / rate_hz
        self.half_cycle_chunks = 1 / (2 * frequency_hz * self.chunk_s)
        self.cycle_chunks = round(2 * self.half_cycle_chunks)
        self.shortest_chunks = max(tuning.SHORTEST_CHUNKS, round(self.cycle_chunks * tuning.SHORTEST_CYCLES))
        self.guard_chunks = math.ceil(max(tuning.GUARD_S, tuning.GUARD_SAMPLES / rate_hz) / self.chunk_s)
        self.pole = math.exp(-tuning.CORNER_PU * turn_rad)
        self.slope_scale = 1 / (2 * math.sin(turn_rad) * self.chunk_samples)
        self.curve_scale = 1 / (4 * math.sin(turn_rad / 2) ** 2 * self.chunk_samples)
        # The trapezoid rule reads low by (w T)^2 / 12. A three-tap filter makes up for that.
        integrator = np.convolve([1, 1], [-1 / 12, 14 / 12, -1 / 12])
        integrator *= math.tan(turn_rad / 2) / (1 + math.sin(turn_rad / 2) ** 2 / 3)
        self.taps = [((integrator if current else np.array([0.0, 1.0, -1.0, 0.0])) / base).tolist()
                     for current, base in zip(self.is_current, self.bases, strict=True)]

    def _tabulate(self, zone: BankZone) -> None:
        """For Failures. Of locations that the wiring cannot tell apart, the first stands for all."""
        balance, branches = zone.balance, list(zone.circuit.branches.values())
        self.groups = lookalike_groups(balance)
        self.influence = balance.influence * [group[0] == k for k, group in enumerate(self.groups)]
        self.branch_waves, self.coupling = balance.branch_waves, balance.coupling
        tables = [_tables(branch, zone.stress.basis == "element") for branch in branches]
        shape = np.max([change.shape for change, _ in tables], axis=0)
        self.change, self.stress_pu = np.zeros((2, len(branches), *shape))
        self.most = []
        for k, (branch, (change, stress_per_v)) in enumerate(zip(branches, tables, strict=True)):
            n_fuses, n_elements = change.shape
            self.change[k, :n_fuses, :n_elements] = change
            self.stress_pu[k, :n_fuses, :n_elements] = stress_per_v * zone.circuit.base_v
            apart = branch.fusing != "fuseless" or branch.strings * branch.parallel_units > 1
            self.most.append((n_fuses - 1, n_elements - 1, int(apart)))
        self.first_change = self.change[:, 0, min(1, shape[1] - 1)]
