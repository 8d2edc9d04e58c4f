"""Adds a bank's protection elements to the core."""

from __future__ import annotations

from typing import TYPE_CHECKING

from caprelay.bank.roles import BUS_VOLTAGES, PHASE_CURRENTS
from caprelay.protection.breaker import BreakerFailure, CloseInhibit
from caprelay.relay.outputs import TRIP_SENT
from caprelay.relay.protection.elements import (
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
from caprelay.relay.protection.unbalance import add_unbalance
from caprelay.settings import protection as settings

if TYPE_CHECKING:
    from caprelay.core.engine import Engine
    from caprelay.relay.builder import Builder
    from caprelay.settings.bank_zone import BankZone

# A relay that was away for longer may have missed the bank being closed and opened again.
_BREAKER_CYCLE_S = 2.0


def _add_voltage_elements(inputs: BankInputs) -> None:
    builder, zone, protection = inputs.builder, inputs.zone.name, inputs.zone.protection
    base_v = inputs.zone.circuit.base_v
    for name, curve in numbered("59C", protection.capacitor_overvoltage).items():
        add_capacitor_overvoltage(inputs, name, curve)
    for name, over in numbered("59", protection.overvoltage).items():
        comparators = measure_for(builder, "[protection.59]", over, inputs.wires("59", BUS_VOLTAGES))
        add_voltage(builder, zone, name, over, comparators, base_v)
    for name, under in numbered("27", protection.undervoltage).items():
        comparators = measure_for(builder, "[protection.27]", under, inputs.wires("27", BUS_VOLTAGES), under.quantity)
        lost = [inputs.lost[role] for role in BUS_VOLTAGES if role in inputs.lost]
        add_voltage(builder, zone, name, under, comparators, base_v, under=True, blocks=[inputs.breaker_open, *lost])


def _add_current_elements(inputs: BankInputs) -> None:
    builder, zone, protection = inputs.builder, inputs.zone.name, inputs.zone.protection
    base_a = inputs.zone.circuit.base_a
    for element, stages in (("50P", protection.phase_instantaneous), ("51P", protection.phase_timed),
                            ("50G", protection.ground_instantaneous), ("51G", protection.ground_timed)):
        ground = element.endswith("G")
        roles = ("ig",) if ground and "ig" in inputs.wired else PHASE_CURRENTS
        for name, table in numbered(element, stages).items():
            comparators = measure_for(builder, f"[protection.{element}]", table, inputs.wires(element, roles),
                                "residual" if ground and len(roles) == 3 else "each")
            add_overcurrent(builder, zone, name, table, comparators, base_a,
                            message=f"{'ground' if ground else 'phase'} overcurrent")
    for name, overload in numbered("49", protection.overload).items():
        comparators = measure_for(builder, "[protection.49]", overload, inputs.wires("49", PHASE_CURRENTS))
        add_thermal(builder, zone, name, overload, comparators, base_a)
    for name, under in numbered("37", protection.undercurrent).items():
        if inputs.breaker < 0:
            raise inputs.missing("37", "breaker")
        comparators = measure_for(builder, "[protection.37]", under, inputs.wires("37", PHASE_CURRENTS))
        add_definite(builder, zone, name, comparators, under.pickup(base_a) or 0.0, under.delay_s, action=under.action,
                     message="undercurrent with the breaker closed", under=True,
                     blocks=block_slots(builder, under, [inputs.breaker_open]))


def _add_breaker_failure(inputs: BankInputs, table: settings.BreakerFailure) -> None:
    builder, zone = inputs.builder, inputs.zone.name
    currents = inputs.channels(PHASE_CURRENTS) if inputs.has(PHASE_CURRENTS) else []
    by_breaker = table.use_breaker or not currents
    if by_breaker and inputs.breaker < 0:
        raise inputs.missing("50BF", "breaker" if currents else "the phase currents or breaker")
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


def add_protection(builder: Builder, zone: BankZone) -> None:
    inputs = BankInputs(builder, zone)
    add_unbalance(inputs)
    _add_voltage_elements(inputs)
    _add_current_elements(inputs)
    if zone.protection.breaker_failure:
        _add_breaker_failure(inputs, zone.protection.breaker_failure)
    if zone.protection.close_inhibit:
        _add_close_inhibit(inputs, zone.protection.close_inhibit.discharge_s)
