from collections.abc import Sequence

from caprelay.core.memory import Owner

SHAPING_REACH: int

class Scaler(Owner):
    n_columns: int
    delay: int
    def __init__(self, inputs: Sequence[int], weights: Sequence[Sequence[float]], twice_cosine: float) -> None: ...
