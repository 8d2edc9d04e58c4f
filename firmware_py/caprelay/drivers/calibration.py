"""The stored corrections of a board's analog inputs."""

from __future__ import annotations

import cmath
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import tomli_w
from pydantic import BeforeValidator, Field, StringConstraints

from caprelay.common.errors import InputError
from caprelay.common.output_files import replacing
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml
from caprelay.drivers.adc import Adc, AnalogInput

# Past these, the cause is a wrong setting or a wrong wire, and a correction would hide it.
MOST_GAIN_ERROR_PU = 0.1
MOST_ANGLE_DEG = 5.0

_Word = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True, max_length=64)]


class Correction(Table):
    """The keys from `adc` to `coupling_hz` say what it was measured with, and so what it holds for."""

    input: int = Field(ge=1, le=16)
    adc: _Word
    front_end: _Word
    gain: float
    frequency_hz: float
    coupling_hz: float = 0.0
    factor: float = Field(ge=1 - MOST_GAIN_ERROR_PU, le=1 + MOST_GAIN_ERROR_PU)
    angle_deg: float = Field(ge=-MOST_ANGLE_DEG, le=MOST_ANGLE_DEG)
    date: Annotated[str, BeforeValidator(str)] = Field("", max_length=64)

    @property
    def phasor(self) -> complex:
        return cmath.rect(self.factor, math.radians(self.angle_deg))

    def changes(self, adc: Adc, wire: AnalogInput) -> list[str]:
        """The conditions that no longer hold, as they were."""
        now = {"adc": adc.chip, "front_end": wire.front_end, "gain": wire.gain, "frequency_hz": adc.line_hz,
               "coupling_hz": adc.coupling_hz}
        return [f"{key} = {getattr(self, key)!r}" for key, value in now.items() if getattr(self, key) != value]


class _File(Table):
    format: Literal[1] = Field(description="A later format needs a later caprelay.")
    inputs: list[Correction] = Field([], max_length=16)


def read_calibration(path: Path) -> dict[int, Correction]:
    """The corrections by input."""
    corrections: dict[int, Correction] = {}
    for correction in validate(_File, read_toml(path), path).inputs:
        if corrections.setdefault(correction.input, correction) is not correction:
            raise InputError(f"{path}: input {correction.input} is given twice. Keep one.")
    return corrections


def write_calibration(path: Path, corrections: Iterable[Correction]) -> None:
    """The whole file or the old one, whenever the power fails."""
    inputs = [correction.model_dump(exclude=None if correction.coupling_hz else {"coupling_hz"})
              for correction in sorted(corrections, key=lambda each: each.input)]
    text = ("# Written by `caprelay calibrate`. Each input is multiplied by factor and advanced by angle_deg.\n"
            + tomli_w.dumps({"format": 1, "inputs": inputs}))
    try:
        with replacing(path.resolve()) as file:
            file.write(text.encode())
            os.fchmod(file.fileno(), 0o644)  # the service reads it as another user
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Check its folder, or use sudo.") from None
