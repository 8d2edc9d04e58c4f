from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

ALARM_SIGNAL: int
SLOW_SIGNAL: int
FAST_SIGNAL: int
POINT_SIGNAL: int
WATCHING_SIGNAL: int
SIGNALS_PER_COMPARATOR: int
KEPT_PER_COMPARATOR: int

class Unbalance(Stage):
    def __init__(
        self, context: Context, comparators: Sequence[object], output_slot: int, null_slot: int, worst_slot: int,
        refused_flag: int, energised_flag: int, faulted_slot: int, bus: Sequence[int], neutral: int, base_v: float,
        without_null: bool,
    ) -> None: ...
