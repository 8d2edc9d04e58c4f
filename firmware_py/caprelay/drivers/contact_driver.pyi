from collections.abc import Sequence

from caprelay.core.memory import Owner

class ContactDriver(Owner):
    alarm_mask: int
    errors: int
    failing: bool
    def __init__(
        self, routes: Sequence[tuple[int, int, int]], heartbeat: tuple[int, int] | None, alarm_mask: int = 0
    ) -> None: ...
    def set(self, contacts: int) -> None: ...
    def hold(self, contacts: int, duration_s: float) -> None: ...
    def release(self) -> None: ...

class StatusInputs(Owner):
    n_inputs: int
    errors: int
    failing: bool
    def __init__(self, inputs: Sequence[tuple[int, int, int]]) -> None: ...
