"""The tables of user logic."""

from __future__ import annotations

import keyword
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.common.tables import Table
from caprelay.settings.channels import AnalogWire, StatusWire
from caprelay.settings.elements import Seconds

MAX_RULES = 256


def _usable_in_expressions(name: str) -> str:
    word = name.lower()
    if not re.fullmatch(r"[a-z]\w{0,47}", word, re.ASCII):
        raise ValueError(f"{name[:60]!r} is not a name. Use a letter, then up to 47 letters, digits or _.")
    if keyword.iskeyword(word) or word in ("true", "false"):
        raise ValueError(f"{name!r} is a reserved word. Choose another name.")
    return name


Word = Annotated[str, AfterValidator(_usable_in_expressions)]


class Rule(Table):
    """A named condition (`when`), or a named number or phasor (`value`)."""

    name: Word
    when: str | None = None
    value: str | None = None
    delay_s: Seconds = 0.0
    dropout_s: Seconds = 0.0
    latch: bool = False
    action: Literal["trip", "alarm", "none"] = "none"
    zone: Name | None = None
    message: Name | None = None

    @model_validator(mode="after")
    def _one_expression(self) -> Self:
        if (self.when is None) == (self.value is None):
            raise ValueError("needs exactly one of when, for a condition, and value, for a number.")
        if self.value is not None and (stray := sorted(self.model_fields_set - {"name", "value", "zone"})):
            raise ValueError(f"{stray[0]} goes with when, not with value. Remove it.")
        return self


class Logic(Table):
    """`channels` and `inputs` name what no zone has wired."""

    channels: dict[str, AnalogWire] = Field({}, max_length=64)
    inputs: dict[str, StatusWire] = Field({}, max_length=64)
    rules: list[Rule] = Field([], max_length=MAX_RULES)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [_usable_in_expressions(name).lower()
                 for name in (*self.channels, *self.inputs, *(rule.name for rule in self.rules))]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{name!r} names two things. Rename one.")
        return self
