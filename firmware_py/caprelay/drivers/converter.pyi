from caprelay.core.memory import Owner

class SampleClock:
    def __init__(self, rate_hz: float) -> None: ...

class Converter(Owner):
    n_inputs: int
    transfer_ns: float
    def set_up(self) -> bool: ...
