"""Rows of a data file, a bounded number at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Floats

CHUNK_BYTES = 1 << 18
MAX_LINE_CHARS = 1 << 18


@dataclass(frozen=True)
class Rows:
    """Chosen columns of consecutive rows. What the file marks as missing is NaN."""

    numbers: NDArray[Any]
    stamps: NDArray[Any]  # in ticks; a binary file's are as stored, with NO_STAMP for none
    raw: Floats  # (n_rows, n_analog)
    status: NDArray[np.uint8]  # (n_rows, n_status)

    def __len__(self) -> int:
        return len(self.numbers)


class RowReader(Protocol):
    def read(self, analog: Sequence[int], status: Sequence[int]) -> Iterator[Rows]:
        """The declared rows, or as many as the file has. No chunk is empty."""

    @property
    def leftover(self) -> str:
        """After a whole read: what the file holds beyond those rows, or "" if nothing."""
