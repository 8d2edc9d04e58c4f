"""Wiring mistakes that the core cannot see in the waves, but a whole record shows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from caprelay.bank import roles
from caprelay.common.samples import Block, Layout
from caprelay.settings.bank_zone import BankZone

_QUANTITIES = {"V": "voltage", "A": "current"}
_CARRYING_PU = 0.5


def wrong_units(zone: BankZone, layout: Layout) -> Iterator[str]:
    """A sentence for each voltage that is wired to a current, or the reverse."""
    units = {channel.id.strip().casefold(): channel.unit for channel in layout.analog}
    for role, wire in zone.channels.named.items():
        wanted, found = "A" if roles.is_current(role) else "V", units.get(wire.id.casefold())
        if found in _QUANTITIES and found != wanted:
            yield (f"{role} is a {_QUANTITIES[wanted]}, but channel {wire.id!r} is in {found}. "
                   "Check its role in [channels].")


class BreakerWatch:
    """Whether a bank's breaker status ever read closed. One that never does has often the wrong sense."""

    def __init__(self, zone: BankZone, layout: Layout) -> None:
        self._zone, self._wire = zone, zone.channels.breaker
        ids = [name.strip().casefold() for name in layout.status]
        key = self._wire.id.casefold() if self._wire else None
        self._column = ids.index(key) if key in ids else None
        self.never_closed = self._column is not None

    def see(self, block: Block) -> None:
        if self.never_closed and self._wire:
            self.never_closed = bool((block.status[:, self._column] == self._wire.invert).all())

    def carries_current(self, status: dict[str, Any]) -> bool:
        wires = self._zone.channels.analog
        least_a = _CARRYING_PU * self._zone.circuit.base_a
        return all(role in wires and status["channels"][wires[role].id]["fundamental"] > least_a
                   for role in ("ia", "ib", "ic"))

    def advice(self) -> str:
        assert self._wire
        remedy = ("If it is a 52a contact, remove its invert" if self._wire.invert else
                'If it is a 52b contact, write breaker = { id = "...", invert = true }')
        return f"breaker ({self._wire.id}) reads open throughout. {remedy}."
