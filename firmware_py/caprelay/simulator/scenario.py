"""What happens in a simulation: the scenario file."""

from __future__ import annotations

import itertools
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml

MAX_SECONDS = 1e7
MAX_EVENTS = 10_000  # disturbances; and failures, each times its count
MAX_AT_ONCE = 64  # disturbances
SETTLING_S = 1.0  # a scenario without a length runs this long before and after its events

Kind = Literal["fault", "load", "open_pole", "bank_off", "vt_loss", "gap", "voltage", "flashover", "sun",
               "frequency", "leakage", "loose_contact", "ratio_step", "offset", "tone", "ct_saturation", "flicker",
               "inrush"]
_BURSTS = {"on_s", "off_s"}
# The keys that each kind takes besides its times: those it needs, and those it may have.
_KEYS: dict[Kind, tuple[set[str], set[str]]] = {
    "fault": ({"phases"}, {"ohm"}),
    "load": (set(), {"phases", "ohm", *_BURSTS}),
    "open_pole": ({"phases"}, set()),
    "bank_off": (set(), {"phases", "bank", "trapped_charge", "restrike"}),
    "vt_loss": ({"phases"}, set()),
    "gap": ({"end_s"}, set()),
    "voltage": ({"change_pu"}, {"phases"}),
    "flashover": ({"location"}, {"groups", "bank", *_BURSTS}),
    "sun": ({"change_pu", "end_s"}, {"phases", "location", "bank"}),
    "frequency": ({"change_hz", "end_s"}, set()),
    "leakage": ({"location", "change_pu"}, {"bank", *_BURSTS}),
    "loose_contact": ({"location", "change_pu"}, {"bank", *_BURSTS}),
    "ratio_step": ({"input", "change_pu"}, {"bank", *_BURSTS}),
    "offset": ({"input", "change_pu"}, {"bank", "decay_s"}),
    "tone": ({"input", "change_pu", "hz"}, {"bank", "decay_s"}),
    "ct_saturation": ({"input", "limit_pu"}, {"bank"}),
    "flicker": ({"change_pu"}, set()),
    "inrush": ({"change_pu"}, {"decay_s"}),
}
DRIFTS = ("sun", "frequency")
# These can look like a failure for a while.
PASSING = ("flashover", "leakage", "loose_contact", "ratio_step", "offset", "tone", "ct_saturation")


def _phases(text: str) -> str:
    letters = set(text.upper().replace("N", "G")) - set(" -,+")
    if not letters <= set("ABCG") or not letters - {"G"}:
        raise ValueError(f'{text!r} names no phases. Use the letters A, B, C and G for ground, such as "AG".')
    return "".join(sorted(letters))


Seconds = Annotated[float, Field(ge=0, le=MAX_SECONDS)]
Ordinal = Annotated[int, Field(ge=1, le=200)]


class Failure(Table):
    """`count` elements fail, external fuses blow, or whole units fail."""

    time_s: Seconds = Field(description="It is in seconds from the first sample.")
    location: str = Field(max_length=100, description='It is a label such as "B" or "A-left-upper".')
    kind: Literal["element", "fuse", "unit"] = "element"
    count: int = Field(1, ge=1, le=1000)
    string: Ordinal = 1
    group: Ordinal = 1
    unit: Ordinal = 1
    row: Ordinal = 1
    bank: str | None = None


class Disturbance(Table):
    """Without `end_s` it lasts to the end. Sun and frequency ramp from start to end, and then stay."""

    kind: Kind
    start_s: float = Field(ge=-MAX_SECONDS, le=MAX_SECONDS, description="It is in seconds from the first sample.")
    end_s: Seconds | None = None
    phases: Annotated[str, Field(max_length=20), AfterValidator(_phases)] | None = None
    ohm: float | None = Field(None, ge=1e-3, le=1e9)
    change_pu: float | None = Field(None, ge=-1, le=1, description="It is per unit: for 1.5 %, write 0.015.")
    change_hz: float | None = Field(None, ge=-10, le=10)
    location: str | None = Field(None, max_length=100)
    groups: Ordinal | None = None
    trapped_charge: bool | None = None
    restrike: bool | None = None
    input: str | None = Field(None, max_length=128, description='It is a role such as "vb", or a channel id.')
    hz: float | None = Field(None, ge=0.1, le=100_000)
    limit_pu: float | None = Field(None, ge=0.01, le=1000)
    decay_s: float | None = Field(None, ge=1e-4, le=MAX_SECONDS)
    on_s: float | None = Field(None, ge=1e-3, le=MAX_SECONDS)
    off_s: float | None = Field(None, ge=1e-3, le=MAX_SECONDS)
    bank: str | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        needed, optional = _KEYS[self.kind]
        given = {key for key, value in self if value is not None} - {"kind", "start_s"}
        if needed - given:
            raise ValueError(f"{self.kind} needs {' and '.join(sorted(needed - given))}. Add it.")
        if extra := given - needed - optional - {"end_s"}:
            raise ValueError(f"{self.kind} takes no {' or '.join(sorted(extra))}. Remove it.")
        if self.end_s is not None and self.end_s <= max(self.start_s, 0):
            raise ValueError(f"end_s = {self.end_s:g} must be after start_s and after 0. It is a time, not a length.")
        if self.kind in ("fault", "load") and len(self.phases or "ABC") == 1:
            raise ValueError(f'phases = "{self.phases}" has no return path. Write "{self.phases}G" or add a phase.')
        if self.kind == "sun" and abs(self.change_pu or 0) > 0.1:
            raise ValueError(f"change_pu = {self.change_pu:g} is past 0.1. It is per unit: for 1.5 %, write 0.015.")
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("bursts need both on_s and off_s. Add the other.")
        if self.kind == "leakage" and (self.change_pu or 0) <= 0:
            raise ValueError("leakage needs a change_pu above 0. It is per unit: for 0.2 %, write 0.002.")
        if self.kind == "loose_contact" and (self.change_pu or 0) <= -1:
            raise ValueError('change_pu = -1 leaves no capacitance. Use a failure of kind "unit" to open a string.')
        if (self.kind in (*DRIFTS, "flicker", "inrush") or self.on_s) and self.start_s < 0:
            raise ValueError(f"{self.kind} cannot start before the first sample. Make start_s 0 or more.")
        if self.phases and self.location:
            raise ValueError("phases and location both say where. Keep one.")
        return self

    @property
    def poles(self) -> str:
        """The phases that it touches, without ground."""
        return (self.phases or "ABC").replace("G", "")


