"""A relay's whole SVC and a scenario as a source of samples."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.common.samples import Block
from caprelay.common.tables import validate
from caprelay.common.textfile import read_toml
from caprelay.settings.file import Settings
from caprelay.simulator.scenario import load_scenario
from caprelay.simulator.simulation import Run, Simulation
from caprelay.simulator.svc.current_transformer import SaturatingCt
from caprelay.simulator.svc.plant import Plant, choose
from caprelay.simulator.svc.scenario import SvcScenario

_STEPS_PER_CYCLE = 720  # so a thyristor fires within a quarter of a degree


class SvcSimulation(Simulation):
    def __init__(self, settings: Settings, scenario: SvcScenario, name: str = "simulation") -> None:
        if not settings.banks:
            raise InputError(f"{settings.origin}: has no bank to simulate. Add a [[banks]] table.")

        def extend(run: Run) -> None:
            Plant(settings, scenario, name, run)

        super().__init__(settings.banks, scenario, name, extend=extend, steps_per_cycle=_STEPS_PER_CYCLE)
        self._frequency_hz = settings.frequency_hz
        ratios = {wire.id.casefold(): wire.ratio for wire in settings.analog_wires()}
        currents = {channel.id: column for column, channel in enumerate(self.layout.analog) if channel.unit == "A"}
        self._limits = {
            choose(currents, each.channel, f"{name}: [saturation #{number}] channel"):
            each.limit_a / ratios[each.channel.casefold()] for number, each in enumerate(scenario.saturation, 1)
        }

    def blocks(self) -> Iterator[Block]:
        cts = {column: SaturatingCt(limit, self._frequency_hz, self.layout.rate_hz)
               for column, limit in self._limits.items()}
        for block in super().blocks():
            for column, ct in cts.items():
                block.analog[:, column] = ct.distort(block.analog[:, column])
            yield block


def simulate_file(settings: Settings, path: Path, seed: int | None = None) -> Simulation:
    """A scenario file, on the banks alone or on all the zones that the settings have."""
    has_other_zones = bool(settings.tables.other_zones())
    scenario = validate(SvcScenario, read_toml(path), path) if has_other_zones else load_scenario(path)
    if seed is not None:
        scenario = scenario.model_copy(update={"seed": seed})
    if isinstance(scenario, SvcScenario):
        return SvcSimulation(settings, scenario, str(path))
    return Simulation(settings.banks, scenario, str(path))
