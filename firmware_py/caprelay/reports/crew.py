"""The report that a crew takes to the bank."""

from __future__ import annotations

from dataclasses import replace
from importlib.metadata import version
from typing import Any

from caprelay.bank.branch import Branch, Damage
from caprelay.records.journal.query import EventDict
from caprelay.relay.events import LOCATED_TYPES, counted, describe, place_of
from caprelay.relay.outcomes import standing
from caprelay.reports.evidence import Evidence, ZoneEvidence
from caprelay.reports.markup import page
from caprelay.reports.markup.bank_drawing import draw_bank
from caprelay.reports.markup.tags import Html, join, tag
from caprelay.reports.overview import between
from caprelay.reports.plots import Plot
from caprelay.reports.summary import percent, sentence, summary
from caprelay.reports.views.condition import Condition, about
from caprelay.reports.views.plane import equation_title, planes, size_note
from caprelay.settings.bank_zone import BankZone

_DOUBT = " *"
_MOST_READINGS = 6
_TONES: dict[str, page.Tone] = {"ok": "good", "alarm": "warn", "trip": "bad", "wait": "plain", "off": "plain"}


def _when(event: EventDict) -> str:
    if "after" in event:
        return between(event)
    time = event["time"][:23].replace("T", " ") if event["time"] else f"{event['onset_s']:.3f} s"
    return f"{time}{_DOUBT * (event.get('clock_synchronised') is False)}{' or later' * ('onset_unseen' in event)}"


def _since_repair(history: list[EventDict], place: str) -> list[EventDict]:
    failures: list[EventDict] = []
    for event in standing(history):
        if event["type"] == "repaired" and place_of(event) in ("", place):
            failures.clear()
        elif event["type"] in LOCATED_TYPES and place_of(event) == place:
            failures.append(event)
    return failures


def _where(condition: Condition, history: list[EventDict]) -> Html:
    """The racks to open, the most urgent first."""
    racks, damaged = [], [place for place in condition.locations if place.failures]
    for place in sorted(damaged, key=lambda place: place.urgency, reverse=True):
        times = [_when(event) for event in _since_repair(history, place.name)]
        racks.append(join(tag("h3", f"Phase {place.name}: {place.failures}"), page.facts({
            "First, UTC": times[0] if times else None,
            "Latest, UTC": times[-1] if len(set(times)) > 1 else None,
            "Stress": percent(place.stress_pu),
            "Margin": page.badge(place.to_trip, _TONES[place.level]) if place.to_trip else None,
        })))
    return page.columns(*racks)


def unit_readings(branch: Branch, most_elements: int) -> list[tuple[int, float]]:
    """What a capacitance meter reads on one unit, in microfarads, for each count of failed elements in it."""
    unit = replace(branch, groups=1, parallel_units=1, strings=1)
    counts = range(min(most_elements, unit.most_elements(), _MOST_READINGS) + 1)
    return [(count, 1e6 * unit.farads(Damage(count))) for count in counts]


def _readings_table(heading: str, readings: list[tuple[int, float]]) -> Html:
    healthy_uf = readings[0][1]
    return page.table([heading, "It measures", "Change"], [
        [counted(count, "element") if count else "None", f"{microfarads:#.4g} µF",
         f"{100 * (microfarads / healthy_uf - 1):+.1f} %".replace("-", "−") if count else ""]
        for count, microfarads in readings])


def _what_to_look_for(zone: BankZone, places: list[dict[str, Any]]) -> list[Html]:
    parts, tables = [], []
    if any(place["fuses_blown"] for place in places):
        parts.append(tag("p", "Look for the blown fuses, and measure their units and the neighbours."))
    # A filter's auxiliary capacitor has units of its own kind.
    for is_auxiliary, heading in ((False, "Failed in the unit"), (True, "Failed in an auxiliary unit")):
        racks = [(branch, place["total"] + place["suspected"])
                 for (location, branch), place in zip(zone.circuit.branches.items(), places, strict=True)
                 if location.is_auxiliary == is_auxiliary]
        if any(count for _, count in racks):
            tables.append(_readings_table(heading, unit_readings(*max(racks, key=lambda rack: rack[1]))))
    if tables:
        parts += [tag("p", "Measure each unit of the rack against its own nameplate value. The failures may be "
                           "spread over several units."), *tables]
    return [tag("h3", "What to look for"), *parts] if parts else []


