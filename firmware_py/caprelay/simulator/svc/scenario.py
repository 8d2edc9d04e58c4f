"""What a scenario may add for a relay with bus, reactor and resistor zones."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from caprelay.common.tables import Table
from caprelay.simulator.scenario import MAX_EVENTS, SETTLING_S, Disturbance, Scenario, Seconds

MAX_ZONE_FAULTS = 16


class Firing(Table):
    """From `time_s` on, the thyristors fire this long after their branch voltage's zero."""

    time_s: Seconds = 0.0
    angle_deg: float = Field(ge=90, le=180, description="90 is full conduction, and 180 is none.")
    reactor: str | None = None


class ShortedTurns(Table):
    time_s: Seconds
    branch: Literal["AB", "BC", "CA"]
    inductance_lost_pu: float = Field(ge=0.001, le=0.49, description="It is a share of the branch: for 20 %, 0.2.")
    reactor: str | None = None


class ZoneFault(Table):
    """A short circuit inside a zone: on the bus, just behind a feeder's CTs, or beside a reactor's valves."""

    zone: str
    start_s: Seconds
    end_s: Seconds | None = None
    phases: str
    ohm: float = Field(0.5, ge=1e-3, le=1e9)
    place: Literal["terminals", "valves"] = "terminals"

    @property
    def as_disturbance(self) -> Disturbance:
        return Disturbance.model_validate({"kind": "fault", **self.model_dump(include={"start_s", "end_s", "phases"})})

    @model_validator(mode="after")
    def _is_a_fault(self) -> Self:
        try:
            _ = self.as_disturbance
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self


class Saturation(Table):
    channel: str
    limit_a: float = Field(ge=1, le=1e6, description="It is the steady primary current that gives 10 % error.")


class SvcScenario(Scenario):
    firing: list[Firing] = Field([], max_length=MAX_EVENTS)
    shorted_turns: list[ShortedTurns] = Field([], max_length=MAX_EVENTS)
    zone_faults: list[ZoneFault] = Field([], max_length=MAX_ZONE_FAULTS)
    saturation: list[Saturation] = Field([], max_length=64)

    def _times_s(self) -> list[float]:
        return [*(each.time_s for each in self.firing), *(each.time_s for each in self.shorted_turns),
                *(each.start_s for each in self.zone_faults)]

    @model_validator(mode="after")
    def _also_in_time(self) -> Self:
        if (last_s := max(self._times_s(), default=0.0)) >= self.length_s:
            raise ValueError(f"something happens at {last_s:g} s, but seconds = {self.length_s:g}. "
                             "Lengthen the scenario, or leave seconds out.")
        return self

    @property
    def length_s(self) -> float:
        times_s = [0.0, *self._times_s(), *(fault.end_s or 0.0 for fault in self.zone_faults)]
        return self.seconds or max(super().length_s, max(times_s) + SETTLING_S)
