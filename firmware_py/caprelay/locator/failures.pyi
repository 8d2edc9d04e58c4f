from caprelay.core.memory import Owner

TALLY_SIGNALS: int
MOST_TABLE_ELEMENTS: int

class Failures(Owner): ...
