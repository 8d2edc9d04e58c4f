from caprelay.core.stage import Context, Stage

class FrequencyExcess(Stage):
    def __init__(self, context: Context, slot: int, sign: float) -> None: ...

class ShareOfFundamental(Stage):
    def __init__(self, context: Context, slot: int, source: int, channel: int) -> None: ...

class Forward(Stage):
    def __init__(self, context: Context, slot: int, channel: int, polarizing: int, turn: complex) -> None: ...
