"""The [protection] table of a bank. Giving an element's table, even an empty one, turns it on."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from caprelay.common.tables import OnUse, Table
from caprelay.settings.channels import StatusWire
from caprelay.settings.curves import CAPACITOR_WITHSTAND, CurveName
from caprelay.settings.elements import (
    Blockable,
    CurrentLevel,
    Element,
    Overcurrent,
    Seconds,
    Stages,
    Thermal,
    VoltageLevel,
)

SignalPu = Annotated[float, Field(ge=1e-8, le=10)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_BELOW_NORMAL = "It is per unit: for 50 %, write 0.5."
_BY_LOCATION = "It is per unit: one number, or a table by location such as { A-left = 0.01 }."


class UnbalanceElement(Blockable):
    """What is left out is calculated from the nameplate. `action` is for the two trip stages."""

    action: Literal["trip", "alarm", "none"] = "trip"
    alarm_on: Literal["unit", "element"] = "unit"
    alarm_pu: SignalPu | dict[str, SignalPu] | None = Field(None, description=_BY_LOCATION)
    slow_pu: SignalPu | dict[str, SignalPu] | None = Field(None, description=_BY_LOCATION)
    fast_pu: SignalPu | None = None
    alarm_s: Seconds = 10.0
    slow_s: Seconds | None = None
    fast_s: Seconds | None = None
    null_pu: list[Pair] | None = Field(
        None, description="It lists [real, imaginary] for each comparator, as in the status.")

    @property
    def is_against_bus(self) -> bool:
        return True


class VoltageDifferential(UnbalanceElement):
    against: Literal["bus", "tap"] = "bus"

    @property
    def is_against_bus(self) -> bool:
        return self.against == "bus"


class RackFault(Element):
    enabled: bool = True
    delay_s: Seconds | None = None
    backup_s: Seconds = 2.0
    step_s: Seconds = 2.0
    fuse_s: Seconds = 10.0


class CapacitorOvervoltage(Element):
    measure: Literal["peak", "rms"] = "peak"
    source: Literal["voltage", "current"] | None = None
    curve: list[Pair] = Field([list(point) for point in CAPACITOR_WITHSTAND], min_length=1, max_length=32,
                              description="It lists [per unit of the rating, seconds], such as [[1.2, 300]].")
    reset_s: Seconds = 60.0

    @model_validator(mode="after")
    def _falling(self) -> Self:
        if not all(0.5 <= level <= 5 and 0.01 <= seconds <= 100_000 for level, seconds in self.curve):
            raise ValueError("curve needs levels from 0.5 to 5 per unit and times from 0.01 to 100000 s.")
        if not all(a[0] < b[0] and a[1] >= b[1] for a, b in pairwise(self.curve)):
            raise ValueError("curve must rise in level and fall in time. Put its points in that order.")
        return self


class BusOvervoltage(VoltageLevel):
    default_pu = 1.1

    delay_s: Seconds = 60.0


class Undervoltage(VoltageLevel):
    default_pu = 0.5

    pickup_pu: float | None = Field(None, ge=0.01, le=1, description=_BELOW_NORMAL)
    quantity: Literal["positive", "each"] = "positive"


class Undercurrent(CurrentLevel):
    default_pu = 0.25

    pickup_pu: float | None = Field(None, ge=0.01, le=1, description=_BELOW_NORMAL)
    delay_s: Seconds = 1.0


class PhaseInstantaneous(Overcurrent):
    default_pu = 3.0


class PhaseTimed(Overcurrent):
    default_pu = 1.35

    curve: CurveName = "ieee-very"


class GroundInstantaneous(Overcurrent):
    """The default stays above what an outside ground fault draws from a grounded bank."""

    default_pu = 4.0


class GroundTimed(Overcurrent):
    default_pu = 0.3

    curve: CurveName = "ieee-very"
    time_multiplier: float = Field(2.0, ge=0.01, le=100)


class Overload(Thermal):
    default_pu = 1.35


class BreakerFailure(Element):
    pickup_pu: float = Field(0.1, ge=0.01, le=10, description="It is per unit of the bank's current, such as 0.1.")
    delay_s: Seconds = 0.15
    start: StatusWire | None = None
    use_breaker: bool = False
    contacts: list[Annotated[str, Field(max_length=100)]] | None = Field(
        None, max_length=64, description='It lists the contacts that trip this breaker, such as ["trip"].')


class PoleDiscordance(Element):
    """It is on wherever each pole has a status."""

    action: Literal["trip", "alarm", "none"] = "alarm"
    delay_s: Seconds = 0.5


class CloseInhibit(Table):
    discharge_s: Seconds = 300.0


class LossOfPotential(Table):
    enabled: bool = True
    alarm_s: Seconds = 1.0


class Protection(Table):
    rack_fault: OnUse[RackFault] = Field(default_factory=lambda: RackFault.model_validate({}))
    neutral_unbalance: OnUse[UnbalanceElement] | None = Field(None, alias="59NU")
    neutral_timed: OnUse[UnbalanceElement] | None = Field(None, alias="59NT")
    neutral_current: OnUse[UnbalanceElement] | None = Field(None, alias="60N")
    bridge_current: OnUse[UnbalanceElement] | None = Field(None, alias="60P")
    differential: OnUse[VoltageDifferential] | None = Field(None, alias="87V")
    negative_sequence: OnUse[UnbalanceElement] | None = Field(None, alias="50Q")
    impedance: OnUse[UnbalanceElement] | None = Field(None, alias="21C")
    capacitor_overvoltage: Stages[CapacitorOvervoltage] = Field([], alias="59C")
    overvoltage: Stages[BusOvervoltage] = Field([], alias="59")
    undervoltage: Stages[Undervoltage] = Field([], alias="27")
    undercurrent: Stages[Undercurrent] = Field([], alias="37")
    phase_instantaneous: Stages[PhaseInstantaneous] = Field([], alias="50P")
    phase_timed: Stages[PhaseTimed] = Field([], alias="51P")
    ground_instantaneous: Stages[GroundInstantaneous] = Field([], alias="50G")
    ground_timed: Stages[GroundTimed] = Field([], alias="51G")
    overload: Stages[Overload] = Field([], alias="49")
    breaker_failure: OnUse[BreakerFailure] | None = Field(None, alias="50BF")
    pole_discordance: OnUse[PoleDiscordance] | None = Field(None, alias="52PD")
    close_inhibit: OnUse[CloseInhibit] | None = None
    loss_of_potential: OnUse[LossOfPotential] | None = None

    def unbalance_elements(self) -> dict[str, UnbalanceElement]:
        """Those that are on, by name."""
        return {field.alias or name: table for name, field in type(self).model_fields.items()
                if isinstance(table := getattr(self, name), UnbalanceElement)}
