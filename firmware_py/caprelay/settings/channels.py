"""How a settings file names the inputs that it uses."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import BaseModel, Field, StringConstraints, ValidationError, field_validator, model_validator

from caprelay.common.tables import Table

W = TypeVar("W", bound=BaseModel)
_ONE_OR_THREE = 'needs one status, or three different ones for poles A, B and C: ["52A", "52B", "52C"].'


def parse_ratio(text: str) -> float:
    """A number, or a transformer's ratio as its plate gives it: "250:5" or "250/5". NaN if it is neither."""
    try:
        primary, secondary = map(float, re.split("[:/]", text) if re.search("[:/]", text) else (text, "1"))
        return primary / secondary
    except (ValueError, ZeroDivisionError):
        return math.nan


class Wire(Table):
    """An input, given as its id or as a table."""

    id: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=128)]
    invert: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_id(cls, data: Any) -> Any:
        if isinstance(data, str | int) and not isinstance(data, bool):
            return {"id": str(data)}
        return data


class AnalogWire(Wire):
    ratio: float = Field(
        1.0, ge=1e-9, le=1e9,
        description='It multiplies the samples, as in 50 or "250:5". For a reversed channel use invert = true.',
    )

    @field_validator("ratio", mode="before")
    @classmethod
    def _from_plate(cls, value: Any) -> Any:
        return ratio if isinstance(value, str) and math.isfinite(ratio := parse_ratio(value)) else value

    @property
    def factor(self) -> float:
        """From the recorded samples to the primary quantity."""
        return -self.ratio if self.invert else self.ratio


class StatusWire(Wire):
    """A status input; `invert` is for a contact that opens when the condition holds, such as a 52b."""


class BreakerWire(StatusWire):
    """A breaker's status, or a list of three: one for each pole. It then reads closed while all of them do."""

    poles: tuple[StatusWire, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _from_poles(cls, data: Any) -> Any:
        if not isinstance(data, list):
            return data
        if not data:
            raise ValueError(_ONE_OR_THREE)
        try:
            ids = [StatusWire.model_validate(pole).id for pole in data]
        except ValidationError:
            return {"id": "poles", "poles": data}  # for the message to name the pole that is wrong
        return {"id": "+".join(ids)[:128], "poles": data}

    @model_validator(mode="after")
    def _three_poles(self) -> Self:
        ids = {pole.id.casefold() for pole in self.poles}
        if self.poles and not len(self.poles) == len(ids) == 3:
            raise ValueError(_ONE_OR_THREE)
        if self.poles and self.invert:
            raise ValueError('takes invert for each pole, as in [{ id = "52A", invert = true }, ...].')
        return self


class DerivedWire(AnalogWire):
    """An input that the measurement makes from wired ones. No file names one; see bank/derived.py."""

    sources: tuple[tuple[AnalogWire, float], ...]
    delay_cycles: float
    step: str | None  # the bank whose share of the sources it is, behind CTs that several steps have


class ThreePhase(NamedTuple):
    """Three channels that the frequency can be tracked on, in the order that they turn, and their normal rms level."""

    wires: tuple[AnalogWire, ...]
    level: float
    is_current: bool


def find_wires(value: object, kind: type[W]) -> Iterator[W]:
    """Every wire or other table of one kind, anywhere in a tree of tables."""
    if isinstance(value, BreakerWire) and value.poles:
        yield from find_wires(value.poles, kind)
    elif isinstance(value, kind):
        yield value
    elif isinstance(value, BaseModel | dict):
        for _, child in value.items() if isinstance(value, dict) else value:
            if child is not None and not isinstance(child, (float, int, str)):  # most are, and the tests above are slow
                yield from find_wires(child, kind)
    elif isinstance(value, list | tuple):
        for child in value:
            yield from find_wires(child, kind)
