"""The settings of one bank: its nameplate, its wiring and its protection."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from caprelay.bank import roles
from caprelay.bank.balance import Balance, derive_balance
from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.derived import Derivation, derive_inputs
from caprelay.bank.nameplate import Bank, Section, Unit
from caprelay.common.tables import OnUse, Table
from caprelay.settings.bank_channels import MOST_LOCATIONS, Channels
from caprelay.settings.channels import AnalogWire, DerivedWire, ThreePhase
from caprelay.settings.protection import Protection

# Outside this range of its rating, a healthy unit's voltage points to a slip in the nameplate.
_PLAUSIBLE_STRESS_PU = (0.2, 1.1)
_PROVISIONAL_S = 0.55  # longer than a loose connection's burst, and within the 0.7 s that commissioning plans allow


class Stress(Table):
    """The trip from located failures and the measured voltage."""

    basis: Literal["unit", "element"] = "unit"
    trip_pu: float = Field(1.1, ge=1.0, le=3.0, description="It is per unit: for 110 %, write 1.10.")
    element_trip_pu: float | None = Field(None, ge=1.0, le=5.0, description="It is per unit: for 150 %, write 1.5.")
    delay_s: float = Field(0.2, ge=0.0, le=3600.0)
    max_failures: int | None = Field(None, ge=1, le=10_000)
    trip: bool = True

    @model_validator(mode="after")
    def _one_element_limit(self) -> Self:
        if self.basis == "element" and self.element_trip_pu:
            raise ValueError('element_trip_pu and basis = "element" both limit the elements. Remove basis to have '
                             "a limit on units too.")
        return self


class Locator(Table):
    confirm_s: float = Field(1.0, ge=0.1, le=60.0)


class BankZone(Table):
    bank: Bank
    unit: Unit
    channels: Channels
    stress: OnUse[Stress] = Field(default_factory=lambda: Stress.model_validate({}))
    locator: OnUse[Locator] = Field(default_factory=lambda: Locator.model_validate({}))
    protection: OnUse[Protection] = Field(default_factory=lambda: Protection.model_validate({}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.channels.check_against(self.bank)
        if len(self.circuit.locations) > MOST_LOCATIONS:
            raise ValueError(f"[channels] divide the bank into {len(self.circuit.locations)} locations, and the relay "
                             f"follows {MOST_LOCATIONS}. Leave out the string CTs of one section.")
        healthy = self.circuit.solve()
        if healthy.signals["ia"].imag <= 0:
            raise ValueError(f"[bank] reactor_mh = {self.bank.reactor_mh} outweighs the capacitors at "
                             f"{self.bank.frequency_hz:g} Hz. It is in mH; check it and the units' size.")
        for (place, branch), volts in zip(self.circuit.branches.items(), healthy.branch_v, strict=True):
            stress_pu = abs(volts) * branch.unit_stress_per_v(Damage())
            # An auxiliary capacitor may be rated mostly for harmonics.
            if stress_pu > _PLAUSIBLE_STRESS_PU[1] or (stress_pu < _PLAUSIBLE_STRESS_PU[0] and not place.is_auxiliary):
                raise ValueError(
                    f"[{'bank.auxiliary.' * place.is_auxiliary}unit] voltage_kv = {branch.unit.voltage_kv:g} puts "
                    f"healthy units at {stress_pu:.0%} of their rating. Check it against [bank] voltage_kv (line to "
                    "line) and series_groups."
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
        return Circuit(self.bank, self.unit, untapped, self.channels.analog)

    @property
    def mvar(self) -> float:
        return 3 * self.circuit.base_v * self.circuit.base_a / 1e6

    @cached_property
    def derivations(self) -> dict[str, Derivation]:
        share = self.mvar / (self.mvar + sum(step.mvar for step in self.channels.other_steps))
        return derive_inputs(self.circuit, self.channels.analog, list(self.channels.shared), share)

    @property
    def inputs(self) -> dict[str, AnalogWire]:
        """The wired roles, and those that the measurement derives from them."""
        named, inputs = self.channels.named, self.channels.analog
        for role, (weights, delay_cycles, _, share) in self.derivations.items():
            inputs[role] = DerivedWire(
                id=f"from {', '.join(named[source].id for source in weights)}"[:128], ratio=1.0,
                sources=tuple((named[source], weight) for source, weight in weights.items()),
                delay_cycles=delay_cycles, step=self.name if share else None)
        return inputs

    @property
    def measured(self) -> dict[str, AnalogWire]:
        """The inputs that are as good as wired: they hold whatever has failed, and whatever the bus does."""
        return {role: wire for role, wire in self.inputs.items()
                if role not in self.derivations or self.derivations[role].exact}

    @cached_property
    def balance(self) -> Balance:
        return derive_balance(self.circuit, list(self.channels.analog), self.derivations)

    @property
    def provisional_s(self) -> float:
        """How long a new failure must last before it trips for a mild overvoltage. A delay that the file sets rules."""
        return 0.0 if "delay_s" in self.stress.model_fields_set else min(_PROVISIONAL_S, self.locator.confirm_s)

    @property
    def reference_is_shared(self) -> bool:
        """Whether the state of the bus is known only from this step's share of a current that others draw too."""
        return any(self.derivations[role].share for role in self.balance.drive if role in self.derivations)

    def three_phase_sets(self) -> list[ThreePhase]:
        healthy, inputs = self.circuit.solve().signals, self.inputs
        order = ["ABC".index(phase) for phase in self.bank.rotation]
        return [
            ThreePhase(tuple(inputs[members[k]] for k in order), abs(healthy[members[0]]), roles.is_current(members[0]))
            for members in roles.LIVE_SETS if all(role in inputs for role in members)
        ]
