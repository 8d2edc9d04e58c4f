"""Adds the reactors, the faults inside zones, and the other zones' CTs to a simulation of the banks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TypeVar

from caprelay.bank.circuit import GROUND
from caprelay.bank.locations import PHASES
from caprelay.common.errors import InputError
from caprelay.settings.channels import AnalogWire
from caprelay.settings.file import Settings
from caprelay.settings.svc import BRANCH_ENDS, BRANCH_STARTS, CURRENTS, VOLTAGES, BusZone, Currents, ReactorZone
from caprelay.simulator.grid import BUS
from caprelay.simulator.network import Part, Probe, Resistor
from caprelay.simulator.simulation import Run
from caprelay.simulator.svc.reactor import ReactorModel
from caprelay.simulator.svc.scenario import SvcScenario, ZoneFault

T = TypeVar("T")


def choose(known: Mapping[str, T], name: str | None, place: str) -> T:
    """The one of that name, or the only one."""
    matches = [value for key, value in known.items() if name is None or key.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"{place} must be one of: {', '.join(known) or 'none, in these settings'}.")
    return matches[0]


def _total(probes: Iterable[Probe]) -> Probe:
    total: defaultdict[str | Part, float] = defaultdict(float)
    for probe in probes:
        for key, weight in probe.items():
            total[key] += weight
    return total


class Plant:
    """Everything hangs on one bus, and the bus zone's own CTs are on its only infeed."""

    def __init__(self, settings: Settings, scenario: SvcScenario, name: str, run: Run) -> None:
        self._settings, self._run, self._name = settings, run, name
        if len(settings.tables.buses) > 1:
            raise InputError(f"{settings.origin}: has several buses, and the simulator has one. Remove the others.")
        self._reactors = {zone.name: ReactorModel(zone, run.solver) for zone in settings.tables.reactors}
        self._banks = {bank.zone.name: bank for bank in run.banks}
        # For each zone and phase: where a fault at its terminals lands, and what flows into it.
        self._terminals = {bus.name: list(BUS.values()) for bus in settings.tables.buses}
        self._currents: dict[str, list[Probe]] = {bus.name: [{}, {}, {}] for bus in settings.tables.buses}
        for zone, bank in self._banks.items():
            self._terminals[zone] = [switch.b for switch in bank.breaker.switches.values()]
            self._currents[zone] = [bank.probe(role) for role in CURRENTS]
        for zone, reactor in self._reactors.items():
            self._terminals[zone], self._currents[zone] = reactor.terminals, [{line: 1.0} for line in reactor.lines]
        for number, fault in enumerate(scenario.zone_faults, 1):
            self._add_fault(fault, f"{name}: [zone_faults #{number}]")
        self._schedule(scenario)
        self._wire()

    def _add_fault(self, fault: ZoneFault, place: str) -> None:
        zone = choose({zone: zone for zone in self._terminals}, fault.zone, f"{place} zone")
        nodes, solver, disturbance = self._terminals[zone], self._run.solver, fault.as_disturbance
        if fault.place == "valves":
            nodes = [valve.a for valve in choose(self._reactors, zone, f"{place} at the valves, zone").valves]
        meeting = GROUND if "G" in (disturbance.phases or "") else place
        for k in map("ABC".index, disturbance.poles):
            arc = solver.network.add(Resistor(nodes[k], meeting, fault.ohm, closed=False))
            solver.at(fault.start_s, partial(solver.close, arc))
            if fault.end_s:
                solver.at(fault.end_s, partial(solver.open, arc))
            if zone not in self._reactors:  # whose line currents hold it already
                self._currents[zone][k] = _total([self._currents[zone][k], {arc: 1.0}])

    def _schedule(self, scenario: SvcScenario) -> None:
        solver = self._run.solver
        for number, firing in enumerate(scenario.firing, 1):
            reactor = choose(self._reactors, firing.reactor, f"{self._name}: [firing #{number}] reactor")
            solver.at(firing.time_s, partial(reactor.fire_at, firing.angle_deg))
        for number, short in enumerate(scenario.shorted_turns, 1):
            reactor = choose(self._reactors, short.reactor, f"{self._name}: [shorted_turns #{number}] reactor")
            solver.at(short.time_s, partial(reactor.short_turns, short.branch, short.inductance_lost_pu))
        for reactor in self._reactors.values():
            reactor.start()

    def _record(self, channels: Currents, roles: Iterable[str], probes: Iterable[Probe], rated: float) -> None:
        for role, probe in zip(roles, probes, strict=True):
            wire: AnalogWire | None = getattr(channels, role, None)
            if wire:
                self._run.instruments.add_analog(wire, "V" if role in VOLTAGES else "A", probe, rated, replace=True)

    def _wire_terminals(self, zone: BusZone | ReactorZone, currents: Iterable[Probe]) -> None:
        self._record(zone.channels, VOLTAGES, [{node: 1.0} for node in BUS.values()], zone.phase_v)
        self._record(zone.channels, CURRENTS, currents, zone.rated_a)

    def _wire(self) -> None:
        for name, bank in self._banks.items():
            wires = Currents(**{role: wire for role, wire in bank.zone.channels.analog.items() if role in CURRENTS})
            self._record(wires, CURRENTS, self._currents[name], bank.zone.circuit.base_a)
        for name, reactor in self._reactors.items():
            zone = reactor.zone
            self._wire_terminals(zone, self._currents[name])
            for roles, coils in ((BRANCH_STARTS, reactor.first_coils), (BRANCH_ENDS, reactor.second_coils)):
                self._record(zone.channels, roles, [{coil: 1.0} for coil in coils], zone.rated_a / 3**0.5)
        for bus in self._settings.tables.buses:
            self._wire_terminals(bus, map(_total, zip(*self._currents.values(), strict=True)))
        for resistor in self._settings.tables.resistors:
            damped = {name: bank for name, bank in self._banks.items() if bank.zone.bank.reactor_parallel_ohm}
            bank = choose(damped, resistor.bank, f"{self._settings.origin}: bank of resistor {resistor.name!r}")
            feeds = [bank.breaker.switches[phase].b for phase in PHASES]
            parts = [next(part for part in self._run.network.resistors if part.a == feed) for feed in feeds]
            self._record(resistor.channels, CURRENTS, [{part: 1.0} for part in parts], resistor.rated_a)
