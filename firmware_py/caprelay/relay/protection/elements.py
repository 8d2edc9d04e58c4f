"""Builds level and thermal elements for any kind of zone.

An element has comparators, such as one for each phase. Comparator "A" of element "50P" is the flag "50P A", and its
events name the element "50P". The flag "50P pickup" is up while any comparator is timing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.bank.locations import PHASES, label_fields
from caprelay.common.errors import InputError
from caprelay.protection.quantities import RMS_ORDER, Quantities
from caprelay.protection.timers import RESTRIKE_RESET_S, RESTRIKE_RUN_BACK, DefiniteTime, InverseTime, ThermalReplica
from caprelay.settings.channels import AnalogWire
from caprelay.settings.curves import CURVES
from caprelay.settings.elements import Blockable, Level, Overcurrent, Thermal, VoltageLevel

if TYPE_CHECKING:
    from caprelay.core.engine import Engine
    from caprelay.relay.builder import Builder

T = TypeVar("T")
Quantity = Literal["each", "positive", "negative", "zero", "residual"]
Action = Literal["trip", "alarm", "none"]

_WEIGHTS: dict[Quantity, list[complex]] = {
    "each": [1],
    "positive": (POSITIVE_SEQUENCE.conj() / 3).tolist(),
    "negative": (POSITIVE_SEQUENCE / 3).tolist(),
    "zero": [1 / 3] * 3,
    "residual": [1] * 3,
}


class Reset(NamedTuple):
    """How a definite timer forgets below pickup: its speed backwards, and the pause after which it is zero."""

    run_back: float
    reset_s: float


INSTANT = Reset(0.0, 0.0)
RESTRIKE = Reset(RESTRIKE_RUN_BACK, RESTRIKE_RESET_S)


class Comparator(NamedTuple):
    """A signal that holds a magnitude, or NaN for none. `label` is such as "A", "A-left" or ""."""

    label: str
    slot: int


def measure(builder: Builder, wires: Sequence[AnalogWire], quantity: Quantity = "each", *, order: int = 1,
            labels: Sequence[str] = PHASES) -> list[Comparator]:
    """A comparator for each wire, or one for a sequence quantity of three. `order` is a harmonic or RMS_ORDER."""
    numbers = [builder.channel(wire) for wire in wires]
    channels = [[number] for number in numbers] if quantity == "each" else [numbers]
    key = ("", f"{quantity} of order {order} in {numbers}")
    if key not in builder.signals:
        slot = builder.signal(*key, len(channels))
        builder.add(Quantities(builder.context, slot, channels, _WEIGHTS[quantity], order))
    return [Comparator(labels[k] if len(channels) > 1 else "", builder.signals[key].slot + k)
            for k in range(len(channels))]


def measure_for(builder: Builder, place: str, table: Level, wires: Sequence[AnalogWire], quantity: Quantity = "each",
                labels: Sequence[str] = PHASES) -> list[Comparator]:
    """What a table's `measure` and `harmonic` ask for. `place`, such as "[protection.50P]", is for messages."""
    order = table.harmonic or (RMS_ORDER if table.measure == "rms" else 1)
    if order == RMS_ORDER and quantity != "each":
        raise InputError(f'{builder.settings.origin}: {place} measure = "rms" needs a channel of its own, but this '
                         'element sums three phasors. Use "fundamental".')
    if 2.2 * order * builder.settings.frequency_hz > builder.layout.rate_hz:
        raise InputError(f"{builder.settings.origin}: {place} harmonic = {order} is too high for the "
                         f"{builder.layout.rate_hz:g} samples a second of {builder.layout.name}. Sample faster.")
    return measure(builder, wires, quantity, order=order, labels=labels)


def block_slots(builder: Builder, table: Blockable, others: Sequence[int] = ()) -> list[int]:
    return [*others, builder.status(table.block)] if table.block else list(others)


def comparator_flags(builder: Builder, zone: str, name: str, comparators: Sequence[Comparator],
                     pickup: float | Sequence[float], action: Action, message: str) -> list[tuple[int, int, float]]:
    """Make each comparator's flag. Returns the comparators as the compiled timers take them."""
    pickups = pickup if isinstance(pickup, Sequence) else [pickup] * len(comparators)
    made = []
    for comparator, level in zip(comparators, pickups, strict=True):
        # A standing alarm is kept, so that a restart does not clear it and raise it again.
        flag = builder.flag(zone, f"{name} {comparator.label}".strip(), "state" if action == "none" else action,
                            keep=action == "alarm", element=name, message=message, **label_fields(comparator.label))
        made.append((comparator.slot, flag, level))
    return made


