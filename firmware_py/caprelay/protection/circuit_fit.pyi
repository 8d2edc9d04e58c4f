from caprelay.core.memory import Owner

INPUT_LIMIT: int

class CircuitFit(Owner): ...
