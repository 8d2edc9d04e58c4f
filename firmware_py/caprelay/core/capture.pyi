import numpy as np
from numpy.typing import NDArray

from caprelay.core.aligner import Aligner

# A frame table has a row a frame: time_ns, Ethertype, offset and size of the payload, source address.
class Scanner:
    n_packets: int
    position: int
    def scan(self, piece: bytes) -> tuple[NDArray[np.int64], int]: ...

def list_samples(
    piece: bytes,
    frames: NDArray[np.int64],
    streams: dict[bytes, list[tuple[int, int, int, bool]]],
    most_samples: int,
    most_streams: int,
) -> None: ...
def align(aligner: Aligner, piece: bytes, frames: NDArray[np.int64], rows: NDArray[np.float64]) -> tuple[int, int]: ...
