from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Outputs(Stage):
    def __init__(
        self, context: Context, contacts: Sequence[tuple[int, int, int, int]], flags: Sequence[int], reset_input: int,
        reset_known: int, changed_slot: int,
    ) -> None: ...

class TripSent(Stage):
    def __init__(self, context: Context, paths: Sequence[tuple[int, int]], slot: int, changed_slot: int) -> None: ...
