"""Counts the steps of a bank whose wiring cannot place them, such as one with a neutral CT alone."""

from __future__ import annotations

from functools import partial

from caprelay.bank.branch import Damage
from caprelay.bank.locations import label_fields
from caprelay.bank.signals import Equation, Signals
from caprelay.locator.step_counter import StepCode, StepCounter
from caprelay.relay.builder import Builder
from caprelay.relay.events import Finding
from caprelay.settings.bank_zone import BankZone

_FAINT = 0.1  # against the largest, a smaller reading of one element is a side effect
_UNITS_AT_ONCE = 1.5  # more than a whole unit in one step is an open pole or a fault
_REASONS = {
    StepCode.COUNTED: "it has the size of a failure, but no phase quantity is wired to place it",
    StepCode.UNDONE: "it takes back the last step, which has either gone or been masked by a second failure",
}


def counted_equations(zone: BankZone) -> list[Equation]:
    """The signals that cancel the system's unbalance by themselves, in a bank that has no locator."""
    if any(zone.balance.visible()):
        return []
    signals = Signals(zone.circuit, zone.measured)
    for name in ("60P", "60N", "59N"):
        if equations := [equation for equation in signals.equations(name) if not equation.follows_system]:
            return equations + signals.equations("60X")
    return signals.equations("60X")


def _readings(signals: Signals, equation: Equation, damage: Damage) -> list[float]:
    circuit = signals.circuit
    return [abs(signals.value(equation, circuit.solve(circuit.farads({place: damage})).signals))
            for place in equation.locations]


def _decode(zone: str, label: str, code: int, values: list[float]) -> list[Finding]:
    return [Finding("unexplained_step", zone, {
        **label_fields(label), "count": int(code == StepCode.COUNTED), "total": int(values[1]),
        "reason": _REASONS[StepCode(code)], "size_elements": round(values[0], 2), "candidates": []})]


def add_step_counting(builder: Builder, zone: BankZone, energised_slot: int) -> None:
    signals, wires, totals = Signals(zone.circuit, zone.measured), zone.measured, {}
    breaker = zone.channels.breaker
    # One closed pole keeps the bank energised, but the signal means nothing without all three.
    closed_slot = builder.status(breaker) if breaker and breaker.poles else energised_slot
    for equation in counted_equations(zone):
        elements, units = (_readings(signals, equation, damage) for damage in (Damage(elements=1), Damage(units=1)))
        element_pu = min(reading for reading in elements if reading > _FAINT * max(elements))
        weights = signals.weights(equation)
        name = f"{equation.label} auxiliary" if equation.locations[0].is_auxiliary else equation.label
        totals[name] = builder.signal(zone.name, f"steps {name}".strip(), keep=True)
        flag = builder.flag(zone.name, f"failure {name}".strip(), "alarm", element="failure",
                            message="the bank has failed elements", **label_fields(name.replace(" ", "-")))
        builder.add(StepCounter(
            builder.context, [builder.channel(wires[role]) for role in weights],
            [weight / element_pu for weight in weights.values()], _UNITS_AT_ONCE * max(units) / element_pu,
            zone.locator.confirm_s, breaker is not None, closed_slot, totals[name], flag,
        ), zone.name, partial(_decode, zone.name, name.replace(" ", "-")))
    if totals:
        builder.view(zone.name, "steps", lambda table: {name or "bank": int(table[slot])
                                                        for name, slot in totals.items()})
