"""The system behind the bus: a source with its impedance, a standing load, and what disturbs them."""

from __future__ import annotations

import itertools
import math
from collections import Counter

import numpy as np

from caprelay.bank.circuit import GROUND, POSITIVE_SEQUENCE
from caprelay.bank.locations import PHASES
from caprelay.common.samples import Complexes
from caprelay.simulator.network import Capacitor, Emf, Equations, Inductor, Resistor
from caprelay.simulator.scenario import Disturbance, Scenario
from caprelay.simulator.solver import Solver

BUS: dict[str, str] = {phase: f"bus {phase}" for phase in PHASES}
CONTACT_OHM = 0.01
HARMONICS_PU = {3: 0.003, 5: 0.005, 7: 0.005, 11: 0.004, 13: 0.003}  # at the source, for harmonics = 1
FREQUENCY_RANGE_PU = 0.15  # ramps stop this far from nominal

# In per unit of the source's reactance.
_LINE_PU, _EARTH_RETURN_PU, _LOAD_PU, _LOAD_STEP_PU = 0.1 + 1j, 0.3 + 0.6j, 10 + 5j, 20.0
_DAMPING_PU = 100.0  # across a reactance, for the losses that rise with frequency
_CABLE_PU = 1000.0  # the reactance of each phase to ground, in an ungrounded system
_CABLE_LOSS = 5.0  # the resistance beside it, as a multiple
_FAULT_OHM = 0.5
_WANDER_KNOT_S, _WANDER_MEMORY_S = 0.25, 10.0


class Poles:
    """Three switches that stay open while anything holds them open."""

    def __init__(self, solver: Solver, ends: dict[str, tuple[str, str]]) -> None:
        self._solver = solver
        self.switches = {phase: solver.network.add(Resistor(*nodes, CONTACT_OHM)) for phase, nodes in ends.items()}
        self._holds: Counter[str] = Counter()

    def hold_open(self, phases: str, holding: bool) -> None:
        for phase in phases:
            self._holds[phase] += 1 if holding else -1
            (self._solver.open if self._holds[phase] else self._solver.close)(self.switches[phase])

    def is_closed(self, phase: str) -> bool:
        return not self._holds[phase]

    @property
    def all_open(self) -> bool:
        return all(self._holds[phase] for phase in self.switches)


