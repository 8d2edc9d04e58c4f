"""A bank's inputs as its elements see them: what is wired, whether it is in service, and which VTs are lost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from caprelay.bank.locations import DELTA_PHASES, PHASES
from caprelay.bank.roles import (
    ALL_TAPS,
    BUS_VOLTAGES,
    LEFT_TAPS,
    LINE_VOLTAGES,
    ON_THE_BUS,
    PHASE_CURRENTS,
    RIGHT_TAPS,
    TAPS,
)
from caprelay.bank.signals import Signals
from caprelay.common.errors import InputError
from caprelay.protection.breaker import BreakerSupervision, Energisation
from caprelay.protection.potential import BusPotential, TapPotential
from caprelay.relay.protection.elements import Comparator, add_definite
from caprelay.settings.channels import AnalogWire
from caprelay.settings.protection import LossOfPotential

if TYPE_CHECKING:
    from caprelay.protection.capacitor_voltage import CapacitorVoltage
    from caprelay.relay.builder import Builder
    from caprelay.settings.bank_zone import BankZone

T = TypeVar("T")
_ENERGISED_PU = 0.1
_BREAKER_ALARM_S = 5.0


def fault_slot(builder: Builder, zone: str) -> int:
    """A signal that is above 0 while the nameplate alone shows a fault. Nothing may learn that state as normal."""
    key = (zone, "nameplate fault")
    return builder.signals[key].slot if key in builder.signals else builder.signal(*key)


def bus_roles(zone: BankZone) -> tuple[str, ...]:
    """The voltages that the functions of the bus act on: to ground where those are wired, else between lines."""
    between_lines = set(LINE_VOLTAGES) <= set(zone.measured) and not set(BUS_VOLTAGES) <= set(zone.channels.analog)
    return LINE_VOLTAGES if between_lines else BUS_VOLTAGES


def live_roles(zone: BankZone) -> tuple[str, ...]:
    """The inputs that show that the bank is live: a whole set, or else the phase currents that there are."""
    whole = (roles for roles in (PHASE_CURRENTS, TAPS, LEFT_TAPS, RIGHT_TAPS) if set(roles) <= set(zone.measured))
    return next(whole, tuple(role for role in PHASE_CURRENTS if role in zone.measured))


class BankInputs:
    """These are signal slots: `breaker` (-1 if not wired), `breaker_open`, the values of `lost`, and

    energised     the breaker reads closed, or currents or taps are live
    in_service    the same, or a neutral input is live
    switched_out  the breaker reads open, and the bank is not in service
    """

    def __init__(self, builder: Builder, zone: BankZone) -> None:
        self.builder, self.zone, self.wired = builder, zone, zone.measured
        self.signals = Signals(zone.circuit, self.wired)
        self.bus_roles = bus_roles(zone)
        self.bus_labels = DELTA_PHASES if self.bus_roles == LINE_VOLTAGES else PHASES
        self.breaker = -1
        if breaker := zone.channels.breaker:
            # One closed pole is enough to keep the bank live.
            self.breaker = builder.poles(breaker).any_closed if breaker.poles else builder.status(breaker)
        self.energised = builder.flag(zone.name, "energised", keep=True)
        self.breaker_open = builder.signal(zone.name, "breaker open")
        self.currents = tuple(role for role in PHASE_CURRENTS if role in self.wired)
        self.live_roles = live_roles(zone)
        builder.add(Energisation(builder.context, self.channels(self.live_roles),
                                 [_ENERGISED_PU * self._level(role) for role in self.live_roles],
                                 self.breaker, self.energised, self.breaker_open))
        self.in_service, self.switched_out = self.energised, self.breaker_open
        if self.breaker >= 0:
            self._supervise_breaker()
        self.lost: dict[str, int] = {}
        self.capacitor_voltages: dict[str, CapacitorVoltage] = {}  # by source, for the stages of 59C to share
        protection = zone.protection
        table = protection.loss_of_potential
        if table is None and (protection.undervoltage or protection.unbalance_elements()):
            table = LossOfPotential.model_validate({})
        if table and table.enabled:
            self._supervise(table)

    def has(self, roles: Sequence[str]) -> bool:
        return all(role in self.wired for role in roles)

    def channel(self, role: str) -> int:
        return self.builder.channel(self.wired[role])

    def channels(self, roles: Sequence[str]) -> list[int]:
        return [self.channel(role) for role in roles]

    def missing(self, element: str, needs: str) -> InputError:
        return InputError(f"{self.builder.settings.origin}: [protection.{element}] of {self.zone.name!r} needs "
                          f"{needs} in [channels]. Wire that or remove the table.")

    def wires(self, element: str, roles: Sequence[str]) -> list[AnalogWire]:
        """The inputs that an element cannot do without."""
        if not self.has(roles):
            raise self.missing(element, ", ".join(roles))
        return [self.wired[role] for role in roles]

    def phase_currents(self, element: str) -> tuple[list[AnalogWire], Sequence[str]]:
        """Those that there are, and their phases. Behind shared CTs they are the bank's share of the whole."""
        roles = PHASE_CURRENTS if self.zone.channels.other_steps else self.currents
        if not roles:
            raise self.missing(element, ", ".join(PHASE_CURRENTS))
        return [self.zone.inputs[role] for role in roles], [role[-1].upper() for role in roles]

    def in_turn(self, members: Sequence[T]) -> list[T]:
        """Three phases in the order that they turn, as a sequence quantity takes them."""
        return [members["ABC".index(phase)] for phase in self.zone.bank.rotation]

    def _level(self, role: str) -> float:
        return abs(self.signals.healthy[role])

    def _supervise_breaker(self) -> None:
        builder, circuit, name = self.builder, self.zone.circuit, self.zone.name
        neutrals = [role for role in self.zone.channels.analog if role not in ON_THE_BUS and not self.live_roles]
        closed = builder.signal(name, "neutral levels", max(1, len(neutrals)), learned=True)
        self.in_service, contradicted, self.switched_out = (
            builder.signal(name, what) for what in ("in service", "live while open", "switched out"))
        builder.add(BreakerSupervision(builder.context, self.channels(neutrals),
                                       [1 / circuit.base(role) for role in neutrals], closed, self.energised,
                                       self.breaker_open, self.in_service, contradicted, self.switched_out))
        add_definite(builder, name, "breaker_status", [Comparator("", contradicted)], 0.5, _BREAKER_ALARM_S,
                     action="alarm", message="the breaker reads open, but the bank is live. Check the 52a contact "
                     "and its wire", from_onset=False)

    def _bus_reference(self) -> tuple[Sequence[str], float]:
        """What else follows the bus, and its level for one per unit there."""
        if len(self.live_roles) == 3:
            return self.in_turn(self.live_roles), self._level(self.live_roles[0])
        if len(self.zone.channels.shared) == 3:  # the bank's share of the steps' current
            return self.in_turn(PHASE_CURRENTS), self._level(PHASE_CURRENTS[0])
        if self.bus_roles == LINE_VOLTAGES:
            return (), 0.0
        common = self.signals.common_mode
        return next((([role], abs(common[role])) for role in ("vn", "ig") if role in self.wired), ((), 0.0))

    def _tap_reference(self, tap: str) -> str:
        phase, next_phase = tap[-1], {"a": "b", "b": "c", "c": "a"}[tap[-1]]
        return next(role for role in (f"i{phase}", f"v{phase}", tap[:-1] + next_phase) if role in self.wired)

    def _alarm(self, name: str, roles: Sequence[str], labels: Sequence[str], slot: int, delay_s: float) -> None:
        self.lost |= {role: slot + k for k, role in enumerate(roles)}
        comparators = [Comparator(label, slot + k) for k, label in enumerate(labels)]
        add_definite(self.builder, self.zone.name, name, comparators, 0.5, delay_s, action="alarm",
                     message="loss of potential. Check the VT and its fuses",
                     from_onset=False)

    def _supervise(self, table: LossOfPotential) -> None:
        builder, name = self.builder, self.zone.name
        reference, level = self._bus_reference()
        if self.has(self.bus_roles) and reference:
            slot, roles = builder.signal(name, "bus VTs lost", 3), self.in_turn(self.bus_roles)
            references = [builder.channel(self.zone.inputs[role]) for role in reference]
            builder.add(BusPotential(builder.context, self.channels(roles), self.zone.circuit.base(roles[0]),
                                     references, 1 / level, self.in_service, slot))
            self._alarm("LOP", roles, self.in_turn(self.bus_labels), slot, table.alarm_s)
        if taps := [role for role in ALL_TAPS if role in self.wired]:
            pairs = [(tap, self._tap_reference(tap)) for tap in taps]
            slot = builder.signal(name, "tap VTs lost", len(taps))
            builder.add(TapPotential(builder.context, [self.channels(pair) for pair in pairs],
                                     [[1 / self._level(role) for role in pair] for pair in pairs],
                                     self.energised, slot))
            labels = [tap[-1].upper() + {"l": "-left", "r": "-right"}.get(tap[-2], "") for tap in taps]
            self._alarm("LOP tap", taps, labels, slot, table.alarm_s)
        if not self.lost and self.zone.protection.loss_of_potential:
            raise self.missing("loss_of_potential",
                               "tap voltages, the bus voltages with phase currents, or va, vb and vc with vn or ig")
