"""The rig as a test sees it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from caprelay.bench.playback import open_record, play, prepare
from caprelay.bench.programme import DEFAULT_SETTLE_S
from caprelay.bench.responses import Playback
from caprelay.bench.rig_file import load_rig
from caprelay.common.samples import Source
from caprelay.common.tables import validate
from caprelay.settings.file import Settings, load_settings
from caprelay.simulator.scenario import Scenario, load_scenario
from caprelay.simulator.simulation import Simulation

File = str | os.PathLike[str]


class BenchRig:
    """A run with too many late updates fails the test that made it."""

    def __init__(self, rig: File) -> None:
        self._rig = load_rig(rig)
        self.is_virtual = self._rig.is_virtual

    def play(self, bank: File | None, record: File, *, settle_s: float = DEFAULT_SETTLE_S) -> Playback:
        settings = None if bank is None else load_settings(bank)
        return self._play(open_record(Path(record), self._rig, settings), settings, settle_s)

    def simulate(self, bank: File, scenario: File | Mapping[str, Any], *,
                 settle_s: float = DEFAULT_SETTLE_S) -> Playback:
        """`scenario` is a scenario file, or its keys."""
        settings = load_settings(bank)
        table = (validate(Scenario, dict(scenario), "scenario") if isinstance(scenario, Mapping)
                 else load_scenario(scenario))
        return self._play(Simulation(settings.banks or settings.bank(), table, "scenario"), settings, settle_s)

    def _play(self, source: Source, settings: Settings | None, settle_s: float) -> Playback:
        run = play(prepare(source, self._rig, settings, settle_s=settle_s))
        if not run.timing.trusted:
            raise AssertionError(run.timing.describe())
        return run
