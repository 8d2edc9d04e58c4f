"""The tables of a plan that is written in secondary volts and amperes."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.bench.rig_file import MAX_OUTPUTS, MAX_STATUS
from caprelay.bench.sequencer import DEFAULT_BREAKER_S
from caprelay.common.tables import Table

MAX_TEST_S = 7200.0
MOST_MAGNITUDE = 1e4
FREQUENCY_RANGE_HZ = (1.0, 3000.0)

Order = Annotated[int, Field(ge=2, le=50)]
Degrees = Annotated[float, Field(ge=-720, le=720)]
Hertz = Annotated[float, Field(ge=FREQUENCY_RANGE_HZ[0], le=FREQUENCY_RANGE_HZ[1])]


class Harmonic(Table):
    """Given as its fraction, or as a table."""

    fraction: float = Field(ge=0, le=2, description="It is a fraction of the fundamental: for 15 %, write 0.15.")
    angle_deg: Degrees = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, data: Any) -> Any:
        return data if isinstance(data, dict) else {"fraction": data}


class _Quantities(Table):
    magnitude: float | None = Field(None, ge=0, le=MOST_MAGNITUDE, description="It is in secondary V or A, rms.")
    angle_deg: Degrees | None = None
    frequency_hz: Hertz | None = None
    harmonics: dict[Order, Harmonic] | None = Field(None, description="It is by order, such as { 2 = 0.15 }.")


class Change(_Quantities):
    """What differs from a channel's normal state, given as the magnitude or as a table."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, data: Any) -> Any:
        return data if isinstance(data, dict) else {"magnitude": data}


class PlanChannel(_Quantities):
    """A channel and its normal state, given as its unit alone or as a table."""

    unit: Literal["V", "A"]

    @model_validator(mode="before")
    @classmethod
    def _from_unit(cls, data: Any) -> Any:
        return {"unit": data} if isinstance(data, str) else data


Changes = Annotated[dict[Name, Change], Field(max_length=MAX_OUTPUTS)]
Status = Annotated[dict[Name, bool], Field(max_length=MAX_STATUS)]


class Until(Table):
    """The contact that ends a state, given as its name or as a table."""

    contact: Name
    closed: bool = True
    breaker_s: float = Field(DEFAULT_BREAKER_S, ge=0, le=MAX_TEST_S)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return data if isinstance(data, dict) else {"contact": data}


class StateTable(Table):
    name: Name | None = None
    seconds: float = Field(ge=0.001, le=MAX_TEST_S, description="With until, it is the longest that the state lasts.")
    until: Until | None = None
    channels: Changes = {}  # noqa: RUF012
    frequency_hz: Hertz | None = None
    status: Status = {}  # noqa: RUF012
