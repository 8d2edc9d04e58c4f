import numpy as np
from numpy.typing import NDArray

from caprelay.drivers.aligner import Aligner

# A frame table has a row a frame: time_ns, Ethertype, offset and size of the payload, source address.
class Scanner:
    n_packets: int
    position: int
    def scan(self, piece: bytes) -> tuple[NDArray[np.int64], int]: ...

class Census:
    def __init__(self, most_samples: int) -> None: ...
    def count(self, piece: bytes, frames: NDArray[np.int64]) -> None: ...
    def streams(self) -> dict[bytes, NDArray[np.int64]]: ...

def align(aligner: Aligner, piece: bytes, frames: NDArray[np.int64], rows: NDArray[np.float64]) -> tuple[int, int]: ...
