"""Adds bus, reactor and resistor zones to the core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from caprelay.bank.locations import PHASES
from caprelay.protection.directional import NegativeSequenceDirection
from caprelay.relay.protection.elements import (
    Comparator,
    add_definite,
    add_overcurrent,
    add_thermal,
    add_voltage,
    measure_for,
    numbered,
)
from caprelay.relay.svc.differential import Bounds, add_differential
from caprelay.settings.channels import AnalogWire
from caprelay.settings.elements import Level
from caprelay.settings.svc import (
    BRANCH_ENDS,
    BRANCH_STARTS,
    CURRENTS,
    VOLTAGES,
    BusZone,
    CurrentProtection,
    ReactorZone,
    ResistorZone,
)

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder

BRANCHES = ("AB", "BC", "CA")

_FLOWING_PU, _LOP_ALARM_S = 0.05, 5.0


class _Cts(NamedTuple):
    wires: Sequence[AnalogWire]
    labels: Sequence[str]
    rated_a: float


def _add_current_elements(builder: Builder, zone: str, tables: CurrentProtection, cts: _Cts, heated: _Cts) -> None:
    def comparators(name: str, table: Level, where: _Cts) -> list[Comparator]:
        measured = measure_for(builder, f"{name} of {zone!r}:", table, where.wires, labels=where.labels)
        return [Comparator(label, comparator.slot) for label, comparator in zip(where.labels, measured, strict=True)]

    for name, table in {**numbered("50P", tables.instantaneous), **numbered("51P", tables.timed)}.items():
        add_overcurrent(builder, zone, name, table, comparators(name, table, cts), cts.rated_a,
                        message=f"overcurrent at harmonic {table.harmonic}" if table.harmonic else "overcurrent")
    if tables.thermal:
        add_thermal(builder, zone, "49", tables.thermal, comparators("49", tables.thermal, heated), heated.rated_a)


def _add_bus(builder: Builder, bus: BusZone) -> None:
    tables, voltages = bus.protection, bus.channels.wired(VOLTAGES)
    incomer = _Cts(bus.channels.wired(CURRENTS), PHASES, bus.rated_a)
    if tables.differential:
        comparators = {phase: Bounds(incomer.wires[k : k + 1], [feeder.wires[k] for feeder in bus.feeders], bus.rated_a)
                 for k, phase in enumerate(incomer.labels)}
        add_differential(builder, bus.name, "87B", tables.differential, comparators, "fault on the bus")
    _add_current_elements(builder, bus.name, tables, incomer, incomer)
    for name, residual in numbered("59N", tables.residual).items():
        add_voltage(builder, bus.name, name, residual,
                    measure_for(builder, f"{name} of {bus.name!r}:", residual, voltages, "residual"), bus.phase_v,
                    message="residual overvoltage")
    for name, table in {**numbered("59", tables.overvoltage), **numbered("27", tables.undervoltage)}.items():
        add_voltage(builder, bus.name, name, table, measure_for(builder, f"{name} of {bus.name!r}:", table, voltages),
                    bus.phase_v, under=name.startswith("27"))


def _delta_comparators(line: _Cts, branch: _Cts, ends: Sequence[AnalogWire]) -> dict[str, Bounds]:
    """Each corner, and each branch that has two CTs. Together they cover the whole delta."""
    comparators: dict[str, Bounds] = {}
    for k in range(3):
        if line.wires:
            arriving = (ends or branch.wires)[k - 1]
            comparators[PHASES[k]] = Bounds([line.wires[k], arriving], [branch.wires[k]], line.rated_a)
        if ends:
            comparators[BRANCHES[k]] = Bounds([branch.wires[k]], [ends[k]], branch.rated_a)
    return comparators


def _add_reactor(builder: Builder, reactor: ReactorZone) -> None:
    tables, wired = reactor.protection, reactor.channels.wired
    line = _Cts(wired(CURRENTS), PHASES, reactor.rated_a)
    branch = _Cts(wired(BRANCH_STARTS), BRANCHES, reactor.rated_a / math.sqrt(3))
    if tables.differential:
        add_differential(builder, reactor.name, "87R", tables.differential,
                         _delta_comparators(line, branch, wired(BRANCH_ENDS)), "fault in the reactor's delta")
    # Triplen harmonics stay in the delta, so only the branch currents show all of the heating.
    _add_current_elements(builder, reactor.name, tables, line if line.wires else branch,
                          branch if branch.wires else line)
    for name, table in numbered("67Q", tables.directional).items():
        slot = builder.signal(reactor.name, f"{name} current", 2)
        builder.add(NegativeSequenceDirection(
            builder.context, [builder.channel(wire) for wire in wired(VOLTAGES + CURRENTS)], slot,
            table.reach_pu * reactor.phase_v / reactor.rated_a, reactor.phase_v))
        add_overcurrent(builder, reactor.name, name, table, [Comparator("", slot)], reactor.rated_a,
                        message="unbalance inside the reactor, as from shorted turns")
        add_definite(builder, reactor.name, f"{name} LOP", [Comparator("", slot + 1)], _FLOWING_PU * reactor.rated_a,
                     _LOP_ALARM_S, action="alarm", from_onset=False,
                     message=f"a low voltage blocks {name} while current flows. Check the VTs and their fuses")


def _add_resistor(builder: Builder, resistor: ResistorZone) -> None:
    labels = [phase for phase, role in zip(PHASES, CURRENTS, strict=True) if resistor.channels.wired([role])]
    cts = _Cts(resistor.channels.wired(CURRENTS), labels, resistor.rated_a)
    _add_current_elements(builder, resistor.name, resistor.protection, cts, cts)


def add_other_zones(builder: Builder) -> None:
    tables = builder.settings.tables
    for bus in tables.buses:
        _add_bus(builder, bus)
    for reactor in tables.reactors:
        _add_reactor(builder, reactor)
    for resistor in tables.resistors:
        _add_resistor(builder, resistor)
