"""A file's rules as one program, and the check of them that needs no samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TypeVar

from caprelay.protection.logic import Op
from caprelay.settings.channels import AnalogWire, StatusWire, Wire, find_wires
from caprelay.settings.logic.compiler import Program, Value, unknown
from caprelay.settings.logic.syntax import LogicError
from caprelay.settings.logic.tables import Logic, Rule
from caprelay.settings.station_bus import StationBusTables

W = TypeVar("W", bound=Wire)


def _by_name(wires: list[W], aliases: Mapping[str, W]) -> dict[str, W]:
    """Where zones wire one id in different ways, the first counts."""
    by_id: dict[str, W] = {}
    for wire in wires:
        by_id.setdefault(wire.id.casefold(), wire)
    return by_id | {name.casefold(): wire for name, wire in aliases.items()}


class Wiring:
    """A `Scope` that only checks names. Flags exist once the elements are built, so any name passes here."""

    def __init__(self, tables: object, logic: Logic) -> None:
        self._analog = _by_name(list(find_wires(tables, AnalogWire)), logic.channels)
        # input("52B") is the contact as it is, however a zone has wired it.
        ids = [wire.id for wire in find_wires(tables, StatusWire)]
        ids += tables.external_inputs() if isinstance(tables, StationBusTables) else []
        self._status = _by_name([StatusWire(id=name) for name in ids], logic.inputs)

    def analog_wire(self, name: str) -> AnalogWire:
        if name.casefold() not in self._analog:
            raise unknown("a wired channel", name, (wire.id for wire in self._analog.values()),
                          "Others go in [logic.channels].")
        return self._analog[name.casefold()]

    def status_wire(self, name: str) -> StatusWire:
        if name.casefold() not in self._status:
            raise unknown("a wired status input", name, (wire.id for wire in self._status.values()),
                          "Others go in [logic.inputs].")
        return self._status[name.casefold()]

    def channel(self, name: str) -> int:
        return list(self._analog.values()).index(self.analog_wire(name))

    def status(self, name: str) -> int:
        return list(self._status.values()).index(self.status_wire(name))

    def flags(self, name: str, zone: str | None) -> list[int]:
        return [0]

    def latch(self) -> int:
        return 0

    def ticks(self, seconds: float) -> int:
        return round(seconds * 1000)

    def check_harmonic(self, order: int) -> None:
        pass

    def begin(self, rule: Rule) -> None:
        """Told which rule the next calls are for."""


def compile_rules(program: Program, wiring: Wiring, logic: Logic) -> Iterator[tuple[Rule, Value]]:
    """Each rule and its result, as it is compiled. A rule sees only those before it, so there are no loops."""
    for name in logic.channels:
        program.names[name.lower()] = partial(program.compile, f"'{name}'", "phasor")
    for name in logic.inputs:
        program.names[name.lower()] = partial(program.status, name)
    for rule in logic.rules:
        try:
            wiring.begin(rule)
            if rule.when is None:
                value = program.compile(rule.value or "", "phasor")
            else:
                value = program.delayed(Op.ON_DELAY, program.compile(rule.when, "condition"), rule.delay_s)
                value = program.delayed(Op.OFF_DELAY, value, rule.dropout_s)
                value = program.latched(value) if rule.latch else value
        except LogicError as error:
            raise LogicError(f"[logic.rules] {rule.name}: {error}") from None
        program.names[rule.name.lower()] = partial(Value, *value)
        yield rule, value


def check_rules(tables: object, logic: Logic) -> None:
    wiring = Wiring(tables, logic)
    for _ in compile_rules(Program(wiring), wiring, logic):
        pass
