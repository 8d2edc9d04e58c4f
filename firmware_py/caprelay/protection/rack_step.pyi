from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

BLOCK_HEADER: int
BLOCK_PER_INPUT: int
MEMORY_S: float

class RackStep(Stage):
    def __init__(
        self, context: Context, design: object, channels: Sequence[int], step_s: float, fuse_s: float,
        in_service_slot: int, switches_unseen: bool, ratio_flags: Sequence[int], reference_slot: int, alive_slot: int,
        shorted_slot: int, operate_slot: int,
    ) -> None: ...
    def study(
        self, before: Sequence[complex | None], after: Sequence[complex | None], noise_pu: Sequence[float],
    ) -> tuple[float, bool]: ...
