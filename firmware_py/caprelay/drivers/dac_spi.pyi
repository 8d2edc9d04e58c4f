from collections.abc import Sequence

from caprelay.drivers.dac_port import Port

class SpiPort(Port):
    def __init__(
        self, spi_fds: Sequence[int], places: Sequence[tuple[int, int]], has_ldac: bool, spin_s: float
    ) -> None: ...
