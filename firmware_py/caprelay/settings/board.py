"""The tables that describe the board, its inputs and its contacts."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from caprelay.common.tables import OnUse, Table
from caprelay.settings.outputs import MAX_CONTACTS, contact_name

_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=128)]
_Path = Annotated[str, StringConstraints(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
# Some of ALSA's other names write files and start programs.
SoundDevice = Annotated[str, StringConstraints(
    strip_whitespace=True, max_length=128, pattern=r"^([\w.-]+|(hw|plughw|dsnoop|dmix|front|sysdefault):[\w=,.-]+)$")]
SOUND_DEVICE = 'It is a name that `arecord -L` lists, such as "hw:UMC1820" or "hw:CARD=USB,DEV=0".'
_ONLY_FOR = {"device": "sound", "sound_hz": "sound", "full_scale_v": "sound", "coupling_hz": "sound",
             "filter_hz": "ad7606"}
_PIN = 'Name a terminal or a pin, such as "out1", "in1" or "GPIO17".'
_AMPLIFIER_GAINS = (1, 2, 4, 8, 16, 32, 64, 128)


class BoardAnalog(Table):
    input: int = Field(ge=1, le=16, description="It is the ADC's input, counted from 1; 9 to 16 are the second chip's.")
    front_end: Literal["vt", "ct-5a", "ct-1a", "ct-sensitive", "low-level", "direct"] = Field(
        description="It is the input circuit: vt, ct-5a, ct-1a, ct-sensitive, low-level or direct."
    )
    ratio: float = Field(1.0, ge=1e-9, le=1e9, description="It is primary over secondary: for 600:5, write 120.")
    gain: float | None = Field(None, ge=0.001, le=1000)


class BoardStatus(Table):
    pin: _Text = Field(description=_PIN)
    debounce_s: float = Field(0.008, ge=0, le=1, description="It is in seconds: for 8 ms, write 0.008.")

    @model_validator(mode="before")
    @classmethod
    def _from_pin(cls, data: Any) -> Any:
        return {"pin": data} if isinstance(data, str) else data


class BoardTable(Table):
    profile: _Path | None = None
    adc: Literal["ads131m08", "ad7606", "sound"] = "ads131m08"
    rate_hz: float | None = Field(None, ge=250, le=16_000)
    spi_hz: int = Field(12_000_000, ge=1_000_000, le=25_000_000, description="For 12 MHz, write 12_000_000.")
    clock_hz: float = Field(8_192_000, ge=2e6, le=8.2e6, description="For 8.192 MHz, write 8_192_000.")
    crystal: bool = False
    range_v: Literal[5, 10] = 5
    filter_hz: float | None = Field(None, ge=500, le=50_000)
    device: SoundDevice | None = Field(None, description=SOUND_DEVICE)
    sound_hz: int = Field(48_000, ge=32_000, le=192_000, description="For 48 kHz, write 48_000.")
    full_scale_v: float | None = Field(None, ge=0.001, le=100)
    coupling_hz: float = Field(0.0, ge=0, le=30)
    armed: bool = False
    priority: int = Field(80, ge=1, le=98)
    cpu: int | None = Field(None, ge=0, le=1023)
    loss_alarm_pu: float = Field(0.01, ge=1e-5, le=0.1, description="It is per unit: for 1 %, write 0.01.")
    calibration: _Path | None = None
    analog: dict[_Text, BoardAnalog] = Field({}, max_length=16)
    status: dict[_Text, BoardStatus] = Field({}, max_length=64, description=_PIN)
    contacts: dict[_Text, _Text] = Field({}, max_length=MAX_CONTACTS, description=_PIN)

    @field_validator("contacts")
    @classmethod
    def _spelt(cls, contacts: dict[str, str]) -> dict[str, str]:
        names = [contact_name(name) for name in contacts]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{name} is given twice. Keep one.")
        return dict(zip(names, contacts.values(), strict=True))

    @model_validator(mode="after")
    def _fits_the_adc(self) -> Self:
        for key, adc in _ONLY_FOR.items():
            if key in self.model_fields_set and self.adc != adc:
                raise ValueError(f'{key} goes with adc = "{adc}". Remove it, or correct adc.')
        if self.adc == "sound" and not (self.device and self.full_scale_v):
            raise ValueError('a sound interface needs its name, such as device = "hw:UMC1820", and full_scale_v, '
                             "the peak volts at which its inputs clip. Add them.")
        used: dict[int, str] = {}
        for name, wire in self.analog.items():
            if used.setdefault(wire.input, name) != name:
                raise ValueError(f"{used[wire.input]} and {name} are both on input {wire.input}. Give each its own.")
            if self.adc == "ad7606" and wire.input > 8:
                raise ValueError(f"{name} is on input {wire.input}, but the AD7606 has 8. Use two ADS131M08.")
            if self.adc == "ads131m08" and wire.gain not in (None, *_AMPLIFIER_GAINS):
                raise ValueError(f"{name} has gain = {wire.gain:g}. The ADS131M08 has 1, 2, 4 and so on to 128.")
        if self.crystal and max(used, default=0) > 8:
            raise ValueError("two chips cannot share a crystal. Feed both from one oscillator, and remove crystal.")
        return self


class BoardTables(Table):
    board: OnUse[BoardTable] | None = None
