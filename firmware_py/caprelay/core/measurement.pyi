from collections.abc import Mapping, Sequence

from caprelay.core.dft import Dft
from caprelay.core.memory import Owner

class Measurement(Owner):
    n_channels: int
    n_wired: int
    rate_hz: float
    nominal_hz: float
    tick_samples: int
    tick_s: float
    sample_index: int
    dft: Dft
    def __init__(
        self, columns: Sequence[int], scales: Sequence[float], sets: Sequence[Sequence[int]],
        set_levels: Sequence[float], rate_hz: float, nominal_hz: float,
        derived: Sequence[tuple[Mapping[int, float], float]] = (),
    ) -> None: ...
