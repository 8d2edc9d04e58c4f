"""A thyristor-controlled reactor: three branches in delta, each a coil, a valve and a second coil."""

from __future__ import annotations

import cmath
import math
from functools import partial

import numpy as np

from caprelay.bank.locations import PHASES
from caprelay.relay.svc.assemble import BRANCHES
from caprelay.settings.svc import ReactorZone
from caprelay.simulator.grid import BUS, CONTACT_OHM
from caprelay.simulator.network import Equations, Inductor, Probe, Resistor
from caprelay.simulator.solver import Solver

DEFAULT_ANGLE_DEG = 130.0
_COIL_Q = 150.0
_GATE_DEG = 10.0


class ReactorModel:
    """It fires by the source's phase, as a control with a slow phase-locked loop does through a fault."""

    def __init__(self, zone: ReactorZone, solver: Solver) -> None:
        self.zone, self._solver = zone, solver
        self.angle_deg = DEFAULT_ANGLE_DEG
        network, coil_ohm = solver.network, 3 * zone.phase_v / zone.rated_a / 2
        self._coil_h = coil_ohm / (2 * math.pi * solver.nominal_hz)
        self.terminals = [f"{zone.name}: corner {phase}" for phase in PHASES]
        self.lines = [network.add(Resistor(BUS[phase], corner, CONTACT_OHM))
                      for phase, corner in zip(PHASES, self.terminals, strict=True)]
        self.valves = [network.add(Resistor(f"{zone.name}: {branch} anode", f"{zone.name}: {branch} cathode",
                                            CONTACT_OHM, closed=False)) for branch in BRANCHES]
        self.first_coils = [network.add(Inductor(corner, valve.a, self._coil_h, coil_ohm / _COIL_Q))
                            for corner, valve in zip(self.terminals, self.valves, strict=True)]
        self.second_coils = [network.add(Inductor(valve.b, self.terminals[k - 2], self._coil_h, coil_ohm / _COIL_Q))
                             for k, valve in enumerate(self.valves)]

    def start(self) -> None:
        """Call it once the network is whole."""
        network = self._solver.network
        probes: list[Probe] = [{self.terminals[k]: 1.0, self.terminals[k - 2]: -1.0} for k in range(3)]
        _, volts = Equations(network, probes).steady_state(
            np.array([emf.volts.get(1, 0j) for emf in network.emfs]), self._solver.nominal_hz)
        for k, branch_v in enumerate(volts):
            # Not at time 0, when the solver is still setting the scene.
            self._solver.at(self._solver.step_s, partial(self._aim, k, cmath.phase(branch_v) / (2 * math.pi)))

    def _seconds(self, turns: float) -> float:
        return turns * self._solver.step_s / self._solver.stepper.turns_per_step

    def _aim(self, k: int, phase_turns: float) -> None:
        """Time the next firing, and the next call: that comes halfway from a voltage zero to its peak."""
        solver = self._solver
        since_zero_turns = (solver.stepper.angle_turns + phase_turns + 0.25) % 0.5
        solver.at(solver.time_s + self._seconds(0.625 - since_zero_turns), partial(self._aim, k, phase_turns))
        wait_turns, room_deg = self.angle_deg / 360 - since_zero_turns, 180 - self.angle_deg
        if wait_turns > 0 and self._seconds(room_deg / 360) > 2 * solver.step_s:
            fire_s = solver.time_s + self._seconds(wait_turns) - solver.step_s / 2
            solver.at(fire_s, partial(solver.close, self.valves[k]))
            solver.at(fire_s + self._seconds(min(_GATE_DEG, room_deg) / 360), partial(solver.open, self.valves[k]))

    def fire_at(self, angle_deg: float) -> None:
        self.angle_deg = angle_deg

    def short_turns(self, branch: str, inductance_lost_pu: float) -> None:
        self._solver.changed()
        self.first_coils[BRANCHES.index(branch)].henries = self._coil_h * (1 - 2 * inductance_lost_pu)
