"""The [stand_in] table of a plan."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.bench.watch import fold
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml
from caprelay.settings.curves import CurveName
from caprelay.settings.elements import Overcurrent, Seconds, check_timing
from caprelay.settings.outputs import contact_name

# One name, or a list of them.
Names = Annotated[list[Name], BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
                  Field(max_length=32)]

_TIMING_KEYS = {"curve", "delay_s", "time_multiplier", "reset", "reset_s"}


class Function(Table):
    """One protection function. Its pickup is in the unit of what it measures."""

    channels: Names = Field(description='It names the channels that it measures, such as ["IA", "IB", "IC"].')
    measure: Literal["fundamental", "rms", "residual", "negative", "harmonic", "frequency"] = "fundamental"
    harmonic: int | None = Field(None, ge=2, le=25)
    pickup: float = Field(ge=1e-4, le=1e6)
    under: bool = False
    curve: CurveName = "definite"
    delay_s: Seconds = 0.0
    time_multiplier: float = Field(1.0, ge=0.01, le=100)
    reset: Literal["instant", "linear", "curve"] = "instant"
    reset_s: float | None = Field(None, gt=0, le=36_000)
    polarizing: Name | None = None
    angle_deg: float = Field(0.0, ge=-360, le=360)
    blocked_by: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.channels or (self.measure in ("residual", "negative", "frequency") and len(self.channels) != 3):
            raise ValueError(f'measure = "{self.measure}" needs {"three channels" if self.channels else "a channel"}.')
        if (self.measure == "harmonic") != (self.harmonic is not None):
            raise ValueError('harmonic goes with measure = "harmonic". Give both or neither.')
        if self.curve != "definite" and (self.under or self.measure == "frequency"):
            raise ValueError("a curve is for a level that is exceeded. Use delay_s.")
        if self.polarizing and (len(self.channels) != 1 or self.measure != "fundamental"):
            raise ValueError("polarizing goes with the fundamental of one channel. Make a function for each phase.")
        if "angle_deg" in self.model_fields_set and not self.polarizing:
            raise ValueError("angle_deg goes with polarizing. Give both or neither.")
        idle = {"time_multiplier", "reset", "reset_s"} if self.curve == "definite" else {"delay_s"}
        check_timing(idle & self.model_fields_set, self.curve, self.reset, self.reset_s)
        return self

    def as_overcurrent(self) -> Overcurrent:
        timing = self.model_dump(include=_TIMING_KEYS, exclude_unset=True)
        return Overcurrent.model_validate({"pickup_a": self.pickup, **timing})


class MappedContact(Table):
    """What one of the user's contacts follows, given as one name, a list or a table."""

    follows: Names = Field(min_length=1, description='It names functions, such as ["50P", "51P"] or "51P pickup".')
    latch: bool = False
    normally_closed: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_names(cls, data: Any) -> Any:
        return data if isinstance(data, dict) else {"follows": data}


class StandInTables(Table):
    functions: dict[Name, Function] = Field({}, max_length=24)
    contacts: dict[Name, MappedContact] = Field({}, max_length=32)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(map(contact_name, self.contacts))) < len(self.contacts):
            raise ValueError("contacts names one contact twice, in different spellings. Keep one.")
        if len({fold(name + end) for name in self.functions for end in ("", " pickup")}) < 2 * len(self.functions):
            raise ValueError("functions has two names that a test could not tell apart. Rename one.")
        for name, function in self.functions.items():
            blocker = function.blocked_by
            if blocker and (blocker not in self.functions or self.functions[blocker].blocked_by):
                free = [other for other, table in self.functions.items() if not table.blocked_by]
                raise ValueError(f"{name} cannot be blocked by {blocker!r}. Name one of: {', '.join(free) or 'none'}.")
        return self


class _File(Table):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    stand_in: StandInTables


def load_stand_in(path: Path) -> StandInTables:
    return validate(_File, read_toml(path), path).stand_in
