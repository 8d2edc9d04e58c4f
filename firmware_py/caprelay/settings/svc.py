"""The tables of bus, reactor and resistor zones."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.common.tables import OnUse, Table
from caprelay.settings.channels import AnalogWire, ThreePhase, find_wires
from caprelay.settings.elements import Stages
from caprelay.settings.protection import PhaseInstantaneous, PhaseTimed
from caprelay.settings.svc_elements import (
    BusDifferential,
    Differential,
    Directional,
    Overload,
    Overvoltage,
    ResidualOvervoltage,
    Undervoltage,
)

MAX_ZONES = 32
MAX_FEEDERS = 32
VOLTAGES, CURRENTS = ("va", "vb", "vc"), ("ia", "ib", "ic")
BRANCH_STARTS, BRANCH_ENDS = ("iab", "ibc", "ica"), ("iab_end", "ibc_end", "ica_end")

Kilovolts = Annotated[float, Field(ge=0.1, le=1200, description="It is the line-to-line voltage in kV.")]
Amperes = Annotated[float, Field(ge=1e-3, le=1e5, description="It is in primary amperes, rms.")]


def _refuse_repeats(wires: Iterable[AnalogWire]) -> None:
    ids = [wire.id.casefold() for wire in wires]
    for name in ids:
        if ids.count(name) > 1:
            raise ValueError(f"wires {name.upper()!r} twice. Give each role its own channel.")


class Currents(Table):
    ia: AnalogWire | None = None
    ib: AnalogWire | None = None
    ic: AnalogWire | None = None

    def wired(self, roles: Iterable[str]) -> tuple[AnalogWire, ...]:
        return tuple(wire for role in roles if (wire := getattr(self, role, None)))


class Terminals(Currents):
    """Bus voltages, and the currents into the zone."""

    va: AnalogWire | None = None
    vb: AnalogWire | None = None
    vc: AnalogWire | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for roles in (VOLTAGES, CURRENTS, BRANCH_STARTS, BRANCH_ENDS):
            if 0 < len(self.wired(roles)) < 3:
                raise ValueError(f"wires only some of {', '.join(roles)}. Wire all or none.")
        if not any(find_wires(self, AnalogWire)):
            raise ValueError('wires no analog input. Add roles, such as va = "VA".')
        return self


class ReactorChannels(Terminals):
    """A branch's two currents both count from its first phase to its second."""

    iab: AnalogWire | None = None
    ibc: AnalogWire | None = None
    ica: AnalogWire | None = None
    iab_end: AnalogWire | None = None
    ibc_end: AnalogWire | None = None
    ica_end: AnalogWire | None = None


class Feeder(Table):
    """Currents out of the bus, as a bank's or a reactor's are."""

    ia: AnalogWire
    ib: AnalogWire
    ic: AnalogWire

    @property
    def wires(self) -> tuple[AnalogWire, ...]:
        return self.ia, self.ib, self.ic


class CurrentProtection(Table):
    instantaneous: Stages[PhaseInstantaneous] = Field([], alias="50P")
    timed: Stages[PhaseTimed] = Field([], alias="51P")
    thermal: Overload | None = Field(None, alias="49")

    def need(self, wired: object, roles: str, *fields: str) -> None:
        for name in fields:
            if getattr(self, name) and not wired:
                raise ValueError(f"[protection.{type(self).model_fields[name].alias}] needs {roles}. "
                                 "Wire them, or remove the table.")


class BusProtection(CurrentProtection):
    differential: BusDifferential | None = Field(None, alias="87B")
    residual: Stages[ResidualOvervoltage] = Field([], alias="59N")
    overvoltage: Stages[Overvoltage] = Field([], alias="59")
    undervoltage: Stages[Undervoltage] = Field([], alias="27")


class ReactorProtection(CurrentProtection):
    differential: Differential | None = Field(None, alias="87R")
    directional: Stages[Directional] = Field([], alias="67Q")


