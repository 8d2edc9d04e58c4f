from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class BusPotential(Stage):
    def __init__(
        self, context: Context, bus: Sequence[int], base_v: float, reference: Sequence[int], reference_pu: float,
        energised: int, first_slot: int,
    ) -> None: ...

class TapPotential(Stage):
    def __init__(
        self, context: Context, channels: Sequence[Sequence[int]], per_unit: Sequence[Sequence[float]],
        energised: int, first_slot: int,
    ) -> None: ...
