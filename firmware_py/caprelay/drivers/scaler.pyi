from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Floats
from caprelay.core.memory import Owner

SHAPING_REACH: int

class Scaler(Owner):
    n_columns: int
    delay: int
    def __init__(self, inputs: Sequence[int], weights: Sequence[Sequence[float]], twice_cosine: float) -> None: ...
    def scale_rows(self, codes: NDArray[np.int32], top_code: int) -> Floats: ...
