"""The places in a bank that a failure can be traced to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from caprelay.bank.nameplate import Section
from caprelay.common.errors import InputError

Phase = Literal["A", "B", "C"]
Position = Literal["upper", "lower"]
PHASES: tuple[Phase, ...] = ("A", "B", "C")


class Location(NamedTuple):
    phase: Phase
    section: Section | None = None
    position: Position | None = None

    @property
    def label(self) -> str:
        """Such as "B" or "A-left-upper"."""
        return "-".join(part for part in self if part)


def find_location(text: str, locations: Sequence[Location]) -> Location:
    """The location that a user's label names, in any letter case and with any separator."""
    wanted = "-".join(re.findall(r"[^\W_]+", text.lower()))
    for location in locations:
        if location.label.lower() == wanted:
            return location
    known = ", ".join(location.label for location in locations)
    raise InputError(f"{text!r} is not a location of this bank. Use one of: {known}.")
