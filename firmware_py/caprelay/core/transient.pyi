from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from caprelay.core.memory import Owner
from caprelay.samples import Floats

def pack(matrix: Floats) -> Floats: ...

class Stepper(Owner):
    step_index: int
    angle_turns: float
    turns_per_step: float
    turns_per_step2: float
    level: float
    level_per_step: float
    states: Floats
    source_gains: Floats
    channel_gains: Floats
    watched: Floats
    crossed: NDArray[np.uint8]
    def __init__(self, n_states: int, waves: Floats, stage_times: ArrayLike, leads_steps: Sequence[float],
                 biquads: ArrayLike, substeps: int) -> None: ...
    def load(self, matrix: Floats, drift_per_step: Floats | None, watched: Sequence[float]) -> None: ...
    def run(self, until_step: int, samples: Floats) -> int: ...
