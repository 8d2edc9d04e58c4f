"""BINARY, BINARY32 and FLOAT32 data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.records.config import FLOAT_MARKER, Config, row_type
from caprelay.records.even_rows import are_even
from caprelay.records.files import DataSpan
from caprelay.records.rows import CHUNK_BYTES, Rows


def _with_missing(stored: NDArray[Any]) -> Floats:
    if stored.size and stored.strides[1] == stored.itemsize:
        # numpy converts short rows that lie apart five times more slowly than it gathers them whole and converts that.
        stored = stored.view(f"V{stored.shape[1] * stored.itemsize}").copy().view(stored.dtype)
    with np.errstate(invalid="ignore"):  # signalling NaNs
        raw = stored.astype(np.float64, order="C")
    # The most negative number marks a missing value. The 1991 marker, -1, is not honoured,
    # because real files of that revision hold it as data.
    is_float = stored.dtype.kind == "f"
    limit = FLOAT_MARKER if is_float else 2.0 ** (8 * stored.itemsize - 1)
    if raw.size and not ((-limit < raw.min() and raw.max() < limit) if is_float else -limit < int(stored.min())):
        raw[~(np.abs(raw) < limit)] = np.nan
    return raw


class BinaryRows:
    def __init__(self, config: Config, span: DataSpan) -> None:
        self._span = span
        self._n_analog = len(config.analog)
        self._type = row_type(config.data_format, self._n_analog, len(config.status))
        whole_rows, odd_bytes = divmod(span.n_bytes, self._type.itemsize)
        with span.file.open() as file:
            file.seek(span.offset)
            head = file.read(256)
            file.seek(span.offset + max(0, span.n_bytes - 4096 - self._type.itemsize))
            tail = file.read(4096 + self._type.itemsize)
        if head.count(b",") > 2 and not head.strip(b"0123456789+-.eE, \t\r\n"):
            raise InputError(f"{span.path}: holds text, but the header says {config.data_format}. Write ASCII there.")
        padding = len(tail) - len(tail.rstrip(b"\x1a"))
        if padding >= odd_bytes:
            whole_rows, odd_bytes = whole_rows - (padding - odd_bytes) // self._type.itemsize, 0
        self._n_rows = min(whole_rows, config.declared_rows or whole_rows)
        self.leftover = "more rows" if whole_rows > self._n_rows else "a partial row" if odd_bytes else ""

    def count_if_even(self, least_ticks: int, most_ticks: int) -> int | None:
        """See `Record.count_if_even`."""
        if self._span.file.member:
            return None
        with self._span.file.open() as file:
            if are_even(file.fileno(), self._span.offset, self._n_rows, self._type.itemsize, least_ticks, most_ticks):
                return self._n_rows
        return None

    def read(self, analog: Sequence[int], status: Sequence[int]) -> Iterator[Rows]:
        columns = slice(None) if list(analog) == list(range(self._n_analog)) else list(analog)
        status_bytes, status_bits = np.divmod(np.array(status, dtype=np.intp), 8)
        shifts = status_bits.astype(np.uint8)
        chunk_rows = max(64, CHUNK_BYTES // self._type.itemsize)
        with self._span.file.open() as file:
            file.seek(self._span.offset)
            for first in range(0, self._n_rows, chunk_rows):
                wanted = min(chunk_rows, self._n_rows - first) * self._type.itemsize
                data = file.read(wanted)
                if len(data) < wanted:
                    raise InputError(f"{self._span.path}: shrank while it was being read. Try again.")
                rows = np.frombuffer(data, self._type)
                yield Rows(
                    rows["number"],
                    rows["stamp"],
                    _with_missing(rows["analog"][:, columns]),
                    np.ascontiguousarray((rows["status"][:, status_bytes] >> shifts) & 1),
                )
