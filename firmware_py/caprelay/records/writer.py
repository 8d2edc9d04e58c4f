"""Write COMTRADE from a stream of blocks."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.output_files import check_writable, replacing
from caprelay.common.samples import Block, Floats, Layout
from caprelay.records.config import FORMATS, MAX_ROWS, NO_STAMP, row_type
from caprelay.records.rows import CHUNK_BYTES

REVISIONS = ("1991", "1999", "2013")
_FULL_SCALE = {"ASCII": 99998, "BINARY": 2**15 - 1, "BINARY32": 2**31 - 1, "FLOAT32": 3.4e38}
_NOT_TEXT = re.compile(r'[,"\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff]')
_MAX_FIELD_CHARS = 128


@dataclass(frozen=True)
class _Plan:
    """Everything that the header says and the rows must agree with."""

    layout: Layout
    data_format: str
    revision: str
    n_rows: int
    multipliers: Floats

    @property
    def time_multiplier(self) -> int:
        """Timestamps are 32 bits, which at a microsecond last 71 minutes. In 1991 files they wrap."""
        needed = self.n_rows / self.layout.rate_hz * 1e6 / (NO_STAMP - 1)
        return 1 if self.revision == "1991" else 10 ** max(0, math.ceil(math.log10(needed)))


def _field(text: str) -> str:
    """COMTRADE has no quoting, so what would end a field or a line becomes a space."""
    return _NOT_TEXT.sub(" ", text).strip()[:_MAX_FIELD_CHARS]


def _header(plan: _Plan, station: str, device: str, line_hz: float, trigger_s: float) -> bytes:
    layout, is_1991 = plan.layout, plan.revision == "1991"
    n_analog, n_status = len(layout.analog), len(layout.status)
    top = _FULL_SCALE[plan.data_format]
    start = layout.start_utc or datetime(1970, 1, 1)
    start = start.astimezone(UTC) if start.tzinfo else start
    date_format = "%m/%d/%Y,%H:%M:%S.%f" if is_1991 else "%d/%m/%Y,%H:%M:%S.%f"
    lines = [
        f"{_field(station)},{_field(device)}" + ("" if is_1991 else f",{plan.revision}"),
        f"{n_analog + n_status},{n_analog}A,{n_status}D",
    ]
    for number, (channel, multiplier) in enumerate(zip(layout.analog, plan.multipliers.tolist(), strict=True), 1):
        line = f"{number},{_field(channel.id)},,,{_field(channel.unit)},{multiplier!r},0,0,{-top},{top}"
        lines.append(line if is_1991 else f"{line},1,1,P")
    for number, name in enumerate(layout.status, 1):
        lines.append(f"{number},{_field(name)}" + (",0" if is_1991 else ",,,0"))
    lines += [f"{line_hz:g}", "1", f"{layout.rate_hz:.15g},{plan.n_rows}"]
    lines += [moment.strftime(date_format) for moment in (start, start + timedelta(seconds=trigger_s))]
    lines.append(plan.data_format)
    if not is_1991:
        lines.append(str(plan.time_multiplier))
    if plan.revision == "2013":
        lines += ["0,0", "0,0"]
    return "".join(f"{line}\r\n" for line in lines).encode()


def _encode(plan: _Plan, first_row: int, spooled: NDArray[Any]) -> bytes:
    index = np.arange(first_row, first_row + len(spooled), dtype=np.int64)
    stamps = np.rint(index * (1e6 / plan.time_multiplier / plan.layout.rate_hz)).astype(np.int64)
    raw = spooled["analog"]
    if plan.data_format != "FLOAT32":
        top = _FULL_SCALE[plan.data_format]
        missing = -top - 1 if plan.data_format != "ASCII" else 999999 if plan.revision == "1991" else 99999
        raw = np.nan_to_num(np.clip(np.rint(raw / plan.multipliers), -top, top), copy=False, nan=missing)
    if plan.data_format == "ASCII":
        table = np.column_stack((index + 1, stamps, raw.astype(np.int64), spooled["status"]))
        line = ",".join(["%d"] * table.shape[1]) + "\r\n"
        return ((line * len(table)) % tuple(table.ravel().tolist())).encode()
    rows = np.zeros(len(spooled), row_type(plan.data_format, raw.shape[1], len(plan.layout.status)))
    rows["number"], rows["stamp"], rows["analog"] = index + 1, stamps % 2**32, raw
    packed = np.packbits(spooled["status"], axis=1, bitorder="little")
    rows["status"][:, : packed.shape[1]] = packed
    return rows.tobytes()


def _spool(blocks: Iterable[Block], spool: IO[bytes], spool_type: np.dtype[Any]) -> tuple[int, Floats]:
    """Spool the samples on disk, since the header's scales and count depend on all of them."""
    n_rows, peaks = 0, np.zeros(spool_type["analog"].shape)
    for block in blocks:
        rows = np.empty(len(block), spool_type)
        sizes = np.abs(block.analog)
        known = sizes < _FULL_SCALE["FLOAT32"]
        rows["analog"], rows["status"] = np.where(known, block.analog, np.nan), block.status != 0
        peaks = np.maximum(peaks, np.where(known, sizes, 0.0).T.copy().max(axis=1, initial=0.0))
        spool.write(rows.tobytes())
        n_rows += len(block)
    spool.seek(0)
    return n_rows, peaks