def add_definite(builder: Builder, zone: str, name: str, comparators: Sequence[Comparator],
                 pickup: float | Sequence[float], delay_s: float, *, action: Action = "trip", message: str = "",
                 blocks: Sequence[int] = (), under: bool = False, from_onset: bool = True,
                 reset: Reset = INSTANT) -> None:
    """A definite-time element on any signals. Clear `from_onset` unless they come from a one-cycle filter."""
    timed = comparator_flags(builder, zone, name, comparators, pickup, action, message)
    builder.add(DefiniteTime(builder.context, timed, builder.flag(zone, f"{name} pickup"), blocks, delay_s, under,
                             from_onset, *reset))


def _pickup(builder: Builder, zone: str, name: str, table: Level, base: float | None) -> float:
    pickup = table.pickup(base)
    if not pickup:
        raise InputError(f"{builder.settings.origin}: {name} of {zone!r} has no rating for pickup_pu to refer to. "
                         f"Give {table.primary_key}.")
    return pickup


def add_overcurrent(builder: Builder, zone: str, name: str, table: Overcurrent, comparators: Sequence[Comparator],
                    base_a: float | None, *, message: str = "overcurrent", blocks: Sequence[int] = ()) -> None:
    """Definite or inverse time. Any signal in `blocks` resets it, as the table's own `block` does."""
    pickup_a, blocks = _pickup(builder, zone, name, table, base_a), block_slots(builder, table, blocks)
    if table.curve == "definite":
        add_definite(builder, zone, name, comparators, pickup_a, table.delay_s, action=table.action, message=message,
                     blocks=blocks,
                     reset=Reset(table.delay_s / table.reset_s, table.reset_s) if table.reset_s else INSTANT)
        return
    curve, multiplier = CURVES[table.curve], table.time_multiplier
    disc = table.reset == "curve"
    reset_s = multiplier * (table.reset_s or curve.reset_s) if disc else table.reset_s or 0.0
    timed = comparator_flags(builder, zone, name, comparators, pickup_a, table.action, message)
    builder.add(InverseTime(builder.context, timed, builder.flag(zone, f"{name} pickup"), blocks,
                            multiplier * curve.k_s, multiplier * curve.c_s, curve.exponent, reset_s, disc))


def add_voltage(builder: Builder, zone: str, name: str, table: VoltageLevel, comparators: Sequence[Comparator],
                base_v: float | None, *, under: bool = False, message: str = "", blocks: Sequence[int] = ()) -> None:
    add_definite(builder, zone, name, comparators, _pickup(builder, zone, name, table, base_v), table.delay_s,
                 action=table.action, message=message or ("undervoltage" if under else "overvoltage"),
                 blocks=block_slots(builder, table, blocks), under=under)


def add_thermal(builder: Builder, zone: str, name: str, table: Thermal, comparators: Sequence[Comparator],
                base_a: float | None, *, message: str = "thermal overload") -> None:
    """The heat survives a restart, less what cooled meanwhile, and shows in the status as "NAME heat"."""
    pickup_a = _pickup(builder, zone, name, table, base_a)
    timed = comparator_flags(builder, zone, name, comparators, pickup_a, table.action, message)
    alarm = builder.flag(zone, f"{name} alarm", "state" if table.action == "none" else "alarm", keep=True,
                         message=f"near {message}")
    slot = builder.signal(zone, f"{name} heat", len(comparators), keep=True)
    builder.add(ThermalReplica(builder.context, timed, alarm, block_slots(builder, table), slot,
                               table.time_constant_s, table.alarm_heat_pu))

    def cool(engine: Engine, away_s: float) -> None:
        heat = engine.snapshot()[0][slot : slot + len(comparators)]
        engine.preset(slot, (heat * math.exp(-away_s / table.time_constant_s)).tolist())

    builder.on_restore.append(cool)
    builder.view(zone, f"{name} heat", lambda signals: signals[slot : slot + len(comparators)].tolist())


def numbered(name: str, tables: Sequence[T]) -> dict[str, T]:
    """The stages of one element by name: "50P", "50P2", "50P3"."""
    return {f"{name}{k + 1 if k else ''}": table for k, table in enumerate(tables)}
