"""The stored result of a loopback calibration."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from pydantic import Field

from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml

# Past these, an output is miswired or broken. The scaling's headroom covers them.
MAX_GAIN_ERROR = 0.05
MAX_OFFSET_V = 0.1
MAX_DELAY_US = 100.0
MAX_COUPLING_HZ = 30.0


class Trim(Table):
    """What one output really does: `gain` times the volts asked for, plus `offset_v`, and `delay_us` late."""

    output: int = Field(ge=1, le=16)
    gain: float = Field(1.0, ge=1 - MAX_GAIN_ERROR, le=1 + MAX_GAIN_ERROR)
    offset_v: float = Field(0.0, ge=-MAX_OFFSET_V, le=MAX_OFFSET_V)
    delay_us: float = Field(0.0, ge=-MAX_DELAY_US, le=MAX_DELAY_US)
    coupling_hz: float = Field(0.0, ge=0, le=MAX_COUPLING_HZ)  # the corner of a sound interface's high-pass


class Calibration(Table):
    format: Literal[1] = Field(description="It is 1; a later format needs a later caprelay.")
    measured: str = ""
    outputs: list[Trim] = Field(max_length=16)


def load_calibration(path: Path) -> Calibration:
    return validate(Calibration, read_toml(path), path)
