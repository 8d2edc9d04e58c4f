"""The unbalance calculation of one bank, as plain values fit for JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from caprelay.bank.branch import Branch, Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import Location
from caprelay.bank.roles import is_current
from caprelay.bank.signals import MEANINGS, STRING_IMPEDANCE, Equation, Signals, angle_deg
from caprelay.bank.thresholds import (
    UNIT_LIMIT_PU,
    Failed,
    Readings,
    Thresholds,
    failed_units,
    solve_failed,
    string_elastance,
)
from caprelay.common.errors import InputError

STRING = STRING_IMPEDANCE
LEVELS = ("one_element", "one_unit", "alarm", "trip")
_OTHER_SIGNALS = ("3I0", "60X", STRING)
_MOST_ROWS = 24
_BOUNDLESS_PU = 1e6  # the circuit model's stand-in for an open branch reads beyond this


def _bounded(value: float) -> float | None:
    return value if abs(value) < _BOUNDLESS_PU else None


def _counts(last: int) -> list[int]:
    """1 to `last`, thinned when there are many."""
    return sorted({1, *(math.ceil(last * k / _MOST_ROWS) for k in range(1, _MOST_ROWS + 1))}) if last > 0 else []


class Study:
    """Every signal that the connection has, wired or not. `ratios` holds transformer ratios by role."""

    def __init__(self, circuit: Circuit, ratios: Mapping[str, float]) -> None:
        self.circuit, self.ratios = circuit, ratios
        self.signals = Signals(circuit, circuit.roles)
        self.thresholds = Thresholds(self.signals)
        self.healthy = solve_failed(circuit, {})
        grounded = not circuit.bank.floats
        self.equations = {name: equations for name in MEANINGS
                          if (equations := self.signals.equations(name)) and (grounded or name != "21C")}
        self.by_string = bool(circuit.string_roles) or (grounded and circuit.bank.connection != "h-bridge")

    def _own(self, name: str, location: Location) -> Equation:
        """The equation that watches a location, or else the first of its phase."""
        equations = [equation for equation in self.equations[name] if equation.label[:1] in ("", location.phase[0])]
        return next((equation for equation in equations if location in equation.locations), equations[0])

    def _watches(self, name: str, location: Location) -> bool:
        return not location.is_auxiliary if name == STRING else location in self._own(name, location).locations

    def _string_pu(self, branch: Branch, damage: Damage) -> float:
        """The damaged string's change of reactance, in per unit of the phase's."""
        change = string_elastance(branch, damage) - string_elastance(branch, Damage())
        return change / (2 * math.pi * self.circuit.bank.frequency_hz) * self.circuit.base_a / self.circuit.base_v

    def factor(self, failed: Failed) -> float:
        """The overvoltage factor: the most that any unit's voltage has risen."""
        return max(stress / self.healthy.unit_stress_pu[place] for place, stress in failed.unit_stress_pu.items())

    def scale(self, equation: Equation) -> dict[str, Any]:
        """A signal's unit, its base in that unit, and the ratio from secondary to primary where known."""
        role = equation.role
        if equation.relative:
            return self._impedance_scale(role, equation.reference[0])
        return {"unit": "A" if is_current(role) else "V", "base": self.circuit.base(role),
                "ratio": self.ratios.get(role)}

    def _impedance_scale(self, voltage: str, current: str) -> dict[str, Any]:
        known, healthy = voltage in self.ratios and current in self.ratios, self.signals.healthy
        return {"unit": "ohm", "base": abs(healthy[voltage] / healthy[current]),
                "ratio": self.ratios[voltage] / self.ratios[current] if known else None}

    def _scale(self, name: str) -> dict[str, Any]:
        return self._impedance_scale("va", "ia") if name == STRING else self.scale(self.equations[name][0])

    def _levels(self, name: str, location: Location) -> dict[str, float | None]:
        limit = self.thresholds.limits[location]
        if name == STRING:
            branch = self.circuit.branches[location]
            readings = Readings(self._string_pu(branch, Damage(elements=1)), self._string_pu(branch, Damage(units=1)),
                                self._string_pu(limit.branch, limit.damage))
        else:
            readings = self.thresholds.readings(self._own(name, location), location)
        values = (abs(readings.one_element), abs(readings.one_unit), readings.alarm_pu("unit"),
                  abs(readings.trip) if limit.reached else math.inf)
        return {f"{level}_pu": _bounded(value) for level, value in zip(LEVELS, values, strict=True)}

    def _signal(self, name: str) -> dict[str, Any]:
        """Each level is the smallest over the locations, so that it holds wherever the failure is."""
        by_location = {place.label: self._levels(name, place) for place in self.thresholds.limits
                       if self._watches(name, place)}
        entry = {"meaning": MEANINGS.get(name, "reactance change of a string"), **self._scale(name)}
        for level in LEVELS:
            values = (levels[f"{level}_pu"] for levels in by_location.values())
            entry[f"{level}_pu"] = per_unit = min((value for value in values if value is not None), default=None)
            entry[f"{level}_primary"] = primary = per_unit and per_unit * entry["base"]
            entry[f"{level}_secondary"] = primary and entry["ratio"] and primary / entry["ratio"]
        return entry | {"locations": by_location}

    def _row(self, location: Location, count: int, damage: Damage) -> dict[str, Any]:
        failed = solve_failed(self.circuit, {location: damage})
        values = {name: abs(self.signals.value(self._own(name, location), failed.solution.signals))
                  for name in self.equations}
        if self.by_string:
            values[STRING] = abs(self._string_pu(self.circuit.branches[location], damage))
        return {"count": count, "overvoltage_factor": self.factor(failed), "unit_stress_pu": failed.stress_pu("unit"),
                "element_stress_pu": failed.stress_pu("element"),
                "signals_pu": {name: _bounded(value) for name, value in values.items()}}

    def _location(self, location: Location) -> dict[str, Any]:
        """Tables that run a little past the trip."""
        branch, limit = self.circuit.branches[location], self.thresholds.limits[location]
        units = failed_units(limit)
        last_element = min(branch.most_elements(), int(limit.damage.elements) + 2)
        if branch.fusing == "external":
            last_element = min(branch.most_elements(), branch.unit.series_groups - 1)
        return {
            "healthy_stress_pu": self.healthy.unit_stress_pu[location],
            "trip_factor": UNIT_LIMIT_PU / self.healthy.unit_stress_pu[location],
            "trip_units": units if limit.reached else None,
            "elements": [self._row(location, n, Damage(elements=n)) for n in _counts(last_element)],
            "units": [self._row(location, n, Damage(units=n))
                      for n in _counts(min(branch.most_units(), int(units) + 2))],
        }

    def report(self) -> dict[str, Any]:
        """Locations are given for the first phase; the other phases are the same."""
        circuit = self.circuit
        signals = {name: self._signal(name) for name in [*self.equations, *[STRING] * self.by_string]}
        return {
            "bank": circuit.bank.name,
            "base_v": circuit.base_v, "base_a": circuit.base_a, "base_ohm": circuit.base_v / circuit.base_a,
            "mvar": 3 * circuit.base_v * circuit.base_a / 1e6,
            "trip_factor": UNIT_LIMIT_PU / self.healthy.stress_pu("unit"),
            "signals": {name: entry for name, entry in signals.items() if name not in _OTHER_SIGNALS},
            "other_signals": {name: entry for name, entry in signals.items() if name in _OTHER_SIGNALS},
            "locations": {place.label: self._location(place) for place in self.thresholds.limits},
        }

    def _check(self, location: Location, damage: Damage) -> None:
        branch = self.circuit.branches[location]
        # One more than the model's own limit is the string fully open, which can still be solved.
        fused = branch.fusing != "fuseless"
        most_elements = branch.most_elements() + (branch.fusing == "internal")
        most_units = branch.most_units() + fused
        each = {"internal": branch.unit.parallel_elements, "fuseless": branch.unit.series_groups}.get(branch.fusing, 0)
        if (damage.units > most_units or damage.elements + each * damage.units > most_elements
                or (damage.elements and damage.units > branch.most_units())):
            raise InputError(f"{damage.elements} elements and {damage.units} units cannot fail together at "
                             f"{location.label}. Its limit is {most_elements} elements or {most_units} units, "
                             f"in one {'group' if fused else 'string'}.")

    def case(self, damage: Mapping[Location, Damage]) -> dict[str, Any]:
        """Any combination of failures, solved exactly. Angles are against the signal's own phase voltage,
        or phase A's for a signal of the whole bank."""
        for location, failures in damage.items():
            self._check(location, failures)
        failed, signals = solve_failed(self.circuit, damage), []
        values = [(name, equation.label, self.signals.value(equation, failed.solution.signals))
                  for name, equations in self.equations.items() for equation in equations]
        values += [(STRING, place.label, complex(self._string_pu(self.circuit.branches[place], failures)))
                   for place, failures in damage.items() if self.by_string]
        for name, label, value in values:
            scale, size = self._scale(name), _bounded(abs(value) if abs(value) > 1e-10 else 0.0)
            primary = size and size * scale["base"]
            signals.append({"signal": name, "label": label, "pu": size, "unit": scale["unit"], "primary": primary,
                            "secondary": scale["ratio"] and primary and primary / scale["ratio"],
                            "angle_deg": angle_deg(value) if size else None})
        return {
            "failures": {place.label: failures._asdict() for place, failures in damage.items()},
            "signals": signals, "overvoltage_factor": self.factor(failed),
            "unit_stress_pu": {place.label: stress for place, stress in failed.unit_stress_pu.items()},
            "element_stress_pu": {place.label: stress for place, stress in failed.element_stress_pu.items()},
        }
