"""What the relay tells the world."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from caprelay.bank.locations import Location

LOCATED_TYPES = ("element_failure", "fuse_blown")
FOLLOW_UP_TYPES = ("failure_confirmed", "failure_withdrawn")  # their field `of` is one of the above
_SPOKEN = {"rack_fault": "rack fault", "unexplained": "unexplained step", "vt_ratio": "VT ratio"}
_CAUSES = {"flashover": "a flashover", "leakage": "leakage", "loose connection": "a loose connection"}


def utc_text(moment: datetime) -> str:
    """ISO 8601 with microseconds; a time without a zone is taken as UTC."""
    naive = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return naive.isoformat(timespec="microseconds") + "Z"


@dataclass(frozen=True)
class Event:
    """One thing that happened. Times ending in `_s` count from the first sample.

    `type` is `element_failure`, `fuse_blown`, `failure_confirmed`, `failure_withdrawn`, `passing_step`,
    `unexplained_step`, `alarm`, `trip` or `cleared`; later versions may add others. `bank` names the zone.
    `details` holds the fields of one type only.
    """

    type: str
    bank: str
    onset_s: float
    reported_s: float
    time: str | None = None
    phase: str | None = None
    section: str | None = None
    position: str | None = None
    count: int | None = None
    total: int | None = None
    details: dict[str, Any] = field(default_factory=dict)
    part: str | None = None

    def as_dict(self) -> dict[str, Any]:
        """The event's JSON object."""
        return {
            "type": self.type, "bank": self.bank, "zone": self.bank,
            "phase": self.phase, "section": self.section, "position": self.position, "part": self.part,
            "count": self.count, "total": self.total,
            "onset_s": self.onset_s, "reported_s": self.reported_s, "time": self.time, **self.details,
        }


class Finding(NamedTuple):
    """An event before it has its times. `fields` may hold phase, section, position, part, count and total."""

    type: str
    zone: str
    fields: dict[str, Any]


def place_of(event: Mapping[str, Any], separator: str = " ") -> str:
    """Such as "B left", or "" for an event of no one place. With "-" it is the location's label."""
    return separator.join(event[key] for key in Location._fields if event.get(key))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    """Such as "A, B and C"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _place(fields: dict[str, Any]) -> str:
    return f"phase {place}" if (place := place_of(fields)) else ""


def _failures(fields: dict[str, Any]) -> str:
    noun = "fuse" if fields.get("of", fields["type"]) == "fuse_blown" else "element"
    least = "at least " if fields.get("at_least") else ""
    verb = "recovered" if fields["type"] == "failure_withdrawn" else "blown" if noun == "fuse" else "failed"
    return f"{least}{counted(fields['count'], noun)} {verb} in {_place(fields)}"


def duration_text(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1e3:.0f} ms"
    size_s, unit = next((span for span in ((86400, "days"), (3600, "h"), (60, "min")) if seconds >= 2 * span[0]),
                        (1, "s"))
    return f"{seconds / size_s:.1f} {unit}"


def _withdrawal(event: dict[str, Any]) -> str:
    what = counted(event["count"], "blown fuse" if event.get("of") == "fuse_blown" else "failed element")
    text = f"withdrawn after {duration_text(event.get('lasted_s', 0.0))}: what read as {what} in {_place(event)}"
    likeness = _CAUSES.get(event.get("cause", ""))
    return "; ".join(filter(None, [text, event.get("reason"), likeness and f"it looks like {likeness}"]))


def _headline(event: dict[str, Any]) -> str:
    """Such as "51P trip in phase A" or "59NU alarm cleared"."""
    is_cleared = event["type"] == "cleared"
    kind = (event.get("was") or "" if is_cleared else event["type"]).replace("_", " ")
    name = event.get("element") or ""
    if name == "failure" and event.get("message"):  # the message says it
        name = ""
    name = _SPOKEN.get(name, name).removesuffix(f" {kind}")
    return " ".join(filter(None, [name, kind, _place(event) and f"in {_place(event)}", "cleared" * is_cleared]))


def describe(event: dict[str, Any]) -> str:
    """One line for people, from an event's JSON object."""
    text = _what_happened(event)
    if repaired := event.get("or_repaired"):
        text += f", unless {' and '.join(repaired)} was repaired"
    if "before" in event and event["time"] != event["before"]:  # found across days, long after it happened
        text += f" (between {minute_text(event['after'])} and {minute_text(event['before'])} UTC)"
    return text


def minute_text(time: str) -> str:
    return time[:16].replace("T", " ")


def _what_happened(event: dict[str, Any]) -> str:
    kind = event["type"]
    if kind in LOCATED_TYPES:
        total = f", for a total of {event['total']}" if event["total"] != event["count"] else ""
        return _failures(event) + total + ", not yet confirmed" * bool(event.get("provisional"))
    if kind == "failure_confirmed":
        return f"confirmed: {_failures(event)}"
    if kind == "failure_withdrawn":
        return _withdrawal(event)
    if kind == "passing_step":
        return str(event.get("message", ""))
    if kind == "unexplained_step":
        guesses = [" and ".join(map(_failures, candidate)) for candidate in event.get("candidates", [])]
        return f"unexplained step: {event.get('reason', '')}" + (
            f". It could be {'; or '.join(guesses)}" if guesses else "")
    return ": ".join(filter(None, [_headline(event), event.get("message")]))
