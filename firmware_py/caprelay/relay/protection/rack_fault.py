"""Adds the rack fault stages that fit the circuit to the core, with the timer and the alarms that all stages share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from caprelay.bank.roles import ALL_TAPS
from caprelay.protection import rack_step
from caprelay.protection.hanging_pole import HangingPole
from caprelay.protection.nameplate import Nameplate
from caprelay.protection.timers import DefiniteTime
from caprelay.relay.protection.elements import RESTRIKE, Comparator, add_definite, block_slots
from caprelay.relay.protection.inputs import BankInputs, fault_slot, live_roles
from caprelay.relay.protection.nameplate import NameplateDesign, Slots

if TYPE_CHECKING:
    from caprelay.core.engine import Engine
    from caprelay.settings.bank_zone import BankZone

SHORTED = "added by shorts"  # the signal in which the stress stage shows that share of a location's capacitance
COUNTED = "change at each location"  # and the one in which the locator shows what all its counts make of it
_MISMATCH_AFTER_BACKUP_S = 1.0


def steps_count(zone: BankZone) -> bool:
    """The stage that measures steps does the job of the stress trip, so it trips only where that may."""
    return zone.stress.trip or zone.protection.rack_fault.action != "trip"


def switches_unseen(zone: BankZone) -> bool:
    """Whether no status, current or tap says that the bank is in."""
    return not (zone.channels.breaker or live_roles(zone))


def _ratio_flag(inputs: BankInputs, role: str) -> int:
    also = ", and look for an open string" if inputs.zone.bank.fusing == "fuseless" else ""
    return inputs.builder.flag(
        inputs.zone.name, f"input_ratio {role}", "alarm", keep=True, element="input_ratio",
        message=f"{role} disagrees with the other inputs, which show no fault. Check its ratio and its wiring{also}")


def _sources(inputs: BankInputs, role: str, wired: Sequence[str]) -> int:
    """A bit for each of the wired inputs that this one is made from."""
    derived = inputs.zone.derivations.get(role)
    return sum(1 << k for k, each in enumerate(wired) if each in (derived.weights if derived else (role,)))


def _add_hanging_pole(inputs: BankInputs) -> int:
    """Only where nothing else shows that the breaker is opening. The currents do, and so does its status unless live
    taps overrule it. Returns the slot."""
    builder, zone = inputs.builder, inputs.zone
    slot = builder.signal(zone.name, "may hang on one pole")
    neutral = next((role for role in ("vn", "vod") if role in inputs.wired), None)
    unseen = not inputs.currents and (inputs.breaker < 0 or any(role in inputs.wired for role in ALL_TAPS))
    if neutral and unseen and zone.bank.floats:
        builder.add(HangingPole(builder.context, inputs.channel(neutral), zone.circuit.base(neutral), slot))
    return slot


def _add_step(inputs: BankInputs, design: NameplateDesign, ratio_flags: Sequence[int], alive: int) -> int:
    """Returns the slot of its multiple."""
    builder, name, table = inputs.builder, inputs.zone.name, inputs.zone.protection.rack_fault
    stepped = builder.signal(name, "rack_fault step")
    reference = builder.signal(name, "rack_fault reference",
                               rack_step.BLOCK_HEADER + rack_step.BLOCK_PER_INPUT * len(design.roles), learned=True)

    def forget(engine: Engine, away_s: float) -> None:
        if away_s > rack_step.MEMORY_S:
            engine.preset(reference, [0.0])

    builder.on_restore.append(forget)
    counted = builder.signals.get((name, SHORTED)) if inputs.zone.bank.fusing == "external" else None
    shorted = counted.slot if counted else builder.signal(name, "no shorts behind fuses")
    builder.add(rack_step.RackStep(builder.context, design, inputs.channels(design.roles), table.step_s, table.fuse_s,
                                   inputs.in_service, switches_unseen(inputs.zone), ratio_flags,
                                   reference, alive, shorted, stepped), name)
    return stepped if steps_count(inputs.zone) else builder.signal(name, "rack_fault without steps")


def add_rack_fault(inputs: BankInputs, delay_s: float, nulled: int, reads_low: Mapping[str, int],
                   outside: int) -> None:
    """`nulled` is the slot with the multiple of the stage that has a null. `reads_low` holds its signals, by role."""
    builder, name, table = inputs.builder, inputs.zone.name, inputs.zone.protection.rack_fault
    design, faulted = NameplateDesign(inputs.zone), fault_slot(builder, name)
    timed_out, timing, operate, mismatch = (builder.signal(name, f"rack_fault {what}")
                                            for what in ("backup", "backup timing", "multiple", "misfit"))
    alive = builder.signal(name, "inputs alive", len(design.roles))
    ratio_flags = [_ratio_flag(inputs, role) if checked else -1
                   for role, checked in zip(design.roles, design.has_ratio, strict=True)]
    counted = builder.signals.get((name, COUNTED))
    slots = Slots(nulled, _add_step(inputs, design, ratio_flags, alive), timed_out, inputs.energised,
                  _add_hanging_pole(inputs), faulted, operate, mismatch, outside, counted.slot if counted else -1)
    holds = [(_sources(inputs, role, design.roles), slot) for role, slot in reads_low.items()]
    builder.add(Nameplate(builder.context, design, inputs.channels(design.roles), slots, table.fuse_s, ratio_flags,
                          holds, builder.signal(name, "inputs proven", learned=True), alive,
                          switches_unseen(inputs.zone)))
    builder.add(DefiniteTime(builder.context, [(faulted, timed_out, 1.0)], timing, [], table.backup_s, False, False,
                             *RESTRIKE, feeds=True))
    add_definite(builder, name, "rack_fault", [Comparator("", operate)], 1.0, delay_s, action=table.action,
                 message="very large unbalance", blocks=block_slots(builder, table), reset=RESTRIKE)
    # Counted failures explain a mismatch, and have their own alarm.
    failed = [flag.slot for flag in builder.flags
              if flag.zone == name and flag.fields.get("element", flag.name) == "failure"]
    add_definite(builder, name, "nameplate_mismatch", [Comparator("", mismatch)], 0.5,
                 table.backup_s + _MISMATCH_AFTER_BACKUP_S, action="alarm", from_onset=False, blocks=failed,
                 message="the inputs fit neither a sound bank nor a fault that trips. Look for faults at several "
                         "places, and check the wiring")
