"""What the maker's drawing says about a bank and its units."""

from __future__ import annotations

import math
import unicodedata
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, StrictInt, model_validator

from caprelay.common.tables import Table

Section = Literal["left", "right"]
V = TypeVar("V", int, float)
_OVERRIDES = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff"


def _printable(name: str) -> str:
    # Joiners and unusual spaces belong to real scripts; controls and direction overrides only mislead.
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _OVERRIDES for c in name):
        raise ValueError("needs at least one visible character, and no line breaks or control characters.")
    return name


Name = Annotated[str, Field(max_length=100), AfterValidator(_printable)]
Count = Annotated[int, Field(ge=1, le=200)]
Counts = Count | Annotated[list[Annotated[StrictInt, Field(ge=1, le=200)]], Field(min_length=2, max_length=2)]
Microfarads = Annotated[float, Field(ge=1e-3, le=1e6)]


def side(value: V | list[V], section: Section | None) -> V:
    """One section's share of a value that may be given as [left, right]."""
    return value[section == "right"] if isinstance(value, list) else value


class Unit(Table):
    """One capacitor can: `series_groups` rows of `parallel_elements` elements."""

    voltage_kv: float = Field(ge=0.01, le=200, description="It is one unit's rated voltage in kV.")
    series_groups: Count = Field(description="It counts the rows of elements inside one unit.")
    parallel_elements: Count = Field(description="It counts the elements in one row.")
    element_uf: Microfarads | None = Field(None, description="It is one element's capacitance in uF.")
    kvar: float | None = Field(None, ge=0.1, le=1e5, description="It is one unit's rating in kvar.")

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.element_uf is None) == (self.kvar is None):
            raise ValueError("needs exactly one of element_uf and kvar.")
        return self

    def farads(self, frequency_hz: float) -> float:
        if self.kvar is not None:
            return self.kvar * 1e3 / (2 * math.pi * frequency_hz * (self.voltage_kv * 1e3) ** 2)
        return (self.element_uf or 0.0) * 1e-6 * self.parallel_elements / self.series_groups


class Bank(Table):
    """How the units are connected."""

    name: Name
    frequency_hz: float = Field(ge=10, le=400, description="It is the system's frequency, usually 50 or 60.")
    voltage_kv: float = Field(ge=0.1, le=1500, description="It is the line-to-line voltage in kV.")
    connection: Literal["single-wye", "double-wye", "h-bridge"]
    grounding: Literal["ungrounded", "solid", "capacitor", "isolated"]
    fusing: Literal["internal", "external", "fuseless"]
    series_groups: Counts = Field(description="It counts the groups of units in series, or [left, right].")
    parallel_units: Counts = Field(1, description="It counts the units in one group, or [left, right].")
    strings: Counts = Field(1, description="It counts the strings in one section, or [left, right].")
    neutral_uf: Microfarads | None = None
    tap_uf: Microfarads | Annotated[list[Microfarads], Field(min_length=2, max_length=2)] | None = None
    tap_groups: Counts | None = None
    bridge_groups: Count | None = None
    reactor_mh: float | None = Field(None, gt=0, le=1e5, description="It is one phase's reactor in mH.")
    reactor_parallel_ohm: float | None = Field(None, ge=0.01, le=1e9)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        bridge = self.connection == "h-bridge"
        pairs = [key for key, value in self if isinstance(value, list)]
        rules = [
            (self.connection == "single-wye" and pairs,
             f"{', '.join(pairs)} is [left, right], but a single wye has one section. Give one number."),
            (self.grounding == "isolated" and self.connection != "double-wye",
             'grounding = "isolated" is for the two neutrals of a double wye. Use "ungrounded".'),
            ((self.grounding == "capacitor") != (self.neutral_uf is not None),
             'neutral_uf goes with grounding = "capacitor". Give both or neither.'),
            (bridge != (self.bridge_groups is not None),
             'bridge_groups goes with connection = "h-bridge". Give both or neither.'),
            (self.tap_uf is not None and self.tap_groups is not None,
             "tap_uf and tap_groups are two kinds of tap. Keep one."),
            (bridge and (self.tap_uf is not None or self.tap_groups not in (None, self.bridge_groups)),
             "an H-bridge is tapped at its bridge. Remove tap_uf or tap_groups."),
            (self.reactor_parallel_ohm is not None and self.reactor_mh is None,
             "reactor_parallel_ohm damps a reactor. Add reactor_mh or remove it."),
            (any(self.lower_groups(s) >= side(self.series_groups, s) for s in self.sections),
             f"{'bridge' if bridge else 'tap'}_groups leaves no group above it. "
             "Make it smaller than series_groups."),
        ]
        for broken, message in rules:
            if broken:
                raise ValueError(message)
        return self

    @property
    def sections(self) -> tuple[Section | None, ...]:
        return (None,) if self.connection == "single-wye" else ("left", "right")

    @property
    def phase_voltage_v(self) -> float:
        return self.voltage_kv * 1e3 / math.sqrt(3)

    def lower_groups(self, section: Section | None) -> int:
        """The groups below the bridge or the tap; 0 when the string is not divided."""
        return self.bridge_groups or side(self.tap_groups or 0, section)
