from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class NegativeSequenceDirection(Stage):
    def __init__(
        self, context: Context, channels: Sequence[int], slot: int, reach_ohm: float, phase_v: float
    ) -> None: ...
