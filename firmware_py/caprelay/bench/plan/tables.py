"""The tables of a plan file."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.bench.plan.signal_tables import MAX_TEST_S, Changes, Order, PlanChannel, StateTable, Status
from caprelay.bench.programme import DEFAULT_SETTLE_S
from caprelay.bench.responses import PICKUP
from caprelay.bench.rig_file import MAX_OUTPUTS, MAX_SETTLE_S
from caprelay.bench.stand_in.tables import Names, StandInTables
from caprelay.bench.watch import Watch, fold
from caprelay.common.tables import Table
from caprelay.settings.curves import CURVES, Curve, CurveName
from caprelay.simulator.scenario import Scenario

MAX_TESTS = 2000
MAX_EXPECTATIONS = 200
MAX_RAMP_STEPS = 2000
MAX_STATES = 200
MAX_MULTIPLES = 20

KINDS = ("record", "scenario", "ramp", "shot", "states", "time_curve")
SECONDARY_QUANTITIES = ("magnitude", "angle", "frequency", "harmonic")
# A share of an angle, or of 60 Hz, would be no sensible default.
_ABSOLUTE_TOLERANCES = {"angle": 3.0, "frequency": 0.03}
_FRACTION = "It is a fraction: for 2 %, write 0.02."
_PER_CENT_FROM = 0.5  # a tolerance of 0.5 or 1 was meant in per cent, and would pass any relay

EventType = Literal["element_failure", "fuse_blown", "failure_confirmed", "failure_withdrawn", "passing_step",
                    "unexplained_step", "alarm", "trip", "pickup", "cleared"]
Level = Annotated[float, Field(ge=-720, le=1e4)]
# People write a serial number or a setting with or without quotes.
Text = Annotated[str, BeforeValidator(lambda value: value if isinstance(value, str | dict | list) else str(value)),
                 Field(max_length=200)]


def _refuse_repeats(names: Iterable[str], what: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two {what} are called {name!r}. Give each its own name.")
        seen.add(name)


class TimeTolerance(Table):
    """The greater of the two applies, as in relays' data sheets."""

    tolerance: float = Field(0.05, ge=0, lt=_PER_CENT_FROM, description=_FRACTION)
    tolerance_s: float = Field(0.03, ge=0, le=MAX_TEST_S)

    def slack_s(self, nominal_s: float) -> float:
        return max(self.tolerance * abs(nominal_s), self.tolerance_s)

    def _refuse_milliseconds(self, nominal_s: float) -> None:
        if self.tolerance_s >= max(nominal_s, 1.0):
            raise ValueError(f"tolerance_s = {self.tolerance_s:g} is more than the time of {nominal_s:.3g} s itself. "
                             "It is in seconds: for 30 ms, write 0.03.")


class Expectation(TimeTolerance):
    """An event, or a contact's move, within a window. With `never`, there must be none."""

    event: EventType | None = None
    contact: Name | None = None
    closed: bool = True
    element: Name | None = None
    location: Name | None = None
    count: int | None = Field(None, ge=1)
    zone: Name | None = None
    state: Name | None = None
    from_s: float | None = None
    to_s: float | None = None
    at_s: float | None = Field(None, ge=0)
    never: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.event is None) == (self.contact is None):
            raise ValueError("needs either event or contact. Keep or add one.")
        foreign = {"element", "location", "count", "zone"} if self.contact else {"closed"}
        if given := sorted(foreign & self.model_fields_set):
            raise ValueError(f"{'a contact' if self.contact else 'an event'} takes no {given[0]}. Remove it.")
        if self.at_s is None and (given := sorted({"tolerance", "tolerance_s"} & self.model_fields_set)):
            raise ValueError(f"{given[0]} goes with at_s. Give both or neither.")
        if self.at_s is not None and (self.never or self.from_s is not None or self.to_s is not None):
            raise ValueError("at_s makes its own window. Remove from_s, to_s and never.")
        self._refuse_milliseconds(self.at_s or 0.0)
        if self.event == PICKUP and not self.element:
            raise ValueError('a pickup needs its protection function, such as element = "51P".')
        if self.window_s[0] > self.window_s[1]:
            raise ValueError(f"to_s = {self.to_s} is before from_s. Both are times, in seconds.")
        return self

    @property
    def window_s(self) -> tuple[float, float]:
        """What must never happen may not happen while the relay settles either."""
        if self.at_s is not None:
            return max(0.0, self.at_s - self.slack_s(self.at_s)), self.at_s + self.slack_s(self.at_s)
        earliest_s = -math.inf if self.never and not self.state else 0.0
        return earliest_s if self.from_s is None else self.from_s, math.inf if self.to_s is None else self.to_s

    @property
    def watch(self) -> Watch:
        lacks_suffix = self.event == PICKUP and not fold(self.element).endswith(f"-{PICKUP}")
        return Watch(self.contact, f"{self.element} {PICKUP}" if lacks_suffix else self.element, self.zone, self.closed)


