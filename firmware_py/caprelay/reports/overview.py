"""The gist of a status, as the terminal, the console, MQTT and Modbus all tell it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from caprelay.records.journal.query import EventDict
from caprelay.relay.events import describe, minute_text

_LATCHED = "none now, but the trip contact is operated. A latch waits for `caprelay reset`."


def plain(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def between(event: Mapping[str, Any]) -> str:
    """When a failure that the trend found really happened; its own time is when it was counted."""
    return f"between {minute_text(event['after'])} and {minute_text(event['before'])}"


def event_line(event: EventDict) -> str:
    doubt = "" if event.get("clock_synchronised") else " [clock not synchronised]"
    when = event["time"][:23].replace("T", " ")
    span = f" ({between(event)})" if "after" in event else ""
    text = describe({**event, "time": event["before"]} if span else event)  # which would add the span too
    return plain(f"{when} UTC  {event['bank']}  {text}{span}{doubt}")


class Overview:
    def __init__(self, status: dict[str, Any]) -> None:
        self._status, self._service = status, status["service"]

    def _raised(self, key: str) -> list[dict[str, str]]:
        return [{"zone": name, "element": element}
                for name, zone in self._status["zones"].items() for element in zone.get(key, ())]

    def alarms(self) -> list[dict[str, str]]:
        return self._raised("alarms") + [{"zone": self._status["name"], **alarm} for alarm in self._service["alarms"]]

    def trips(self) -> list[dict[str, str]]:
        return self._raised("trips")

    def locator(self, zone: str) -> dict[str, Any]:
        """Empty for a zone that is not a bank."""
        return dict(self._status["zones"][zone].get("locator", {}))

    def locations(self, zone: str) -> list[dict[str, Any]]:
        return list(self.locator(zone).get("locations", ()))

    def lines(self) -> list[str]:
        """For people, in ASCII apart from their own names."""
        return [plain(line) for line in (*self._relay_lines(), *self._bank_lines())]

    def _relay_lines(self) -> Iterator[str]:
        status, service = self._status, self._service
        many = len(status["zones"]) > 1
        facts = [
            ("Relay", f"{status['name']}: {service['state']}, {status['elapsed_s']:.1f} s of samples"),
            ("Time", f"{service['time'][:19].replace('T', ' ')} UTC, clock "
                     f"{'' if service['clock_synchronised'] else 'not '}synchronised"),
            ("Frequency", f"{status['frequency_hz']:.3f} Hz" if status["frequency_hz"] else "not measured"),
            ("Journal", f"{service['last_sequence']} events, settings {service['settings']}"),
        ]
        if mqtt := service["links"].get("mqtt"):
            state = mqtt["problem"] or ("connected" if mqtt["connected"] else "connecting")
            facts.append(("Broker", f"{mqtt['address']}: {state.rstrip('.')}; {mqtt['backlog']} events waiting"))
        contacts = (f"{name}={'ON' if on else 'off'}" for name, on in status["contacts"].items())
        facts.append(("Contacts", " ".join(contacts)))
        reports = (service["loop"], *service["links"].values())
        if disarmed := dict.fromkeys(name for report in reports for name in report.get("disarmed", ())):
            facts.append(("Disarmed", " ".join(disarmed)))
        for label, raised in (("Trip", self.trips()), ("Alarm", self.alarms())):
            texts = [": ".join(filter(None, [each["zone"] * many, each["element"], each.get("message")]))
                     for each in raised]
            is_latched = label == "Trip" and status["contacts"]["trip"]
            facts += [(label, text) for text in texts or [_LATCHED if is_latched else "none"]]
        return (f"{label:<11}{text}" for label, text in facts)

    def _bank_lines(self) -> Iterator[str]:
        for zone in self._status["zones"]:
            if locator := self.locator(zone):
                yield ""
                yield f"{zone}: {locator['state']}; trips above {locator['trip_pu']:.3f} pu"
                yield f"{'Location':<15}{'Failed':>7}{'Fuses':>7}{'Stress pu':>11}"
                for place in locator["locations"]:
                    stress = f"{place['stress_pu']:.3f}" if place["stress_pu"] else "-"
                    remark = "" if place["visible"] else "  not seen by this wiring"
                    if place["suspected"]:
                        remark = f"  {place['suspected']} here or in {', '.join(place['looks_like'])}"
                    yield f"{place['label']:<15}{place['total']:>7}{place['fuses_blown']:>7}{stress:>11}{remark}"
