from caprelay.core.engine import Engine
from caprelay.core.memory import Owner
from caprelay.core.sample_ring import SampleRing
from caprelay.drivers.contact_driver import ContactDriver, StatusInputs
from caprelay.drivers.scaler import Scaler

FAULTS: tuple[str, ...]

def poll_samples(rate_hz: float) -> int: ...

class Feed(Owner):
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
        self, rate_hz: float, scaler: Scaler, status: StatusInputs, contacts: ContactDriver, engine: Engine | None,
        ring: SampleRing, loss_alarm_share: float, converter_delay: int = 0,
    ) -> None: ...
    def stop(self) -> None: ...
    def faults(self) -> dict[str, int]: ...
    def clipped(self) -> list[int]: ...
