"""What stands between the network and the samples: transformers, the recorder's noise, and contacts."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from caprelay.bank.circuit import Circuit
from caprelay.bank.roles import ALL_TAPS, AUXILIARY_CURRENTS, BRIDGE_CURRENTS
from caprelay.common.samples import Block, Channel
from caprelay.settings.channels import AnalogWire, StatusWire
from caprelay.simulator.grid import BUS
from caprelay.simulator.network import Probe
from caprelay.simulator.scenario import Disturbance, Scenario
from caprelay.simulator.solver import Solver

_UNBALANCE_CT_A = 5.0
_GROUND_CT_A = 50.0


def rating(circuit: Circuit, role: str) -> float:
    """The rms level that a channel's noise and offset are stated against."""
    if role in ("in", *BRIDGE_CURRENTS, *AUXILIARY_CURRENTS):
        return _UNBALANCE_CT_A
    if role == "ig":
        return _GROUND_CT_A
    if role in ("vn", "vnn", "vod", "v3v0"):
        return circuit.base(role) * (0.1 if circuit.bank.floats or role == "v3v0" else 0.05)
    own_level = role in ALL_TAPS or role in circuit.string_roles
    return abs(circuit.solve().signals[role]) if own_level else circuit.base(role)


def _idle() -> bool:
    return False


class _Input(NamedTuple):
    channel: Channel
    probe: Probe
    gain: float  # from primary to recorded, with the transformer's error
    lead_s: float
    rating: float  # as recorded
    offset: float


class Instruments:
    """A channel that several zones name is recorded once, as the first of them describes it."""

    def __init__(self, solver: Solver, scenario: Scenario, rng: np.random.Generator) -> None:
        self._solver, self._scenario = solver, scenario
        self._rng = rng
        self._noise = np.random.Generator(np.random.SFC64(int(rng.integers(1 << 62))))
        self._inputs: dict[str, _Input] = {}
        self._contacts: dict[str, tuple[StatusWire, Callable[[], bool]]] = {}
        self._lost_vts: Counter[str] = Counter()
        self._gaps = 0
        self.snr_db = scenario.snr_db

    def add_analog(self, wire: AnalogWire, unit: str, probe: Probe, rated: float, *, replace: bool = False,
                   summed: bool = False) -> None:
        """Record `probe` so that the wire's ratio and inversion give it back. `rated` is in primary units.

        A `summed` probe adds to what the channel has already, as the steps behind one CT do.
        """
        scenario = self._scenario
        ratio, angle, offset = self._rng.uniform(-1, 1, 3)
        if (known := self._inputs.get(wire.id.casefold())) and not replace:
            if summed:
                self._inputs[wire.id.casefold()] = known._replace(probe={**known.probe, **probe},
                                                                  rating=known.rating + rated / wire.ratio)
            return
        self._inputs[wire.id.casefold()] = _Input(
            Channel(wire.id, unit), probe, (-1 if wire.invert else 1) * (1 + ratio * scenario.ratio_error) / wire.ratio,
            angle * scenario.angle_error_deg / 360 / self._solver.nominal_hz, rated / wire.ratio,
            offset * scenario.adc_offset * rated / wire.ratio,
        )

    def add_status(self, wire: StatusWire, read: Callable[[], bool]) -> None:
        """`read` is asked after every action of the solver."""
        if self._contacts.setdefault(wire.id.casefold(), (wire, read))[1] is _idle:
            self._contacts[wire.id.casefold()] = wire, read

    def add_idle_status(self, wire: StatusWire) -> None:
        """A breaker that reads open unless its bank is simulated too."""
        self._contacts.setdefault(wire.id.casefold(), (wire, _idle))

    @property
    def analog(self) -> tuple[Channel, ...]:
        return tuple(entry.channel for entry in self._inputs.values())

    @property
    def status(self) -> tuple[str, ...]:
        return tuple(wire.id for wire, _ in self._contacts.values())

    def start(self, frequency_hz: float) -> None:
        _, probes, gains, leads_s, ratings, offsets = zip(*self._inputs.values(), strict=True)
        self._ratings, self._offsets = np.array(ratings), np.array(offsets)
        self._solver.start(probes, gains, leads_s, frequency_hz)

    def vt_loss(self, disturbance: Disturbance, begins: bool) -> None:
        for phase in disturbance.poles:
            self._lost_vts[BUS[phase]] += 1 if begins else -1
        for column, entry in enumerate(self._inputs.values()):
            # A VT between two lines is lost with either of them.
            lost = len(entry.probe) < 3 and any(count and node in entry.probe for node, count in self._lost_vts.items())
            self._solver.stepper.channel_gains[column] = 0.0 if lost else entry.gain

    def gap(self, _: Disturbance, begins: bool) -> None:
        self._gaps += 1 if begins else -1

    def record(self, n_samples: int) -> Block:
        analog = np.empty((n_samples, len(self._inputs)))
        status = np.empty((n_samples, len(self._contacts)), np.uint8)
        done = 0
        while done < n_samples:
            end = done + self._solver.run(analog[done:])
            status[done:end] = [read() != wire.invert for wire, read in self._contacts.values()]
            if self._gaps:
                analog[done:end] = math.nan
            done = end
        noise = self._noise.standard_normal(analog.shape)
        noise *= self._ratings * 10 ** (-self.snr_db / 20)
        analog += noise
        analog += self._offsets
        return Block(analog, status)
