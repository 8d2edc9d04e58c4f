from collections.abc import Sequence

from caprelay.core.stage import Context, Stage

class Spectrum(Stage):
    def __init__(self, context: Context, channels: Sequence[int], n_orders: int, first_slot: int) -> None: ...