def _sets(channels: Terminals, voltage_kv: float, rated_a: float) -> list[ThreePhase]:
    sets = (ThreePhase(channels.wired(VOLTAGES), voltage_kv * 1e3 / math.sqrt(3), False),
            ThreePhase(channels.wired(CURRENTS), rated_a, True))
    return [each for each in sets if each.wires]


class BusZone(Table):
    name: Name
    voltage_kv: Kilovolts
    rated_a: Amperes
    channels: Terminals
    feeders: list[Feeder] = Field([], max_length=MAX_FEEDERS)
    protection: BusProtection = Field(default_factory=lambda: BusProtection.model_validate({}))

    @model_validator(mode="after")
    def _wired_for_its_elements(self) -> Self:
        _refuse_repeats(find_wires([self.channels, self.feeders], AnalogWire))
        need, channels = self.protection.need, self.channels
        need(channels.va, "va, vb and vc", "residual", "overvoltage", "undervoltage")
        need(channels.ia, "ia, ib and ic", "instantaneous", "timed", "thermal")
        need(len(self.feeders) + bool(channels.ia) > 1, "the CTs of every circuit on the bus", "differential")
        return self

    @property
    def phase_v(self) -> float:
        return self.voltage_kv * 1e3 / math.sqrt(3)

    def three_phase_sets(self) -> list[ThreePhase]:
        return _sets(self.channels, self.voltage_kv, self.rated_a)


class ReactorZone(Table):
    """Three reactors in delta, with or without thyristors."""

    name: Name
    voltage_kv: Kilovolts
    mvar: float = Field(ge=0.01, le=2000, description="It is the three-phase rating at full conduction.")
    channels: ReactorChannels
    protection: ReactorProtection = Field(default_factory=lambda: ReactorProtection.model_validate({}))

    @model_validator(mode="after")
    def _wired_for_its_elements(self) -> Self:
        _refuse_repeats(find_wires(self.channels, AnalogWire))
        need, channels = self.protection.need, self.channels
        if channels.iab_end and not channels.iab:
            raise ValueError("[channels] iab_end is a branch's second CT. Wire a single one as iab.")
        need(channels.ia or channels.iab, "line or branch currents", "instantaneous", "timed", "thermal")
        need(channels.va and channels.ia, "va, vb, vc and ia, ib, ic", "directional")
        need(channels.iab and (channels.ia or channels.iab_end),
             "iab, ibc, ica with ia, ib, ic or with iab_end, ibc_end, ica_end", "differential")
        return self

    @property
    def phase_v(self) -> float:
        return self.voltage_kv * 1e3 / math.sqrt(3)

    @property
    def rated_a(self) -> float:
        """In the line; a branch carries this over the root of three."""
        return self.mvar * 1e6 / 3 / self.phase_v

    def three_phase_sets(self) -> list[ThreePhase]:
        return _sets(self.channels, self.voltage_kv, self.rated_a)


class ResistorZone(Table):
    """A filter's damping resistors, with a CT on one phase or more."""

    name: Name
    rated_a: Amperes
    bank: Name | None = Field(None, description="It names the filter, for the simulator.")
    channels: Currents
    protection: CurrentProtection = Field(default_factory=lambda: CurrentProtection.model_validate({}))

    @model_validator(mode="after")
    def _wired(self) -> Self:
        _refuse_repeats(self.channels.wired(CURRENTS))
        if not self.channels.wired(CURRENTS):
            raise ValueError('[channels] wires no current. Add ia = "IRA".')
        return self

    def three_phase_sets(self) -> list[ThreePhase]:
        return []


class SvcTables(Table):
    buses: list[OnUse[BusZone]] = Field([], max_length=MAX_ZONES)
    reactors: list[OnUse[ReactorZone]] = Field([], max_length=MAX_ZONES)
    resistors: list[OnUse[ResistorZone]] = Field([], max_length=MAX_ZONES)

    def other_zones(self) -> list[BusZone | ReactorZone | ResistorZone]:
        return [*self.buses, *self.reactors, *self.resistors]
