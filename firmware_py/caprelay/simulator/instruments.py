"""What stands between the network and the samples: transformers, the recorder's noise, and contacts."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from caprelay.bank.circuit import Circuit
from caprelay.bank.roles import ALL_TAPS, AUXILIARY_CURRENTS, BRIDGE_CURRENTS
from caprelay.common.samples import Block, Channel, Floats
from caprelay.settings.channels import AnalogWire, StatusWire
from caprelay.simulator.grid import BUS
from caprelay.simulator.input_faults import GainWander, InputFault
from caprelay.simulator.network import Probe
from caprelay.simulator.scenario import Disturbance, Scenario
from caprelay.simulator.solver import Solver

_UNBALANCE_CT_A = 5.0
_GROUND_CT_A = 50.0
_CVT_Q_RANGE = (0.4, 1.0)  # of the scenario's cvt_q
_CVT_DETUNING_PU = 0.005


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
        self._ratio_steps: dict[int, tuple[str, float]] = {}
        self._faults: dict[int, InputFault] = {}
        self._gaps = self._n_samples = 0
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
        scenario, solver = self._scenario, self._solver
        # Each CVT has its own burden and tuning.
        cvts = [(scenario.cvt_q * self._rng.uniform(*_CVT_Q_RANGE), 1 + _CVT_DETUNING_PU * self._rng.uniform(-1, 1))
                if set(probe) <= set(BUS.values()) else (0.0, 1.0) for probe in probes]
        delays_s = [max(0.0, scenario.skew_s if channel.unit == "A" else -scenario.skew_s) for channel in self.analog]
        self._wander = GainWander(scenario.gain_wander_pu, len(probes), self._rng) if scenario.gain_wander_pu else None
        solver.start(probes, gains, leads_s, frequency_hz, cvts, delays_s)

    def vt_loss(self, disturbance: Disturbance, begins: bool) -> None:
        for phase in disturbance.poles:
            self._lost_vts[BUS[phase]] += 1 if begins else -1
        self._set_gains()

    def ratio_step(self, channel_id: str, disturbance: Disturbance, begins: bool) -> None:
        if begins:
            self._ratio_steps[id(disturbance)] = channel_id.casefold(), 1 + (disturbance.change_pu or 0.0)
        else:
            self._ratio_steps.pop(id(disturbance), None)
        self._set_gains()

    def input_fault(self, channel_id: str, disturbance: Disturbance, begins: bool) -> None:
        if begins:
            column = list(self._inputs).index(channel_id.casefold())
            self._faults[id(disturbance)] = InputFault(disturbance, column, self._ratings[column],
                                                       self._solver.nominal_hz, self._solver.rate_hz)
        else:
            self._faults.pop(id(disturbance), None)

    def _set_gains(self) -> None:
        for column, (name, entry) in enumerate(self._inputs.items()):
            gain = entry.gain * math.prod(factor for where, factor in self._ratio_steps.values() if where == name)
            # A VT between two lines is lost with either of them.
            lost = len(entry.probe) < 3 and any(count and node in entry.probe for node, count in self._lost_vts.items())
            self._solver.stepper.channel_gains[column] = 0.0 if lost else gain

    def gap(self, _: Disturbance, begins: bool) -> None:
        self._gaps += 1 if begins else -1

    def _times_s(self, start: int, end: int) -> Floats:
        """Of those rows of the block in the making."""
        return np.arange(self._n_samples + start, self._n_samples + end, dtype=float) / self._solver.rate_hz

    def record(self, n_samples: int) -> Block:
        analog = np.empty((n_samples, len(self._inputs)))
        status = np.empty((n_samples, len(self._contacts)), np.uint8)
        done = 0
        while done < n_samples:
            end = done + self._solver.run(analog[done:])
            status[done:end] = [read() != wire.invert for wire, read in self._contacts.values()]
            for fault in self._faults.values():
                fault.apply(analog[done:end, fault.column], self._times_s(done, end))
            if self._gaps:
                analog[done:end] = math.nan
            done = end
        if self._wander and n_samples:
            self._wander.apply(analog, self._times_s(0, n_samples))
        self._n_samples += n_samples
        noise = self._noise.standard_normal(analog.shape)
        noise *= self._ratings * 10 ** (-self.snr_db / 20)
        analog += noise
        analog += self._offsets
        return Block(analog, status)
