"""Turns changes of the alarm and trip flags into events."""

from __future__ import annotations

from caprelay.core.annunciator import Annunciator
from caprelay.relay.builder import Builder
from caprelay.relay.events import Finding
from caprelay.relay.outputs import FLAGS_CHANGED


def add_annunciation(builder: Builder) -> None:
    flags = [flag for flag in builder.flags if flag.kind != "state"]
    # What was last said is kept, so that a restart does not announce a standing alarm again.
    slots = [(flag.slot, builder.signal(flag.zone, f"{flag.name} announced", keep=True)) for flag in flags]

    def decode(code: int, values: list[float]) -> list[Finding]:
        flag = flags[code]
        if values[0]:
            return [Finding(flag.kind, flag.zone, {"element": flag.name, **flag.fields})] if flag.announce else []
        fields = {key: value for key, value in flag.fields.items() if key != "message"}
        return [Finding("cleared", flag.zone, {"element": flag.name, **fields, "was": flag.kind})]

    builder.add(Annunciator(builder.context, slots, builder.signals[FLAGS_CHANGED].slot), decode=decode)
