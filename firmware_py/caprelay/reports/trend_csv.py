"""Each location's capacitance over time, for a spreadsheet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from caprelay.analysis.times import time_text
from caprelay.analysis.trend.history import BankHistory
from caprelay.records.csv_writer import text_cell

_COLUMNS = ("change_pct", "failed_elements", "blown_fuses")


def trend_lines(histories: Sequence[BankHistory]) -> Iterator[str]:
    """A row for each reading, with three columns for each location. A cell is empty where nothing is known."""
    labels = list(dict.fromkeys(label for history in histories for label in history.labels))
    yield ",".join(["time", "bank", *(f"{label} {column}" for label in labels for column in _COLUMNS)]) + "\n"
    for history in histories:
        name, own = text_cell(history.zone.name), history.labels
        line = "".join(",%.4f,%.0f,%.0f" if label in own else ",,," for label in labels)
        order = [own.index(label) for label in labels if label in own]
        for time_s, change_pct, counts in zip(history.time_s, history.change_pct, history.counts, strict=True):
            cells = line % tuple(np.column_stack((change_pct, counts))[order].ravel().tolist())
            yield f"{time_text(round(time_s))[:19]}Z,{name}{cells.replace('nan', '')}\n"
