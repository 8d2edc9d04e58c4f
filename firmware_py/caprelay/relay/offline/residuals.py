"""A bank's balance equations on phasors. A residual is a row of reals: each equation's real and imaginary part."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from caprelay.bank import roles
from caprelay.common.samples import Complexes, Floats
from caprelay.settings.bank_zone import BankZone

_PLAUSIBLE_PU = 0.25  # beyond any tolerance, unbalance or skew, and short of a wrong ratio or phase
_SILENT_PU = 1e-4
_LONE_VT_ELEMENTS = 2.5  # the bus's own unbalance can mimic a smaller move of one VT
_LONE_VT_REST = 0.25  # of the step's energy


def as_rows(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


def can_locate(zone: BankZone) -> bool:
    return any(zone.balance.visible())


class Residuals:
    """Waves are those of `Balance`, over the positive sequence of the driving waves."""

    def __init__(self, zone: BankZone) -> None:
        self.zone, self.balance = zone, zone.balance
        balance = zone.balance
        self.drive = [balance.roles.index(role) for role in balance.drive]
        self.is_current = np.array([roles.is_current(role) for role in balance.roles])
        self._to_level = balance.nominal[self.drive].conj() / np.sum(np.abs(balance.nominal[self.drive]) ** 2)
        # Between unequal sections a bridge current is a small difference, which any failure changes a lot.
        self._live = (np.abs(balance.nominal) > 1e-9) & ~np.isin(balance.roles, roles.BRIDGE_CURRENTS)
        on_the_bus = np.isin(balance.roles, roles.ON_THE_BUS)
        self._neutrals = ~on_the_bus if on_the_bus[self._live].all() else None

        # (n_locations, n_rows): for one per unit of each location's capacitance, and for one element there
        self.per_change = as_rows((balance.influence * (balance.branch_waves @ balance.nominal)).T)
        self.per_element = as_rows(balance.signatures.T)
        # The air warms every location alike. Where that shows at all, it is no measure of a step.
        self.all_alike = self.per_change.sum(axis=0)
        self._ignore_alike = np.linalg.inv(np.eye(len(self.all_alike))
                                           + 1e-4 * np.outer(self.all_alike, self.all_alike))
        lengths = np.linalg.norm(self.per_element @ self._ignore_alike, axis=1)
        self.smallest = float(lengths[lengths > 0.02 * lengths.max()].min())

    def level(self, waves: Complexes) -> Complexes:
        """The positive sequence of the driving waves, in per unit."""
        return np.asarray(waves[..., self.drive] @ self._to_level)

    def is_in_service(self, waves: Complexes, *, has_status: bool) -> NDArray[np.bool_]:
        """Whether each row is like that of a bank that is switched in and rightly wired."""
        nominal = self.balance.nominal[self._live]
        plausible = (np.abs(waves[:, self._live] - nominal) < _PLAUSIBLE_PU * np.abs(nominal)).all(axis=1)
        # With no status and no current, only a silent neutral shows an open breaker.
        if self._neutrals is not None and not has_status:
            plausible &= (np.abs(waves[:, self._neutrals]) > _SILENT_PU).any(axis=1)
        return np.asarray(plausible & np.isfinite(waves).all(axis=1))

    def of(self, waves: Complexes, frequency_pu: Floats | float) -> Floats:
        bend = np.asarray(frequency_pu)[..., None] ** 2 - 1
        return as_rows(waves @ self.balance.equations.T + bend * (waves @ self.balance.curvature.T))

    def made_by(self, changes: Floats) -> Floats:
        """The residuals that relative changes of capacitance, (n, n_locations), make on a balanced bus."""
        balance = self.balance
        distinct, index = np.unique(changes, axis=0, return_inverse=True)
        network = np.eye(changes.shape[1]) - balance.coupling * distinct[:, None, :]
        branch_v = np.linalg.inv(network) @ (balance.branch_waves @ balance.nominal)
        return as_rows((distinct * branch_v) @ balance.influence.T)[index.ravel()]

    def size_elements(self, step: Floats) -> Floats:
        """A step's length against that of the smallest failure."""
        return np.asarray(np.linalg.norm(step @ self._ignore_alike, axis=-1) / self.smallest)

    def thermal_covariance(self, apart_pu: float, alike_pu: float = 0.0) -> Floats:
        """When each location's capacitance moves by `apart_pu` on its own, and all by `alike_pu` together."""
        together = np.outer(self.all_alike, self.all_alike)
        return np.asarray(apart_pu**2 * self.per_change.T @ self.per_change + alike_pu**2 * together)

    def input_covariance(self, errors_pu: Floats | float) -> Floats:
        """When each input is off by so much, in any direction."""
        weighted = self.balance.equations * errors_pu
        return np.asarray(np.kron(weighted @ weighted.T, np.eye(2)), np.float64)

    def lone_vt(self, step: Floats, before: Complexes, after: Complexes) -> str | None:
        """A failure leaves the bus where it was. The id of a bus VT whose own change of ratio makes the step."""
        names = self.balance.drive
        if self.size_elements(step) < _LONE_VT_ELEMENTS or not all(
                role in roles.ON_THE_BUS and role in self.zone.channels.analog for role in names):
            return None
        # Load unbalances the bus all the time, but hardly moves the sum of its three voltages.
        move = (after - before)[self.drive].sum()
        for role, column in zip(names, self.drive, strict=True):
            rest = step - as_rows(self.balance.equations[:, column] * (move / before[column]).real * before[column])
            if rest @ rest < _LONE_VT_REST * (step @ step):
                return self.zone.channels.analog[role].id
        return None
