from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Outputs(Stage):
    def __init__(self, context: Context, routes: Sequence[tuple[int, int]]) -> None: ...
