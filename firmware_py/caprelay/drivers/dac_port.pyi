from caprelay.core.memory import Owner

class Port(Owner):
    n_chips: int
    status_mask: int
    ldac_mask: int
    def __init__(self, n_chips: int, n_status: int, has_ldac: bool) -> None: ...
