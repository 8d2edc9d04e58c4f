"""The limit on the surviving elements of a unit, beside the limit on healthy units.

Each internal fuse that blows raises the voltage on the rest of its row, long before the other units notice.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.bank.thresholds import ELEMENT_LIMIT_PU, solve_failed
from caprelay.common.samples import Floats

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder
    from caprelay.settings.bank_zone import BankZone


def _only_alarms(zone: BankZone) -> bool:
    return (zone.stress.element_trip_pu is None and zone.stress.basis == "unit"
            and any(branch.fusing == "internal" for branch in zone.circuit.branches.values()))


def element_limit(builder: Builder, zone: BankZone, shape: tuple[int, ...]) -> tuple[Floats, float, int]:
    """The stress by location, blown fuses and failed elements; its limit; and the slot of the flag."""
    level_pu, table = ELEMENT_LIMIT_PU if _only_alarms(zone) else zone.stress.element_trip_pu, np.zeros(shape)
    if level_pu is None:
        return table, math.inf, builder.signal(zone.name, "no element limit")
    for k, branch in enumerate(zone.circuit.branches.values()):
        for fuses, elements in np.ndindex(shape[1:]):
            damage = Damage(min(elements, branch.most_elements()), min(fuses, branch.most_units()))
            table[k, fuses, elements] = branch.element_stress_per_v(damage) * zone.circuit.base_v
    trips = zone.stress.trip and not _only_alarms(zone)
    return table, level_pu, builder.flag(
        zone.name, "element_stress", "trip" if trips else "alarm", keep=not trips,
        message=f"failures hold surviving elements above {level_pu:.0%} of their rating")


def element_warning(zone: BankZone) -> str | None:
    """For a bank whose elements pass their limit before its units do, and that does not trip for that."""
    circuit, worst_pu = zone.circuit, 0.0
    for place, branch in circuit.branches.items() if _only_alarms(zone) and zone.stress.trip else ():
        counts = min(branch.unit.parallel_elements, (zone.stress.max_failures or branch.most_elements()) + 1)
        for count in range(1, counts) if branch.fusing == "internal" and place == circuit.twin(place) else ():
            failed = solve_failed(circuit, {place: Damage(count)})
            if failed.stress_pu("unit") > zone.stress.trip_pu:
                break
            worst_pu = max(worst_pu, failed.stress_pu("element"))
    if worst_pu <= ELEMENT_LIMIT_PU:
        return None
    if not any(zone.balance.visible()):
        return (f"In {zone.name}, surviving elements can reach {worst_pu:.1f} times their rating before healthy units "
                "reach their limit. The relay cannot follow that, since this wiring does not locate failures.")
    return (f"In {zone.name}, surviving elements can reach {worst_pu:.1f} times their rating before the stress trip. "
            f"The relay only alarms, at {ELEMENT_LIMIT_PU:g}. Set [stress] element_trip_pu to the maker's limit.")
