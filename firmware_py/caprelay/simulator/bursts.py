"""Makes a disturbance come and go."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from caprelay.simulator.solver import Solver


class Bursts:
    """Stands in for `act`, which begins or ends a disturbance. Each burst is queued only when the last is over."""

    def __init__(self, solver: Solver, act: Callable[[bool], None], on_s: float, off_s: float) -> None:
        self._solver, self._act, self._spans_s = solver, act, {True: on_s, False: off_s}
        self._running = self._on = False

    def __call__(self, begins: bool) -> None:
        self._running = begins
        if begins:
            self._switch(True)
        elif self._on:
            self._on = False
            self._act(False)

    def _switch(self, on: bool) -> None:
        if self._running:
            self._on = on
            self._act(on)
            self._solver.at(self._solver.time_s + self._spans_s[on], partial(self._switch, not on))
