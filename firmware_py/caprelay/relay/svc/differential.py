"""Builds a differential element from the currents that bound each of its comparators."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from caprelay.protection import differential as core
from caprelay.relay.protection.elements import Comparator, add_definite, block_slots
from caprelay.settings.channels import AnalogWire
from caprelay.settings.svc_elements import Differential

if TYPE_CHECKING:
    from caprelay.common.samples import Floats
    from caprelay.relay.builder import Builder


class Bounds(NamedTuple):
    into: Sequence[AnalogWire]
    out_of: Sequence[AnalogWire]
    rated_a: float


def add_differential(builder: Builder, zone: str, name: str, table: Differential, comparators: Mapping[str, Bounds],
                     message: str) -> None:
    """Also adds the alarm "NAME CT" for a standing difference, and the state "NAME through" of each comparator."""
    slots = {}
    for label, (into, out_of, rated_a) in comparators.items():
        slots[label] = builder.signal(zone, f"{name} currents {label}", 3)
        builder.add(core.Differential(
            builder.context, [builder.channel(wire) for wire in (*into, *out_of)], [1] * len(into) + [-1] * len(out_of),
            slots[label], builder.flag(zone, f"{name} through {label}", element=f"{name} through"),
            table.slope, table.high_slope, table.through_fault_pu * rated_a,
        ))
    ratings_a, blocks = [bounds.rated_a for bounds in comparators.values()], block_slots(builder, table)
    add_definite(builder, zone, name, [Comparator(label, slot) for label, slot in slots.items()],
                 [table.pickup_pu * rated_a for rated_a in ratings_a], table.delay_s,
                 action=table.action, message=message, blocks=blocks, from_onset=False)
    add_definite(builder, zone, f"{name} CT", [Comparator(label, slot + 1) for label, slot in slots.items()],
                 [table.alarm_pu * rated_a for rated_a in ratings_a], table.alarm_delay_s, action="alarm",
                 message="the currents do not add up: check the CTs, their ratios and their polarity", blocks=blocks)

    def currents(signals: Floats) -> dict[str, dict[str, float] | None]:
        return {label: None if math.isnan(signals[slot + 1]) else
                {"operate_a": float(signals[slot + 1]), "restraint_a": float(signals[slot + 2])}
                for label, slot in slots.items()}

    builder.view(zone, name, currents)
