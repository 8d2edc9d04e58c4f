"""Takes readings from every record in a folder, and lists those that give none."""

from __future__ import annotations

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from caprelay.analysis.trend.readings import Reading, Readings
from caprelay.analysis.trend.recorders import READ_S, Origin, Recorders
from caprelay.common.errors import InputError
from caprelay.common.samples import Source
from caprelay.drivers.station_bus.pcap import is_capture
from caprelay.records.config import Config
from caprelay.records.files import record_paths
from caprelay.records.foreign import is_foreign
from caprelay.records.part import Part
from caprelay.records.source import RecordSource, read_all
from caprelay.records.stored import ARCHIVE_SUFFIXES, members
from caprelay.relay.offline.residuals import Residuals, can_locate
from caprelay.relay.offline.stretches import Stretch, StretchFinder
from caprelay.relay.sources import open_for_relay
from caprelay.settings.file import Settings

log = logging.getLogger(__name__)

MAX_RECORDS = 200_000
_WINDOWS_PER_CYCLE = 2
_CLOCK_NEVER_SET = 1980  # a recorder without its battery starts in 1970 or 1980
_NOT_IN_SERVICE = ("has no two steady cycles with the bank in service. If it should have, check the wiring with "
                   "`caprelay check BANK RECORD`.")


def _is_sel_text(path: Path) -> bool:
    """The SEL-400 series names its compressed reports C4_10007.TXT and the like."""
    return bool(re.fullmatch(r"c\d+_\d+\.txt", path.name, re.IGNORECASE))


def _among(paths: list[Path]) -> list[Path]:
    """The records, and the files that look like one but cannot be read, so that they are told of."""
    headers = {str(path.with_suffix("")).casefold() for path in paths if path.suffix.lower() == ".cfg"}
    others = [path for path in paths if str(path.with_suffix("")).casefold() not in headers and (
        path.suffix.lower() == ".dat" or is_foreign(path) or _is_sel_text(path))]
    return list(dict.fromkeys(record_paths(paths) + others))


def _inside(archive: Path) -> list[Path]:
    try:
        paths = [member.path for member in members(archive).values()]
    except (InputError, OSError):
        return [archive]  # opening it says what is wrong
    return _among(paths) + [path for path in paths if path.suffix.lower() in ARCHIVE_SUFFIXES] or [archive]