class Variation(Table):
    """One quantity, either of a healthy bank or of the plan's own channels."""

    vary: Literal["magnitude", "angle", "frequency", "harmonic", "bus", "channels", "capacitance", "elements"]
    channels: Names = []  # noqa: RUF012
    harmonic: Order | None = None
    others: Changes = {}  # noqa: RUF012
    location: Name | None = None
    zone: Name | None = None

    @model_validator(mode="after")
    def _has_its_target(self) -> Self:
        if self.is_secondary:
            if not self.channels and self.vary != "frequency":
                raise ValueError(f'vary = "{self.vary}" needs channels, such as ["IA"].')
        elif (self.vary == "channels") != bool(self.channels):
            raise ValueError('channels, such as ["ia"], goes with vary = "channels". Give both or neither.')
        elif self.others:
            raise ValueError(f"others goes with vary = {' or '.join(SECONDARY_QUANTITIES)}. Remove it.")
        if (self.vary in ("capacitance", "elements")) != (self.location is not None):
            raise ValueError('location goes with vary = "capacitance" or "elements". Give both or neither.')
        if (self.vary == "harmonic") != (self.harmonic is not None):
            raise ValueError('harmonic, such as 2, goes with vary = "harmonic". Give both or neither.')
        return self

    @property
    def is_secondary(self) -> bool:
        return self.vary in SECONDARY_QUANTITIES


class Search(Variation):
    """A variation that waits for one contact or protection function."""

    contact: Name | None = None
    closed: bool = True
    element: Name | None = None

    @model_validator(mode="after")
    def _watches_one(self) -> Self:
        if (self.contact is None) == (self.element is None):
            raise ValueError("needs either contact or element to watch. Keep or add one.")
        if self.element and not self.closed:
            raise ValueError("closed goes with contact. Remove it.")
        return self

    @property
    def watch(self) -> Watch:
        return Watch(self.contact, self.element, self.zone, self.closed)


