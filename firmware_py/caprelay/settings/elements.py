"""The settings of the level and thermal elements, for any kind of zone."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from caprelay.common.tables import OnUse, Table
from caprelay.settings.channels import StatusWire
from caprelay.settings.curves import CurveName

T = TypeVar("T", bound=Table)
PER_UNIT = "It is per unit: for 110 %, write 1.10."
Seconds = Annotated[float, Field(ge=0, le=36_000, description="It is in seconds.")]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


# One table, or up to four as [[name]].
Stages = Annotated[list[OnUse[T]], BeforeValidator(_listed), Field(max_length=4)]


class Blockable(Table):
    block: StatusWire | None = None


class Element(Blockable):
    """`action = "none"` makes no event and reaches only the contacts and logic that name the element."""

    action: Literal["trip", "alarm", "none"] = "trip"


class Level(Element):
    """An element with one pickup, in per unit or in primary amperes or volts."""

    default_pu: ClassVar[float | None] = None
    primary_key: ClassVar[str]

    pickup_pu: float | None = Field(None, ge=0.001, le=50, description=PER_UNIT)
    measure: Literal["fundamental", "rms"] = "fundamental"
    harmonic: int | None = Field(None, ge=2, le=25, description="It is the harmonic's order, such as 5.")

    @model_validator(mode="after")
    def _one_pickup(self) -> Self:
        given = [value for value in (self.pickup_pu, getattr(self, self.primary_key)) if value is not None]
        if len(given) == 2 or not (given or self.default_pu):
            raise ValueError(f"needs exactly one of pickup_pu and {self.primary_key}.")
        if self.harmonic and "measure" in self.model_fields_set:
            raise ValueError("measure and harmonic each choose what is measured. Keep one.")
        return self

    def pickup(self, base: float | None) -> float | None:
        """In primary units; None when it is per unit and there is no base."""
        primary: float | None = getattr(self, self.primary_key)
        return primary or (base and base * (self.pickup_pu or self.default_pu or 0.0))


class CurrentLevel(Level):
    primary_key = "pickup_a"

    pickup_a: float | None = Field(None, ge=1e-4, le=1e6, description="It is in primary amperes, rms.")


class VoltageLevel(Level):
    """Definite time, above or below its pickup."""

    primary_key = "pickup_v"

    pickup_v: float | None = Field(None, ge=1e-3, le=2e6, description="It is in primary volts, rms.")
    delay_s: Seconds = 1.0


def check_timing(idle_keys: set[str], curve: str, reset: str, reset_s: float | None) -> None:
    """Raises ValueError. `idle_keys` were given although this curve does not use them."""
    if idle_keys:
        raise ValueError(f'{min(idle_keys)} has no effect with curve = "{curve}". Remove it or change the curve.')
    if reset != "curve" and (reset == "linear") != (reset_s is not None):
        raise ValueError('reset_s goes with reset = "linear" or "curve". Give both or neither.')


class Overcurrent(CurrentLevel):
    curve: CurveName = "definite"
    delay_s: Seconds = 0.0
    time_multiplier: float = Field(1.0, ge=0.01, le=100)
    reset: Literal["instant", "linear", "curve"] = "instant"
    reset_s: float | None = Field(None, gt=0, le=36_000)

    def idle_keys(self) -> set[str]:
        """The settings that this curve does not use."""
        if self.curve != "definite":
            return {"delay_s"}
        return {"time_multiplier"} if self.reset == "linear" else {"time_multiplier", "reset", "reset_s"}

    @model_validator(mode="after")
    def _keys_suit_the_curve(self) -> Self:
        check_timing(self.idle_keys() & self.model_fields_set, self.curve, self.reset, self.reset_s)
        return self


class Thermal(CurrentLevel):
    """The pickup is the current that the plant can carry for ever."""

    measure: Literal["fundamental", "rms"] = "rms"
    time_constant_s: float = Field(600.0, ge=0.1, le=100_000)
    alarm_heat_pu: float = Field(0.9, ge=0.1, le=1.0, description="It is a share of the heat that trips, such as 0.9.")
