"""Adds a bank's protection elements to the core."""

from __future__ import annotations

from typing import TYPE_CHECKING

from caprelay.bank.roles import PHASE_CURRENTS
from caprelay.protection.breaker import BreakerFailure, CloseInhibit
from caprelay.protection.timers import Element, Timers
from caprelay.relay.outputs import TRIP_SENT
from caprelay.relay.protection.elements import (
    Comparator,
    add_definite,
    add_overcurrent,
    add_thermal,
    add_voltage,
    block_slots,
    measure_for,
    numbered,
)
from caprelay.relay.protection.inputs import BankInputs
from caprelay.relay.protection.overvoltage import add_capacitor_overvoltage
from caprelay.relay.protection.step_counting import add_step_counting
from caprelay.relay.protection.unbalance import add_unbalance
from caprelay.settings import protection as settings
from caprelay.settings.elements import Level

if TYPE_CHECKING:
    from caprelay.core.engine import Engine
    from caprelay.relay.builder import Builder
    from caprelay.settings.bank_zone import BankZone

# A relay that was away for longer may have missed the bank being closed and opened again.
_BREAKER_CYCLE_S = 2.0


def _add_voltage_elements(inputs: BankInputs) -> None:
    builder, zone, protection = inputs.builder, inputs.zone.name, inputs.zone.protection
    roles, labels = inputs.bus_roles, inputs.bus_labels
    base_v = inputs.zone.circuit.base(roles[0])
    for name, curve in numbered("59C", protection.capacitor_overvoltage).items():
        add_capacitor_overvoltage(inputs, name, curve)
    for name, over in numbered("59", protection.overvoltage).items():
        comparators = measure_for(builder, "[protection.59]", over, inputs.wires("59", roles), labels=labels)
        add_voltage(builder, zone, name, over, comparators, base_v)
    for name, under in numbered("27", protection.undervoltage).items():
        comparators = measure_for(builder, "[protection.27]", under, inputs.in_turn(inputs.wires("27", roles)),
                                  under.quantity, inputs.in_turn(labels))
        lost = [inputs.lost[role] for role in roles if role in inputs.lost]
        add_voltage(builder, zone, name, under, comparators, base_v, under=True, blocks=[inputs.breaker_open, *lost])


def _phase_currents(inputs: BankInputs, element: str, table: Level) -> list[Comparator]:
    wires, labels = inputs.phase_currents(element)
    return measure_for(inputs.builder, f"[protection.{element}]", table, wires, labels=labels)


def _ground_current(inputs: BankInputs, element: str, table: Level) -> list[Comparator]:
    place, zone = f"[protection.{element}]", inputs.zone
    if "ig" in inputs.wired:
        return measure_for(inputs.builder, place, table, [inputs.wired["ig"]])
    # A third current that is made from the other two leaves no residual.
    if not (set(PHASE_CURRENTS) <= set(zone.channels.analog) or (zone.circuit.string_roles and not zone.bank.floats)):
        raise inputs.missing(element, ", ".join(PHASE_CURRENTS))
    return measure_for(inputs.builder, place, table, inputs.wires(element, PHASE_CURRENTS), "residual")


def _add_current_elements(inputs: BankInputs) -> None:
    builder, zone, protection = inputs.builder, inputs.zone.name, inputs.zone.protection
    base_a = inputs.zone.circuit.base_a
    for element, stages in (("50P", protection.phase_instantaneous), ("51P", protection.phase_timed),
                            ("50G", protection.ground_instantaneous), ("51G", protection.ground_timed)):
        ground = element.endswith("G")
        for name, table in numbered(element, stages).items():
            comparators = (_ground_current if ground else _phase_currents)(inputs, element, table)
            add_overcurrent(builder, zone, name, table, comparators, base_a,
                            message=f"{'ground' if ground else 'phase'} overcurrent")
    for name, overload in numbered("49", protection.overload).items():
        comparators = _phase_currents(inputs, "49", overload)
        add_thermal(builder, zone, name, overload, comparators, base_a)
    for name, under in numbered("37", protection.undercurrent).items():
        if inputs.breaker < 0:
            raise inputs.missing("37", "breaker")
        comparators = _phase_currents(inputs, "37", under)
        add_definite(builder, zone, name, comparators, under.pickup(base_a) or 0.0, under.delay_s, action=under.action,
                     message="undercurrent with the breaker closed", under=True,
                     blocks=block_slots(builder, under, [inputs.breaker_open]))


