from caprelay.core.aligner import Aligner
from caprelay.core.contacts import ContactDriver
from caprelay.core.engine import Engine
from caprelay.core.sample_ring import SampleRing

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
