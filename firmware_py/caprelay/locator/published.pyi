from collections.abc import Sequence

from numpy.typing import ArrayLike

from caprelay.core.stage import Context, Stage

class Equations(Stage): ...

class ThresholdLocator(Equations):
    def __init__(self, context: Context, channels: Sequence[int], terms: ArrayLike, nominal_area: ArrayLike,
                 breaker_slot: int, slot: int, n_locations: int, zones: ArrayLike, references: ArrayLike,
                 one_element: ArrayLike, backs_up: ArrayLike) -> None: ...

class SubCycleLocator(Equations):
    def __init__(self, context: Context, channels: Sequence[int], terms: ArrayLike, nominal_area: ArrayLike,
                 breaker_slot: int, slot: int, one_element: float) -> None: ...
