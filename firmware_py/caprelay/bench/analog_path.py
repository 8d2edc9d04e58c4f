"""From the DACs' steps to an ADC's conversions: output stage, filter, the ADC's sinc3 and its own clock."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from caprelay.bench.rig_file import MAX_OUTPUTS, RigTables, Virtual
from caprelay.bench.scaling import MIDSCALE
from caprelay.common.samples import Floats

_GRID_S = 1e-6
_SETTLED = 1e-7  # what is left of a step where its tabulated response ends


def _step_response(filter_hz: float, adc_hz: float, n_points: int) -> Floats:
    """Through a second-order Butterworth filter and then sinc3, on a grid of `_GRID_S`."""
    phase = 2 * math.pi * filter_hz / math.sqrt(2) * _GRID_S * np.arange(n_points)
    response = 1 - np.exp(-phase) * (np.cos(phase) + np.sin(phase))
    points, width = np.arange(n_points), 1 / (adc_hz * _GRID_S)
    for _ in range(3):
        area = np.cumsum(response) - response / 2
        response = (area - np.interp(points - width, points, area, left=0.0)) / width
    return np.asarray(response / response[-1])


class AnalogPath:
    """Each conversion sums the responses to the steps before it, at the times when they really came."""

    def __init__(self, tables: RigTables, flaws: Virtual, outputs: list[int], start_s: float) -> None:
        """`outputs` count from 0. The ADC's first conversion ends at `start_s`, or up to a period later."""
        # An output keeps its errors whichever others are in use, as a real one does.
        self._random = np.random.default_rng([flaws.seed, 0])
        gain, corner, offset, bow, bend = self._random.uniform(-1, 1, (5, MAX_OUTPUTS))[:, outputs]
        self._outputs, self._noise_v = outputs, flaws.noise_uv * 1e-6
        self._full_scale_v = tables.full_scale_v * (1 + flaws.gain_error * gain)
        self._offset_v = flaws.offset_mv * 1e-3 * offset
        self._bow, self._bend = flaws.nonlinearity_codes / MIDSCALE * np.array([bow, bend])
        self.period_s = 1 / (flaws.adc_hz * (1 + flaws.clock_ppm * 1e-6))
        self.first_s = start_s + self._random.uniform() * self.period_s

        corners_hz = tables.filter_hz * (1 + flaws.filter_error * corner)
        self._span_s = 3 * self.period_s - math.log(_SETTLED) / (math.sqrt(2) * math.pi * corners_hz.min())
        n_points = math.ceil(self._span_s / _GRID_S) + 2
        self._to_come = 1 - np.column_stack([_step_response(hz, 1 / self.period_s, n_points) for hz in corners_hz])
        self._n_converted = 0
        self._times_s, self._status = np.array([-1e9]), np.zeros(1, np.int64)
        self._volts = self._offset_v[None, :]

    def add_steps(self, times_s: Floats, status: NDArray[np.int64], levels: Floats) -> None:
        """The outputs' levels, from -1 to 1, and the status bits, from each of these times on."""
        levels = levels[:, self._outputs]
        bent = levels + (1 - levels**2) * (self._bow + self._bend * levels)
        self._times_s, self._status = np.append(self._times_s, times_s), np.append(self._status, status)
        self._volts = np.concatenate([self._volts, bent * self._full_scale_v + self._offset_v])

    def convert(self, until_s: float) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """The conversions that end by `until_s`: their times, the volts at the terminals, and the status bits."""
        n_due = max(self._n_converted, math.floor((until_s - self.first_s) / self.period_s) + 1)
        at_s = self.first_s + self.period_s * np.arange(self._n_converted, n_due)
        self._n_converted = n_due
        latest = np.searchsorted(self._times_s, at_s, side="right") - 1
        n_moving = latest + 1 - np.searchsorted(self._times_s, at_s - self._span_s)
        steps = np.diff(self._volts, axis=0, prepend=self._volts[:1])
        volts = self._volts[latest]
        for age in range(n_moving.max(initial=0)):
            step = np.maximum(latest - age, 0)
            point = np.minimum((at_s - self._times_s[step]) / _GRID_S, len(self._to_come) - 1.000001)
            below = point.astype(np.intp)
            lower, upper = self._to_come.take(below, axis=0), self._to_come.take(below + 1, axis=0)
            volts -= steps.take(step, axis=0) * (lower + (point - below)[:, None] * (upper - lower))
        volts += self._noise_v * self._random.standard_normal(volts.shape)
        status = self._status[latest]
        keep = max(0, int(np.searchsorted(self._times_s, until_s - self._span_s)) - 1)
        self._times_s, self._status, self._volts = self._times_s[keep:], self._status[keep:], self._volts[keep:]
        return at_s, volts, status
