"""59C: overvoltage on the capacitors themselves, on their time curve."""

from __future__ import annotations

import numpy as np

from caprelay.bank.roles import BUS_VOLTAGES, LINE_VOLTAGES, PHASE_CURRENTS
from caprelay.bank.thresholds import solve_failed
from caprelay.common.errors import InputError
from caprelay.protection.capacitor_voltage import CapacitorVoltage
from caprelay.protection.timers import TabulatedTime
from caprelay.relay.protection.elements import Comparator, block_slots, comparator_flags
from caprelay.relay.protection.inputs import BankInputs
from caprelay.settings.protection import CapacitorOvervoltage


def _differences(roles: tuple[str, ...], step: int, weight: float) -> list[dict[str, float]]:
    """Each phase less the one `step` after it."""
    return [{role: weight, roles[(k + step) % 3]: -weight} for k, role in enumerate(roles)]


def _has_voltages(inputs: BankInputs) -> bool:
    return inputs.has(BUS_VOLTAGES) or (inputs.zone.bank.floats and inputs.has(LINE_VOLTAGES))


def _terms(inputs: BankInputs, source: str) -> list[dict[str, float]]:
    """For each phase, the weights that give 1 per unit of wave in the healthy bank at nominal voltage."""
    circuit = inputs.zone.circuit
    delta = circuit.bank.connection == "delta"
    if source == "current":
        radians_per_sample = 2 * np.pi * circuit.bank.frequency_hz / inputs.builder.layout.rate_hz
        if delta:
            return _differences(PHASE_CURRENTS, 1, radians_per_sample / circuit.base_a / np.sqrt(3))
        return [{role: radians_per_sample / circuit.base_a} for role in PHASE_CURRENTS]
    if not inputs.has(BUS_VOLTAGES):
        return ([{role: 1 / circuit.base(role)} for role in LINE_VOLTAGES] if delta
                else _differences(LINE_VOLTAGES, -1, 1 / 3 / circuit.base_v))
    if delta:
        return _differences(BUS_VOLTAGES, 1, 1 / circuit.base("vab"))
    if "vn" in inputs.wired:
        return [{role: 1 / circuit.base_v, "vn": -1 / circuit.base_v} for role in BUS_VOLTAGES]
    if circuit.bank.grounding == "solid":
        return [{role: 1 / circuit.base_v} for role in BUS_VOLTAGES]
    # The neutral follows the bus's zero sequence, wholly or in part, and the capacitors get the rest.
    share = 1 - abs(inputs.signals.common_mode["ia"]) / circuit.base_a
    return [{other: ((other == role) - share / 3) / circuit.base_v for other in BUS_VOLTAGES} for role in BUS_VOLTAGES]


def _measure(inputs: BankInputs, source: str) -> tuple[CapacitorVoltage, int]:
    """The stage, and the first of its signals: three peaks and three rms values, in per unit of the units' rating."""
    builder, key = inputs.builder, (inputs.zone.name, f"capacitor voltage by {source}")
    if source not in inputs.capacitor_voltages:
        if source == "current" or not _has_voltages(inputs):
            inputs.wires("59C", PHASE_CURRENTS if source == "current" else BUS_VOLTAGES)
        stresses = solve_failed(inputs.zone.circuit, {}).unit_stress_pu
        terms, healthy_pu = _terms(inputs, source), max(stresses[place] for place in stresses if not place.is_auxiliary)
        weights = [[healthy_pu * weight for weight in phase.values()] for phase in terms]
        inputs.capacitor_voltages[source] = stage = CapacitorVoltage(
            builder.context, [inputs.channels(list(phase)) for phase in terms], weights, source == "current",
            builder.signal(*key, 6))
        builder.add(stage)
    return inputs.capacitor_voltages[source], builder.signals[key].slot


def add_capacitor_overvoltage(inputs: BankInputs, name: str, table: CapacitorOvervoltage) -> None:
    builder, zone = inputs.builder, inputs.zone
    source = table.source or ("current" if zone.bank.reactor_mh or not _has_voltages(inputs) else "voltage")
    if source == "voltage" and zone.bank.reactor_mh:
        raise InputError(f'{builder.settings.origin}: [protection.59C] source = "voltage" cannot see past the '
                         'reactor. Use "current".')
    stage, first_slot = _measure(inputs, source)
    slot, pickup_pu = first_slot + (3 if table.measure == "rms" else 0), table.curve[0][0]
    stage.watch(pickup_pu, table.measure == "peak")
    comparators = [Comparator(phase, slot + k) for k, phase in enumerate(zone.circuit.phases)]
    timed = comparator_flags(builder, zone.name, name, comparators, pickup_pu, table.action,
                             f"{table.measure} overvoltage on the capacitors")
    # The bus stays alive behind an open breaker, but the capacitors do not.
    blocks = block_slots(builder, table, [inputs.switched_out] if source == "voltage" else [])
    builder.add(TabulatedTime(builder.context, timed, builder.flag(zone.name, f"{name} pickup"), blocks,
                              [level / pickup_pu for level, _ in table.curve],
                              [seconds for _, seconds in table.curve], table.reset_s,
                              table.measure == "peak" and source == "voltage"))
    builder.view(zone.name, f"{name} pu",
                 lambda signals: [None if np.isnan(value) else value for value in signals[slot : slot + 3].tolist()])
