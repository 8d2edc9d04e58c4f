from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class CapacitorVoltage(Stage):
    def __init__(
        self, context: Context, channels: Sequence[Sequence[int]], weights: Sequence[Sequence[float]],
        integrate: bool, first_slot: int,
    ) -> None: ...
    def watch(self, pickup_pu: float, of_crest: bool) -> None: ...
