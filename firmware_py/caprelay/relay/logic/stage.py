"""Binds the rules to one relay's channels and flags."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from caprelay.common.errors import InputError
from caprelay.protection import logic as core
from caprelay.relay.outputs import select_flags
from caprelay.settings.logic.compiler import Program, unknown
from caprelay.settings.logic.rules import Wiring, compile_rules
from caprelay.settings.logic.syntax import LogicError

if TYPE_CHECKING:
    from caprelay.common.samples import Floats
    from caprelay.relay.builder import Builder
    from caprelay.settings.logic.tables import Logic, Rule


class _RelayScope(Wiring):
    def __init__(self, builder: Builder, logic: Logic) -> None:
        super().__init__(builder.settings.tables, logic)
        self._builder = builder
        self._zones = {zone.name.casefold(): zone.name for zone in builder.settings.zones}
        self.zone = self._rule = ""
        self._n_latches = 0

    def _zone(self, name: str) -> str:
        if name.casefold() not in self._zones:
            raise unknown("a zone", name, self._zones.values())
        return self._zones[name.casefold()]

    def begin(self, rule: Rule) -> None:
        self.zone = self._zone(rule.zone) if rule.zone else self._builder.settings.name
        self._rule, self._n_latches = rule.name, 0

    def channel(self, name: str) -> int:
        return self._builder.channel(self.analog_wire(name))

    def status(self, name: str) -> int:
        return self._builder.status(self.status_wire(name))

    def flags(self, name: str, zone: str | None) -> list[int]:
        candidates = [flag for flag in self._builder.flags if zone is None or flag.zone == self._zone(zone)]
        try:
            flags = select_flags([name], candidates, "")
        except InputError as error:
            raise LogicError(str(error).strip()) from None
        if not flags:
            raise LogicError(f"flag({name!r}) matches nothing, so it could never be true. Remove it.")
        return [flag.slot for flag in flags]

    def latch(self) -> int:
        self._n_latches += 1
        return self._builder.signal(self.zone, f"{self._rule} latch {self._n_latches}", keep=True)

    def ticks(self, seconds: float) -> int:
        return round(seconds / self._builder.context.measurement.tick_s)

    def check_harmonic(self, order: int) -> None:
        layout = self._builder.layout
        if 2.2 * order * self._builder.settings.frequency_hz > layout.rate_hz:
            raise LogicError(f"harmonic {order} is too high for the {layout.rate_hz:g} samples a second of "
                             f"{layout.name}. Sample faster.")


def _values(slots: dict[str, int], signals: Floats) -> dict[str, float | None]:
    return {name: None if math.isnan(signals[slot]) else float(signals[slot]) for name, slot in slots.items()}


def add_rules(builder: Builder, logic: Logic) -> None:
    scope = _RelayScope(builder, logic)
    program = Program(scope)
    shown: dict[str, dict[str, int]] = {}
    try:
        for rule, value in compile_rules(program, scope, logic):
            if value.kind == "condition":
                slot = builder.flag(scope.zone, rule.name, "state" if rule.action == "none" else rule.action,
                                    keep=rule.action == "alarm", message=rule.message or "user logic")
            else:
                slot = shown.setdefault(scope.zone, {})[rule.name] = builder.signal(scope.zone, rule.name)
                if value.kind == "phasor":
                    value = program.emit("number", core.Op.MAGNITUDE, value.register)
            # As with the elements, a missing measurement neither raises nor clears a flag.
            program.emit(value.kind, core.Op.STORE, value.register, slot, value.kind == "condition")
    except LogicError as error:
        raise InputError(f"{builder.settings.origin}: {error}") from None
    builder.add(core.Logic(builder.context, program.steps, program.constants))
    for zone, slots in shown.items():
        builder.view(zone, "logic", partial(_values, slots))