class Grid:
    def __init__(self, solver: Solver, scenario: Scenario, phase_v: float, source_ohm: float,
                 rng: np.random.Generator, sequence: Complexes = POSITIVE_SEQUENCE) -> None:
        self._sequence = sequence
        self._solver, self._scenario, self._rng = solver, scenario, rng
        self.phase_v, self._source_ohm = phase_v, source_ohm
        self._names = itertools.count()
        self._ramps: list[Disturbance] = []
        self._levels: list[Disturbance] = []
        self._shunts: dict[int, list[Resistor]] = {}
        self._spent: list[Resistor] = []
        self._wander = rng.standard_normal(2)  # of the frequency and of the voltage, with unit variance
        self._knot = 0

        angle, negative_angle = np.exp(2j * np.pi * rng.random(2))
        self._emfs = []
        self._ground_system(scenario.system_grounding == "solid")
        for phase, turn in zip(PHASES, sequence, strict=True):
            volts = {order: phase_v * scenario.harmonics * size * (angle * turn) ** order
                     for order, size in HARMONICS_PU.items()}
            volts[1] = phase_v * angle * (turn + scenario.negative_sequence * negative_angle / turn)
            self._emfs.append(solver.network.add(Emf(f"source {phase}", "star", volts)))
            self._impedance(f"source {phase}", f"line {phase}", _LINE_PU)
            self._impedance(BUS[phase], self._load_star, _LOAD_PU)
        self._line = Poles(solver, {phase: (f"line {phase}", BUS[phase]) for phase in PHASES})
        solver.at(0.0, self._steer)

    def _ground_system(self, solidly: bool) -> None:
        """An ungrounded system is held near ground by its cables, and by the resistors on its broken deltas."""
        self._load_star = GROUND if solidly else "load star"
        if solidly:
            self._impedance("star", GROUND, _EARTH_RETURN_PU)
            return
        network, ohm = self._solver.network, _CABLE_PU * self._source_ohm
        for node in BUS.values():
            network.add(Capacitor(node, GROUND, 1 / (2 * math.pi * self._solver.nominal_hz * ohm)))
            network.add(Resistor(node, GROUND, _CABLE_LOSS * ohm))

    def _impedance(self, a: str, b: str, pu: complex) -> None:
        ohm, network = pu * self._source_ohm, self._solver.network
        network.add(Inductor(a, b, ohm.imag / (2 * math.pi * self._solver.nominal_hz), ohm.real))
        network.add(Resistor(a, b, _DAMPING_PU * ohm.imag))

    def set_bus_voltage(self) -> None:
        """Scale the source so that the bus is at `voltage_pu` with the network as it stands."""
        network = self._solver.network
        emf_v = np.array([emf.volts.get(1, 0j) for emf in network.emfs])
        _, bus_v = Equations(network, [{node: 1.0} for node in BUS.values()]).steady_state(
            emf_v, self._solver.nominal_hz)
        scale = self._scenario.voltage_pu * self.phase_v / abs(np.mean(bus_v / self._sequence))
        for emf in self._emfs:
            emf.volts = {order: volts * scale for order, volts in emf.volts.items()}

    def frequency_hz(self, time_s: float) -> float:
        scenario, nominal_hz = self._scenario, self._solver.nominal_hz
        away_hz = scenario.offset_hz + scenario.ramp_hz_per_s * time_s + scenario.wander_hz * float(self._wander[0])
        for ramp in self._ramps:
            done = (time_s - ramp.start_s) / ((ramp.end_s or math.inf) - ramp.start_s)
            away_hz += (ramp.change_hz or 0.0) * min(done, 1.0)
        limit_hz = FREQUENCY_RANGE_PU * nominal_hz
        return nominal_hz + min(max(away_hz, -limit_hz), limit_hz)

    def _steer(self) -> None:
        """Draw the frequency and the voltage of the next knot, and head for them."""
        kept = math.exp(-_WANDER_KNOT_S / _WANDER_MEMORY_S)
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * self._rng.standard_normal(2)
        self._knot += 1
        self._aim()
        self._solver.at(self._knot * _WANDER_KNOT_S, self._steer)

    def _aim(self) -> None:
        solver, stepper = self._solver, self._solver.stepper
        knot_s = self._knot * _WANDER_KNOT_S
        target_s = min([knot_s, *(r.end_s for r in self._ramps if r.end_s and r.end_s > solver.time_s + solver.step_s)])
        turns = self.frequency_hz(target_s) * solver.step_s
        level = 1 + self._scenario.voltage_wander_pu * self._wander[1]
        stepper.turns_per_step2 = (turns - stepper.turns_per_step) / max((target_s - solver.time_s) / solver.step_s, 1)
        stepper.level_per_step = (level - stepper.level) / max((knot_s - solver.time_s) / solver.step_s, 1)

    def frequency(self, disturbance: Disturbance, begins: bool) -> None:
        if begins:
            self._ramps.append(disturbance)
        self._aim()

    def voltage(self, disturbance: Disturbance, begins: bool) -> None:
        (self._levels.append if begins else self._levels.remove)(disturbance)
        for k, phase in enumerate(PHASES):
            self._solver.stepper.source_gains[k] = math.prod(
                1 + (level.change_pu or 0.0) for level in self._levels if phase in level.poles)

    def open_pole(self, disturbance: Disturbance, begins: bool) -> None:
        self._line.hold_open(disturbance.poles, begins)

    def shunt(self, disturbance: Disturbance, begins: bool) -> None:
        """A fault or a load: a resistor from each phase to a common point, which may be ground."""
        solver = self._solver
        if not begins:
            for switch in self._shunts.pop(id(disturbance), []):
                solver.open(switch)
                self._spent.append(switch)
            return
        for switch in [switch for switch in self._spent if not switch.closed]:
            self._spent.remove(switch)
            solver.network.resistors.remove(switch)
        meeting = GROUND if "G" in (disturbance.phases or "G") else f"shunt {next(self._names)}"
        ohm = disturbance.ohm or (_FAULT_OHM if disturbance.kind == "fault" else _LOAD_STEP_PU * self._source_ohm)
        for phase in disturbance.poles:
            switch = solver.network.add(Resistor(BUS[phase], meeting, ohm))
            self._shunts.setdefault(id(disturbance), []).append(switch)
            solver.close(switch)
