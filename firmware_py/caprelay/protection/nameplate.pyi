from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Nameplate(Stage):
    n_fitted_passes: int
    def __init__(
        self, context: Context, design: object, channels: Sequence[int], slots: object, fuse_s: float,
        ratio_flags: Sequence[int], holds: Sequence[tuple[int, int]], proven_slot: int, alive_slot: int,
        switches_unseen: bool,
    ) -> None: ...
    def study(
        self, phasors: Sequence[complex], margin: float, has_history: bool, missing: int = -1,
    ) -> tuple[float, float, bool]: ...
    def is_outside(self, phasors: Sequence[complex]) -> bool: ...
