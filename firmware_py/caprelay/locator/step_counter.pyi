from collections.abc import Sequence
from enum import IntEnum

from caprelay.core.stage import Context, Stage

class StepCode(IntEnum):
    COUNTED = 0
    UNDONE = 1

class StepCounter(Stage):
    def __init__(
        self, context: Context, channels: Sequence[int], weights: Sequence[complex], largest: float, confirm_s: float,
        knows_switching: bool, energised_slot: int, total_slot: int, flag_slot: int,
    ) -> None: ...
