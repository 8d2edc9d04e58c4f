from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Annunciator(Stage):
    def __init__(self, context: Context, slots: Sequence[tuple[int, int]], changed_slot: int) -> None: ...
