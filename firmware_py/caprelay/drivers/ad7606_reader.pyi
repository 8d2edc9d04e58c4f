from caprelay.drivers.converter import Converter

class Ad7606(Converter):
    def __init__(self, fd: int, reset: tuple[int, int]) -> None: ...
