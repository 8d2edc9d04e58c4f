"""One axis of a plot: its range, its round ticks, and where a value falls."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from caprelay.common.samples import Floats


def _round_step(span: float, whole: bool) -> float:
    rough = span / 6
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough * 0.999)
    return max(step, 1.0) if whole else step


class Axis:
    """Maps values to pixels from `start_px` to `end_px`. With `widen` the ends move out to a tick."""

    def __init__(self, values: Floats, start_px: float, end_px: float, *, log: bool, widen: bool) -> None:
        self.start_px, self.end_px, self.log = start_px, end_px, log
        shown = self._scaled(values)
        shown = shown[np.isfinite(shown)]
        low, high = (float(shown.min()), float(shown.max())) if shown.size else (0.0, 1.0)
        if high - low <= max(1e-9 * abs(high), 1e-300):
            margin = abs(high) * 0.05 or 1.0
            low, high = low - margin, high + margin
        step = _round_step(high - low, whole=log or bool((shown == np.round(shown)).all()))
        if log and high - low <= 2:
            self._use_few_decades(low, high)
            return
        if widen or log:
            low, high = math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step
        self._low: float = low
        self._high: float = high
        ticks = [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
        self.ticks: list[float] = [10.0**tick for tick in ticks] if log else ticks
        self.minor_ticks: list[float] = [k * tick for tick in self.ticks[:-1] for k in range(2, 10)
                                         if log and step == 1]

    def _use_few_decades(self, low: float, high: float) -> None:
        """Ends and numbers at 1, 2 and 5, since whole decades would leave most of the plot empty."""
        decades = [10.0**power for power in range(math.floor(low) - 1, math.ceil(high) + 1)]
        numbered = [k * decade for decade in decades for k in (1, 2, 5)]
        first = max(tick for tick in numbered if math.log10(tick) <= low + 1e-12)
        last = min(tick for tick in numbered if math.log10(tick) >= high - 1e-12 and tick > first)
        self._low, self._high = math.log10(first), math.log10(last)
        self.ticks = [tick for tick in numbered if first <= tick <= last]
        self.minor_ticks = [k * decade for decade in decades for k in range(3, 10) if first < k * decade < last]

    def _scaled(self, values: ArrayLike) -> Floats:
        numbers = np.asarray(values, float)
        return np.log10(np.where(numbers > 0, numbers, np.nan)) if self.log else numbers

    def pixels(self, values: ArrayLike) -> Floats:
        share = (self._scaled(values) - self._low) / (self._high - self._low)
        return self.start_px + share * (self.end_px - self.start_px)

    def pixel(self, value: float) -> float:
        return round(float(self.pixels(value)), 1)

    def holds(self, value: float) -> bool:
        return min(self.start_px, self.end_px) <= self.pixel(value) <= max(self.start_px, self.end_px)


def si_prefix(value: float) -> tuple[float, str]:
    """The size of the unit that suits a magnitude, and its prefix."""
    return (1e3, "k") if value >= 1e3 else (1e-3, "m") if 0 < value < 1 else (1.0, "")


def tick_text(value: float) -> str:
    return f"{value:.10g}".replace("-", "−")
