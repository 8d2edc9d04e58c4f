from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from caprelay.core.stage import Context, Stage
from caprelay.locator.locator import Locator

class Stress(Stage):
    def __init__(
        self, context: Context, locator: Locator, n_waves: int, trip_pu: float, delay_s: float, lasting_s: float,
        most_failures: float, lamp_slots: Sequence[int], stress_slot: int, failure_slot: int, trip_slot: int,
        count_slot: int, element_table: NDArray[np.float64], element_pu: float, element_slot: int,
        reference_is_shared: bool, shorted_slot: int,
    ) -> None: ...
