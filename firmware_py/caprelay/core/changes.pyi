from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Changes(Stage):
    def __init__(self, context: Context, slots: Sequence[int], changed_slot: int) -> None: ...
