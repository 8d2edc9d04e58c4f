"""Banks and a scenario as a source of samples, with the answer that a relay should give."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import MAX_SAMPLES_PER_CYCLE, MIN_SAMPLES_PER_CYCLE, Block, Layout
from caprelay.settings.bank_zone import BankZone
from caprelay.simulator.bank_model import BankModel
from caprelay.simulator.bursts import Bursts
from caprelay.simulator.grid import Grid
from caprelay.simulator.instruments import Instruments
from caprelay.simulator.network import Network
from caprelay.simulator.rack import Rack
from caprelay.simulator.restless_bus import RestlessBus
from caprelay.simulator.scenario import DRIFTS, PASSING, Disturbance, Failure, Kind, Scenario
from caprelay.simulator.solver import STEPS_PER_CYCLE, Solver

BLOCK_SAMPLES = 4096
_SAMPLES_PER_CYCLE = 64


class Run:
    """One pass through a scenario. It goes on for as long as `advance` is called, and takes new events.

    Its methods may be called from any thread. Before the start, `extend` may add parts to `network`, actions
    to `solver` and channels to `instruments`.
    """

    def __init__(self, zones: Sequence[BankZone], scenario: Scenario, name: str,
                 extend: Callable[[Run], None] | None, steps_per_cycle: int) -> None:
        self.scenario = scenario
        nominal_hz, phase_v = zones[0].bank.frequency_hz, zones[0].bank.phase_voltage_v
        rate_hz = scenario.rate_hz or _SAMPLES_PER_CYCLE * nominal_hz
        if not MIN_SAMPLES_PER_CYCLE <= rate_hz / nominal_hz <= MAX_SAMPLES_PER_CYCLE:
            raise InputError(f"{name}: rate_hz = {rate_hz:g} is {rate_hz / nominal_hz:.1f} samples a cycle. "
                             f"Use {MIN_SAMPLES_PER_CYCLE} to {MAX_SAMPLES_PER_CYCLE} a cycle.")
        if any(zone.bank.phase_voltage_v != phase_v for zone in zones):
            raise InputError(f"{name}: the banks differ in voltage_kv, and the simulator has one bus. "
                             "Simulate each from a file of its own.")
        grid_rng, bank_rng, instrument_rng, flicker_rng = map(np.random.default_rng,
                                                              np.random.SeedSequence(scenario.seed).spawn(4))
        self.network = Network()
        self.solver = Solver(self.network, rate_hz, nominal_hz, steps_per_cycle)
        source_ohm = phase_v / sum(zone.circuit.base_a for zone in zones) / scenario.short_circuit_ratio
        self.grid = Grid(self.solver, scenario, phase_v, source_ohm, grid_rng, zones[0].circuit.sequence)
        self._restless = RestlessBus(self.solver, self.network.emfs[:3], flicker_rng)
        self.instruments = Instruments(self.solver, scenario, instrument_rng)
        self.banks = [BankModel(zone, self.solver, scenario, bank_rng) for zone in zones]
        for bank in self.banks:
            bank.wire(self.instruments)
        for bank in self.banks:
            bank.add_unswitched_steps(self.instruments, zones)
        if extend:
            extend(self)
        self.grid.set_bus_voltage()

        self.n_samples = 0
        self.layout = Layout(name, rate_hz, self.instruments.analog, self.instruments.status, scenario.start_utc)
        self._failures: list[Failure] = []
        self._disturbances: list[tuple[Disturbance, Callable[[bool], None]]] = []
        self._lock = threading.RLock()
        self._answers: list[dict[str, Any]] = []
        self._expect(scenario.failures, name)
        for number, disturbance in enumerate(scenario.disturbances, 1):
            try:
                self._disturb(disturbance)
            except InputError as error:
                raise InputError(f"{name}: [disturbances #{number}] {error}") from None
        self.instruments.start(self.grid.frequency_hz(0.0))

    @property
    def time_s(self) -> float:
        """The time of the next sample."""
        return self.n_samples / self.layout.rate_hz

    def advance(self, n_samples: int) -> Block:
        with self._lock:
            self.n_samples += n_samples
            return self.instruments.record(n_samples)

    def inject(self, event: Failure | Disturbance) -> None:
        """Add an event while running. One timed in the past starts now, and keeps its length."""
        with self._lock:
            if isinstance(event, Failure):
                self._expect([event.model_copy(update={"time_s": max(event.time_s, self.time_s)})])
            else:
                late_s = max(self.time_s - event.start_s, 0.0)
                end_s = event.end_s and event.end_s + late_s
                self._disturb(event.model_copy(update={"start_s": event.start_s + late_s, "end_s": end_s}))

    def end(self, kind: Kind) -> None:
        """End now each disturbance of this kind that has begun and has no end of its own."""
        with self._lock:
            for k, (disturbance, act) in enumerate(self._disturbances):
                if disturbance.kind == kind and disturbance.end_s is None and disturbance.start_s <= self.time_s:
                    self._disturbances[k] = disturbance.model_copy(update={"end_s": self.time_s}), act
                    self.solver.at(self.time_s, partial(act, False))

    def repair(self, location: str | None = None, bank: str | None = None) -> None:
        """Put new units in one location, or in all. Its failures so far leave the answer."""
        with self._lock:
            model = self._bank(bank)
            places = [model.locate(location)] if location else list(model.racks)
            self._failures = [
                failure for failure in self._failures if failure.time_s > self.time_s
                or self._bank(failure.bank) is not model or model.locate(failure.location) not in places
            ]
            self._expect([])
            for place in places:
                self.solver.at(self.time_s, partial(model.repair, place))

    def set_noise(self, snr_db: float) -> None:
        self.instruments.snr_db = snr_db

    def _bank(self, name: str | None) -> BankModel:
        matches = [bank for bank in self.banks if name is None or bank.zone.name.casefold() == name.casefold()]
        if len(matches) != 1:
            raise InputError(f"needs bank to be one of: {', '.join(bank.zone.name for bank in self.banks)}.")
        return matches[0]

    def _expect(self, added: Sequence[Failure], origin: str = "") -> None:
        """Rehearse all failures on spare racks, so that an impossible one is refused before any is queued."""
        spares = {(bank, location): Rack(rack.branch) for bank in self.banks for location, rack in bank.racks.items()}
        failures, answers = [*self._failures, *added], []
        for number, failure in sorted(enumerate(failures, 1), key=lambda entry: entry[1].time_s):
            try:
                bank = self._bank(failure.bank)
                location = bank.locate(failure.location)
                counts = [count for _, count in spares[bank, location].fail(failure)]
            except InputError as error:
                raise InputError(f"{origin}: [failures #{number}] {error}" if origin else str(error)) from None
            answers += [{"time": failure.time_s, **location._asdict(), "count": count, "zone": bank.zone.name}
                        for count in ([sum(counts)] if all(counts) else counts)]
        self._failures, self._answers = failures, answers
        for failure in added:
            self.solver.at(failure.time_s, partial(self._bank(failure.bank).fail, failure))

    def _actor(self, disturbance: Disturbance) -> Callable[[Disturbance, bool], None]:
        """What begins and ends a disturbance."""
        grid, instruments = self.grid, self.instruments
        act = {
            "fault": grid.shunt, "load": grid.shunt, "open_pole": grid.open_pole, "voltage": grid.voltage,
            "frequency": grid.frequency, "vt_loss": instruments.vt_loss, "gap": instruments.gap,
            "flicker": self._restless.disturb, "inrush": self._restless.disturb,
        }.get(disturbance.kind)
        if act:
            return act
        bank = self._bank(disturbance.bank)
        if disturbance.input is not None:
            return partial(instruments.ratio_step if disturbance.kind == "ratio_step" else instruments.input_fault,
                           bank.channel_id(disturbance))
        bank.check(disturbance)
        return {"bank_off": bank.bank_off, "flashover": bank.flashover, "sun": bank.sun, "leakage": bank.leakage,
                "loose_contact": bank.loose_contact}[disturbance.kind]

    def _disturb(self, disturbance: Disturbance) -> None:
        disturbance = copy.copy(disturbance)  # each is told from its equals by identity
        act: Callable[[bool], None] = partial(self._actor(disturbance), disturbance)
        if disturbance.on_s and disturbance.off_s:
            act = Bursts(self.solver, act, disturbance.on_s, disturbance.off_s)
        self._disturbances.append((disturbance, act))
        self.solver.at(disturbance.start_s, partial(act, True))
        if disturbance.end_s is not None:
            self.solver.at(disturbance.end_s, partial(act, False))

    def answer(self, bank_file: str = "") -> dict[str, Any]:
        """What happened, or is queued to, fit for JSON. A failure with a count of 0 is an external fuse."""
        last_s = max(self.scenario.length_s, self.time_s)
        spans = [{"kind": d.kind, "start": d.start_s, "end": last_s if d.end_s is None else d.end_s,
                  "phases": d.phases or "ABC",
                  **d.model_dump(exclude={"kind", "start_s", "end_s", "phases"}, exclude_none=True)}
                 for d, _ in self._disturbances]
        return {
            "format": 1, "bank": bank_file, "snr_db": self.instruments.snr_db, "trip": self.scenario.trip,
            "failures": copy.deepcopy(self._answers),
            "disturbances": [span for span in spans if span["kind"] not in DRIFTS],
            "drifts": [span for span in spans if span["kind"] in DRIFTS],
            **({"passing": True} if any(span["kind"] in PASSING for span in spans) else {}),
        }


class Simulation:
    """A source that gives the same samples each time it is read. `name` is what errors call the scenario."""

    def __init__(self, zones: BankZone | Sequence[BankZone], scenario: Scenario, name: str = "simulation", *,
                 extend: Callable[[Run], None] | None = None, steps_per_cycle: int = STEPS_PER_CYCLE) -> None:
        self.zones = [zones] if isinstance(zones, BankZone) else list(zones)
        self.scenario = scenario
        self._new_run = partial(Run, self.zones, scenario, name, extend, steps_per_cycle)
        first = self._new_run()
        self._unused: Run | None = first
        self._answer = first.answer()
        self._n_samples = max(1, round(scenario.length_s * first.layout.rate_hz))
        self.layout = replace(first.layout, n_samples=self._n_samples)

    def start(self) -> Run:
        """A live run from time 0."""
        run, self._unused = self._unused or self._new_run(), None
        return run

    def blocks(self) -> Iterator[Block]:
        run = self.start()
        while run.n_samples < self._n_samples:
            yield run.advance(min(BLOCK_SAMPLES, self._n_samples - run.n_samples))

    def answer(self, bank_file: str = "") -> dict[str, Any]:
        return {**copy.deepcopy(self._answer), "bank": bank_file}