def list_records(folder: Path) -> list[Path]:
    """Also in its subfolders and archives. Files of a known format that is not read are listed, to be told of."""
    if folder.is_file() and folder.suffix.lower() in ARCHIVE_SUFFIXES:
        return _inside(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Give the folder, or the zip archive, that holds the records.")
    found: list[Path] = []
    visited: set[str] = set()

    def unreadable(error: OSError) -> None:
        log.warning("skipped %s: cannot be read: %s.", error.filename, error.strerror)

    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        paths = [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
        found += _among(paths)
        for path in paths:
            if path.suffix.lower() in ARCHIVE_SUFFIXES:
                found += _inside(path)
            elif path.suffix.lower().startswith(".pcap") and is_capture(path):
                found.append(path)
        if len(found) > MAX_RECORDS:
            raise InputError(f"{folder}: holds more than the limit of {MAX_RECORDS} records. Give a part of it.")
    return found


class _Dated(NamedTuple):
    recorder: tuple[str, str]  # its device and its revision
    other_shift_s: float  # to the record's time if its day and month are the other way round
    readings: dict[str, list[Reading]]
    origin: Origin


class _Collector(logging.Filter):
    """Counts warnings by their wording. Thousands of records from one recorder all bring the same."""

    def __init__(self) -> None:
        super().__init__()
        self.examples: dict[str, str] = {}
        self.counts = Counter[str]()

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        wording = re.sub(r"[\d.]+", "", text.partition(": ")[2])[:60]
        self.examples.setdefault(wording, text)
        self.counts[wording] += 1
        return False

    @contextmanager
    def collecting(self) -> Iterator[None]:
        names = [name for name in logging.root.manager.loggerDict if name.startswith("caprelay.")]
        for name in names:
            logging.getLogger(name).addFilter(self)
        try:
            yield
        finally:
            for name in names:
                logging.getLogger(name).removeFilter(self)


@dataclass
class Survey:
    readings: dict[str, Readings] = field(default_factory=dict)  # by bank
    recorders: Recorders = field(default_factory=Recorders)
    n_used: int = 0
    skipped: list[str] = field(default_factory=list)  # a sentence for each, which starts with its path
    warnings: list[str] = field(default_factory=list)


def _recorder_name(config: Config) -> str:
    """Without an SEL relay's firmware, whose upgrade changes no measurement."""
    return " ".join(filter(None, (config.station, re.sub(r"^(SEL-.*?)-R\d{3}.*", r"\1", config.device))))


class _Reader:
    def __init__(self, settings: Settings, encoding: str | None) -> None:
        self._settings, self._encoding = settings, encoding
        self._banks = [Residuals(zone) for zone in settings.banks if can_locate(zone)]
        if not self._banks:
            raise InputError(f"{settings.origin}: its wired channels cannot locate failures; "
                             "`caprelay check` says why.")
        self._finders: dict[object, list[StretchFinder]] = {}
        self._blank = {bank: np.zeros((len(bank.per_change), 2)) for bank in self._banks}
        self.orders = Counter[tuple[tuple[str, str], bool | None]]()

    def _readings(self, bank: Residuals, stretches: list[Stretch], source: Source) -> list[Reading]:
        """The first stretch and the last, between which a triggered record has its event."""
        assert source.layout.start_utc
        start_s, blank = source.layout.start_utc.timestamp(), self._blank[bank]
        return [Reading(start_s + each.first / source.layout.rate_hz, each.waves, each.frequency_pu, blank, blank[:, 0])
                for each in stretches[:1] + stretches[1:][-1:]]

    def read(self, path: Path) -> _Dated:
        source = open_for_relay(self._settings, path, encoding=self._encoding)
        layout, config = source.layout, source.config if isinstance(source, RecordSource) else None
        if not layout.start_utc or layout.start_utc.year <= _CLOCK_NEVER_SET:
            raise InputError(f"{path}: has no date, or that of a clock that was never set.")
        key = (layout.rate_hz, layout.analog, layout.status)
        if key not in self._finders:
            self._finders = {key: [StretchFinder(bank, layout, _WINDOWS_PER_CYCLE) for bank in self._banks]}
        block = read_all(Part(source, 0, round(READ_S * layout.rate_hz)))
        readings = {bank.zone.name: self._readings(bank, finder.find(block), source)
                    for bank, finder in zip(self._banks, self._finders[key], strict=True)}
        if not any(readings.values()):
            raise InputError(f"{path}: {_NOT_IN_SERVICE}")
        origin = Origin(layout.start_utc.timestamp(), _recorder_name(config) if config else "", path)
        if not (config and config.start):
            return _Dated(("", ""), 0.0, readings, origin)
        recorder = config.device, config.revision
        self.orders[recorder, config.dates_swapped] += 1
        return _Dated(recorder, ((config.other_start or config.start) - config.start).total_seconds(), readings,
                      origin)


def survey(settings: Settings, paths: Iterable[Path], encoding: str | None = None) -> Survey:
    reader, collector, found = _Reader(settings, encoding), _Collector(), Survey()
    records = []
    with collector.collecting():
        for path in paths:
            try:
                records.append(reader.read(path))
            except InputError as error:
                found.skipped.append(str(error) if str(path.with_suffix("")) in str(error) else f"{path}: {error}")
            except OSError as error:
                found.skipped.append(f"{path}: cannot be read: {error.strerror}.")
    found.n_used = len(records)
    found.warnings = [text + (f" ({n - 1} more like it.)" if (n := collector.counts[wording]) > 1 else "")
                      for wording, text in collector.examples.items()]
    # A date such as 03/04 fits either order, so it takes the one that its recorder's other dates show.
    swapped = {recorder for recorder, _ in reader.orders
               if reader.orders[recorder, True] > reader.orders[recorder, False]}
    if swapped:
        found.warnings.append("the dates have day and month the other way round than their format "
                              "says. Those that could be either are read so too.")
    shifted = [(record, record.other_shift_s * (record.recorder in swapped)) for record in records]
    found.recorders = Recorders(record.origin._replace(time_s=record.origin.time_s + shift_s)
                                for record, shift_s in shifted)
    found.warnings += found.recorders.warnings()
    for zone in settings.banks:
        readings = [reading._replace(time_s=reading.time_s + shift_s)
                    for record, shift_s in shifted for reading in record.readings.get(zone.name, ())]
        if readings:
            # A record and its zipped copy are one reading.
            found.readings[zone.name] = Readings.of(list({each.time_s: each for each in readings}.values()))
    return found
