from caprelay.core.measurement import Measurement
from caprelay.core.memory import Owner
from caprelay.core.reports import Reports

MAX_SIGNALS: int

class Context(Owner):
    measurement: Measurement
    reports: Reports
    def __init__(self, measurement: Measurement) -> None: ...

class Stage(Owner):
    def __init__(self, context: Context) -> None: ...
