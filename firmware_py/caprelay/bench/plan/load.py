"""Reads a plan and all that it names, so that a slip is found before anything is played."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from caprelay.bench.plan.rehearsal import check_names, make_stand_in, rehearsal_rig, shown_pickups
from caprelay.bench.plan.secondary import SecondaryChannels
from caprelay.bench.plan.steady import Staircase, SteadyBank
from caprelay.bench.plan.tables import Case, Heading, PlanTables, TimeCurve
from caprelay.bench.playback import open_record
from caprelay.bench.rig_file import Rig
from caprelay.bench.scaling import Output, same_id
from caprelay.bench.sequencer import Sequencer, State
from caprelay.bench.stand_in.relay import StandIn
from caprelay.bench.stand_in.tables import StandInTables
from caprelay.common.errors import InputError
from caprelay.common.samples import Source
from caprelay.common.tables import validate
from caprelay.settings.file import Settings, load_settings, parse_settings
from caprelay.settings.outputs import contact_name
from caprelay.simulator.answers import load_answer
from caprelay.simulator.scenario import load_scenario
from caprelay.simulator.simulation import Simulation


@dataclass(frozen=True)
class Step:
    """One test, ready to play: either a source, or one run of the sequencer after another."""

    case: Case
    settings: Settings | None
    stand_in: StandIn | None
    settle_s: float
    needs_scales: bool  # the rig is a real one, or stands for one
    labels: Mapping[str, str]  # the plan's spelling of each contact
    unit: str = ""  # of the quantity that it varies
    source: Source | None = None
    zero_s: float = 0.0
    truth: Mapping[str, Any] | None = None
    sequencers: Callable[[], list[Sequencer]] = list  # made on request, since a ramp has thousands of states


@dataclass(frozen=True)
class Plan:
    name: str
    description: str
    rig: Rig
    steps: tuple[Step, ...]
    heading: Heading
    n_tests: int  # with those that were not chosen


def check_scales(outputs: Iterable[Output], rig: Rig) -> None:
    if fitted := [output.channel.id for output in outputs if output.fitted]:
        raise InputError(f"{rig.origin}: gives no scale for {', '.join(fitted)}. A real relay's ratios stay put "
                         "through a plan, so add each scale under [outputs].")


def _curve_shots(test: TimeCurve, varied: Callable[[float, float], State]) -> list[list[State]]:
    return [[replace(varied(multiple * test.pickup, test.longest_s(multiple)), until=test.watch)]
            for multiple in test.multiples]


class _Loader:
    def __init__(self, tables: PlanTables, folder: Path, rig: Rig, wired_rig: Rig, bank: Settings | None) -> None:
        self._tables, self._folder, self._rig, self._wired_rig, self._given = tables, folder, rig, wired_rig, bank
        self._banks: dict[str, Settings] = {}
        self._stand_ins: dict[object, StandIn] = {}
        contacts = [*tables.stand_in.contacts, *(watch.contact for case in tables.tests for watch in case.watches)]
        self._labels = {contact_name(name): name for name in reversed(contacts) if name}

    def _path(self, name: str) -> Path:
        return self._folder / name.replace("\\", "/")

    def _settings(self, case: Case) -> Settings | None:
        name = case.bank or (None if self._given else self._tables.bank)
        if name is None:
            if not (self._given or case.is_secondary or case.record is not None):
                raise InputError('has no bank. Add bank = "FILE" to the plan, or give --bank.' + (
                    " Without a bank, vary the magnitude, angle, frequency or harmonic of the plan's [channels]."
                    if case.variation else ""))
            return self._given
        if name not in self._banks:
            inline = self._tables.banks.get(name)
            self._banks[name] = (load_settings(self._path(name)) if inline is None
                                 else parse_settings(inline, f"[banks.{name}]", self._folder))
        return self._banks[name]

    def _begin(self, case: Case, rig: Rig) -> Step:
        settings, stand_in = self._settings(case), None
        if rig.has_own_relay:
            key = (id(settings), case.is_secondary, shown_pickups(self._tables, case))
            stand_in = self._stand_ins.get(key) or make_stand_in(self._tables, case, settings, rig)
            self._stand_ins[key] = stand_in
        check_names(case, settings, stand_in, self._wired_rig)
        settle_s = self._tables.settle_s if case.settle_s is None else case.settle_s
        settle_s = max(settle_s, case.time_curve.rest_s) if case.time_curve else settle_s
        return Step(case, settings, stand_in, settle_s, not self._wired_rig.has_own_relay, self._labels)

    def _sequenced(self, step: Step, make: Callable[[bool], list[Sequencer]]) -> Step:
        """`make(True)` holds a ramp's two ends only, which is enough to find clipping."""
        for sequencer in make(True):
            if step.needs_scales:
                check_scales(sequencer.cue.outputs, self._rig)
        return replace(step, sequencers=partial(make, False))

    def _secondary(self, case: Case) -> Step:
        hardware = self._wired_rig.tables.hardware
        lines = list(hardware.status) if hardware else []
        for name in () if self._wired_rig.has_own_relay else self._tables.status:
            if not any(same_id(name, line) for line in lines):
                raise InputError(f"{self._rig.origin} has no status line {name!r}. Add it under [hardware].")
        channels = SecondaryChannels(self._tables, self._rig, lines)
        step, variation = self._begin(case, channels.rig), case.variation
        if step.stand_in:
            channels.columns(wire.id for wire in step.stand_in.settings.analog_wires())
        bank = step.settings if step.stand_in and not step.stand_in.extras else None

        def make(ends_only: bool) -> list[Sequencer]:
            runs: Sequence[Sequence[State]]
            if case.time_curve:
                runs = _curve_shots(case.time_curve, partial(channels.varied, case.time_curve))
            elif stepped := case.ramp or case.shot:
                steps = stepped.steps
                if ends_only and case.ramp:
                    steps = [(extreme(case.ramp.levels), case.ramp.dwell_s) for extreme in (min, max)]
                runs = [[channels.normal(seconds) if level is None else channels.varied(stepped, level, seconds)
                         for level, seconds in steps if seconds]]
            else:
                runs = [[channels.state(table, number) for number, table in enumerate(case.states or (), 1)]]
            return [Sequencer(channels.layout, channels.normal(step.settle_s), run, channels.rig, bank) for run in runs]

        return self._sequenced(replace(step, unit=channels.unit(variation) if variation else ""), make)

    def step(self, case: Case) -> Step:
        if case.is_secondary:
            return self._secondary(case)
        step = self._begin(case, self._rig)
        settings = step.settings
        if case.record is not None or settings is None:
            return replace(step, source=open_record(self._path(case.record or ""), self._rig, settings),
                           truth=load_answer(self._path(case.answer)) if case.answer else None)
        if test := case.time_curve:
            bank = SteadyBank(settings, test, "the time curve")
            return self._sequenced(replace(step, unit="pu"), lambda _: [
                Sequencer(bank.layout, bank.state(None, step.settle_s), run, self._rig, settings)
                for run in _curve_shots(test, bank.state)])
        if stepped := case.ramp or case.shot:
            stairs = Staircase(SteadyBank(settings, stepped, f"the {case.kind}"), stepped.steps)
            return replace(step, source=stairs, zero_s=stairs.zero_s,
                           unit="elements" if stepped.vary == "elements" else "pu")
        scenario = load_scenario(self._path(case.scenario)) if isinstance(case.scenario, str) else case.scenario
        if not (scenario and settings.banks):
            raise InputError(f"{settings.origin} has no bank to simulate. Play a record.")
        simulation = Simulation(settings.banks, scenario, "the scenario")
        return replace(step, source=simulation, truth=simulation.answer())


def load_plan(document: object, origin: Path, rig: Rig, bank: Settings | None, only: tuple[str, ...] = (), *,
              rehearse: bool = False, stand_in: StandInTables | None = None) -> Plan:
    """`bank` and `stand_in` replace the plan's own. With `only`, just the tests whose names hold one of those texts."""
    tables = validate(PlanTables, document, origin)
    if stand_in:
        tables = tables.model_copy(update={"stand_in": stand_in})
    played = rehearsal_rig(rig) if rehearse else rig
    loader, steps = _Loader(tables, origin.parent, played, rig, bank), []
    for number, case in enumerate(tables.tests, 1):
        if not only or any(text.casefold() in case.name.casefold() for text in only):
            try:
                steps.append(loader.step(case))
            except InputError as error:
                raise InputError(f"{origin}: [tests #{number}] {case.name}: {error}") from None
    if not steps:
        raise InputError(f"{origin}: no test's name holds {' or '.join(map(repr, only))}. "
                         f"Its tests are: {', '.join(case.name for case in tables.tests)}.")
    return Plan(tables.name or origin.stem, tables.description, played, tuple(steps), tables.report, len(tables.tests))