def _check_form(path: Path, data_format: str, revision: str | int | None) -> str:
    if data_format not in FORMATS:
        raise InputError(f"{path}: {data_format!r} is not a data format. Use one of {', '.join(FORMATS)}.")
    needs_2013 = data_format.endswith("32") or path.suffix.lower() == ".cff"
    revision = str(revision or ("2013" if needs_2013 else "1999"))
    if revision not in REVISIONS:
        raise InputError(f"{path}: cannot write revision {revision}. Use one of {', '.join(REVISIONS)}.")
    if needs_2013 and revision != "2013":
        raise InputError(f"{path}: 32-bit data and .cff files need revision 2013, not {revision}.")
    return revision


def write_record(
    path: Path | str,
    layout: Layout,
    blocks: Iterable[Block],
    *,
    line_hz: float,
    station: str = "",
    device: str = "caprelay",
    trigger_s: float = 0.0,
    data_format: str = "FLOAT32",
    revision: str | int | None = None,
) -> Path:
    """Write one .cff if `path` ends so, else a .cfg and a .dat, and return the .cff or .cfg.

    Whole-number formats scale each channel to its peak. NaN is written as a missing value. The revision
    defaults to the oldest of 1999 and 2013 that has the format. A failure leaves no partial record.
    """
    path, data_format = Path(path), data_format.upper()
    revision = _check_form(path, data_format, revision)
    if path.suffix.lower() not in (".cfg", ".cff"):
        path = path.with_suffix(".cfg") if path.suffix.lower() == ".dat" else Path(f"{path}.cfg")
    value_type = "f8" if data_format == "BINARY32" else "f4"
    spool_type = np.dtype([("analog", value_type, (len(layout.analog),)), ("status", "u1", (len(layout.status),))])
    check_writable(path)
    with tempfile.TemporaryFile(dir=path.parent) as spool, ExitStack() as stack:
        n_rows, peaks = _spool(blocks, spool, spool_type)
        if not (0 < n_rows <= MAX_ROWS and spool_type.itemsize):
            raise InputError(f"{path}: a record needs a channel and 1 to {MAX_ROWS} samples, not {n_rows}.")
        is_scaled = (peaks > 1e-30) & (data_format != "FLOAT32")
        plan = _Plan(layout, data_format, revision, n_rows, np.where(is_scaled, peaks / _FULL_SCALE[data_format], 1.0))
        header = _header(plan, station, device, line_hz, trigger_s)
        file = stack.enter_context(replacing(path))
        if path.suffix.lower() == ".cff":
            file.write(b"--- file type: CFG ---\r\n" + header + _cff_markers(plan))
        else:
            file.write(header)
            # The stack unwinds in reverse, so the header appears last and never lacks its data.
            file = stack.enter_context(replacing(path.with_suffix(".DAT" if path.suffix == ".CFG" else ".dat")))
        chunk_rows = max(1, CHUNK_BYTES // spool_type.itemsize)
        for first_row in range(0, n_rows, chunk_rows):
            spooled = np.frombuffer(spool.read(chunk_rows * spool_type.itemsize), spool_type)
            file.write(_encode(plan, first_row, spooled))
    return path


def _cff_markers(plan: _Plan) -> bytes:
    data = "DAT ASCII"
    if plan.data_format != "ASCII":
        row_bytes = row_type(plan.data_format, len(plan.layout.analog), len(plan.layout.status)).itemsize
        data = f"DAT {plan.data_format}: {plan.n_rows * row_bytes}"
    return "".join(f"--- file type: {kind} ---\r\n" for kind in ("INF", "HDR", data)).encode()
