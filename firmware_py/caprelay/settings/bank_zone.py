"""The settings of one bank: its nameplate, its wiring and its protection."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from caprelay.bank import roles
from caprelay.bank.balance import Balance, derive_balance
from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.nameplate import Bank, Section, Unit
from caprelay.common.tables import Table
from caprelay.settings.channels import AnalogWire, StatusWire, ThreePhase
from caprelay.settings.protection import Protection

# Outside this range of its rating, a healthy unit's voltage points to a slip in the nameplate.
_PLAUSIBLE_STRESS_PU = (0.2, 1.1)


class Channels(Table):
    va: AnalogWire | None = None
    vb: AnalogWire | None = None
    vc: AnalogWire | None = None
    vn: AnalogWire | None = None
    vnn: AnalogWire | None = None
    ia: AnalogWire | None = None
    ib: AnalogWire | None = None
    ic: AnalogWire | None = None
    ig: AnalogWire | None = None
    in_: AnalogWire | None = Field(None, alias="in")
    iha: AnalogWire | None = None
    ihb: AnalogWire | None = None
    ihc: AnalogWire | None = None
    vta: AnalogWire | None = None
    vtb: AnalogWire | None = None
    vtc: AnalogWire | None = None
    vtla: AnalogWire | None = None
    vtlb: AnalogWire | None = None
    vtlc: AnalogWire | None = None
    vtra: AnalogWire | None = None
    vtrb: AnalogWire | None = None
    vtrc: AnalogWire | None = None
    breaker: StatusWire | None = None

    @property
    def analog(self) -> dict[str, AnalogWire]:
        """The wired roles."""
        return {name.rstrip("_"): wire for name, wire in self if isinstance(wire, AnalogWire)}

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not self.analog:
            raise ValueError('wires no analog input. Add roles, such as va = "VA".')
        for members in roles.THREE_PHASE_SETS:
            missing = [role for role in members if role not in self.analog]
            if 0 < len(missing) < 3:
                raise ValueError(f"lacks {' and '.join(missing)}. Wire all of {', '.join(members)} or none.")
        seen: dict[str, str] = {}
        for role, wire in self.analog.items():
            if seen.setdefault(wire.id.casefold(), role) != role:
                raise ValueError(f"{seen[wire.id.casefold()]} and {role} are both {wire.id!r}. "
                                 "Give each its own channel.")
        return self


class Stress(Table):
    """The trip from located failures and the measured voltage."""

    basis: Literal["unit", "element"] = "unit"
    trip_pu: float = Field(1.1, ge=1.0, le=3.0, description="It is per unit: for 110 %, write 1.10.")
    delay_s: float = Field(0.2, ge=0.0, le=3600.0)
    max_failures: int | None = Field(None, ge=1, le=10_000)
    trip: bool = True


class BankZone(Table):
    bank: Bank
    unit: Unit
    channels: Channels
    stress: Stress = Field(default_factory=lambda: Stress.model_validate({}))
    protection: Protection = Field(default_factory=lambda: Protection.model_validate({}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        possible = roles.possible_roles(self.bank)
        for role in self.channels.analog:
            if role not in possible:
                raise ValueError(
                    f"[channels] {role} does not exist in this {self.bank.grounding} {self.bank.connection} "
                    f"bank. Its roles are: {', '.join(possible)}, breaker."
                )
        healthy = self.circuit.solve()
        if healthy.signals["ia"].imag <= 0:
            raise ValueError(f"[bank] reactor_mh = {self.bank.reactor_mh} outweighs the capacitors at "
                             f"{self.bank.frequency_hz:g} Hz. It is in mH; check it and the units' size.")
        for branch, volts in zip(self.circuit.branches.values(), healthy.branch_v, strict=True):
            stress_pu = abs(volts) * branch.unit_stress_per_v(Damage())
            if not _PLAUSIBLE_STRESS_PU[0] <= stress_pu <= _PLAUSIBLE_STRESS_PU[1]:
                raise ValueError(
                    f"[unit] voltage_kv = {self.unit.voltage_kv:g} puts healthy units at {stress_pu:.0%} of "
                    "their rating. Check it against [bank] voltage_kv (line to line) and series_groups."
                )
        return self

    @property
    def name(self) -> str:
        return self.bank.name

    @cached_property
    def circuit(self) -> Circuit:
        """The network as the relay sees it: a tap without a VT does not divide its string."""
        first_taps: dict[Section | None, str] = {None: "vta", "left": "vtla", "right": "vtra"}
        untapped = [section for section, role in first_taps.items() if role not in self.channels.analog]
        return Circuit(self.bank, self.unit, untapped)

    @cached_property
    def balance(self) -> Balance:
        return derive_balance(self.circuit, list(self.channels.analog))

    def three_phase_sets(self) -> list[ThreePhase]:
        healthy, wired = self.circuit.solve().signals, self.channels.analog
        return [
            ThreePhase(tuple(wired[role] for role in members), abs(healthy[members[0]]),
                       roles.is_current(members[0]))
            for members in roles.THREE_PHASE_SETS
            if members[0] in wired and members != roles.BRIDGE_CURRENTS
        ]
