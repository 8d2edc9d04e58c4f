from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Differential(Stage):
    def __init__(
        self,
        context: Context,
        channels: Sequence[int],
        signs: Sequence[float],
        first_slot: int,
        through_flag: int,
        slope: float,
        high_slope: float,
        through_a: float,
    ) -> None: ...
