from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class CapacitorVoltage(Stage):
    def __init__(
        self, context: Context, channels: Sequence[Sequence[int]], weights: Sequence[Sequence[float]],
        integrate: bool, first_slot: int,
    ) -> None: ...