class Scenario(Table):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    seconds: float | None = Field(None, ge=0.01, le=MAX_SECONDS)
    rate_hz: float | None = Field(None, ge=100, le=200_000, description="It is samples a second.")
    seed: int = Field(0, ge=0)
    start_utc: datetime = datetime(2026, 1, 1, tzinfo=UTC)
    trip: bool | None = None

    voltage_pu: float = Field(1.0, ge=0.1, le=2.0, description="It is per unit: for 105 %, write 1.05.")
    voltage_wander_pu: float = Field(0.0, ge=0, le=0.05)
    negative_sequence: float = Field(0.01, ge=0, le=0.5, description="It is per unit: for 2 %, write 0.02.")
    harmonics: float = Field(1.0, ge=0, le=50)
    offset_hz: float = Field(0.0, ge=-10, le=10)
    ramp_hz_per_s: float = Field(0.0, ge=-10, le=10)
    wander_hz: float = Field(0.0, ge=0, le=1)
    system_grounding: Literal["solid", "ungrounded"] = "solid"
    short_circuit_ratio: float = Field(40.0, ge=5, le=10_000)

    tolerance: float = Field(0.005, ge=0, le=0.2, description="It is per unit: for 0.5 %, write 0.005.")
    fuse_discharge: bool = False

    snr_db: float = Field(64.0, ge=0, le=300)
    ratio_error: float = Field(0.0, ge=0, le=0.2, description="It is per unit: for 0.5 %, write 0.005.")
    angle_error_deg: float = Field(0.0, ge=0, le=3)
    adc_offset: float = Field(0.0, ge=0, le=0.2, description="It is per unit of each channel's rating.")
    cvt_q: float = Field(0.0, ge=0, le=1)
    skew_s: float = Field(0.0, ge=-0.002, le=0.002, description="It is in seconds: for 430 us, write 430e-6.")
    gain_wander_pu: float = Field(0.0, ge=0, le=0.01, description="It is per unit: for 0.01 %, write 0.0001.")

    failures: list[Failure] = Field([], max_length=MAX_EVENTS)
    disturbances: list[Disturbance] = Field([], max_length=MAX_EVENTS)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if sum(failure.count for failure in self.failures) > MAX_EVENTS:
            raise ValueError(f"the failures add up to more than {MAX_EVENTS}. Use fewer.")
        edges = sorted([(d.start_s, 1) for d in self.disturbances]
                       + [(d.end_s, -1) for d in self.disturbances if d.end_s])
        if max(itertools.accumulate(step for _, step in edges), default=0) > MAX_AT_ONCE:
            raise ValueError(f"more than {MAX_AT_ONCE} disturbances go on at once. Give some an earlier end_s.")
        length_s = self.length_s
        starts = {"failures": [f.time_s for f in self.failures], "disturbances": [d.start_s for d in self.disturbances]}
        for name, times in starts.items():
            for number, time_s in enumerate(times, 1):
                if time_s >= length_s:
                    raise ValueError(f"[{name} #{number}] comes at {time_s:g} s, but seconds = {length_s:g}. "
                                     "Lengthen the scenario, or leave seconds out.")
        return self

    @property
    def length_s(self) -> float:
        if self.seconds is not None:
            return self.seconds
        times = [f.time_s for f in self.failures] + [d.end_s or d.start_s for d in self.disturbances]
        return max([SETTLING_S, *times]) + SETTLING_S


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    return validate(Scenario, read_toml(Path(path)), path)
