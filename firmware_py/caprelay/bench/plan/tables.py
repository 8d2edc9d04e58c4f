"""The tables of a plan file."""

from __future__ import annotations

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.bench.programme import DEFAULT_SETTLE_S
from caprelay.bench.rig_file import MAX_SETTLE_S, ContactName
from caprelay.common.tables import Table
from caprelay.simulator.scenario import Scenario

MAX_TESTS = 2000
MAX_EXPECTATIONS = 200
MAX_RAMP_STEPS = 2000
MAX_TEST_S = 7200.0

EventType = Literal["element_failure", "fuse_blown", "unexplained_step", "alarm", "trip", "cleared"]


class Expectation(Table):
    """An event, or a contact's move, within a window. With `never`, there must be none."""

    event: EventType | None = None
    contact: ContactName | None = None
    closed: bool = True
    element: Name | None = None
    location: Name | None = None
    count: int | None = Field(None, ge=1)
    zone: Name | None = None
    from_s: float | None = None
    to_s: float | None = None
    never: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.event is None) == (self.contact is None):
            raise ValueError("needs either event or contact. Keep or add one.")
        foreign = {"element", "location", "count", "zone"} if self.contact else {"closed"}
        if given := sorted(foreign & self.model_fields_set):
            raise ValueError(f"{'a contact' if self.contact else 'an event'} takes no {given[0]}. Remove it.")
        if self.window_s[0] > self.window_s[1]:
            raise ValueError(f"to_s = {self.to_s} is before from_s. Both are times, in seconds.")
        return self

    @property
    def window_s(self) -> tuple[float, float]:
        """What must never happen may not happen while the relay settles either."""
        earliest_s = -math.inf if self.never else 0.0
        return earliest_s if self.from_s is None else self.from_s, math.inf if self.to_s is None else self.to_s


class Variation(Table):
    """One quantity of an otherwise healthy bank in its steady state."""

    vary: Literal["bus", "channels", "capacitance", "elements"]
    channels: list[str] = Field([], max_length=32)
    location: Name | None = None
    zone: Name | None = None

    @model_validator(mode="after")
    def _has_its_target(self) -> Self:
        if (self.vary == "channels") != bool(self.channels):
            raise ValueError('channels, such as ["ia"], goes with vary = "channels". Give both or neither.')
        if (self.vary in ("capacitance", "elements")) != (self.location is not None):
            raise ValueError('location goes with vary = "capacitance" or "elements". Give both or neither.')
        return self


class Ramp(Variation):
    """Steps from `start` to `stop`, and back if a dropout is expected."""

    start: float = Field(ge=-1, le=1e4)
    stop: float = Field(ge=-1, le=1e4)
    step: float = Field(gt=0, le=1e4)
    dwell_s: float = Field(0.1, ge=0.01, le=MAX_TEST_S)
    contact: ContactName | None = None
    element: Name | None = None
    pickup: float
    dropout: float | None = None
    tolerance: float = Field(0.02, ge=0, le=1, description="It is a fraction: for 2 %, write 0.02.")

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if (self.contact is None) == (self.element is None):
            raise ValueError("needs either contact or element to watch. Keep or add one.")
        if not 0.999 <= abs(self.stop - self.start) / self.step <= MAX_RAMP_STEPS:
            raise ValueError(f"step = {self.step:g} must fit 1 to {MAX_RAMP_STEPS} times between start and stop.")
        if len(self.levels) * self.dwell_s > MAX_TEST_S:
            raise ValueError(f"would last over {MAX_TEST_S:g} s. Use larger steps or a shorter dwell_s.")
        return self

    @property
    def levels(self) -> list[float]:
        step = math.copysign(self.step, self.stop - self.start)
        out = [round(self.start + k * step, 12) for k in range(int((self.stop - self.start) / step + 1e-3) + 1)]
        return out if self.dropout is None else out + out[-2::-1]


class Shot(Variation):
    """One step to `level` at time 0, held for `hold_s`. The healthy state then returns for `after_s`."""

    level: float = Field(ge=-1, le=1e4)
    hold_s: float = Field(ge=0.001, le=MAX_TEST_S)
    after_s: float = Field(0.0, ge=0, le=MAX_TEST_S)


class Case(Table):
    name: Name
    bank: str | None = None
    settle_s: float | None = Field(None, ge=0, le=MAX_SETTLE_S)
    record: str | None = None
    answer: str | None = None
    scenario: Scenario | str | None = None
    ramp: Ramp | None = None
    shot: Shot | None = None
    expect: list[Expectation] = Field([], max_length=MAX_EXPECTATIONS)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.record, self.scenario, self.ramp, self.shot].count(None) != 3:
            raise ValueError("needs exactly one of record, scenario, ramp and shot.")
        if self.answer is not None and self.record is None:
            raise ValueError("answer goes with record. Remove it.")
        if not (self.expect or self.answer or self.scenario or self.ramp):
            raise ValueError("expects nothing, so it could not fail. Add expect.")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in ("record", "scenario", "ramp", "shot") if getattr(self, kind) is not None)


class PlanTables(Table):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    name: Name | None = None
    description: str = Field("", max_length=10_000)
    bank: str | None = None
    settle_s: float = Field(DEFAULT_SETTLE_S, ge=0, le=MAX_SETTLE_S)
    banks: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    tests: list[Case] = Field(min_length=1, max_length=MAX_TESTS, description="Each test is a [[tests]] table.")

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        seen: set[str] = set()
        for case in self.tests:
            if case.name in seen:
                raise ValueError(f"two tests are called {case.name!r}. Give each its own name.")
            seen.add(case.name)
        return self
