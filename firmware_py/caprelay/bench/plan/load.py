"""Reads a plan and all that it names, so that a slip is found before anything is played."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from caprelay.bank.locations import find_location
from caprelay.bench.plan.steady import Staircase
from caprelay.bench.plan.tables import Case, Expectation, PlanTables, Ramp
from caprelay.bench.playback import open_record
from caprelay.bench.rig_file import Rig
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Layout, Source
from caprelay.common.tables import validate
from caprelay.relay.relay import Relay
from caprelay.settings.file import Settings, load_settings, parse_settings
from caprelay.simulator.answers import load_answer
from caprelay.simulator.scenario import load_scenario
from caprelay.simulator.simulation import Simulation


@dataclass(frozen=True)
class Step:
    """One test, ready to play."""

    case: Case
    settings: Settings | None
    source: Source
    settle_s: float
    zero_s: float = 0.0
    truth: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Plan:
    name: str
    description: str
    rig: Rig
    steps: tuple[Step, ...]


def _idle_relay(settings: Settings) -> Relay:
    """A relay that is never fed, to ask for the names of its contacts and elements."""
    analog = tuple(Channel(name) for name in dict.fromkeys(wire.id for wire in settings.analog_wires()))
    status = tuple(dict.fromkeys(wire.id for wire in settings.status_wires()))
    return Relay(settings, Layout(settings.origin, 64 * settings.frequency_hz, analog, status))


def sensed_contacts(rig: Rig, settings: Settings | None) -> tuple[str, ...]:
    if rig.tables.hardware:
        return tuple(rig.tables.hardware.contacts)
    return _idle_relay(settings).contact_names if settings else ()


class _Loader:
    def __init__(self, tables: PlanTables, folder: Path, rig: Rig, bank: Settings | None) -> None:
        self._tables, self._folder, self._rig, self._given = tables, folder, rig, bank
        self._banks: dict[str, Settings] = {}

    def _path(self, name: str) -> Path:
        return self._folder / name.replace("\\", "/")

    def _settings(self, case: Case) -> Settings | None:
        name = case.bank or (None if self._given else self._tables.bank)
        if name is None:
            if not self._given and (self._rig.is_virtual or case.record is None):
                raise InputError('has no bank. Add bank = "FILE" to the plan, or give --bank.')
            return self._given
        if name not in self._banks:
            inline = self._tables.banks.get(name)
            self._banks[name] = (load_settings(self._path(name)) if inline is None
                                 else parse_settings(inline, f"[banks.{name}]", self._folder))
        return self._banks[name]

    def _check_names(self, case: Case, settings: Settings | None) -> None:
        """A misspelt name would make `never` pass whatever the relay did."""
        if not (case.expect or case.ramp):
            return
        relay = _idle_relay(settings) if settings and self._rig.is_virtual else None
        contacts = sensed_contacts(self._rig, settings)
        zones = relay.status()["zones"] if relay else {}
        # An element with a flag for each phase, such as "50P A", is named without the phase.
        elements = dict.fromkeys(re.sub(r" [ABC](-\w+)*$", "", flag) for zone in zones.values()
                                 for flag in zone["flags"] if not flag.endswith(" pickup"))
        watchers: list[Expectation | Ramp] = [*case.expect, *filter(None, [case.ramp])]
        for watcher in watchers:
            if watcher.contact and watcher.contact not in contacts:
                raise InputError(f"{self._rig.origin} senses no contact {watcher.contact!r}. "
                                 f"Name one of: {', '.join(contacts) or 'none'}.")
            for kind, name, known in (("element", watcher.element, elements), ("zone", watcher.zone, zones)):
                if relay and name and name.casefold() not in map(str.casefold, known):
                    raise InputError(f"the relay has no {kind} {name!r}. Name one of: {', '.join(known)}.")
        for expected in case.expect:
            if settings and expected.location and expected.event in ("element_failure", "fuse_blown"):
                places = dict.fromkeys(place for bank in settings.banks for place in bank.circuit.locations)
                find_location(expected.location, list(places))

    def step(self, case: Case) -> Step:
        settings = self._settings(case)
        self._check_names(case, settings)
        settle_s = self._tables.settle_s if case.settle_s is None else case.settle_s
        if case.record is not None or settings is None:
            source = open_record(self._path(case.record or ""), self._rig, settings)
            return Step(case, settings, source, settle_s,
                        truth=load_answer(self._path(case.answer)) if case.answer else None)
        steps: list[tuple[float | None, float]]
        if case.ramp:
            steps = [(level, case.ramp.dwell_s) for level in case.ramp.levels]
            stairs = Staircase(settings, case.ramp, steps, "the ramp")
        elif case.shot:
            steps = [(case.shot.level, case.shot.hold_s), (None, case.shot.after_s)]
            stairs = Staircase(settings, case.shot, steps, "the shot")
        else:
            scenario = load_scenario(self._path(case.scenario)) if isinstance(case.scenario, str) else case.scenario
            if not (scenario and settings.banks):
                raise InputError(f"{settings.origin} has no bank to simulate. Play a record.")
            simulation = Simulation(settings.banks, scenario, "the scenario")
            return Step(case, settings, simulation, settle_s, truth=simulation.answer())
        return Step(case, settings, stairs, settle_s, stairs.zero_s)


def load_plan(document: object, origin: Path, rig: Rig, bank: Settings | None, only: tuple[str, ...] = ()) -> Plan:
    """`bank` stands in for the plan's own. With `only`, just the tests whose names hold one of those texts."""
    tables = validate(PlanTables, document, origin)
    loader, steps = _Loader(tables, origin.parent, rig, bank), []
    for number, case in enumerate(tables.tests, 1):
        if not only or any(text.casefold() in case.name.casefold() for text in only):
            try:
                steps.append(loader.step(case))
            except InputError as error:
                raise InputError(f"{origin}: [tests #{number}] {case.name}: {error}") from None
    if not steps:
        raise InputError(f"{origin}: no test's name holds {' or '.join(map(repr, only))}. "
                         f"Its tests are: {', '.join(case.name for case in tables.tests)}.")
    return Plan(tables.name or origin.stem, tables.description, rig, tuple(steps))
