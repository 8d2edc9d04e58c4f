"""One bank in the simulated network: its breaker, its reactors, its capacitors and their failures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from caprelay.bank.circuit import GROUND
from caprelay.bank.locations import PHASES, Location, find_location
from caprelay.bank.roles import ON_THE_BUS, PHASE_CURRENTS, is_current
from caprelay.common.errors import InputError
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.channels import StatusWire, find_wires
from caprelay.settings.steps import unwatched_mvar
from caprelay.simulator.grid import BUS, Poles
from caprelay.simulator.instruments import Instruments, rating
from caprelay.simulator.network import Capacitor, Inductor, Probe, Resistor
from caprelay.simulator.rack import Place, Rack
from caprelay.simulator.scenario import Disturbance, Failure, Scenario
from caprelay.simulator.solver import Solver

DISCHARGE_S = 50.0  # the units' own resistors: down to 50 V in about five minutes
NEUTRAL_VT_OHM = 2e7  # a resistive potential device
FUSE_CLEARING_S = 3e-4
_FAST_DISCHARGE_S = 0.005  # while switched off; stands in for the minutes that a real bank waits
_RESTRIKE_CYCLES = 1.0  # after the contacts part: half a cycle or more after the pole has cleared
REACTOR_Q = 200.0  # of a reactor without a damping resistor
_OPEN_PU, _SHORTED_PU = 1e-6, 1e6  # of the healthy capacitance


class BankModel:
    def __init__(self, zone: BankZone, solver: Solver, scenario: Scenario, rng: np.random.Generator) -> None:
        self.zone, self._solver, self._scenario = zone, solver, scenario
        circuit, network = zone.circuit, solver.network
        self._nodes = [f"{zone.name}: {node}" for node in circuit.nodes]
        self._errors = 1 + scenario.tolerance * rng.uniform(-1, 1, len(circuit.healthy_farads))
        self.capacitors = [
            network.add(Capacitor(self._end(row, 1), self._end(row, -1), farads, 1 / DISCHARGE_S))
            for row, farads in zip(circuit.incidence, circuit.healthy_farads * self._errors, strict=True)
        ]
        self.racks = {location: Rack(branch) for location, branch in circuit.branches.items()}
        self.breaker = Poles(solver, {phase: (BUS[phase], terminal)
                                      for phase, terminal in zip(PHASES, self._nodes[:3], strict=True)})
        self._add_reactors_and_resistors()
        for name, node in zip(circuit.nodes, self._nodes, strict=True):
            if name == "neutral" and zone.bank.grounding == "ungrounded":
                network.add(Resistor(node, GROUND, NEUTRAL_VT_OHM))
        self._flashovers: Counter[tuple[Location, int]] = Counter()
        self._suns: list[Disturbance] = []
        self._contacts: dict[int, tuple[Location, float]] = {}
        self._leaks: dict[int, tuple[Location, float]] = {}

    def _end(self, incidence: np.ndarray, sign: int) -> str:
        return next((node for node, entry in zip(self._nodes, incidence, strict=True) if entry == sign), GROUND)

    def _add_reactors_and_resistors(self) -> None:
        circuit, network = self.zone.circuit, self._solver.network
        nodes = {GROUND: GROUND, **dict(zip(circuit.nodes, self._nodes, strict=True))}
        for a, b, henries, damped in circuit.reactors:
            winding_ohm = 0.0 if damped else 2 * math.pi * circuit.bank.frequency_hz * henries / REACTOR_Q
            network.add(Inductor(nodes[a], nodes[b], henries, winding_ohm))
        for a, b, ohm in circuit.resistors:
            network.add(Resistor(nodes[a], nodes[b], ohm))

    def probe(self, role: str) -> Probe:
        circuit = self.zone.circuit
        row = circuit.roles.index(role)
        if role in ON_THE_BUS:
            weights = zip(BUS.values(), circuit.node_probes[row, :3], strict=True)
            return {node: weight for node, weight in weights if weight}
        if is_current(role):
            return dict(zip(self.capacitors, circuit.current_probes[row], strict=True))
        return dict(zip(self._nodes, circuit.node_probes[row], strict=True))

    def wire(self, instruments: Instruments) -> None:
        channels = self.zone.channels
        for role, wire in channels.named.items():
            instruments.add_analog(wire, "A" if is_current(role) else "V", self.probe(role),
                                   rating(self.zone.circuit, role), summed=role in channels.shared)
        if channels.breaker and not channels.breaker.poles:
            instruments.add_status(channels.breaker, lambda: not self.breaker.all_open)
        for phase, pole in zip(PHASES, channels.breaker.poles if channels.breaker else (), strict=False):
            instruments.add_status(pole, partial(self.breaker.is_closed, phase))
        for status in find_wires(channels.other_steps, StatusWire):
            instruments.add_idle_status(status)

    def add_unswitched_steps(self, instruments: Instruments, simulated: Sequence[BankZone]) -> None:
        """The steps behind its CTs that are always in, but are not among the `simulated`, as one sound bank."""
        zone, circuit = self.zone, self.zone.circuit
        if not (mvar := unwatched_mvar(zone, simulated)):
            return
        amps = circuit.base_a * mvar / zone.mvar
        farads = amps / circuit.base_v / (2 * math.pi * zone.bank.frequency_hz)
        for phase, role in zip(PHASES, PHASE_CURRENTS, strict=True):
            leg = self._solver.network.add(Capacitor(BUS[phase], f"{zone.name}: other steps", farads, 1 / DISCHARGE_S))
            if wire := zone.channels.shared.get(role):
                instruments.add_analog(wire, "A", {leg: 1.0}, amps, summed=True)

    def locate(self, label: str) -> Location:
        return find_location(label, self.zone.circuit.locations)

    def _follow(self, location: Location) -> None:
        """Give a branch's capacitor the value that its rack now has."""
        k = self.zone.circuit.locations.index(location)
        healthy = self.zone.circuit.healthy_farads[k]
        farads = min(max(self.racks[location].farads(), _OPEN_PU * healthy), _SHORTED_PU * healthy)
        farads *= math.prod(factor for where, factor in self._contacts.values() if where == location)
        self._solver.resize(self.capacitors[k], farads * self._errors[k])

    def fail(self, failure: Failure) -> None:
        solver, location = self._solver, self.locate(failure.location)
        places = [place for place, _ in self.racks[location].fail(failure)]
        if self._scenario.fuse_discharge and self.zone.bank.fusing == "internal" and failure.time_s > 0:
            self.racks[location].arcing.update(places)
            solver.at(solver.time_s + FUSE_CLEARING_S - solver.step_s / 2, partial(self._clear, location, places))
        self._follow(location)

    def _clear(self, location: Location, places: list[Place]) -> None:
        self.racks[location].arcing -= Counter(places)
        self._follow(location)

    def repair(self, location: Location) -> None:
        self.racks[location] = Rack(self.racks[location].branch)
        self._follow(location)

    def check(self, disturbance: Disturbance) -> None:
        if disturbance.location is not None:
            most = self.racks[self.locate(disturbance.location)].branch.groups
            if (disturbance.groups or 1) > most:
                raise InputError(f"groups = {disturbance.groups}, but {disturbance.location} has only {most}.")

    def flashover(self, disturbance: Disturbance, begins: bool) -> None:
        location = self.locate(disturbance.location or "")
        rack = self.racks[location]
        self._flashovers[location, disturbance.groups or (rack.branch.groups + 1) // 2] += 1 if begins else -1
        rack.flashed_groups = max((groups for where, groups in +self._flashovers if where == location), default=0)
        self._follow(location)

    def loose_contact(self, disturbance: Disturbance, begins: bool) -> None:
        location = self.locate(disturbance.location or "")
        if begins:
            self._contacts[id(disturbance)] = location, 1 + (disturbance.change_pu or 0.0)
        else:
            self._contacts.pop(id(disturbance), None)
        self._follow(location)

    def leakage(self, disturbance: Disturbance, begins: bool) -> None:
        """A dry-band arc across the location, which draws `change_pu` of its current."""
        if begins:
            self._leaks[id(disturbance)] = self.locate(disturbance.location or ""), disturbance.change_pu or 0.0
        else:
            self._leaks.pop(id(disturbance), None)
        self._solver.changed()
        for location, capacitor in zip(self.racks, self.capacitors, strict=False):
            capacitor.leakage_per_s = 2 * math.pi * self._solver.nominal_hz * sum(
                share for where, share in self._leaks.values() if where == location)

    def channel_id(self, disturbance: Disturbance) -> str:
        """Of the input that a disturbance names by its role or its id."""
        wires, wanted = self.zone.channels.named, (disturbance.input or "").casefold()
        role = wanted if wanted in wires else next((r for r, w in wires.items() if w.id.casefold() == wanted), None)
        if role is None:
            raise InputError(f"input = {disturbance.input!r} is not wired. Use one of: {', '.join(wires)}.")
        if disturbance.kind == "ct_saturation" and not is_current(role):
            raise InputError(f"input = {disturbance.input!r} is a voltage, and ct_saturation needs a current.")
        return wires[role].id

    def bank_off(self, disturbance: Disturbance, begins: bool) -> None:
        self.breaker.hold_open(disturbance.poles, begins)
        if begins and disturbance.restrike:
            self._solver.at(self._solver.time_s + _RESTRIKE_CYCLES / self._solver.nominal_hz,
                            partial(self._restrike, disturbance.poles[0]))
        if not begins:
            self._discharge()
        elif not disturbance.trapped_charge:
            # Every pole has cleared within two cycles.
            self._solver.at(self._solver.time_s + 2 / self._solver.nominal_hz, self._discharge)

    def _restrike(self, phase: str) -> None:
        """An open pole breaks down against the trapped charge, and clears again at the next current zero."""
        if not self.breaker.is_closed(phase):
            self._solver.close(self.breaker.switches[phase])
            self._solver.open(self.breaker.switches[phase])

    def _discharge(self) -> None:
        dead = self.breaker.all_open and not any(switch.closed for switch in self.breaker.switches.values())
        self._solver.changed()
        for capacitor in self.capacitors:
            capacitor.discharge_per_s = 1 / (_FAST_DISCHARGE_S if dead else DISCHARGE_S)

    def sun(self, disturbance: Disturbance, begins: bool) -> None:
        self._solver.changed()
        (self._suns.append if begins else self._suns.remove)(disturbance)
        for location, capacitor in zip(self.racks, self.capacitors, strict=False):
            capacitor.warming_per_s = sum(
                (sun.change_pu or 0.0) / ((sun.end_s or 0.0) - sun.start_s) for sun in self._suns
                if (self.locate(sun.location) == location if sun.location else location.phase[0] in sun.poles)
            )
