"""A board as data: its GPIO chips, buses and pins. The shipped profiles are in hw/boards/."""

from __future__ import annotations

from importlib import resources
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from caprelay.common.errors import InputError
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml
from caprelay.drivers.host import read_system_file

OWN_TERMINALS = ("ready", "reset", "heartbeat")


class Chip(Table):
    label: str | None = None
    address: str | None = None

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if (self.label is None) == (self.address is None):
            raise ValueError("needs either a label or an address.")
        return self


class SpiPort(Table):
    device: str | None = None
    address: str | None = None
    chip_select: int = Field(0, ge=0, le=255)

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if (self.device is None) == (self.address is None):
            raise ValueError("needs either a device or an address.")
        return self


class PwmPort(Table):
    address: str
    channel: int = Field(ge=0, le=255)


class Pin(Table):
    chip: str
    line: int = Field(ge=0, le=65535)
    idle: Literal["low", "high"]


def _fold(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


class Profile(Table):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    title: str
    models: tuple[str, ...] = ()
    cpu: int | None = Field(None, ge=0, le=1023)
    rate_hz: float = Field(4000, ge=250, le=32000)
    persistence: str | None = None  # the file that says whether the kernel keeps driving released outputs
    chips: dict[str, Chip]
    spi: dict[str, SpiPort]
    pwm: PwmPort | None = None
    terminals: dict[str, str]
    pins: dict[str, Pin]

    @model_validator(mode="after")
    def _linked(self) -> Self:
        for name, pin in self.pins.items():
            if pin.chip not in self.chips:
                raise ValueError(f"[pins] {name} is on chip {pin.chip!r}. Add that to [chips].")
        for name in dict.fromkeys((*OWN_TERMINALS, *self.terminals)):
            if self.terminals.get(name) not in self.pins:
                raise ValueError(f"[terminals] {name} must name one of [pins].")
        return self

    def pin_name(self, name: str) -> str:
        """The pin that a terminal's or a pin's name means, in any letter case or spacing."""
        known = {_fold(key): pin for key, pin in (*((pin, pin) for pin in self.pins), *self.terminals.items())}
        if _fold(name) not in known:
            free = [terminal for terminal in self.terminals if terminal not in OWN_TERMINALS]
            raise InputError(f"the {self.title} has no free pin {name!r}. "
                             f"Use one of: {', '.join([*free, *self.pins])}.")
        return known[_fold(name)]

    def pin(self, name: str) -> Pin:
        return self.pins[self.pin_name(name)]


def hardware_folder() -> Path:
    return Path(str(resources.files("caprelay.hw")))


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted((hardware_folder() / "boards").glob("*.toml"))}


def _read(path: Path) -> Profile:
    return validate(Profile, read_toml(path), path)


def load_profile(name: str | Path | None = None, folder: Path | None = None, key: str = "profile") -> Profile:
    """A shipped profile, a .toml file (from `folder`), or without a name the one for this machine.

    `key` is what the user's file calls this setting.
    """
    shipped = shipped_profiles()
    choices = f"Set {key} to one of {', '.join(shipped)}, or to a .toml file of your own."
    if name is None:
        model = read_system_file("/proc/device-tree/model")
        for profile in map(_read, shipped.values()):
            if model.startswith(profile.models):
                return profile
        raise InputError(f"this machine{f' ({model})' if model else ''} is not a board that caprelay knows. {choices}")
    if Path(name).suffix.casefold() == ".toml":
        return _read((folder or Path()) / name)
    for stem, path in shipped.items():
        if _fold(stem) == _fold(str(name)):
            return _read(path)
    raise InputError(f"there is no board profile {str(name)!r}. {choices}")
