"""Wiring mistakes that the core cannot see in the waves, but a whole record shows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from caprelay.bank import roles
from caprelay.common.samples import Block, Layout
from caprelay.relay.events import listed
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.channels import StatusWire, find_wires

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
        self._zone, ids = zone, [name.strip().casefold() for name in layout.status]
        # By column: the breaker's status, or each of its poles', that has read open so far.
        self._open = {ids.index(wire.id.casefold()): wire for wire in find_wires(zone.channels.breaker, StatusWire)
                      if wire.id.casefold() in ids}
        self._n_recorded = len(self._open)

    @property
    def never_closed(self) -> bool:
        """Some poles alone may really be open, which has its own alarm."""
        return 0 < len(self._open) == self._n_recorded

    def see(self, block: Block) -> None:
        self._open = {column: wire for column, wire in self._open.items()
                      if (block.status[:, column] == wire.invert).all()}

    def carries_current(self, status: dict[str, Any]) -> bool:
        wires = self._zone.channels.analog
        least_a = _CARRYING_PU * self._zone.circuit.base_a
        return all(role in wires and status["channels"][wires[role].id]["fundamental"] > least_a
                   for role in ("ia", "ib", "ic"))

    def advice(self) -> str:
        wires = list(self._open.values())
        example = '{ id = "...", invert = true }'
        if len(wires) == 1:
            remedy = ("If it is a 52a contact, remove its invert" if wires[0].invert else
                      f"If it is a 52b contact, write breaker = {example}")
        else:
            remedy = ("If they are 52a contacts, remove each invert" if all(wire.invert for wire in wires) else
                      f"If they are 52b contacts, write each pole as {example}")
        return f"breaker ({listed([wire.id for wire in wires])}) reads open throughout. {remedy}."
