"""SEL compressed event reports (.CEV).

Lines of labels alternate with lines of values, and each line ends in a checksum. The labels that hold TRIG head the
samples: the analog values, the trigger's mark, and the relay's bits in hexadecimal, with the first bit highest.

Filtered or raw, a relay divides its ac samples by the root of 2, so that a sine's peak is its rms value. See the figure
"Derivation of Event Report Current Values and RMS Current Values From Sampled Current Waveform" in SEL's manuals.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import MIN_SAMPLES_PER_CYCLE
from caprelay.records.config import MAX_ANALOG, MAX_RATE_HZ, MAX_STATUS, AnalogChannel, Config, Segment, plain_channel
from caprelay.records.stored import Stored
from caprelay.records.table_rows import Table, TableRows
from caprelay.records.text_lines import line_batches

MAX_BYTES = 64 << 20
_MISSING = -99999.0
_MOST_KILOVOLTS = 1000.0
_MOST_LABEL_LINES = 1000
_LABEL = re.compile(r"(.*?)(?:\(([^()]*)\)|(kV))?", re.DOTALL)
_CHECKSUM = re.compile(r'(.*,)"([0-9A-Fa-f]{4})"[, ]*', re.DOTALL)


def _rest_of_labels(lines: Iterator[tuple[int, str]]) -> str:
    """The names of the bits may run over several lines, up to their closing quote."""
    parts = []
    for _, line in islice(lines, _MOST_LABEL_LINES):
        parts.append(line)
        if '"' in line:
            break
    return "".join(parts)


class _Report:
    def __init__(self, file: Stored, encoding: str) -> None:
        self.path, self.line = file.path, 0
        self.facts: dict[str, str] = {}
        self.bad_checksums: list[int] = []
        self.lines = self._lines(file, encoding)

    def _lines(self, file: Stored, encoding: str) -> Iterator[list[str]]:
        separator = ""
        lines = (each for first, batch in line_batches(file, encoding) for each in enumerate(batch, first))
        for self.line, line in lines:
            if not line.strip(" \t,;"):
                continue
            if "FID" in line and not separator:
                separator = max(",;\t", key=line.count)
            if '"TRIG"' in line and line.count('"') % 2:
                line += _rest_of_labels(lines)
            elif (summed := _CHECKSUM.fullmatch(line)) and line.isascii() and (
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
            names = [label.rstrip("_") for label in labels]  # the SEL-387 writes MONTH_
            if {"FID", "MONTH", "SAM/CYC_A"} & set(names):
                self.facts |= dict(zip(names, next(self.lines, []), strict=False))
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


def _name_and_unit(label: str) -> tuple[str, str | None]:
    match = _LABEL.fullmatch(label)
    assert match
    return match[1].strip(), match[2] or match[3]


def _channel(label: str) -> AnalogChannel:
    name, unit = _name_and_unit(label)
    usual = "Hz" if name.startswith("FREQ") else "A" if re.match("3?I", name) else "V" if re.match("3?V", name) else ""
    channel = plain_channel(name, unit or usual)
    is_ac = channel.base_unit()[0] and "DC" not in name.upper()
    return replace(channel, ratio=math.sqrt(2)) if is_ac else channel


def _unit_warnings(labels: list[str], values: list[list[float]]) -> list[str]:
    """Some relays write volts and some kilovolts under a bare name, and only large numbers tell which."""
    bare = [at for at, label in enumerate(labels) if not _name_and_unit(label)[1]
            and (channel := _channel(label)).unit == "V" and channel.ratio != 1]
    if not bare or any(abs(row[at]) > _MOST_KILOVOLTS and row[at] != _MISSING for row in values for at in bare):
        return []
    return [f"gives no unit for {', '.join(labels[at] for at in bare[:6])}, so they are read as volts. "
            "If the relay reports kilovolts, give each a ratio of 1000 in the bank file."]


def _number(field: str) -> float:
    """A value too large for its column is written as dollar signs."""
    return float(field.replace(",", ".")) if field.strip("$.") else math.nan


def _samples(report: _Report, n_analog: int, n_bits: int) -> tuple[list[list[float]], list[int | None], int | None]:
    """Each row's values and its bits, where it has them, and the trigger's row."""
    values: list[list[float]] = []
    words: list[int | None] = []
    marks: dict[str, int] = {}
    for fields in report.lines:
        if not re.match(r"[-+.$\d]", fields[0]):
            break  # the settings follow
        if len(fields) < n_analog + 2:
            if next(report.lines, None) is None:
                break  # the download was cut
            raise report.error(f"follows a row of {len(fields)} fields, where {n_analog + 2} are needed.")
        digits = fields[n_analog + 1] if n_bits else ""
        try:
            values.append([_number(field) for field in fields[:n_analog]])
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
        analog=tuple(map(_channel, labels[:n_analog])),
        status=tuple(bits[at] for at in named), line_hz=50.0 if frequency_hz < 55 else 60.0,
        segments=(Segment(rate_hz, len(values)),), declared_rows=round(declared) if 0 < declared < 1e9 else None,
        start=trigger and trigger - timedelta(seconds=trigger_s or 0.0), trigger_s=trigger_s, data_format="CEV",
    )
    warnings = _unit_warnings(labels[:n_analog], values)
    if report.bad_checksums:
        warnings.append(f"the checksum fails on {len(report.bad_checksums)} line(s), first on line "
                        f"{report.bad_checksums[0]}. The file was edited or damaged, so its values may be wrong.")
    if per_cycle >= MIN_SAMPLES_PER_CYCLE:
        warnings.append("its ac samples are multiplied by 1.414, since SEL relays scale a sine's peak to its rms "
                        "value. A program may write true peaks, which the bank's voltages show, if they are wired.")
    if report.facts.get("PRIM_VAL", "").upper() == "NO":
        warnings.append("holds secondary values. Give each channel its ratio in the bank file.")
    return config, TableRows(table, range(n_analog), range(n_analog, table.n_columns)), warnings
