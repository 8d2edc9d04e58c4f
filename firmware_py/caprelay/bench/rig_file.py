"""A rig file: how the DACs are wired to the relay under test, or what the virtual rig models."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from caprelay.bank.nameplate import Name
from caprelay.bench.calibration import Calibration, Trim, load_calibration
from caprelay.common.errors import InputError
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml
from caprelay.settings.board import SOUND_DEVICE, SoundDevice
from caprelay.settings.outputs import contact_name

VIRTUAL = "virtual"
MAX_OUTPUTS = 16
MAX_STATUS = 16
OUTPUTS_PER_DAC = 8
MAX_SETTLE_S = 600.0
LOOPBACK_PEAK_V = 1.0  # what the loopback's divider makes of full scale; the ADC clips at 1.2 V

ContactName = Annotated[Name, AfterValidator(contact_name)]
Pin = Annotated[str, Field(min_length=1, max_length=32)]
Jack = Annotated[int, Field(ge=1, le=64)]


class OutputEntry(Table):
    """Where one channel goes, given as the output's number or as a table."""

    output: int = Field(ge=1, le=MAX_OUTPUTS, description="The first DAC has 1 to 8, and the second 9 to 16.")
    ratio: float = Field(1.0, ge=1e-9, le=1e9, description="It is the CT or VT ratio that the relay is set to.")
    scale: float | None = Field(None, ge=1e-12, le=1e9, description="It is output volts per secondary V or A.")

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, data: Any) -> Any:
        return data if isinstance(data, dict) else {"output": data}


class Hardware(Table):
    board: str | None = None
    ldac: Pin | None = None
    reset: Pin | None = None
    status: dict[Name, Pin] = Field({}, max_length=MAX_STATUS)
    contacts: dict[ContactName, Pin] = Field({}, max_length=32)
    contacts_active_low: bool = True
    spi_hz: int = Field(16_000_000, ge=1_000_000, le=50_000_000)
    spin_us: float = Field(40.0, ge=0, le=200)
    cpu: int | None = Field(None, ge=0, le=1023)

    @model_validator(mode="after")
    def _pins_differ(self) -> Self:
        pins = [pin.casefold() for pin in (self.ldac, self.reset, *self.status.values(), *self.contacts.values())
                if pin]
        for pin in pins:
            if pins.count(pin) > 1:
                raise ValueError(f"pin {pin.upper()} is used twice. Give each line its own.")
        return self


class Sound(Table):
    device: SoundDevice = Field(description=SOUND_DEVICE)
    input_device: SoundDevice | None = Field(None, description=SOUND_DEVICE)
    sound_hz: int = Field(48_000, ge=32_000, le=192_000, description="For 48 kHz, write 48_000.")
    input_full_scale_v: float | None = Field(None, ge=0.001, le=100)
    input_coupling_hz: float = Field(0.0, ge=0, le=30)
    loopback: bool = False
    contacts: dict[ContactName, Jack] = Field({}, max_length=16)
    tone_output: Jack | None = None
    tone_input: Jack | None = None

    @model_validator(mode="after")
    def _wired_once(self) -> Self:
        if self.contacts and self.loopback:
            raise ValueError("with loopback = true the inputs feed caprelay itself. Remove either it or contacts.")
        if self.contacts and not (self.tone_output and self.tone_input):
            raise ValueError("contacts are sensed by a tone. Add tone_output, and tone_input, which is wired to it.")
        inputs = [*self.contacts.values(), self.tone_input]
        if len(set(inputs)) < len(inputs):
            raise ValueError("an input is used twice. Give each contact, and tone_input, its own.")
        return self


