"""The conventional unbalance signals, as sums of channels that cancel in a healthy bank."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import Location, Phase
from caprelay.bank.roles import (
    ALL_TAPS,
    BRIDGE_CURRENTS,
    BUS_VOLTAGES,
    LEFT_TAPS,
    LINE_VOLTAGES,
    PHASE_CURRENTS,
    RIGHT_TAPS,
    TAPS,
)
from caprelay.common.samples import Complexes

MEANINGS = {
    "59N": "neutral voltage",
    "3I2": "negative-sequence current",
    "3I0": "neutral-to-ground current",
    "60N": "neutral unbalance current",
    "60P": "phase unbalance current",
    "60X": "auxiliary capacitor's unbalance current",
    "87V": "tap voltage differential",
    "21C": "reactance change of a phase",
}
Roles = tuple[str, ...]
STRING_IMPEDANCE = "21C-string"
_REFERENCE_SETS = (PHASE_CURRENTS, BUS_VOLTAGES, LINE_VOLTAGES, TAPS, LEFT_TAPS, RIGHT_TAPS)
_LONE_REFERENCES = (*BUS_VOLTAGES, *LINE_VOLTAGES, *PHASE_CURRENTS)


def angle_deg(value: complex) -> float:
    """Above -180 and up to 180, without the rounding noise of the solution."""
    return round(180 - (180 - round(float(np.angle(value, deg=True)), 3)) % 360, 3)


@dataclass(frozen=True)
class Equation:
    """One signal, or one phase of it: `operating` less what `compensating` predicts for a healthy bank.

    `reference` is the channel or three-phase set that its angle is taken against. A `relative` signal is
    also divided by the size of the reference, which turns a voltage into an impedance.
    """

    label: str
    operating: Mapping[str, complex]
    compensating: Roles
    reference: Roles
    locations: tuple[Location, ...]
    follows_system: bool = False  # nothing wired can cancel the system's own unbalance
    relative: bool = False

    @property
    def role(self) -> str:
        """The channel that gives the signal its base and its transformer ratio."""
        return next(iter(self.operating))


class Signals:
    """The equations that a set of wired roles allows, and their values."""

    def __init__(self, circuit: Circuit, wired: Collection[str]) -> None:
        self.circuit, self.wired = circuit, [role for role in circuit.roles if role in wired]
        self._responses: dict[float, dict[str, Complexes]] = {}
        self._cancelled: dict[object, tuple[Complexes, float]] = {}
        self._main = tuple(place for place in circuit.locations if not place.is_auxiliary)

    @cached_property
    def healthy(self) -> dict[str, complex]:
        return self.circuit.solve().signals

    @cached_property
    def common_mode(self) -> dict[str, complex]:
        """The healthy bank with one per unit of zero sequence on the bus."""
        return self.circuit.solve(bus_v=np.full(3, self.circuit.base_v, complex)).signals

    def _response(self, frequency_pu: float) -> dict[str, Complexes]:
        """Each role in per unit, for one per unit on each phase of the bus in turn."""
        if frequency_pu not in self._responses:
            circuit = self.circuit
            solved, _ = circuit.solve_many(circuit.healthy_farads, (circuit.base_v * np.eye(3)).astype(complex),
                                           frequency_pu * circuit.bank.frequency_hz)
            self._responses[frequency_pu] = {
                role: row / circuit.base(role) for role, row in zip(circuit.roles, solved, strict=True)}
        return self._responses[frequency_pu]

    def _cancel(self, operating: Mapping[str, complex], roles: Roles, frequency_pu: float) -> tuple[Complexes, float]:
        """The weights of `roles` that come nearest to cancelling the operating signal, and what is left."""
        key = (tuple(operating.items()), roles, frequency_pu)
        if key not in self._cancelled:
            response = self._response(frequency_pu)
            target = np.sum([weight * response[role] for role, weight in operating.items()], axis=0)
            columns = np.array([response[role] for role in roles], complex).reshape(len(roles), 3).T
            weights = np.linalg.lstsq(columns, -target, rcond=1e-10)[0].astype(complex)
            self._cancelled[key] = weights, float(np.linalg.norm(columns @ weights + target))
        return self._cancelled[key]

    def weights(self, equation: Equation, frequency_pu: float = 1.0) -> dict[str, complex]:
        """From primary phasors to the signal in per unit."""
        cancelling, _ = self._cancel(equation.operating, equation.compensating, frequency_pu)
        per_unit = {**equation.operating, **dict(zip(equation.compensating, cancelling.tolist(), strict=True))}
        return {role: weight / self.circuit.base(role) for role, weight in per_unit.items()}

    def reference_weights(self, equation: Equation) -> dict[str, complex]:
        """From primary phasors to the bus voltage that they stand for, in per unit: of phase A for a set."""
        own = self.circuit.sequence["ABC".index(equation.label[:1] or "A")]
        return {role: own / self.healthy[role] / len(equation.reference) for role in equation.reference}

    def value(self, equation: Equation, signals: Mapping[str, complex]) -> complex:
        """In per unit, with its angle against the reference."""
        total = sum(weight * signals[role] for role, weight in self.weights(equation).items())
        reference = sum(weight * signals[role] for role, weight in self.reference_weights(equation).items()) or 1
        return complex(total / reference * (1 if equation.relative else abs(reference)))

    def _first_wired(self, *choices: Roles) -> Roles:
        return next((roles for roles in choices if set(roles) <= set(self.wired)), ())

    def _compensation(self, operating: Mapping[str, complex], choices: Sequence[Roles]) -> Roles | None:
        """The first wired choice that cancels the signal for every state of the bus."""
        for roles in choices:
            if set(roles) <= set(self.wired) and self._cancel(operating, roles, 1.0)[1] < 1e-9:
                return roles
        return None

    def _whole_bank(self, operating: Mapping[str, complex], choices: Sequence[Roles]) -> list[Equation]:
        if not set(operating) <= set(self.wired):
            return []
        compensating = self._compensation(operating, [(), *choices])
        # Currents are the better reference, since no VT fuse takes them away, unless the bus is needed anyway.
        on_bus = [roles for roles in (BUS_VOLTAGES, LINE_VOLTAGES) if roles == compensating]
        sets = (*on_bus, *_REFERENCE_SETS, *zip(_LONE_REFERENCES))
        return [Equation("", operating, compensating or (), self._first_wired(*sets), self._main,
                         follows_system=compensating is None)]

    def _one_phase(self, label: str, role: str, choices: Sequence[Roles], references: Sequence[str], *,
                   relative: bool = False) -> list[Equation]:
        compensating = self._compensation({role: 1}, choices) if role in self.wired else None
        if compensating is None:
            return []
        if set(compensating) & set(ALL_TAPS):
            if label.endswith("right"):
                return []  # tap against tap is one signal for both sections
            label = label[0]
        reference = self._first_wired(*((name,) for name in references))
        watched = tuple(place for place in self._main if place.label.startswith(label))
        return [Equation(label, {role: 1}, compensating, reference, watched, relative=relative)]

    def _by_phase(self, name: str, phase: Phase, tap_to_tap: bool) -> list[Equation]:
        voltage, current = f"v{phase.lower()}", f"i{phase.lower()}"
        references = [*(roles[self.circuit.phases.index(phase)] for roles in _REFERENCE_SETS), *_LONE_REFERENCES]
        if name == "60P":
            return self._one_phase(phase, f"ih{phase.lower()}", [(), (current,), (voltage,), (voltage, "vn")],
                                   references)
        if name == "60X":
            halves = tuple(place for place in self.circuit.locations if place.is_auxiliary and place.phase == phase)
            return [replace(equation, locations=halves)
                    for equation in self._one_phase(phase, f"ix{phase.lower()}", [()], references)]
        if name == STRING_IMPEDANCE:
            return [equation for role, place in self.circuit.string_roles.items() if place.phase == phase
                    for equation in self._one_phase(place.label, voltage, [(role,), (role, "vn")], [role],
                                                    relative=True)]
        if name == "21C":
            return self._one_phase(phase, voltage, [(current,), (current, "vn")], [current], relative=True)
        equations = []
        for label, side, other in ((phase, "", ""), (f"{phase}-left", "l", "r"), (f"{phase}-right", "r", "l")):
            tap, twin = f"vt{side}{phase.lower()}", f"vt{other}{phase.lower()}"
            bus: list[Roles] = [] if tap_to_tap else [(voltage,), (voltage, "vn")]
            taps: list[Roles] = [(twin,), (twin, "vn")] if other else []
            last: list[Roles] = [] if tap_to_tap else [BUS_VOLTAGES]
            references = [twin] if tap_to_tap else [voltage, twin]
            equations += self._one_phase(label, tap, [*bus, *taps, *last], references)
        return equations

    def for_function(self, name: str, *, against_bus: bool = True) -> list[Equation]:
        """The equations of an unbalance protection function, such as 59NU."""
        if name == "59NU":
            return [equation for equation in self.equations("59N") if not equation.follows_system]
        if name == "59NT":
            return self.equations("59N", against_bus=False)
        if name == "60N":
            return self.equations("60N") or self.equations("3I0")
        if name == "21C":
            return self.equations(STRING_IMPEDANCE) or self.equations("21C")
        return self.equations("3I2" if name == "50Q" else name, against_bus=against_bus)

    def equations(self, name: str, *, against_bus: bool = True) -> list[Equation]:
        """A signal's equations; none if the wiring lacks it. `against_bus` False does without the bus VTs."""
        bus: list[Roles] = [LINE_VOLTAGES, BUS_VOLTAGES, ("v3v0",)] if against_bus else []
        if name == "59N":
            neutral = self._whole_bank({"vnn" if "vnn" in self.wired else "vn": 1}, bus)
            # The open delta reads the bus's zero sequence less the neutral, so it needs no compensation.
            needs_more = not neutral or (against_bus and neutral[0].follows_system)
            return (self._whole_bank({"vod": -1}, []) if needs_more else []) or neutral
        if name == "3I2":
            return self._whole_bank(dict(zip(PHASE_CURRENTS, self.circuit.sequence.tolist(), strict=True)), bus)
        if name == "3I0":
            return self._whole_bank({"ig": 1}, bus)
        if name == "60N":
            # An H-bridge has one neutral, so its 60N is the sum of the three bridge currents.
            operating = BRIDGE_CURRENTS if self.circuit.bank.connection == "h-bridge" else ("in",)
            return self._whole_bank(dict.fromkeys(operating, 1), [("ig",), PHASE_CURRENTS, *bus])
        return [equation for phase in self.circuit.phases for equation in self._by_phase(name, phase, not against_bus)]
