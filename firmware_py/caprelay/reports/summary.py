"""The few sentences that head a zone's failure report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from caprelay.records.journal.query import EventDict
from caprelay.relay.events import counted, listed
from caprelay.reports.evidence import Evidence, ZoneEvidence
from caprelay.reports.overview import between
from caprelay.reports.views.condition import UNEXPLAINED, UNPLACED, Condition, zone_condition

_MOST_STEPS = 3


def percent(per_unit: float | None) -> str:
    return "not measured" if per_unit is None else f"{100 * per_unit:.1f} %"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _unexplained_steps(evidence: Evidence, found: ZoneEvidence, has_alarm: bool) -> list[str]:
    """Those that no alarm tells of: the relay raises none for a step that was found after the fact."""
    steps: list[EventDict] = []
    for event in found.history:
        if event["type"] == "repaired" or 0 < event.get("sequence", 0) < evidence.reset_sequence:
            steps.clear()
        elif event["type"] == "unexplained_step" and event["total"] is None:  # with a total, it is counted
            steps.append(event)
    lines = []
    for step in steps:
        is_since_reference = evidence.has_reference and step.get("onset_unseen") and step["onset_s"] == 0
        when = " since the reference" if is_since_reference else f" {between(step)} UTC" if "after" in step else ""
        if when or not has_alarm:
            lines.append(f"An unexplained step{when} is not counted: {step['reason']}.")
    return lines[-_MOST_STEPS:]


def _without_baseline(evidence: Evidence, found: ZoneEvidence, locator: dict[str, Any]) -> str:
    """Why a bank in which nothing was found cannot be called healthy; empty if it can."""
    if not locator or locator["armed"] or (evidence.has_reference and found.hidden_elements is not None):
        return ""
    if found.hidden_elements is not None:
        return "The record is short, and shows no failure. To see what failed before it, give a --reference."
    if locator["state"] == "blind":
        return "The inputs cannot locate failures. `caprelay check` says why."
    return "The locator had no steady, energised bank to learn from."


def _doubts(found: ZoneEvidence, locator: dict[str, Any]) -> list[str]:
    """Why the counts may not be the truth."""
    places, lines = locator.get("locations", ()), []
    if n_provisional := sum(place.get("provisional", 0) for place in places):
        lines.append(f"{counted(n_provisional, 'failure')} had not stood long enough to be confirmed.")
    if (found.hidden_elements or 0) > 1 and not locator["armed"]:
        lines.append(f"In a record this short, noise can hide a step of up to {found.hidden_elements:.1f} elements.")
    unseen = [place["label"].replace("-", " ") for place in places if not place["visible"]]
    if 0 < len(unseen) < len(places):
        lines.append(f"This wiring does not see failures in {listed(unseen)}.")
    return lines


def summary(evidence: Evidence, found: ZoneEvidence) -> tuple[Condition, list[str]]:
    """The zone's condition, and the sentences that follow its headline."""
    condition = zone_condition(evidence.settings, found.zone, evidence.status)
    own = evidence.status["zones"][found.zone.name]
    locator, has_alarm = own.get("locator", {}), own["flags"].get("unexplained", False)
    lines = steps = _unexplained_steps(evidence, found, has_alarm)
    if not (condition.trips or condition.headline == UNPLACED or any(place.failures for place in condition.locations)):
        if steps:
            condition = replace(condition, level="alarm", headline=UNEXPLAINED)
        elif why_not := _without_baseline(evidence, found, locator):
            condition, lines = replace(condition, headline="Not assessed"), [why_not]
        elif condition.level in ("wait", "off"):
            condition = replace(condition, headline="No failed elements")
    if (worst := condition.worst) and condition.trip_pu:
        where = f" in phase {worst.name}" if worst.failures else ""
        lines.append(f"The worst {condition.basis}{where} is at {percent(worst.stress_pu)} of its rating, and the "
                     f"limit is {100 * condition.trip_pu:.0f} %.")
        lines += [f"{sentence(worst.to_trip)}."] * (worst.level == "alarm" and bool(worst.to_trip))
    lines += _doubts(found, locator)
    lines += [f"Trip: {', '.join(condition.trips)}."] * bool(condition.trips)
    if alarms := [name for name in condition.alarms if name != "failed elements"]:
        lines.append(f"Alarm: {', '.join(alarms)}.")
    return condition, lines
