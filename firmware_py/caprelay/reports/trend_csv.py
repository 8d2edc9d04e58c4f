"""Each location's capacitance over time, for a spreadsheet."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from caprelay.analysis.trend.estimator import time_text
from caprelay.common.samples import Floats
from caprelay.records.csv_writer import text_cell

HEADING = "time,bank,location,capacitance_change_pct,failed_elements,blown_fuses\n"


def trend_lines(bank: str, labels: Sequence[str], time_s: Floats, change_pct: Floats, counts: Floats) -> Iterator[str]:
    """One piece for each time, with a line for each location. `counts` is (n, n_locations, 2)."""
    name = text_cell(bank)
    for moment_s, changes, totals in zip(time_s, change_pct, counts, strict=True):
        time = time_text(round(moment_s))[:19] + "Z"
        texts = ["" if math.isnan(change) else f"{change:z.4f}" for change in changes.tolist()]
        yield "".join(f"{time},{name},{label},{text},{elements:.0f},{fuses:.0f}\n"
                      for label, text, (elements, fuses) in zip(labels, texts, totals.tolist(), strict=True))
