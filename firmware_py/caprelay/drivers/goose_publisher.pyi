from caprelay.core.engine import Engine

class Publisher:
    st_num: int
    n_sent: int
    failing: bool
    clock_synchronised: bool
    def __init__(
        self,
        header: bytes,
        control_block: bytes,
        data_set: bytes,
        go_id: bytes,
        conf_rev: int,
        min_time_s: float,
        max_time_s: float,
        test_mode: bool,
    ) -> None: ...
    def run(self, fd: int, engine: Engine, n_contacts: int, held: int) -> None: ...
    def stop(self) -> None: ...
