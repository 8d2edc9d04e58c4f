"""Adds a bank's locator and its stress trip to the core."""

from __future__ import annotations

import math

from caprelay.locator import locator
from caprelay.locator.failures import TALLY_SIGNALS
from caprelay.locator.ledger import ledger_signals
from caprelay.protection.stress import Stress
from caprelay.relay.builder import Builder
from caprelay.relay.locator_design import LocatorDesign
from caprelay.relay.locator_events import LocatorDecoder
from caprelay.relay.locator_view import LocatorSlots, LocatorView, blind_view
from caprelay.relay.protection.element_stress import element_limit
from caprelay.relay.protection.inputs import fault_slot
from caprelay.relay.protection.rack_fault import COUNTED, SHORTED
from caprelay.settings.bank_zone import BankZone

_BLIND = "an input stays lost or abnormal, or the breaker reads open while the bank is live"


def _allocate(builder: Builder, zone: BankZone) -> LocatorSlots:
    name, breaker = zone.name, zone.channels.breaker
    n_equations, n_waves = zone.balance.equations.shape
    n_locations = len(zone.circuit.locations)

    def learned(what: str, size: int) -> int:
        return builder.signal(name, f"learned {what}", size, learned=True)

    return LocatorSlots(
        breaker=None if breaker is None else builder.status(breaker),
        poles_disagree=builder.poles(breaker).disagree if breaker and breaker.poles else None,
        gross_fault=fault_slot(builder, name),
        tallies=builder.signal(name, "tallies", TALLY_SIGNALS * n_locations, keep=True),
        ledger=builder.signal(name, "ledger", ledger_signals(n_locations, n_equations), keep=True),
        n_passing=builder.signal(name, "passing steps", n_locations, keep=True),
        n_provisional=builder.signal(name, "provisional failures", n_locations),
        change=builder.signal(name, COUNTED, n_locations),
        has_baseline=learned("at all", 1),
        baseline=learned("baseline", 2 * n_equations),
        baseline_variance=learned("baseline variance", n_equations),
        baseline_age_s=learned("baseline age", n_equations),
        trended=learned("with a trend log", 1),
        first_baseline=learned("first baseline", 2 * n_equations),
        anchor=learned("anchor", 2 * n_waves),
        skew_rad=learned("skew", 1),
        response=learned("frequency response", locator.RESPONSE_SIGNALS * n_equations),
        away_s=builder.signal(name, "away"),
        state=builder.signal(name, "locator state"),
        armed=builder.signal(name, "locator armed"),
        shown=builder.signal(name, "residuals", locator.SHOWN_SIGNALS * n_equations),
        stress_pu=builder.signal(name, "stress at each location", n_locations),
        holding=builder.flag(name, "holding"),
        blind=builder.flag(name, "blind", "alarm", message=_BLIND),
        miswired=builder.flag(name, "wiring", "alarm", announce=False),
        unexplained=builder.flag(name, "unexplained", "alarm", keep=True, message="inspect the bank and its inputs"),
        vt_ratio=builder.flag(name, "vt_ratio", "alarm", keep=True, announce=False),
        leakage=builder.flag(name, "leakage", "alarm", announce=False),
        intermittent=builder.flag(name, "intermittent", "alarm", announce=False),
    )


def _add_stress(builder: Builder, zone: BankZone, stage: locator.Locator, design: LocatorDesign,
                stress_slot: int) -> None:
    name, stress = zone.name, zone.stress
    lamps = [
        builder.flag(name, f"failed {place.label}", **place._asdict()) if len(group) == 1
        else builder.signal(name, f"suspected {place.label}")
        for place, group in zip(zone.circuit.locations, design.groups, strict=True)
    ]
    failure = builder.flag(name, "failure", "alarm", message="the bank has failed elements")
    overstressed = builder.flag(name, "stress", "trip" if stress.trip else "alarm", message=(
        f"failures hold healthy {stress.basis}s above {stress.trip_pu:.0%} of their rating"))
    too_many = builder.signal(name, "count") if stress.max_failures is None else builder.flag(
        name, "count", "trip", message=f"one location has more than {stress.max_failures} failures")
    builder.add(Stress(builder.context, stage, len(design.channels), stress.trip_pu, stress.delay_s,
                       zone.provisional_s, stress.max_failures or math.inf, lamps, stress_slot, failure,
                       overstressed, too_many, *element_limit(builder, zone, design.stress_pu.shape),
                       zone.reference_is_shared, builder.signal(name, SHORTED)), name)


def add_location(builder: Builder, zone: BankZone) -> None:
    if not any(zone.balance.visible()):
        builder.view(zone.name, "locator", lambda _: blind_view(zone))
        return
    wires = zone.inputs
    design = LocatorDesign(zone, [builder.channel(wires[role]) for role in zone.balance.roles],
                           builder.layout.rate_hz)
    slots = _allocate(builder, zone)
    stage = locator.Locator(builder.context, design, slots)
    builder.add(stage, zone.name, LocatorDecoder(zone, design))
    _add_stress(builder, zone, stage, design, slots.stress_pu)
    builder.view(zone.name, "locator", LocatorView(zone, design, slots))
    builder.on_restore.append(lambda engine, away_s: engine.preset(slots.away_s, [away_s]))
