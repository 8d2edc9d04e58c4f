"""The tables of the IEC 61850 station bus."""

from __future__ import annotations

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from caprelay.common.tables import OnUse, Table


def _matching(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text.strip(), re.ASCII):
            raise ValueError(f"{text[:60]!r} is not {remedy}.")
        return text.strip()

    return AfterValidator(check)


Interface = Annotated[str, _matching(r"[\w.@-]{1,15}", "a network interface, such as eth1")]
Reference = Annotated[str, _matching(r"[ -~]{1,129}", "1 to 129 ASCII characters")]
IedName = Annotated[str, _matching(r"[A-Za-z]\w{0,31}", "a letter and up to 31 more letters, digits or _")]
Multicast = Annotated[str, _matching(
    r"(?i)[0-9a-f][13579bdf]([:-][0-9a-f]{2}){5}", "a multicast address, such as 01-0C-CD-01-00-01")]


class SampledValues(Table):
    interface: Interface | None = None
    stream: Reference | None = Field(None, description="It is the svID of channels that name none.")
    rate_hz: int | None = Field(None, ge=160, le=65_536, description="It counts samples a second, such as 4800.")
    wait_s: float = Field(0.005, ge=0.0002, le=5.0)
    timeout_s: float = Field(0.05, ge=0.005, le=60.0)
    require_sync: bool = True
    test_mode: bool = False

    @model_validator(mode="after")
    def _wait_is_shorter(self) -> Self:
        if self.wait_s > self.timeout_s:
            raise ValueError(f"wait_s = {self.wait_s:g} is longer than timeout_s = {self.timeout_s:g}. Shorten it.")
        return self


class GooseInput(Table):
    id: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=128)]
    control_block: Reference = Field(description="It is the sender's gocbRef, such as BAY1CTRL/LLN0$GO$gcb1.")
    app_id: int | None = Field(None, ge=0, le=0xFFFF, description="SCL files give it in hexadecimal: write 0x0001.")
    address: Multicast | None = None
    entry: int = Field(ge=1, le=750, description="It is the value's place in the data set, counted from 1.")
    quality_entry: int | None = Field(None, ge=1, le=750)
    conf_rev: int | None = Field(None, ge=0, lt=1 << 32)
    on_timeout: Literal["off", "on", "hold"] = "off"


class Goose(Table):
    interface: Interface | None = None
    publish: bool = True
    ied_name: IedName = "CAPRELAY"
    address: Multicast = "01-0C-CD-01-00-01"
    app_id: int = Field(1, ge=0, le=0xBFFF, description="SCL files give it in hexadecimal: write 0x0001.")
    vlan_id: int = Field(0, ge=0, le=4094)
    vlan_priority: int = Field(4, ge=0, le=7)
    conf_rev: int = Field(1, ge=1, lt=1 << 32)
    min_time_s: float = Field(0.004, ge=0.002, le=0.1, description="It is in seconds: for 4 ms, write 0.004.")
    max_time_s: float = Field(1.0, ge=0.1, le=60.0, description="It is in seconds: for 1000 ms, write 1.0.")
    test_mode: bool = False
    inputs: list[GooseInput] = Field([], max_length=64)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        ids = [each.id.casefold() for each in self.inputs]
        for each in self.inputs:
            if ids.count(each.id.casefold()) > 1:
                raise ValueError(f"two inputs have the id {each.id!r}. Give each its own.")
            alike = [other for other in self.inputs if other.control_block == each.control_block]
            if (len({other.app_id for other in alike} - {None}) > 1
                    or len({other.address.upper().replace(":", "-") for other in alike if other.address}) > 1):
                raise ValueError(f"the inputs from {each.control_block} differ in app_id or address. Make them agree.")
        return self


class StationBusTables(Table):
    sampled_values: OnUse[SampledValues] | None = None
    goose: OnUse[Goose] | None = None

    def goose_inputs(self) -> list[GooseInput]:
        return self.goose.inputs if self.goose else []

    def external_inputs(self) -> list[str]:
        """Ids of the status inputs that arrive by message and not with the samples."""
        return [each.id for each in self.goose_inputs()]
