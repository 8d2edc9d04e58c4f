"""Write samples as CSV that a spreadsheet, and caprelay itself, can read."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from caprelay.common.output_files import check_writable, replacing
from caprelay.common.samples import Block, Layout
from caprelay.common.spreadsheet import escape_formula

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_ROWS_AT_ONCE = 2048


def text_cell(text: str) -> str:
    """Quoted, and never a formula."""
    escaped = escape_formula(_CONTROL.sub(" ", text).strip()).replace('"', '""')
    return f'"{escaped}"'


def write_csv(path: Path, layout: Layout, blocks: Iterable[Block], first_s: float = 0.0) -> None:
    """A missing value is an empty cell. The file appears whole or not at all."""
    check_writable(path)
    titles = ["Time [s]", *(f"{each.id} [{each.unit}]" if each.unit else each.id for each in layout.analog),
              *layout.status]
    heading = ",".join(map(text_cell, titles)) + "\r\n"
    line = ",".join(["%.9f"] + ["%.8g"] * len(layout.analog) + ["%d"] * len(layout.status)) + "\r\n"
    n_rows = 0
    with replacing(path) as file:
        # Excel takes a file for UTF-8 only by its byte-order mark.
        file.write(heading.encode("ascii" if heading.isascii() else "utf-8-sig"))
        for block in blocks:
            time_s = first_s + (n_rows + np.arange(len(block))) / layout.rate_hz
            table = np.column_stack((time_s, block.analog, block.status))
            for rows in np.split(table, range(_ROWS_AT_ONCE, len(table), _ROWS_AT_ONCE)):
                file.write(((line * len(rows)) % tuple(rows.ravel().tolist())).replace("nan", "").encode())
            n_rows += len(block)
