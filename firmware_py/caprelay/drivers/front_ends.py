"""The scaling of the input circuits in hw/."""

from __future__ import annotations

from functools import cache

from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml
from caprelay.drivers.profile import hardware_folder


class FrontEnd(Table):
    unit: str
    per_v: float
    gain: dict[str, float]


@cache
def front_end(name: str) -> FrontEnd:
    path = hardware_folder() / "front_ends.toml"
    return validate(FrontEnd, read_toml(path)[name], path)
