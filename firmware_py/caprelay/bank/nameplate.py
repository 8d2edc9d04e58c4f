"""What the maker's drawing says about a bank and its units."""

from __future__ import annotations

import math
import unicodedata
from typing import Annotated, Any, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, Field, StrictInt, model_validator

from caprelay.common.tables import Table

Section = Literal["left", "right"]
Fusing = Literal["internal", "external", "fuseless"]
FUSING_WORDS = {"internal": "internally fused", "external": "externally fused", "fuseless": "fuseless"}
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
Widths = Annotated[list[Annotated[StrictInt, Field(ge=1, le=200)]], Field(min_length=1, max_length=200)]
Microfarads = Annotated[float, Field(ge=1e-3, le=1e6)]
Ohms = Annotated[float, Field(ge=0.01, le=1e9)]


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


class Auxiliary(Table):
    """The second capacitor of a filter, in one phase. A double-tuned filter has a reactor across it."""

    unit: Unit
    fusing: Fusing | None = None  # that of the main capacitor unless given
    series_groups: Count = 1
    parallel_units: Count = 1
    strings: Count = 1
    reactor_mh: float | None = Field(None, gt=0, le=1e5, description="It is one phase's reactor in mH.")
    parallel_ohm: Ohms | None = None


class Bank(Table):
    """How the units are connected."""

    name: Name
    frequency_hz: float = Field(ge=10, le=400, description="It is the system's frequency, usually 50 or 60.")
    voltage_kv: float = Field(ge=0.1, le=1500, description="It is the line-to-line voltage in kV.")
    rotation: Literal["ABC", "ACB"] = "ABC"
    connection: Literal["single-wye", "double-wye", "h-bridge", "delta"]
    grounding: Literal["ungrounded", "solid", "capacitor", "resistor", "isolated"]
    fusing: Fusing
    series_groups: Counts = Field(description="It counts the groups of units in series, or [left, right].")
    parallel_units: Counts = Field(1, description="It counts the units in one group, or [left, right].")
    strings: Counts = Field(1, description="It counts the strings in one section, or [left, right].")
    string_units: Widths | Annotated[list[Widths], Field(min_length=2, max_length=2)] | None = Field(
        None, description="It lists the units in one group of each string, as [2, 3] or [[2, 3], [2, 2]].")
    neutral_uf: Microfarads | None = None
    neutral_ohm: Ohms | None = None
    tap_uf: Microfarads | Annotated[list[Microfarads], Field(min_length=2, max_length=2)] | None = None
    tap_groups: Counts | None = None
    bridge_groups: Count | None = None
    reactor_mh: float | None = Field(None, gt=0, le=1e5, description="It is one phase's reactor in mH.")
    reactor_parallel_ohm: Ohms | None = None
    filter: Literal["c-type", "double-tuned"] | None = None
    auxiliary: Auxiliary | None = None

    @model_validator(mode="before")
    @classmethod
    def _delta_has_no_neutral(cls, data: Any) -> Any:
        if isinstance(data, dict):
            given = {key.strip().casefold(): value for key, value in data.items()}
            if str(given.get("connection")).strip().casefold() == "delta" and "grounding" not in given:
                return {**data, "grounding": "ungrounded"}
        return data

    @model_validator(mode="after")
    def _possible(self) -> Self:
        bridge, delta = self.connection == "h-bridge", self.connection == "delta"
        pairs = [key for key, value in self
                 if isinstance(value, list) and (key != "string_units" or isinstance(value[0], list))]
        second_reactor = self.auxiliary and (self.auxiliary.reactor_mh or self.auxiliary.parallel_ohm)
        rules = [
            (len(self.sections) == 1 and pairs,
             f"{', '.join(pairs)} is [left, right], but a {self.connection.replace('-', ' ')} has one section. Give "
             "one number. For strings of different widths, write string_units = [2, 3]."),
            (self.string_units and (self.parallel_units, self.strings) != (1, 1),
             "string_units gives both the strings and their widths. Remove parallel_units and strings."),
            (delta and self.grounding != "ungrounded", 'a delta has no neutral to ground. Use "ungrounded".'),
            (delta and (self.tap_uf or self.tap_groups or self.filter),
             "a delta takes no tap_uf, tap_groups or filter. Remove it. A series reactor_mh is allowed."),
            ((self.grounding == "resistor") != (self.neutral_ohm is not None),
             'neutral_ohm goes with grounding = "resistor". Give both or neither.'),
            ((self.filter is None) != (self.auxiliary is None),
             'filter = "c-type" or "double-tuned" goes with a [bank.auxiliary] table. Give both or neither.'),
            (self.filter == "c-type" and (second_reactor or not (self.reactor_mh and self.reactor_parallel_ohm)),
             "a C-type filter has one reactor and one resistor. Give reactor_mh and reactor_parallel_ohm in [bank], "
             "and neither in [bank.auxiliary]."),
            (self.filter == "double-tuned" and not (self.reactor_mh and self.auxiliary and self.auxiliary.reactor_mh),
             "a double-tuned filter has two reactors. Give reactor_mh in [bank] for the one in series, and in "
             "[bank.auxiliary] for the one across the auxiliary capacitor."),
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
        return (None,) if self.connection in ("single-wye", "delta") else ("left", "right")

    @property
    def floats(self) -> bool:
        """Whether it has no path to ground, so that the bus's zero sequence drives no current through it."""
        return self.grounding in ("ungrounded", "isolated")

    @property
    def kind(self) -> str:
        """Such as "ungrounded double wye" or "grounded H-bridge C-type filter"."""
        grounding = {"solid": "grounded", "ungrounded": "ungrounded", "isolated": "isolated-neutral"}.get(
            self.grounding, f"{self.grounding}-grounded")
        connection = {"delta": "delta", "h-bridge": f"{grounding} H-bridge"}.get(
            self.connection, f"{grounding} {self.connection.replace('-', ' ')}")
        return f"{connection} {self.filter.replace('c-', 'C-')} filter" if self.filter else connection

    @property
    def phase_voltage_v(self) -> float:
        return self.voltage_kv * 1e3 / math.sqrt(3)

    def widths(self, section: Section | None) -> tuple[int, ...]:
        """The units in one group of each string of a section."""
        if self.string_units is None:
            return (side(self.parallel_units, section),) * side(self.strings, section)
        own = self.string_units[-1 if section == "right" else 0]
        return tuple(own if isinstance(own, list) else cast(list[int], self.string_units))

    def lower_groups(self, section: Section | None) -> int:
        """The groups below the bridge or the tap; 0 when the string is not divided."""
        return self.bridge_groups or side(self.tap_groups or 0, section)
