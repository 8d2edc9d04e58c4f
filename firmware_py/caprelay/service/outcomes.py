"""What an operator's action has left standing, and why, for its event."""

from __future__ import annotations

from typing import Any, NamedTuple

from caprelay.relay.events import listed
from caprelay.reports.views.condition import flag_words

_ENDED = "The source has ended, so"


class Outcome(NamedTuple):
    what: str  # was done
    remark: str  # in whole sentences
    fields: dict[str, Any]


def after_reset(status: dict[str, Any], has_ended: bool) -> Outcome:
    zones, held = status["zones"], dict[str, list[str]]()
    for name, zone in zones.items():
        for contact, flags in zone.get("keeps_latched", {}).items():
            held.setdefault(contact, []).extend(
                flag_words(flag) + f" in {name}" * (len(zones) > 1) for flag in flags)
    notes = [f"The {contact} contact stays latched by {listed(causes)}." for contact, causes in held.items()]
    if held:
        by_counts = all(flag in ("stress", "count") for zone in zones.values()
                        for flags in zone.get("keeps_latched", {}).values() for flag in flags)
        notes.append("Mark the failures as repaired, or switch the bank out, and reset again." if by_counts
                     else f"{_ENDED} the cause cannot go." if has_ended else "Reset again when the cause has gone.")
    elif any("failure" in zone["alarms"] for zone in zones.values()):
        notes.append("The failure alarm stays until the failures are marked as repaired.")
    return Outcome("asked for" if held else "latches released", " ".join(notes), {"still_latched": list(held)})


def after_repair(status: dict[str, Any], zone: str, has_ended: bool) -> str:
    notes = [f"{_ENDED} the bank cannot be learned again, and the stress trip uses the last voltages."] * has_ended
    if status["contacts"].get("trip") and not status["zones"][zone]["trips"]:
        notes.append("The trip contact stays operated until a reset.")
    return " ".join(notes)
