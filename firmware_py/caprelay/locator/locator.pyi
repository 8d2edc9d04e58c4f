from caprelay.core.stage import Context, Stage

STATES: tuple[str, ...]
LOCATED_CODE: int
MISWIRED_CODE: int
REPORT_HEADER: int
REPORT_STRIDE: int

class Locator(Stage):
    def __init__(self, context: Context, design: object, slots: object) -> None: ...
