"""A relay of plain protection functions on secondary volts and amperes, made of the core's own stages."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from caprelay.bench.stand_in.tables import Function
from caprelay.common.errors import InputError
from caprelay.common.tables import Table
from caprelay.protection.quantities import RMS_ORDER
from caprelay.relay.builder import Builder
from caprelay.relay.protection.elements import Action, Comparator, add_definite, add_overcurrent, measure
from caprelay.settings.channels import AnalogWire, ThreePhase
from caprelay.settings.file import Settings, Tables
from caprelay.simulator.stand_in import Forward, FrequencyExcess, ShareOfFundamental

ZONE = "stand-in"
_LIVE_LEVEL = 2.0  # secondary V or A; the frequency is tracked from a quarter of this


class _Zone(Table):
    name: str = ZONE
    wires: list[AnalogWire]
    tracked: list[list[AnalogWire]]

    def three_phase_sets(self) -> list[ThreePhase]:
        return [ThreePhase(tuple(wires), _LIVE_LEVEL, False) for wires in self.tracked]


class _Tables(Tables):
    zone: _Zone

    def other_zones(self) -> list[Any]:
        return [self.zone]


def _comparators(builder: Builder, name: str, function: Function, wire_of: Callable[[str], AnalogWire]
                 ) -> list[Comparator]:
    wires = [wire_of(channel) for channel in function.channels]
    labels = [wire.id.replace("-", " ") for wire in wires]
    if function.measure == "frequency":
        slot = builder.signal(ZONE, f"{name} excess")
        builder.add(FrequencyExcess(builder.context, slot, -1.0 if function.under else 1.0))
        return [Comparator("", slot)]
    if function.polarizing:
        slot = builder.signal(ZONE, f"{name} forward")
        builder.add(Forward(builder.context, slot, builder.channel(wires[0]),
                            builder.channel(wire_of(function.polarizing)),
                            cmath.rect(1, math.radians(function.angle_deg))))
        return [Comparator("", slot)]
    if function.measure in ("residual", "negative"):
        return measure(builder, wires, "residual" if function.measure == "residual" else "negative")
    order = function.harmonic or (RMS_ORDER if function.measure == "rms" else 1)
    measured = measure(builder, wires, order=order, labels=labels)
    if not function.harmonic:
        return measured
    first = builder.signal(ZONE, f"{name} share", len(wires))
    for k, (wire, comparator) in enumerate(zip(wires, measured, strict=True)):
        builder.add(ShareOfFundamental(builder.context, first + k, comparator.slot, builder.channel(wire)))
    return [Comparator(comparator.label, first + k) for k, comparator in enumerate(measured)]


def _add(builder: Builder, name: str, function: Function, comparators: list[Comparator], action: Action) -> None:
    blocks = [builder.signals[ZONE, f"{function.blocked_by} pickup"].slot] if function.blocked_by else []
    if function.curve != "definite":
        table = function.as_overcurrent().model_copy(update={"action": action})
        add_overcurrent(builder, ZONE, name, table, comparators, None, message="", blocks=blocks)
        return
    pickup, under = function.pickup, function.under
    if function.measure == "frequency":
        # It acts on the distance from nominal, so that its dropout is 3 % of that and not of 60 Hz.
        nominal_hz = builder.settings.frequency_hz
        pickup, under = (nominal_hz - pickup if under else pickup - nominal_hz), False
        if pickup <= 0:
            raise InputError(f"[stand_in.functions.{name}] pickup = {function.pickup:g} would operate at "
                             f"{nominal_hz:g} Hz. For underfrequency, and only then, give under = true.")
    add_definite(builder, ZONE, name, comparators, pickup, function.delay_s, action=action, blocks=blocks, under=under,
                 from_onset=function.measure != "frequency" and not function.polarizing)


def function_relay(functions: Mapping[str, Function], frequency_hz: float, ratios: Mapping[str, float]
                   ) -> tuple[Settings, Callable[[Builder], None]]:
    """The settings and the extra stages of a `Relay`. By channel, `ratios` turn what is played into secondary."""
    by_id = {name.casefold(): ratio for name, ratio in ratios.items()}
    wires: dict[str, AnalogWire] = {}

    def wire_of(channel: str) -> AnalogWire:
        ratio = 1 / by_id.get(channel.casefold(), 1.0)
        return wires.setdefault(channel.casefold(), AnalogWire.model_validate({"id": channel, "ratio": ratio}))

    for function in functions.values():
        for channel in (*function.channels, *filter(None, [function.polarizing])):
            wire_of(channel)
    # Three channels of a frequency function lead; any other three will do to follow the frequency.
    sets = [list(map(wire_of, function.channels)) for function in
            sorted(functions.values(), key=lambda function: function.measure != "frequency")
            if len(function.channels) == 3]
    blockers = {function.blocked_by for function in functions.values()}

    def add(builder: Builder) -> None:
        for name, function in sorted(functions.items(), key=lambda item: item[0] not in blockers):
            _add(builder, name, function, _comparators(builder, name, function, wire_of),
                 "none" if name in blockers else "trip")

    tables = _Tables.model_validate({"zone": {"wires": list(wires.values()), "tracked": sets[:1]}})
    return Settings("[stand_in]", Path(), {}, ZONE, frequency_hz, (), tables), add
