"""Adds a bank's locator and its stress trip to the core, and turns their reports into events."""

from __future__ import annotations

import math
from itertools import islice, product
from typing import Any

from caprelay.locator import locator
from caprelay.locator.failures import TALLY_SIGNALS
from caprelay.locator.investigation import Outcome
from caprelay.locator.packing import unpack_step
from caprelay.protection.stress import Stress
from caprelay.relay.builder import Builder
from caprelay.relay.events import Finding
from caprelay.relay.locator_design import LocatorDesign
from caprelay.relay.locator_view import LocatorSlots, LocatorView, blind_view
from caprelay.relay.miswiring import explain_miswiring
from caprelay.settings.bank_zone import BankZone

_MOST_CANDIDATES = 12
_BLIND = "an input stays lost or abnormal, or the breaker reads open while the bank is live"
_REASONS = {
    Outcome.NOTHING_FITS: "no set of failures fits it",
    Outcome.SEVERAL_FIT: "more than one set of failures fits it",
    Outcome.DRIFT_FITS: "the baseline is too old or unsure, so drift could explain it too",
    Outcome.BUS_MOVED: "the bus moved with it, so transformer errors could explain it too",
    Outcome.ONE_VT_MOVED: "one bus voltage moved alone, which points to its VT",
    Outcome.MAYBE_SWITCHED: "the bus level moved with it, and no breaker status says whether the bank was switched",
    Outcome.REPAIR_FITS: "it undoes counted failures, as a repair would; if so, run `caprelay repaired`",
}


def _kind(count: int) -> str:
    return "fuse_blown" if count < 0 else "element_failure"


class _Decoder:
    def __init__(self, zone: BankZone, groups: list[tuple[int, ...]]) -> None:
        self.zone, self.groups = zone, groups

    def _candidates(self, rows: list[dict[int, int]]) -> list[list[dict[str, Any]]]:
        places = self.zone.circuit.locations
        candidates = (
            [{"type": _kind(count), **places[k]._asdict(), "count": abs(count)}
             for k, count in zip(members, counts.values(), strict=True)]
            for counts in rows for members in product(*(self.groups[k] for k in counts))
        )
        return list(islice(candidates, _MOST_CANDIDATES))

    def __call__(self, code: int, values: list[float]) -> list[Finding]:
        name = self.zone.name
        if code == Outcome.INPUTS_REFUSED:
            return [Finding("alarm", name, {"element": "wiring", "message": explain_miswiring(self.zone, values)})]
        step = unpack_step(values)
        notes = {key: True for key in ("onset_unseen", "at_least") if step[key]}
        rows = [{k: int(count) for k, count in enumerate(row) if count}
                for row in step["counts"][: int(step["n_candidates"])]]

        def unexplained(outcome: Outcome, rows: list[dict[int, int]]) -> Finding:
            return Finding("unexplained_step", name, {
                "reason": _REASONS[outcome], "size_elements": round(step["size_elements"], 2),
                "candidates": self._candidates(rows), **notes})

        if code != Outcome.LOCATED:
            return [unexplained(Outcome(code), rows)]
        counts = rows[0]
        findings = [
            Finding(_kind(count), name, {**self.zone.circuit.locations[k]._asdict(), "count": abs(count),
                                         "total": int(step["totals"][k]), **notes})
            for k, count in counts.items() if len(self.groups[k]) == 1
        ]
        alike = {k: count for k, count in counts.items() if len(self.groups[k]) > 1}
        return [*findings, unexplained(Outcome.SEVERAL_FIT, [alike])] if alike else findings


def _allocate(builder: Builder, zone: BankZone) -> LocatorSlots:
    name, breaker = zone.name, zone.channels.breaker
    n_equations, n_waves = zone.balance.equations.shape

    def learned(what: str, size: int) -> int:
        return builder.signal(name, f"learned {what}", size, learned=True)

    return LocatorSlots(
        breaker=None if breaker is None else builder.status(breaker),
        tallies=builder.signal(name, "tallies", TALLY_SIGNALS * len(zone.circuit.locations), keep=True),
        change=builder.signal(name, "change at each location", len(zone.circuit.locations)),
        has_baseline=learned("at all", 1),
        baseline=learned("baseline", 2 * n_equations),
        baseline_variance=learned("baseline variance", n_equations),
        baseline_age_s=learned("baseline age", n_equations),
        first_baseline=learned("first baseline", 2 * n_equations),
        anchor=learned("anchor", 2 * n_waves),
        away_s=builder.signal(name, "away"),
        state=builder.signal(name, "locator state"),
        armed=builder.signal(name, "locator armed"),
        shown=builder.signal(name, "residuals", 4 * n_equations),
        stress_pu=builder.signal(name, "stress at each location", len(zone.circuit.locations)),
        holding=builder.flag(name, "holding"),
        blind=builder.flag(name, "blind", "alarm", message=_BLIND),
        miswired=builder.flag(name, "wiring", "alarm", announce=False),
        unexplained=builder.flag(name, "unexplained", "alarm", keep=True, message="inspect the bank and its inputs"),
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
                       stress.max_failures or math.inf, lamps, stress_slot, failure, overstressed, too_many), name)


def add_location(builder: Builder, zone: BankZone) -> None:
    if not any(zone.balance.visible()):
        builder.view(zone.name, "locator", lambda _: blind_view(zone))
        return
    wires = zone.inputs
    design = LocatorDesign(zone, [builder.channel(wires[role]) for role in zone.balance.roles],
                           builder.layout.rate_hz)
    slots = _allocate(builder, zone)
    stage = locator.Locator(builder.context, design, slots)
    builder.add(stage, zone.name, _Decoder(zone, design.groups))
    _add_stress(builder, zone, stage, design, slots.stress_pu)
    builder.view(zone.name, "locator", LocatorView(zone, design, slots))
    builder.on_restore.append(lambda engine, away_s: engine.preset(slots.away_s, [away_s]))
