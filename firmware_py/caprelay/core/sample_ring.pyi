import numpy as np
from numpy.typing import NDArray

from caprelay.core.memory import Owner

class SampleRing(Owner):
    n_analog: int
    n_status: int
    capacity: int
    overruns: int
    def __init__(self, n_analog: int, n_status: int, capacity: int) -> None: ...
    def take(self) -> tuple[NDArray[np.float64], NDArray[np.uint8]]: ...