def _add_breaker_failure(inputs: BankInputs, table: settings.BreakerFailure) -> None:
    builder, zone = inputs.builder, inputs.zone.name
    currents = inputs.channels(inputs.currents)
    by_breaker = table.use_breaker or len(currents) < 3
    if by_breaker and inputs.breaker < 0:
        raise inputs.missing("50BF", "breaker" if len(currents) == 3 else "the phase currents or breaker")
    starts = [builder.signal(zone, TRIP_SENT)]
    builder.add(BreakerFailure(
        builder.context, starts + ([builder.status(table.start)] if table.start else []), currents,
        table.pickup_pu * inputs.zone.circuit.base_a, inputs.breaker if by_breaker else -1,
        builder.status(table.block) if table.block else -1, table.delay_s,
        builder.flag(zone, "50BF", "state" if table.action == "none" else table.action,
                     message="the breaker has not opened"),
        builder.flag(zone, "50BF pickup"),
    ))


def _add_close_inhibit(inputs: BankInputs, discharge_s: float) -> None:
    builder, zone = inputs.builder, inputs.zone.name
    if inputs.breaker < 0 and not inputs.live_roles:
        raise inputs.missing("close_inhibit", "breaker, the phase currents or tap voltages")
    flag, slot = builder.flag(zone, "close_inhibit"), builder.signal(zone, "dead time", keep=True)

    def doubt(engine: Engine, away_s: float) -> None:
        if away_s > _BREAKER_CYCLE_S:
            engine.preset(slot, [0.0])

    builder.on_restore.append(doubt)
    builder.add(CloseInhibit(builder.context, inputs.energised, flag, slot, discharge_s))
    builder.view(zone, "close_inhibit_s", lambda signals: float(discharge_s - signals[slot]) if signals[flag] else 0.0)


def _add_pole_discordance(inputs: BankInputs) -> None:
    zone, breaker = inputs.zone, inputs.zone.channels.breaker
    if breaker and breaker.poles:
        table = zone.protection.pole_discordance or settings.PoleDiscordance.model_validate({})
        add_definite(inputs.builder, zone.name, "52PD", [Comparator("", inputs.builder.poles(breaker).disagree)], 0.5,
                     table.delay_s, action=table.action, message="the breaker's poles disagree",
                     blocks=block_slots(inputs.builder, table), from_onset=False)
    elif zone.protection.pole_discordance:
        raise inputs.missing("52PD", 'a status for each pole, as breaker = ["52A", "52B", "52C"],')


def _gather_timers(builder: Builder, first: int) -> None:
    """Put the timers from stage `first` on into one, after the rest. None of those needs this tick's flags."""
    added = builder.stages[first:]
    builder.stages[first:] = [entry for entry in added if not isinstance(entry[0], Element)]
    builder.add(Timers(builder.context, [stage for stage, _, _ in added if isinstance(stage, Element)]))


def add_protection(builder: Builder, zone: BankZone) -> None:
    first = len(builder.stages)
    inputs = BankInputs(builder, zone)
    add_step_counting(builder, zone, inputs.energised)
    add_unbalance(inputs)
    _add_pole_discordance(inputs)
    _add_voltage_elements(inputs)
    _add_current_elements(inputs)
    if zone.protection.breaker_failure:
        _add_breaker_failure(inputs, zone.protection.breaker_failure)
    if zone.protection.close_inhibit:
        _add_close_inhibit(inputs, zone.protection.close_inhibit.discharge_s)
    _gather_timers(builder, first)
