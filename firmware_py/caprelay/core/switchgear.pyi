from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Poles(Stage):
    def __init__(self, context: Context, poles: Sequence[int], first_slot: int) -> None: ...

class StepShare(Stage):
    def __init__(
        self, context: Context, breakers: Sequence[int], sizes: Sequence[float], channels: Sequence[int],
    ) -> None: ...
