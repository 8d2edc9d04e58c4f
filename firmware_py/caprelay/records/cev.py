"""SEL compressed event reports (.CEV).

Lines of labels alternate with lines of values, and each line ends in a checksum. The labels that hold TRIG head the
samples: the analog values, the trigger's mark, and the relay's bits in hexadecimal, with the first bit highest.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from caprelay.common.errors import InputError
from caprelay.records.config import MAX_ANALOG, MAX_RATE_HZ, MAX_STATUS, Config, Segment, plain_channel
from caprelay.records.stored import Stored
from caprelay.records.table_rows import Table, TableRows
from caprelay.records.text_lines import line_batches

MAX_BYTES = 64 << 20
_MISSING = -99999.0
_FILTERED_SAMPLES_PER_CYCLE = 4
_LABEL = re.compile(r"(.*?) *(?:\((.*)\))?", re.DOTALL)
_CHECKSUM = re.compile(r'(.*,)"([0-9A-F]{4})"[, ]*', re.DOTALL)


def is_cev(head: bytes) -> bool:
    return bool(re.search(rb'FID"?[,;\t]', head.replace(b"\0", b"")[:256]) and b"SAM/CYC" in head.replace(b"\0", b""))


class _Report:
    def __init__(self, file: Stored, encoding: str) -> None:
        self.path, self.line = file.path, 0
        self.facts: dict[str, str] = {}
        self.bad_checksums: list[int] = []
        self.lines = self._lines(file, encoding)

    def _lines(self, file: Stored, encoding: str) -> Iterator[list[str]]:
        separator = ""
        for first, lines in line_batches(file, encoding):
            for self.line, line in enumerate(lines, first):
                if not line.strip(" \t,;"):
                    continue
                if "FID" in line and not separator:
                    separator = max(",;\t", key=line.count)
                if (summed := _CHECKSUM.fullmatch(line)) and line.isascii() and (
                        sum(summed[1].encode()) & 0xFFFF != int(summed[2], 16)):
                    self.bad_checksums.append(self.line)
                try:
                    fields = next(csv.reader([line], delimiter=separator or ",", skipinitialspace=True))
                except csv.Error as error:
                    raise self.error(f"cannot be split into fields ({error}).") from None
                yield [field.strip() for field in fields]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {problem} Fetch the report from the relay again.")

    def column_labels(self) -> list[str]:
        """Reads the facts that come before them."""
        for labels in self.lines:
            if "TRIG" in labels and "SAM/CYC_A" not in labels:
                return labels
            if {"FID", "MONTH", "SAM/CYC_A"} & set(labels):
                self.facts |= dict(zip(labels, next(self.lines, []), strict=False))
        raise InputError(f"{self.path}: has no line of channel names with TRIG, so it is not a compressed event "
                         "report. Fetch it with the relay's CEV command, or as COMTRADE.")

    def fact(self, label: str) -> float:
        """NaN if the report does not give it."""
        try:
            return float(self.facts.get(label, "").replace(",", "."))
        except ValueError:
            return math.nan

    def trigger_time(self) -> datetime | None:
        try:
            year, month, day, hour, minute = (int(self.fact(part)) for part in ("YEAR", "MONTH", "DAY", "HOUR", "MIN"))
            moment = datetime(year + 2000 * (year < 100), month, day, hour, minute) + timedelta(
                seconds=self.fact("SEC"), milliseconds=float(np.nan_to_num(self.fact("MSEC"))))
        except (ValueError, OverflowError):
            return None
        return moment if 1900 <= moment.year <= 2999 else None


def _channel_unit(label: str) -> tuple[str, str]:
    match = _LABEL.fullmatch(label)
    assert match
    name, unit = match[1], match[2]
    if unit is None:
        unit = "Hz" if name.startswith("FREQ") else "V" if name == "VDC" else "A" if re.match(r"3?I", name) else ""
    return name, unit


def _samples(report: _Report, n_analog: int, n_bits: int) -> tuple[list[list[float]], list[int | None], int | None]:
    """Each row's values and its bits, where it has them, and the trigger's row."""
    values: list[list[float]] = []
    words: list[int | None] = []
    marks: dict[str, int] = {}
    for fields in report.lines:
        if not re.match(r"[-+.\d]", fields[0]):
            break  # the settings follow
        if len(fields) < n_analog + 2:
            if next(report.lines, None) is None:
                break  # the download was cut
            raise report.error(f"follows a row of {len(fields)} fields, where {n_analog + 2} are needed.")
        digits = fields[n_analog + 1] if n_bits else ""
        try:
            values.append([float(field.replace(",", ".") or "nan") for field in fields[:n_analog]])
            words.append(int(digits, 16) << n_bits >> 4 * max(len(digits), -(-n_bits // 4)) if digits else None)
        except ValueError:
            raise report.error("holds something other than a number.") from None
        marks.setdefault(fields[n_analog], len(values) - 1)
    # The mark of the highest current takes the trigger's place when both fall on one row.
    return values, words, marks.get(">", marks.get("*"))


def read_cev(file: Stored, encoding: str) -> tuple[Config, TableRows, list[str]]:
    """The header, the rows and the warnings."""
    if file.n_bytes > MAX_BYTES:
        raise InputError(f"{file.path}: is larger than the limit of {MAX_BYTES >> 20} MiB. Is it an event report?")
    report = _Report(file, encoding)
    labels = report.column_labels()
    n_analog = labels.index("TRIG")
    bits = "".join(labels[n_analog + 1 : n_analog + 2]).split() if len(labels) > n_analog + 2 else []
    if not 0 < n_analog <= MAX_ANALOG or len(bits) > MAX_STATUS:
        raise report.error(f"should name 1 to {MAX_ANALOG} analog channels, and at most {MAX_STATUS} bits.")
    per_cycle, frequency_hz = report.fact("SAM/CYC_A"), report.fact("FREQ")
    if not 10 <= frequency_hz <= 1000:
        frequency_hz = report.fact("NFREQ")
    if not (10 <= frequency_hz <= 1000 and 1 <= per_cycle * frequency_hz <= MAX_RATE_HZ):
        raise report.error("comes with no usable FREQ and SAM/CYC_A before it, so the sample rate is unknown.")
    # The relay samples in step with the system, so the measured frequency sets the rate.
    rate_hz = per_cycle * frequency_hz
    values, words, trigger_row = _samples(report, n_analog, len(bits))
    named = [at for at, name in enumerate(bits) if name != "*"]
    table = Table(n_analog + len(named))
    word = next((each for each in words if each is not None), 0)
    states = [word >> len(bits) - 1 - at & 1 for at in named]
    for row, fresh in zip(values, words, strict=True):
        if fresh is not None and fresh != word:
            word, states = fresh, [fresh >> len(bits) - 1 - at & 1 for at in named]
        table.add(np.array([[math.nan if value == _MISSING else value for value in row] + states]))

    trigger, trigger_s = report.trigger_time(), None if trigger_row is None else trigger_row / rate_hz
    declared = report.fact("NUM_OF_CYC") * per_cycle
    config = Config(
        station=report.facts.get("SID", ""), device=report.facts.get("FID", "").removeprefix("FID="), revision="",
        analog=tuple(plain_channel(*_channel_unit(label)) for label in labels[:n_analog]),
        status=tuple(bits[at] for at in named), line_hz=50.0 if frequency_hz < 55 else 60.0,
        segments=(Segment(rate_hz, len(values)),), declared_rows=round(declared) if 0 < declared < 1e9 else None,
        start=trigger and trigger - timedelta(seconds=trigger_s or 0.0), trigger_s=trigger_s, data_format="CEV",
    )
    warnings = []
    if report.bad_checksums:
        warnings.append(f"the checksum fails on {len(report.bad_checksums)} line(s), first on line "
                        f"{report.bad_checksums[0]}. The file was edited or damaged, so its values may be wrong.")
    if per_cycle <= _FILTERED_SAMPLES_PER_CYCLE:
        warnings.append("is a filtered report. Its values are taken as written; if the relay scales them so that "
                        "their peak is the rms value, every rms value here reads 1.414 times too low.")
    if report.facts.get("PRIM_VAL", "").upper() == "NO":
        warnings.append("holds secondary values. Give each channel its ratio in the bank file.")
    return config, TableRows(table, range(n_analog), range(n_analog, table.n_columns)), warnings
