from collections.abc import Sequence

from caprelay.core.engine import Engine
from caprelay.core.memory import Owner
from caprelay.core.sample_ring import SampleRing
from caprelay.drivers.contact_driver import ContactDriver, StatusInputs
from caprelay.drivers.converter import Converter

FAULTS: tuple[str, ...]

def poll_samples(rate_hz: float) -> int: ...

class Scaler(Owner):
    def __init__(self, inputs: Sequence[int], weights: Sequence[tuple[float, float]], midpoint: float) -> None: ...

class Acquisition(Owner):
    n_samples: int
    n_lost: int
    n_restarts: int
    loss_share: float
    lossy: bool
    clipping: bool
    blind: bool
    last_fault: int
    latency: dict[str, int]
    work: dict[str, int]
    def __init__(
        self, converter: Converter, edge_fd: int, rate_hz: float, scaler: Scaler, status: StatusInputs,
        contacts: ContactDriver, engine: Engine | None, ring: SampleRing, loss_alarm_share: float,
    ) -> None: ...
    def run(self) -> None: ...
    def stop(self) -> None: ...
    def faults(self) -> dict[str, int]: ...
    def clipped(self) -> list[int]: ...
    def measured_rate_hz(self) -> float: ...
