from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from caprelay.core.memory import Owner
from caprelay.core.stage import Context, Stage

ALL_STAGES: int
SET_SIGNAL: int
HEADER_SIGNALS: int
SIGNALS_PER_CHANNEL: int
STAGE_LIMIT: int

class Engine(Owner):
    context: Context
    n_analog: int
    n_status: int
    def __init__(
        self, context: Context, stages: Sequence[Stage], inputs: Sequence[tuple[int, int, int]],
        n_signals: int, n_analog: int, n_status: int,
    ) -> None: ...
    def process(
        self, analog: NDArray[np.float64], status: NDArray[np.uint8],
        contacts: NDArray[np.uint64] | None = None, clipped: int = 0,
    ) -> int: ...
    def post(self, stage: int, code: int, argument: int) -> bool: ...
    def commands_waiting(self) -> int: ...
    def pause(self) -> None: ...
    def has_answered(self) -> bool: ...
    def resume(self, successor: Engine | None = None) -> None: ...
    def first_step(self) -> int: ...
    def snapshot(self) -> tuple[NDArray[np.float64], int, int]: ...
    def preset(self, slot: int, values: Sequence[float]) -> None: ...