class Ramp(Search):
    """Steps from `start` to `stop`, and back if a dropout is expected. With `rest_s`, each step is a pulse."""

    start: Level
    stop: Level
    step: float = Field(gt=0, le=1e4)
    dwell_s: float = Field(0.1, ge=0.01, le=MAX_TEST_S)
    rest_s: float = Field(0.0, ge=0, le=MAX_TEST_S)
    pickup: float
    dropout: float | None = None
    tolerance: float = Field(0.02, ge=0, le=1, description=_FRACTION)
    absolute_tolerance: float | None = Field(None, ge=0, le=1e4)

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if not 0.999 <= abs(self.stop - self.start) / self.step <= MAX_RAMP_STEPS:
            raise ValueError(f"step = {self.step:g} must fit 1 to {MAX_RAMP_STEPS} times between start and stop.")
        if len(self.levels) * (self.dwell_s + self.rest_s) > MAX_TEST_S:
            raise ValueError(f"would last over {MAX_TEST_S:g} s. Use larger steps or a shorter dwell_s.")
        if self.rest_s and self.dropout is not None:
            raise ValueError("a pulsed ramp cannot find a dropout. Remove rest_s or dropout.")
        if self.is_secondary and self.tolerance >= _PER_CENT_FROM:
            raise ValueError(f"tolerance = {self.tolerance:g} would be {100 * self.tolerance:g} %. {_FRACTION}")
        if self.is_secondary and self.is_coarse:
            raise ValueError(f"step = {self.step:g} is more than the tolerance of {self.slack(self.pickup)[0]:g}, so a "
                             "relay outside it could pass. Use a smaller step, or a larger tolerance.")
        return self

    @property
    def is_coarse(self) -> bool:
        """Elements fail one at a time, so nothing lies between their steps."""
        return self.vary != "elements" and self.step > self.slack(self.pickup)[0] * (1 + 1e-9)

    @property
    def levels(self) -> list[float]:
        step = math.copysign(self.step, self.stop - self.start)
        out = [round(self.start + k * step, 12) for k in range(int((self.stop - self.start) / step + 1e-3) + 1)]
        return out if self.dropout is None else out + out[-2::-1]

    @property
    def steps(self) -> list[tuple[float | None, float]]:
        """Each level and its seconds; None is the normal state."""
        rest: list[tuple[float | None, float]] = [(None, self.rest_s)] if self.rest_s else []
        return [step for level in self.levels for step in [(level, self.dwell_s), *rest]]

    def slack(self, nominal: float) -> tuple[float, bool]:
        """How far a reading may be off, and whether the absolute tolerance decided that."""
        is_relative = "tolerance" in self.model_fields_set or (
            self.absolute_tolerance is None and self.vary not in _ABSOLUTE_TOLERANCES)
        relative, absolute = self.tolerance * abs(nominal) * is_relative, self.absolute_tolerance
        if absolute is None:
            absolute = 0.0 if is_relative else _ABSOLUTE_TOLERANCES[self.vary]
        return max(relative, absolute), absolute > relative or not is_relative


class Shot(Variation):
    """One step to `level` at time 0, held for `hold_s`. The normal state then returns for `after_s`."""

    level: Level
    hold_s: float = Field(ge=0.001, le=MAX_TEST_S)
    after_s: float = Field(0.0, ge=0, le=MAX_TEST_S)

    @property
    def steps(self) -> list[tuple[float | None, float]]:
        return [(self.level, self.hold_s), (None, self.after_s)]


class TimeCurve(Search, TimeTolerance):
    """One shot at each multiple of the pickup, timed against a standard curve or the maker's own constants."""

    vary: Literal["magnitude", "channels", "bus"] = "magnitude"
    pickup: float = Field(gt=0, le=1e4)
    multiples: list[Annotated[float, Field(ge=1.02, le=100)]] = Field(
        min_length=1, max_length=MAX_MULTIPLES, description="It lists multiples of the pickup, such as [2, 5, 10].")
    curve: CurveName | None = None
    k_s: float | None = Field(None, gt=0, le=1e4)
    c_s: float = Field(0.0, ge=0, le=1e3)
    exponent: float | None = Field(None, ge=0.01, le=10)
    time_multiplier: float = Field(1.0, ge=0.001, le=100)
    delay_s: float | None = Field(None, ge=0, le=MAX_TEST_S)
    pickup_tolerance: float = Field(0.0, ge=0, le=0.2, description=_FRACTION)
    rest_s: float = Field(0.0, ge=0, le=MAX_SETTLE_S)

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        own = {"k_s", "c_s", "exponent"} & self.model_fields_set
        if own if self.curve else not (self.k_s and self.exponent):
            raise ValueError('needs either a curve, such as "iec-standard", or the constants k_s and exponent.')
        if (self.curve == "definite") != (self.delay_s is not None):
            raise ValueError('delay_s goes with curve = "definite". Give both or neither.')
        if self.curve == "definite" and "time_multiplier" in self.model_fields_set:
            raise ValueError('time_multiplier has no effect with curve = "definite". Remove it.')
        if min(self.multiples) * (1 - self.pickup_tolerance) < 1.01:
            raise ValueError(f"at {min(self.multiples):g} times the pickup, a relay within pickup_tolerance may never "
                             "operate. Start higher.")
        self._refuse_milliseconds(self.nominal_s(min(self.multiples)))
        if sum(map(self.longest_s, self.multiples)) > MAX_TEST_S:
            raise ValueError(f"could last over {MAX_TEST_S:g} s. Leave out the lowest multiples.")
        return self

    @property
    def constants(self) -> Curve:
        own = Curve(self.k_s or 0.0, self.delay_s or self.c_s, self.exponent or 1.0, 0.0)
        return CURVES.get(self.curve or "", own)

    def nominal_s(self, multiple: float) -> float:
        return self.time_multiplier * self.constants.operate_s(multiple)

    def band_s(self, multiple: float) -> tuple[float, float]:
        soonest_s, latest_s = (self.nominal_s(multiple * (1 + side * self.pickup_tolerance)) for side in (1, -1))
        return max(0.0, soonest_s - self.slack_s(soonest_s)), latest_s + self.slack_s(latest_s)

    def longest_s(self, multiple: float) -> float:
        """Well past the band, so that a slow relay's time is measured too."""
        return 2 * self.band_s(multiple)[1] + 0.1


