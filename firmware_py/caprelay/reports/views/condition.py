"""A zone's status in the words that a crew needs: what is wrong, where, and how near the trip is."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from caprelay.bank.nameplate import FUSING_WORDS
from caprelay.relay.events import counted, listed
from caprelay.relay.outputs import zone_suffixes
from caprelay.reports.views.margin import Margin, Place, counts_fuses
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings, Zone

Level = Literal["ok", "wait", "alarm", "trip", "off"]

UNEXPLAINED = "A step in the unbalance is unexplained"
UNPLACED = "Failures that this wiring cannot place"
_STATES: dict[str, tuple[Level, str, str]] = {
    "learning": ("wait", "Learning the bank", "The locator is measuring the standing unbalance and the noise."),
    "watching": ("ok", "No failed elements", "The locator is watching."),
    "investigating": ("ok", "No failed elements", "The locator is checking a possible failure."),
    "holding": ("wait", "The locator is blocked", "It keeps its baseline until the waveforms settle."),
    "off": ("off", "The bank is switched off", "The locator keeps its baseline until the bank is back."),
    "miswired": ("alarm", "The inputs do not fit this bank", "Check the wiring and the ratios."),
    "blind": ("alarm", "Failures cannot be located", "The usable inputs give no balance equation."),
}
_FLAGS = {"failure": "failed elements", "unexplained": "unexplained step", "blind": "input abnormal",
          "stress": "overstress", "element_stress": "overstressed elements", "count": "too many failures",
          "vt_ratio": "VT ratio"}


@dataclass(frozen=True)
class LocationCondition:
    label: str
    name: str
    level: Level
    count: str  # short enough for the drawing
    failures: str  # in full; empty when there are none
    stress_pu: float | None
    share: float  # of the way from a healthy bank's stress to the trip
    to_trip: str
    n_to_trip: int | None

    @property
    def urgency(self) -> tuple[bool, float, float]:
        """Largest for the location that is fewest failures from a trip, which need not be the most stressed."""
        return bool(self.failures), -math.inf if self.n_to_trip is None else -self.n_to_trip, self.stress_pu or 0.0


@dataclass(frozen=True)
class Condition:
    level: Level
    headline: str
    detail: str
    trips: list[str]
    alarms: list[str]
    locations: list[LocationCondition] = field(default_factory=list)
    worst: LocationCondition | None = None
    basis: str = ""
    trip_pu: float | None = None


def about(zone: Zone) -> str:
    """Such as "138 kV, 27 Mvar, fuseless, ungrounded single wye"."""
    if not isinstance(zone, BankZone):
        return type(zone).__name__.removesuffix("Zone").lower()
    return f"{zone.bank.voltage_kv:g} kV, {zone.mvar:.3g} Mvar, {FUSING_WORDS[zone.bank.fusing]}, {zone.bank.kind}"


def flag_words(name: str) -> str:
    return _FLAGS.get(name) or " ".join(word for word in name.replace("_", " ").split() if word != "alarm") or name


def _failures(elements: int, fuses: int) -> str:
    return " and ".join([f"{counted(elements, 'element')} failed"] * bool(elements)
                        + [f"{counted(fuses, 'fuse')} blown"] * bool(fuses))


def _location(zone: BankZone, margin: Margin, index: int, place: Place) -> LocationCondition:
    elements, fuses, suspected = place["total"], place["fuses_blown"], place.get("suspected", 0)
    level: Level = "ok" if place["visible"] else "off"
    count, failures, to_trip, more = "healthy" if place["visible"] else "not seen", "", "", None
    if elements or fuses or suspected:
        more = margin.failures_to_trip(index)
        level = "trip" if more == 0 else "alarm"
        noun = "more fuse" if counts_fuses(zone) else "more element"
        outcome = "trip it" if zone.stress.trip else "take it past the limit"
        to_trip = "" if more is None else f"{counted(more, noun)} can {outcome}" if more else "past the limit"
        count, failures = counted(fuses, "fuse") if fuses else f"{elements} failed", _failures(elements, fuses)
    if suspected:
        others = " or ".join(label.replace("-", " ") for label in place["looks_like"])
        count, failures = f"{suspected} maybe", f"{counted(suspected, 'failure')} here or in {others}"
    return LocationCondition(place["label"], zone.circuit.locations[index].name, level, count, failures,
                             place["stress_pu"], margin.share(index), to_trip, more)


def _damage(places: list[Place], locations: list[LocationCondition], alarms: list[str]) -> str:
    located = [location.name for place, location in zip(places, locations, strict=True)
               if place["total"] or place["fuses_blown"]]
    if not located:
        has_counted_steps = any(name.split()[0] == "failure" for name in alarms)
        return UNPLACED if has_counted_steps or any(location.failures for location in locations) else ""
    what = _failures(sum(place["total"] for place in places), sum(place["fuses_blown"] for place in places))
    if len(located) > 3:
        return f"{what} at {len(located)} locations"
    return f"{what} in phase{'s' * (len(located) > 1)} {listed(located)}"


def zone_condition(settings: Settings, zone: Zone, status: dict[str, Any]) -> Condition:
    """`status` is the whole relay's."""
    own = status["zones"][zone.name]
    trips, alarms = ([flag_words(name) for name in own.get(key, ())] for key in ("trips", "alarms"))
    # A trip's cause goes when the breaker opens, but its contact stays.
    contact = "trip" if len(settings.zones) == 1 else f"trip_{zone_suffixes(settings)[zone.name]}"
    if not trips and status["contacts"].get(contact):
        trips = ["latched"]
    level: Level = "trip" if trips else "alarm" if alarms else "ok"
    if not isinstance(zone, BankZone):
        headline = "Tripped" if trips else "In alarm" if alarms else "No alarm or trip"
        return Condition(level, headline, f"{zone.name} is a {about(zone)} zone.", trips, alarms)

    locator = own["locator"]
    places, margin = locator["locations"], Margin(zone, locator["locations"])
    locations = [_location(zone, margin, index, place) for index, place in enumerate(places)]
    is_off = not own["flags"].get("energised", True) and locator["state"] in ("holding", "learning")
    state_level, headline, detail = _STATES["off" if is_off else locator["state"]]
    damage = _damage(places, locations, own.get("alarms", []))
    if trips:
        headline = f"Tripped: {damage[0].lower()}{damage[1:]}" if damage else "Tripped"
    elif damage:
        headline = damage
    elif own["flags"].get("unexplained"):
        headline = UNEXPLAINED
    elif alarms and state_level == "ok":
        headline = "In alarm, with no failure located"
    worst = max((location for location in locations if location.stress_pu),
                key=lambda location: location.urgency, default=None)
    return Condition(state_level if level == "ok" else level, headline, detail, trips, alarms, locations, worst,
                     zone.stress.basis, zone.stress.trip_pu)
