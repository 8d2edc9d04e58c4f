"""The waveforms of ramps and shots: a bank's solved steady states, one after another."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.bank.locations import find_location
from caprelay.bank.roles import is_current
from caprelay.bench.plan.tables import Variation
from caprelay.bench.sequencer import State
from caprelay.bench.synthesis import Wave
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.channels import StatusWire, find_wires
from caprelay.settings.file import Settings
from caprelay.settings.steps import unwatched_mvar

LEAD_S = 0.3  # of the healthy state, before time zero
_SAMPLES_PER_CYCLE = 128
_BLOCK_ROWS = 8192


def _is_live(zone: BankZone, role: str, phasor: complex) -> bool:
    """More than the solver's rounding."""
    return abs(phasor) > 1e-10 * zone.circuit.base(role)


def _roles(variation: Variation) -> list[str]:
    return [name.strip().casefold() for name in variation.channels]


def _varied(zone: BankZone, variation: Variation, level: float) -> dict[str, complex]:
    """Each role's rms phasor."""
    circuit = zone.circuit
    if variation.location is not None:
        location = find_location(variation.location, circuit.locations)
        farads = circuit.healthy_farads.copy()
        if variation.vary == "capacitance":
            if level < -1:
                raise InputError(f"a capacitance cannot change by {level:g}. For 1 % less, write -0.01.")
            farads[circuit.locations.index(location)] *= 1 + level
        elif level in range((most := circuit.branches[location].most_elements()) + 1):
            farads = circuit.farads({location: Damage(int(level))})
        else:
            raise InputError(f"{level:g} elements cannot fail in {location.label}. Use whole numbers from 0 to {most}.")
        return circuit.solve(farads).signals
    if level < 0:
        raise InputError(f"a level of {level:g} is negative. It is a magnitude in per unit.")
    signals = circuit.solve().signals
    for role in _roles(variation):
        if role not in zone.channels.named:
            raise InputError(f"{role!r} is not a wired role. Use any of: {', '.join(zone.channels.named)}.")
        is_live = _is_live(zone, role, signals[role])
        signals[role] = level * circuit.base(role) * (signals[role] / abs(signals[role]) if is_live else 1)
    return signals


class SteadyBank:
    """The banks of a settings file, with one quantity to vary."""

    def __init__(self, settings: Settings, variation: Variation, name: str) -> None:
        self._variation, self._target, self._line_hz = variation, settings.bank(variation.zone), settings.frequency_hz
        # The varied bank comes last, so that it has its way on a channel that it shares.
        self._zones = sorted(settings.banks, key=lambda zone: zone is self._target)
        channels = {wire.id.casefold(): Channel(wire.id, "A" if is_current(role) else "V")
                    for zone in self._zones for role, wire in zone.channels.named.items()}
        breakers = {wire.id.casefold(): not wire.invert
                    for wire in find_wires([zone.channels.breaker for zone in self._zones], StatusWire)}
        status = {wire.id.casefold(): (wire.id, breakers.get(wire.id.casefold(), wire.invert))
                  for wire in settings.status_wires()}
        self.status = tuple(state for _, state in status.values())
        self.layout = Layout(name, _SAMPLES_PER_CYCLE * self._line_hz, tuple(channels.values()),
                             tuple(name for name, _ in status.values()))

    def phasors(self, level: float | None) -> list[complex]:
        """By column, as the relay must read them. A level of None is the healthy bank."""
        variation, phasors = self._variation, dict[str, complex]()
        bus_pu = level if variation.vary == "bus" and level is not None else 1.0
        varied_roles = _roles(variation)
        for zone in self._zones:
            varied = level is not None and zone is self._target
            signals = _varied(zone, variation, level or 0.0) if varied else zone.circuit.solve().signals
            if mvar := unwatched_mvar(zone, self._zones):
                healthy = zone.circuit.solve().signals
                phasors |= {wire.id.casefold(): bus_pu * healthy[role] * mvar / zone.mvar / wire.factor
                            for role, wire in zone.channels.shared.items()}
            for role, wire in zone.channels.named.items():
                phasor = signals[role] if _is_live(zone, role, signals[role]) else 0.0
                others = phasors.get(wire.id.casefold(), 0.0) if role in zone.channels.shared else 0.0
                if varied and role in varied_roles:
                    others *= level or 0.0  # the relay reads its share of the whole, so every step's current follows
                phasors[wire.id.casefold()] = others + bus_pu * phasor / wire.factor
        return [phasors[channel.id.casefold()] for channel in self.layout.analog]

    def state(self, level: float | None, seconds: float) -> State:
        waves = tuple(Wave(abs(phasor), math.degrees(cmath.phase(phasor)), self._line_hz)
                      for phasor in self.phasors(level))
        return State("healthy" if level is None else f"{level:g}", seconds, waves, self.status)


class Staircase:
    """A source that holds each (level, seconds) in turn."""

    def __init__(self, bank: SteadyBank, steps: Sequence[tuple[float | None, float]]) -> None:
        steps, rate_hz = [(None, LEAD_S), *steps], bank.layout.rate_hz
        self._status = np.array([bank.status], np.uint8)
        self._peaks = np.array([bank.phasors(level) for level, _ in steps]) * math.sqrt(2)
        self._ends = np.rint(np.cumsum([seconds for _, seconds in steps]) * rate_hz)
        self.zero_s = float(self._ends[0] / rate_hz)
        self.layout = replace(bank.layout, n_samples=int(self._ends[-1]))

    def blocks(self) -> Iterator[Block]:
        n_samples = int(self._ends[-1])
        for start in range(0, n_samples, _BLOCK_ROWS):
            samples = np.arange(start, min(n_samples, start + _BLOCK_ROWS))
            rotor = np.exp(2j * np.pi * (samples % _SAMPLES_PER_CYCLE) / _SAMPLES_PER_CYCLE)
            peaks = self._peaks[np.searchsorted(self._ends, samples, side="right")]
            yield Block((peaks * rotor[:, None]).real, np.repeat(self._status, len(samples), axis=0))
