from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Outputs(Stage):
    def __init__(
        self, context: Context, contacts: Sequence[tuple[int, int, int, int]], flags: Sequence[int], reset_input: int
    ) -> None: ...
