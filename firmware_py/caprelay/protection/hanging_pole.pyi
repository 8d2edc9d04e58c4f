from caprelay.core.stage import Context, Stage

class HangingPole(Stage):
    def __init__(self, context: Context, neutral: int, base_v: float, slot: int) -> None: ...
