from collections.abc import Sequence

MAX_STREAMS: int

class Aligner:
    n_columns: int
    n_rows: int
    first_ns: int
    malformed: int
    restarts: int
    clipped: int
    def __init__(
        self,
        streams: Sequence[tuple[bytes, int]],  # svID, and the size of its data set or 0 for any
        columns: Sequence[tuple[int, int, float]],  # stream, place in its data set, V or A per count
        rate_hz: int,
        wait_s: float,
        timeout_s: float,
        test_mode: bool,
        need_synch: bool,
    ) -> None: ...
    def tallies(self) -> list[dict[str, int]]: ...
    def finish(self) -> None: ...
