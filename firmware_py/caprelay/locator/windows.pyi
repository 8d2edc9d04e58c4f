from caprelay.core.memory import Owner

LONGEST_WINDOW_CHUNKS: int

class Windows(Owner): ...