class Case(Table):
    name: Name
    bank: str | None = None
    settle_s: float | None = Field(None, ge=0, le=MAX_SETTLE_S)
    record: str | None = None
    answer: str | None = None
    scenario: Scenario | str | None = None
    ramp: Ramp | None = None
    shot: Shot | None = None
    states: list[StateTable] | None = Field(None, min_length=1, max_length=MAX_STATES)
    time_curve: TimeCurve | None = None
    expect: list[Expectation] = Field([], max_length=MAX_EXPECTATIONS)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"needs exactly one of {', '.join(KINDS)}.")
        if self.answer is not None and self.record is None:
            raise ValueError("answer goes with record. Remove it.")
        if not (self.expect or self.answer or self.scenario or self.search):
            raise ValueError("expects nothing, so it could not fail. Add expect.")
        if self.time_curve and self.expect:
            raise ValueError("a time_curve is several shots, and takes no expect. Use a shot or states.")
        if sum(state.seconds for state in self.states or ()) > MAX_TEST_S:
            raise ValueError(f"could last over {MAX_TEST_S:g} s. Use fewer or shorter states.")
        names = [state.name for state in self.states or () if state.name]
        _refuse_repeats(map(fold, names), "states")
        for expected in self.expect:
            if expected.state and fold(expected.state) not in map(fold, names):
                raise ValueError(f"has no state {expected.state!r}. Name one of: {', '.join(names) or 'none'}.")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def search(self) -> Ramp | TimeCurve | None:
        return self.ramp or self.time_curve

    @property
    def variation(self) -> Variation | None:
        return self.search or self.shot

    @property
    def is_secondary(self) -> bool:
        return bool(self.states or (self.variation and self.variation.is_secondary))

    @property
    def watches(self) -> list[Watch]:
        """All that it names of the relay under test."""
        return [*(table.watch for table in (*self.expect, self.search) if table),
                *(Watch(state.until.contact) for state in self.states or () if state.until)]


class Heading(Table):
    """What a signed report says of the relay and the tester."""

    relay: Text | None = None
    serial: Text | None = None
    firmware: Text | None = None
    station: Text | None = None
    tester: Text | None = None
    settings: dict[Name, Text] = Field({}, max_length=200)


class PlanTables(Table):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    name: Name | None = None
    description: str = Field("", max_length=10_000)
    bank: str | None = None
    settle_s: float = Field(DEFAULT_SETTLE_S, ge=0, le=MAX_SETTLE_S)
    frequency_hz: float | None = Field(None, ge=16, le=250, description="It is the system's, usually 50 or 60.")
    channels: dict[Name, PlanChannel] = Field({}, max_length=MAX_OUTPUTS)
    status: Status = {}  # noqa: RUF012
    report: Heading = Field(default_factory=lambda: Heading.model_validate({}))
    stand_in: StandInTables = Field(default_factory=lambda: StandInTables.model_validate({}))
    banks: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    tests: list[Case] = Field(min_length=1, max_length=MAX_TESTS, description="Each test is a [[tests]] table.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _refuse_repeats((case.name for case in self.tests), "tests")
        _refuse_repeats((name.strip().casefold() for name in self.channels), "channels")
        _refuse_repeats((name.strip().casefold() for name in self.status), "status lines")
        if self.channels and self.frequency_hz is None:
            raise ValueError("[channels] needs frequency_hz, such as 50 or 60. Add it at the top of the plan.")
        return self
