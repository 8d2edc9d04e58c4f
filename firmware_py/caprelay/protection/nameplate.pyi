from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

INPUT_LIMIT: int

class Nameplate(Stage):
    def __init__(
        self, context: Context, design: object, channels: Sequence[int], nulled_slot: int, timed_out_slot: int,
        slow_slot: int, operate_slot: int, energised_flag: int, proven_slot: int, ratio_flags: Sequence[int],
        holds: Sequence[tuple[int, int]],
    ) -> None: ...
    def study(self, phasors: Sequence[complex], margin: float, has_history: bool) -> tuple[float, float]: ...
