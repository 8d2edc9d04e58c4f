from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

_Comparators = Sequence[tuple[int, int, float]]

RESTRIKE_RUN_BACK: float
RESTRIKE_RESET_S: float

class Element(Stage): ...

class DefiniteTime(Element):
    def __init__(
        self, context: Context, comparators: _Comparators, pickup_flag: int, blocks: Sequence[int], delay_s: float,
        under: bool = False, from_onset: bool = True, run_back: float = 0.0, reset_s: float = 0.0, feeds: bool = False,
    ) -> None: ...

class InverseTime(Element):
    def __init__(
        self, context: Context, comparators: _Comparators, pickup_flag: int, blocks: Sequence[int], k_s: float,
        c_s: float, exponent: float, reset_s: float, disc: bool,
    ) -> None: ...

class TabulatedTime(Element):
    def __init__(
        self, context: Context, comparators: _Comparators, pickup_flag: int, blocks: Sequence[int],
        multiples: Sequence[float], times_s: Sequence[float], reset_s: float, of_crest: bool,
    ) -> None: ...

class ThermalReplica(Element):
    def __init__(
        self, context: Context, comparators: _Comparators, alarm_flag: int, blocks: Sequence[int], heat_slot: int,
        time_constant_s: float, alarm_heat: float,
    ) -> None: ...

class Timers(Stage):
    def __init__(self, context: Context, elements: Sequence[Element]) -> None: ...