class Virtual(Table):
    """The flaws of the modelled path. Each error is drawn once an output, evenly within plus or minus its value."""

    seed: int = Field(0, ge=0, lt=2**63)
    gain_error: float = Field(0.003, ge=0, le=0.04, description="It is a fraction: for 0.3 %, write 0.003.")
    filter_error: float = Field(0.01, ge=0, le=0.2, description="It is a fraction: for 1 %, write 0.01.")
    offset_mv: float = Field(2.0, ge=0, le=50)
    nonlinearity_codes: float = Field(4.0, ge=0, le=100)
    noise_uv: float = Field(30.0, ge=0, le=1e5)
    clock_ppm: float = Field(50.0, ge=-5000, le=5000)
    jitter_us: float = Field(1.0, ge=0, le=1000)
    stalls_per_s: float = Field(0.0, ge=0, le=1000)
    stall_us: float = Field(300.0, ge=0, le=1e6)
    adc_hz: Literal[1000, 2000, 4000, 8000, 16000, 32000] = 4000


class RigTables(Table):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    update_hz: float = Field(4000.0, ge=1000, le=20_000)
    full_scale_v: float = Field(2.5, ge=0.1, le=15)
    filter_hz: float = Field(2000.0, ge=300, le=50_000)
    late_us: float = Field(50.0, ge=1, le=10_000)
    max_late_fraction: float = Field(0.001, ge=0, le=1, description="It is a fraction: for 0.1 %, write 0.001.")
    calibration: str | None = None
    outputs: dict[Name, OutputEntry] = Field({}, max_length=MAX_OUTPUTS)
    hardware: Hardware | None = None
    sound: Sound | None = None
    virtual: Virtual | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.hardware, self.sound, self.virtual].count(None) != 2:
            raise ValueError("needs either a [hardware] or a [virtual] table, or else [sound]. Keep or add one.")
        taken: dict[int, str] = {}
        for name, entry in self.outputs.items():
            if taken.setdefault(entry.output, name) != name:
                raise ValueError(f"[outputs] {taken[entry.output]} and {name} are both on output {entry.output}. "
                                 "Give each its own.")
        if len({name.strip().casefold() for name in self.outputs}) < len(self.outputs):
            raise ValueError("[outputs] names a channel twice, in different letter case. Keep one.")
        return self


@dataclass(frozen=True)
class Rig:
    origin: str  # what messages call it
    tables: RigTables
    folder: Path  # what its relative paths start from
    calibration: Calibration | None = None

    @property
    def is_virtual(self) -> bool:
        return self.tables.virtual is not None

    @property
    def has_own_relay(self) -> bool:
        """It plays into caprelay itself, whose events it sees."""
        return self.is_virtual or bool(self.tables.sound and self.tables.sound.loopback)

    @property
    def contact_names(self) -> tuple[str, ...]:
        """Those that it senses on another relay."""
        wired = self.tables.hardware or self.tables.sound
        return tuple(wired.contacts) if wired else ()

    @property
    def delay_s(self) -> float:
        """From a latch to the terminals: half a held step, and the Butterworth filter's group delay."""
        if self.tables.sound:
            return 0.0  # its deck allows for its own filter
        return 0.5 / self.tables.update_hz + math.sqrt(2) / (2 * math.pi * self.tables.filter_hz)

    def trim(self, output: int) -> Trim:
        trims = self.calibration.outputs if self.calibration else []
        return next((trim for trim in trims if trim.output == output), Trim.model_validate({"output": output}))


def load_rig(name: str | os.PathLike[str], *, calibrated: bool = True) -> Rig:
    """The rig in a file, or the default virtual one for the word "virtual"."""
    if str(name).casefold() == VIRTUAL:
        return Rig("the virtual rig", RigTables.model_validate({"virtual": {}}), Path())
    path = Path(name)
    if not path.exists():
        raise InputError(f'{path}: no such rig file. Give a rig file, or "{VIRTUAL}" for the rig without hardware.')
    tables = validate(RigTables, read_toml(path), path)
    if calibrated and tables.calibration:
        return Rig(str(path), tables, path.parent, load_calibration(path.parent / tables.calibration))
    return Rig(str(path), tables, path.parent)
