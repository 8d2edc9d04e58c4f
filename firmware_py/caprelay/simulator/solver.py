"""Runs a network through time: a queue of actions, switches that open at current zero, and slow drift."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from caprelay.common.samples import Floats
from caprelay.simulator.network import STAGE_TIMES, Capacitor, Equations, Network, Probe, Resistor
from caprelay.simulator.transient import Stepper, pack

STEPS_PER_CYCLE = 128  # at least; and at least two a sample
ANTI_ALIAS_CUTOFF = 0.4  # of the sampling rate
_WAVE_POINTS = 2048
_LEAD_IN_SAMPLES = 64  # before the first sample, for the anti-alias filter to settle
_CVT_SETTLING, _LONGEST_LEAD_IN_S = 16, 5.0  # time constants of its slow mode
_LONGEST_ARC_CYCLES = 3.0  # a current that has no zero is cut after this
# A drifting network's matrix is interpolated over this long, or over this much change if that comes first.
_DRIFT_HORIZON_S, _DRIFT_SPAN_PU = 4.0, 1e-3
_WARMTH_RANGE = (0.5, 1.5)  # however many ramps add up, a capacitance stays positive
_MOST_CACHED = 256


def _butterworth(cutoff_per_step: float) -> list[tuple[float, float, float]]:
    """A fourth-order low-pass as two biquads (gain, a1, a2), by the bilinear transform."""
    k = math.tan(math.pi * cutoff_per_step)
    biquads = []
    for damping in (2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8)):
        a0 = 1 + damping * k + k * k
        biquads.append((k * k / a0, 2 * (k * k - 1) / a0, (1 - damping * k + k * k) / a0))
    return biquads


def _band_pass(tuned_per_step: float, q: float) -> tuple[float, float, float]:
    """A series tuned circuit into its burden, as a biquad (gain, a1, a2)."""
    k = math.tan(math.pi * tuned_per_step)
    a0 = 1 + k / q + k * k
    return k / q / a0, 2 * (k * k - 1) / a0, (1 - k / q + k * k) / a0


class Solver:
    """Build the network and queue actions with `at`; then call `start` once and `run` until done.

    Actions queued for time 0 or before set the scene: the run starts in the steady state that they leave.
    """

    def __init__(self, network: Network, rate_hz: float, nominal_hz: float,
                 steps_per_cycle: int = STEPS_PER_CYCLE) -> None:
        self.network, self.rate_hz, self.nominal_hz = network, rate_hz, nominal_hz
        self._substeps = max(2, math.ceil(steps_per_cycle * nominal_hz / rate_hz))
        self.step_s = 1 / (rate_hz * self._substeps)
        self._queue: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._opening: dict[Resistor, int] = {}  # and the step at which each is cut regardless
        self._watched: list[Resistor] = []
        self._matrices: dict[tuple[tuple[Resistor, ...], ...], Floats] = {}
        self._probes: Sequence[Probe] = ()
        self._stale, self._running = True, False
        self._warmed_step, self._reload_step = 0, math.inf

    @property
    def time_s(self) -> float:
        return self.stepper.step_index * self.step_s

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        """Call `action` at the first step that starts at or after `time_s`."""
        heapq.heappush(self._queue, (math.ceil(time_s / self.step_s - 1e-6), next(self._order), action))

    def close(self, switch: Resistor) -> None:
        self._opening.pop(switch, None)
        switch.closed = self._stale = True

    def open(self, switch: Resistor) -> None:
        """Part the contacts. The current flows on to its next zero, as in a breaker or a thyristor."""
        if self._running and switch.closed:
            arc_steps = round(_LONGEST_ARC_CYCLES / self.nominal_hz / self.step_s)
            self._opening.setdefault(switch, self.stepper.step_index + arc_steps)
        else:
            switch.closed = False
        self._stale = True

    def changed(self) -> None:
        """Call this before changing a part's value or a capacitor's rate of warming."""
        if self._running:
            elapsed_s = (self.stepper.step_index - self._warmed_step) * self.step_s
            self._warmed_step = self.stepper.step_index
            for capacitor in self.network.capacitors:
                warmth = capacitor.warmth + capacitor.warming_per_s * elapsed_s
                capacitor.warmth = min(max(warmth, _WARMTH_RANGE[0]), _WARMTH_RANGE[1])
        self._matrices.clear()
        self._stale = True

    def resize(self, capacitor: Capacitor, farads: float) -> None:
        """Open or short a part of a capacitor's inside.

        What opens takes its charge away and leaves the voltage, so charge is trapped. A short leaves the
        charge and drops the voltage, so an impulse of current follows.
        """
        self.changed()
        if farads > capacitor.farads:
            self.stepper.states[self.network.capacitors.index(capacitor)] *= capacitor.farads / farads
        capacitor.farads = farads

    def start(self, probes: Sequence[Probe], gains: Sequence[float], leads_s: Sequence[float],
              frequency_hz: float, cvts: Sequence[tuple[float, float]] = (), delays_s: Sequence[float] = ()) -> None:
        """Each probe becomes a channel, through a transformer with that gain and that lead in time.

        `cvts` gives each a tuned circuit's Q, or 0, and its frequency per unit. `delays_s` are the recorder's.
        """
        network, self._probes = self.network, probes
        orders = sorted({order for emf in network.emfs for order in emf.volts})
        spectrum = np.array([[emf.volts.get(order, 0j) for emf in network.emfs] for order in orders])
        turns = np.arange(_WAVE_POINTS) / _WAVE_POINTS
        waves = math.sqrt(2) * (np.exp(2j * np.pi * np.outer(turns, orders))[:, :, None] * spectrum).real.sum(1)
        self.stepper = stepper = Stepper(
            len(network.capacitors) + len(network.inductors), waves, STAGE_TIMES,
            [lead_s / self.step_s for lead_s in leads_s], _butterworth(ANTI_ALIAS_CUTOFF / self._substeps),
            self._substeps,
        )
        lead_in_samples = _LEAD_IN_SAMPLES + math.ceil(max(delays_s, default=0) * self.rate_hz)
        for channel, (q, tuned_pu) in enumerate(cvts):
            if q:
                stepper.tune(channel, *_band_pass(tuned_pu * self.nominal_hz * self.step_s, q))
                settling_s = min(_CVT_SETTLING / (2 * math.pi * self.nominal_hz * q), _LONGEST_LEAD_IN_S)
                lead_in_samples = max(lead_in_samples, math.ceil(settling_s * self.rate_hz))
        if any(delays_s):
            stepper.delay([delay_s / self.step_s for delay_s in delays_s])
        stepper.channel_gains[:] = gains
        stepper.turns_per_step = frequency_hz * self.step_s
        self._act()

        slopes = stepper.turns_per_step2, stepper.level_per_step
        stepper.turns_per_step2 = stepper.level_per_step = 0.0
        stepper.step_index = -lead_in_samples * self._substeps
        stepper.angle_turns = stepper.step_index * stepper.turns_per_step % 1
        equations = Equations(network, ())
        for order, emf_v in zip(orders, spectrum * stepper.source_gains * stepper.level, strict=True):
            phasors, _ = equations.steady_state(emf_v, order * stepper.turns_per_step / self.step_s)
            stepper.states[:] += math.sqrt(2) * (phasors * np.exp(2j * np.pi * order * stepper.angle_turns)).real
        self._load()
        stepper.run(0, np.empty((lead_in_samples + 1, len(probes))))
        stepper.turns_per_step2, stepper.level_per_step = slopes
        self._running = True

    def run(self, samples: Floats) -> int:
        """Do what is due, then fill `samples` up to the next action. Returns how many, which may be none."""
        stepper = self.stepper
        self._act()
        if self._stale or stepper.step_index >= self._reload_step:
            self._load()
        next_action = self._queue[0][0] if self._queue else 1 << 62
        made = stepper.run(int(min([next_action, self._reload_step, *self._opening.values()])), samples)
        for switch, crossed in zip(self._watched, stepper.crossed, strict=True):
            if crossed or stepper.step_index >= self._opening[switch]:
                del self._opening[switch]
                switch.closed, self._stale = False, True
        return made

    def _act(self) -> None:
        while self._queue and self._queue[0][0] <= self.stepper.step_index:
            heapq.heappop(self._queue)[2]()

    def _load(self) -> None:
        stepper = self.stepper
        last_a = dict(zip(self._watched, stepper.watched, strict=True)) if self._watched else {}
        self._watched = list(self._opening)
        currents: list[Probe] = [{switch: 1.0} for switch in self._watched]
        probes = [*self._probes, *currents]
        drift, self._reload_step = None, math.inf
        if fastest_per_s := max((abs(capacitor.warming_per_s) for capacitor in self.network.capacitors), default=0):
            self.changed()
            horizon_steps = max(1, round(min(_DRIFT_HORIZON_S, _DRIFT_SPAN_PU / fastest_per_s) / self.step_s))
            equations = Equations(self.network, probes)
            matrix = pack(equations.step_matrix(self.step_s))
            drift = (pack(equations.step_matrix(self.step_s, horizon_steps * self.step_s)) - matrix) / horizon_steps
            self._reload_step = stepper.step_index + horizon_steps
        else:
            # Thyristors come back to the same few circuits in every cycle.
            key = (tuple(r for r in self.network.resistors if r.closed), tuple(self._watched))
            if key not in self._matrices:
                if len(self._matrices) >= _MOST_CACHED:
                    self._matrices.clear()
                self._matrices[key] = pack(Equations(self.network, probes).step_matrix(self.step_s))
            matrix = self._matrices[key]
        stepper.load(matrix, drift, [last_a.get(switch, 0.0) for switch in self._watched])
        self._stale = False
