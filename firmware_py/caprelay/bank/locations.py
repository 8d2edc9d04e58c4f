"""The places in a bank that a failure can be traced to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from caprelay.bank.nameplate import Section
from caprelay.common.errors import InputError

Phase = Literal["A", "B", "C", "AB", "BC", "CA"]
Position = Literal["upper", "lower"]
PHASES: tuple[Phase, ...] = ("A", "B", "C")
DELTA_PHASES: tuple[Phase, ...] = ("AB", "BC", "CA")
AUXILIARY = "auxiliary"


class Location(NamedTuple):
    phase: Phase
    section: Section | None = None
    position: Position | None = None
    part: str | None = None  # such as "string2" where each string has a CT, or a filter's "auxiliary" capacitor

    @property
    def label(self) -> str:
        """Such as "B", "A-left-upper" or "AB-string2"."""
        return "-".join(word for word in self if word)

    @property
    def name(self) -> str:
        """For a sentence, such as "A left upper"."""
        return self.label.replace("-", " ")

    @property
    def is_auxiliary(self) -> bool:
        return self.part == AUXILIARY


def label_fields(label: str) -> dict[str, Any]:
    """The fields of an event that a label, or its beginning, gives."""
    phase, *words = label.split("-")
    keys = {"left": "section", "right": "section", "upper": "position", "lower": "position"}
    return {"phase": phase, **{keys.get(word, "part"): word for word in words}} if phase else {}


def find_location(text: str, locations: Sequence[Location]) -> Location:
    """The location that a user's label names, in any letter case and with any separator."""
    wanted = "-".join(re.findall(r"[^\W_]+", text.lower())).replace("string-", "string")
    for location in locations:
        if location.label.lower() == wanted:
            return location
    known = ", ".join(location.label for location in locations)
    raise InputError(f"{text!r} is not a location of this bank. Use one of: {known}.")
