"""A settings file: one bank, or several zones over one set of channels."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

from pydantic import Field

from caprelay.bank.nameplate import Name
from caprelay.common.errors import InputError
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.board import BoardTables
from caprelay.settings.channels import AnalogWire, StatusWire, ThreePhase, find_wires
from caprelay.settings.logic.section import LogicTables
from caprelay.settings.outputs import OutputTables
from caprelay.settings.panel import PanelTables
from caprelay.settings.service import ServiceTables
from caprelay.settings.station_bus import StationBusTables
from caprelay.settings.steps import link_steps
from caprelay.settings.svc import SvcTables

MAX_BANKS = 32
_RECORD_SUFFIXES = (".dat", ".cff", ".cev", ".csv", ".zip", ".zic", ".pcap", ".pcapng")

log = logging.getLogger(__name__)


class Zone(Protocol):
    @property
    def name(self) -> str: ...

    def three_phase_sets(self) -> list[ThreePhase]: ...


class RelayTable(Table):
    name: Name
    frequency_hz: float = Field(ge=10, le=400, description="It is the system's frequency, usually 50 or 60.")


class Tables(OutputTables, SvcTables, LogicTables, BoardTables, ServiceTables, PanelTables, StationBusTables):
    """The tables that belong to the whole relay. Each base class brings those of one area."""

    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")


class _OneBank(Tables, BankZone):
    pass


class _ManyZones(Tables):
    relay: RelayTable
    banks: list[BankZone] = Field([], max_length=MAX_BANKS)


@dataclass(frozen=True)
class Settings:
    origin: str  # what error messages call the file
    folder: Path  # what its relative paths start from
    document: dict[str, Any]  # as it was read; parse_settings() of it gives these settings again
    name: str
    frequency_hz: float
    banks: tuple[BankZone, ...]
    tables: Tables
    warnings: tuple[str, ...] = ()  # logged as the file is read

    @property
    def zones(self) -> tuple[Zone, ...]:
        return (*self.banks, *self.tables.other_zones())

    def analog_wires(self) -> list[AnalogWire]:
        return list(dict.fromkeys(find_wires([self.banks, self.tables], AnalogWire)))

    def status_wires(self) -> list[StatusWire]:
        return list(dict.fromkeys(find_wires([self.banks, self.tables], StatusWire)))

    def channel_ids(self) -> list[str]:
        """What a source must supply."""
        external = {name.casefold() for name in self.tables.external_inputs()}
        status = [wire.id for wire in self.status_wires() if wire.id.casefold() not in external]
        return list(dict.fromkeys([wire.id for wire in self.analog_wires()] + status))

    def bank(self, name: str | None = None) -> BankZone:
        """The bank of that name, or the only one."""
        matches = [zone for zone in self.banks if name is None or zone.name.casefold() == name.casefold()]
        if not self.banks:
            raise InputError(f"{self.origin}: has no bank. Add a [[banks]] table.")
        if len(matches) != 1:
            asked = f"has no bank {name!r}" if name is not None else f"has {len(matches)} banks"
            raise InputError(f"{self.origin}: {asked}. Name one of: {', '.join(z.name for z in self.banks)}.")
        return matches[0]


def parse_settings(document: dict[str, Any], origin: str = "settings", folder: Path | None = None) -> Settings:
    folder = folder or Path()
    if "relay" not in (key.casefold() for key in document):
        one = validate(_OneBank, document, origin)
        settings = Settings(origin, folder, document, one.name, one.bank.frequency_hz, (one,), one)
    else:
        many = validate(_ManyZones, document, origin)
        banks, warnings = link_steps(many.banks, origin)
        settings = Settings(origin, folder, document, many.relay.name, many.relay.frequency_hz, banks, many,
                            tuple(warnings))
    names = [zone.name.casefold() for zone in settings.zones]
    if not names:
        raise InputError(f"{origin}: [relay] has no zone. Add a [[banks]] table.")
    for zone in settings.zones:
        if names.count(zone.name.casefold()) > 1:
            raise InputError(f"{origin}: two zones are called {zone.name!r}. Give each its own name.")
    for bank in settings.banks:
        if bank.bank.frequency_hz != settings.frequency_hz:
            raise InputError(f"{origin}: bank {bank.name!r} has frequency_hz = {bank.bank.frequency_hz:g}, "
                             f"but [relay] has {settings.frequency_hz:g}. Make them agree.")
    for warning in settings.warnings:
        log.warning("%s: %s", origin, warning)
    return settings


def _is_record(file: Path) -> bool:
    if file.suffix.lower() == ".cfg":  # a bank file could be given this suffix too
        return any(map(os.path.isfile, (file.with_suffix(".dat"), file.with_suffix(".DAT")))) and os.path.isfile(file)
    return file.suffix.lower() in _RECORD_SUFFIXES and os.path.isfile(file)


def load_settings(path: str | os.PathLike[str]) -> Settings:
    file = Path(path)
    try:
        document = read_toml(file)
    except InputError:
        if _is_record(file):
            raise InputError(f"{file}: is a record, not a bank file. Give the bank file first, then the record. "
                             "`caprelay init` writes one.") from None
        raise
    return parse_settings(document, str(file), file.parent)
