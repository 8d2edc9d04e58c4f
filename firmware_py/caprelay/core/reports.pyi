from caprelay.core.memory import Owner

class Reports(Owner):
    overflows: int
    def take(self, upto: int | None = None) -> list[tuple[int, int, int, int, list[float]]]: ...
