from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

RMS_ORDER: int

class Quantities(Stage):
    def __init__(
        self, context: Context, first_slot: int, channels: Sequence[Sequence[int]], weights: Sequence[complex],
        order: int,
    ) -> None: ...
