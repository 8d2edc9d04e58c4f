from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from caprelay.drivers.converter import Converter

def unpack_frames(frames: NDArray[np.uint8]) -> tuple[NDArray[np.int32], NDArray[np.bool_]]: ...

class Ads131m08(Converter):
    failed_chip: int
    failed_step: int
    response: int
    def __init__(
        self, fds: Sequence[int], reset: tuple[int, int], commands: bytes,
        responses: Sequence[Sequence[tuple[int, int]]], null: bytes,
    ) -> None: ...
