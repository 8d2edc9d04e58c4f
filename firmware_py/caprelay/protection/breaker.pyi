from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Energisation(Stage):
    def __init__(
        self, context: Context, channels: Sequence[int], levels: Sequence[float], breaker: int, flag: int,
        open_slot: int,
    ) -> None: ...

class BreakerSupervision(Stage):
    def __init__(
        self, context: Context, channels: Sequence[int], per_unit: Sequence[float], closed_slot: int, energised: int,
        open_slot: int, in_service_slot: int, contradicted_slot: int, blocked_slot: int,
    ) -> None: ...

class CloseInhibit(Stage):
    def __init__(self, context: Context, energised: int, flag: int, dead_slot: int, discharge_s: float) -> None: ...

class BreakerFailure(Stage):
    def __init__(
        self, context: Context, starts: Sequence[int], channels: Sequence[int], pickup_a: float, breaker: int,
        block: int, delay_s: float, flag: int, pickup_flag: int,
    ) -> None: ...
