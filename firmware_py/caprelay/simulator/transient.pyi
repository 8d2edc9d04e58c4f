from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from caprelay.core.memory import Owner

MODULATED_ORDERS: int

def pack(matrix: NDArray[np.float64]) -> NDArray[np.float64]: ...

class Stepper(Owner):
    step_index: int
    angle_turns: float
    turns_per_step: float
    turns_per_step2: float
    level: float
    level_per_step: float
    states: NDArray[np.float64]
    source_gains: NDArray[np.float64]
    channel_gains: NDArray[np.float64]
    watched: NDArray[np.float64]
    crossed: NDArray[np.uint8]
    def __init__(self, n_states: int, waves: NDArray[np.float64], stage_times: ArrayLike, leads_steps: Sequence[float],
                 biquads: ArrayLike, substeps: int) -> None: ...
    def tune(self, channel: int, gain: float, a1: float, a2: float) -> None: ...
    def delay(self, delays_steps: Sequence[float]) -> None: ...
    def modulate(self, knots: NDArray[np.complex128] | None, knot_steps: int) -> None: ...
    def load(self, matrix: NDArray[np.float64], drift_per_step: NDArray[np.float64] | None,
             watched: Sequence[float]) -> None: ...
    def run(self, until_step: int, samples: NDArray[np.float64]) -> int: ...
