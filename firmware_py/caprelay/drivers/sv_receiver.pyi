from caprelay.core.engine import Engine
from caprelay.core.sample_ring import SampleRing
from caprelay.drivers.aligner import Aligner
from caprelay.drivers.contact_driver import ContactDriver

class Receiver:
    def __init__(
        self,
        fd: int,
        aligner: Aligner,
        engine: Engine,
        ring: SampleRing,
        contacts: ContactDriver | None,
        timeout_samples: int,
    ) -> None: ...
    def run(self) -> None: ...
    def stop(self) -> None: ...
