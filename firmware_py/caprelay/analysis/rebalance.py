"""From a sheet of measured units to the swaps that balance the bank, as plain values fit for JSON."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from caprelay.bank.roles import is_current
from caprelay.bank.signals import angle_deg
from caprelay.bank.swaps import Balancer, Gauge, choose_gauges
from caprelay.bank.units import Units
from caprelay.common.errors import InputError
from caprelay.records.unit_sheet import MAX_UNITS, Reading
from caprelay.settings.bank_zone import BankZone

# Units are made to within -5 % and +10 % of their rating at the widest. One that is beyond has failed elements.
_SOUND_PU = (0.95, 1.10)


def units_of(zone: BankZone) -> Units:
    if (n_units := sum(branch.n_units for branch in zone.circuit.branches.values())) > MAX_UNITS:
        raise InputError(f"{zone.name!r} has {n_units} units, and the limit for balancing is {MAX_UNITS}.")
    return Units(zone.circuit)


def _signal(zone: BankZone, gauge: Gauge, before: complex, after: complex) -> dict[str, Any]:
    role = gauge.equation.role
    base = zone.circuit.base(role)
    states = {name: {"primary": abs(value) * base, "angle_deg": angle_deg(value),
                     "elements": abs(value) / gauge.element_pu}
              for name, value in (("before", before), ("after", after))}
    return {"signal": gauge.name, "label": gauge.equation.label, "unit": "A" if is_current(role) else "V", **states}


def rebalance(zone: BankZone, units: Units, readings: Sequence[Reading], target_elements: float,
              most_swaps: int) -> dict[str, Any]:
    """A position that was not measured is taken at the mean of those that were, and stays where it is."""
    by_position = {reading.position: reading for reading in readings}
    spares = [reading for reading in readings if reading.position is None]
    every = [*map(by_position.get, units.positions), *spares]
    is_auxiliary = np.array([*units.is_auxiliary, *(spare.is_auxiliary for spare in spares)])
    rated = np.where(is_auxiliary, *(units.rated_farads[units.is_auxiliary == kind].max(initial=0.0)
                                     for kind in (True, False)))
    per_unit = np.array([reading.farads if reading else np.nan for reading in every]) / rated
    measured, in_bank = ~np.isnan(per_unit), np.arange(len(every)) < len(units.positions)
    sound = measured & (per_unit >= _SOUND_PU[0]) & (per_unit <= _SOUND_PU[1])
    for kind in (is_auxiliary, ~is_auxiliary):
        known = per_unit[kind & sound & in_bank]
        per_unit[kind & ~measured] = known.mean() if len(known) else 1.0
    farads = per_unit * rated

    def unit(k: int) -> dict[str, Any]:
        reading = every[k]
        return {"position": str(units.positions[k]) if in_bank[k] else None,
                "name": (reading.name or None) if reading else None, "capacitance_uf": round(float(farads[k]) * 1e6, 6)}

    balancer = Balancer(units, choose_gauges(zone.circuit, zone.measured))
    plan = balancer.plan(farads, measured & (in_bank | sound), is_auxiliary, target_elements, most_swaps)
    signals = zip(balancer.gauges, balancer.signals_pu(farads).tolist(), balancer.signals_pu(plan.unit_farads).tolist(),
                  strict=True)
    return {
        "bank": zone.name, "target_elements": target_elements, "reached": plan.reached, "fewest": plan.fewest,
        "before_elements": balancer.unbalance_elements(farads), "after_elements": plan.unbalance_elements,
        "swaps": [[unit(first), unit(second)] for first, second in sorted(plan.swaps)],
        "signals": [_signal(zone, *entry) for entry in signals],
        "unmeasured": [str(units.positions[k]) for k in np.flatnonzero(~measured)],
        "suspect": [unit(int(k)) for k in np.flatnonzero(measured & ~sound)],
    }