def _plane(zone: BankZone, found: ZoneEvidence, locator: dict[str, Any]) -> Html | None:
    by_name = {plane.name: plane for plane in planes(zone)}
    if not by_name:
        return None
    equations = {equation["name"]: equation for equation in locator["equations"]}
    name = max(by_name, key=lambda name: round(abs(complex(*equations[name]["point"]))))
    point = complex(*equations[name]["point"])
    if found.trace and abs(point) < 0.5:
        name = found.trace.most_active(list(by_name))[0]
        point = complex(*equations[name]["point"])
    # The path has gaps where the locator held, and may end in one.
    path = [*(found.trace.path(name).tolist() if found.trace else ()), point]
    reading = by_name[name].reading
    return page.figure(by_name[name].draw(path), (
        f"The unbalance of {equation_title(name)} is {reading.text(abs(point))} in {reading.channel}. "
        f"One failed element gives {reading.text(1)}. {size_note(equations[name], locator['locations'])}"))


def _bank(zone: BankZone, found: ZoneEvidence, condition: Condition, locator: dict[str, Any]) -> list[Html | None]:
    notes = {place.label: f"{place.count}\n{percent(place.stress_pu) if place.stress_pu else ''}"
             for place in condition.locations}
    tones = {place.label: _TONES[place.level] for place in condition.locations if place.failures}
    drawing = page.figure(draw_bank(zone.circuit, zone.channels.named, notes=notes, tones=tones), about(zone))
    if len(zone.circuit.locations) > 3:
        drawing = page.wide(drawing)
    beside = [_what_to_look_for(zone, locator["locations"]), _plane(zone, found, locator)]
    return [_where(condition, found.history), drawing, page.columns(*filter(None, beside))]


def _figures(plots: list[Plot], width_px: int, height_px: int) -> list[Html]:
    return [page.figure(plot.svg(width_px, height_px), plot.title) for plot in plots]


def _zone(evidence: Evidence, found: ZoneEvidence) -> Html:
    zone, several = found.zone, len(evidence.zones) > 1
    condition, lines = summary(evidence, found)
    parts: list[object] = [tag("h2", f"{zone.name}: {about(zone)}") if several else None,
                           page.notice(tag("b", f"{condition.headline}."), " ", " ".join(lines),
                                       tone=_TONES[condition.level])]
    if several and condition.level == "ok" and not found.history:
        return tag("section", parts)
    if isinstance(zone, BankZone):
        parts += _bank(zone, found, condition, evidence.status["zones"][zone.name]["locator"])
    if found.plots:
        parts += [tag("h3" if several else "h2", "How it came about"), map(page.wide, _figures(found.plots, 720, 230))]
    for event, plots in found.close_ups:
        parts += [tag("h3", f"{sentence(describe(event))} ({_when(event)})"), page.columns(*_figures(plots, 460, 200))]
    return tag("section", parts)


def _events(evidence: Evidence) -> Html:
    if not evidence.events:
        return page.section("Events", tag("p", "None."))
    several, notes = len(evidence.zones) > 1, []
    rows = [[_when(event), *[event["bank"]] * several, sentence(describe(event)),
             f"{1e3 * (event['reported_s'] - event['onset_s']):.0f} ms"
             if event["type"] in LOCATED_TYPES and not {"onset_unseen", "after"} & set(event) else ""]
            for event in evidence.events]
    if evidence.n_events > len(rows):
        notes.append(f"These are the last {len(rows)} of {evidence.n_events}.")
    if any(_DOUBT in row[0] for row in rows):
        notes.append("* The clock was not synchronised.")
    table = page.table(["Onset, UTC", *["Zone"] * several, "Event", "Found in"], rows, n_text_columns=2 + several)
    return page.section("Events", table, tag("p", " ".join(notes), class_="small") if notes else None)


def crew_report(evidence: Evidence) -> Html:
    body = join((_zone(evidence, found) for found in evidence.zones), _events(evidence))
    return page.page(evidence.settings.name, body, kind="Failure report", subtitle=evidence.origin, footer=(
        f"Made by caprelay {version('caprelay')}. Stress is calculated from the nameplate, the located failures and "
        "the measured voltage. Isolate, discharge and ground the bank by your own rules before touching it."))
