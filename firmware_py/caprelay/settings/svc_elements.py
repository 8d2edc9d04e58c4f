"""The settings of the elements that only bus and reactor zones have."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from caprelay.settings.elements import PER_UNIT, Element, Overcurrent, Seconds, Thermal, VoltageLevel

Slope = Annotated[float, Field(ge=0.05, le=0.9, description="It is a ratio: for 30 %, write 0.3.")]


class Differential(Element):
    """Currents are per unit of the zone's rating."""

    pickup_pu: float = Field(0.2, ge=0.02, le=20, description=PER_UNIT)
    slope: Slope = 0.15  # a reactor's own coils can hold a fault between its valves down to its load current
    high_slope: Slope = 0.6
    through_fault_pu: float = Field(2.0, ge=1.0, le=50, description=PER_UNIT)
    delay_s: Seconds = 0.004
    alarm_pu: float = Field(0.1, ge=0.01, le=20, description=PER_UNIT)
    alarm_delay_s: Seconds = 5.0

    @model_validator(mode="after")
    def _slopes_rise(self) -> Self:
        if self.high_slope < self.slope:
            raise ValueError(f"high_slope = {self.high_slope:g} is below slope = {self.slope:g}. Raise it.")
        return self


class BusDifferential(Differential):
    # Above the heaviest load, so that an open CT raises the alarm and does not trip the bus.
    pickup_pu: float = Field(1.2, ge=0.02, le=20, description=PER_UNIT)
    slope: Slope = 0.3


class Directional(Overcurrent):
    default_pu = 0.05

    delay_s: Seconds = 0.2
    reach_pu: float = Field(0.5, ge=0.05, le=0.9, description="It is a share of the reactor's reactance, such as 0.5.")

    @model_validator(mode="after")
    def _fundamental_only(self) -> Self:
        if self.harmonic or self.measure != "fundamental":
            raise ValueError("acts on the fundamental only. Remove measure and harmonic.")
        return self


class Overload(Thermal):
    default_pu = 1.05


class Overvoltage(VoltageLevel):
    default_pu = 1.2


class Undervoltage(VoltageLevel):
    default_pu = 0.7

    action: Literal["trip", "alarm", "none"] = "alarm"  # a lost VT reads the same


class ResidualOvervoltage(VoltageLevel):
    default_pu = 1.5  # a lost VT reads 1, and a ground fault on an unearthed bus 3
