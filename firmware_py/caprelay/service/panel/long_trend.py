"""The trend log for the panel: as a chart, and as CSV."""

from __future__ import annotations

import io
import itertools
import sqlite3
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

import numpy as np

from caprelay.analysis.trend.history import BankHistory
from caprelay.analysis.trend.logged import LoggedBank, event_query
from caprelay.analysis.trend.readings import DAY_S
from caprelay.common.median import median
from caprelay.common.samples import Floats
from caprelay.records.journal.trend_log import TrendLog
from caprelay.relay.offline.residuals import can_locate
from caprelay.reports.trend_csv import trend_lines
from caprelay.service.panel.messages import RefusedError, Response, json_response
from caprelay.service.service import Service
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Zone

_DAYS_OF_EVERY_READING = 14
_LINES_IN_A_CHART = 6


def _pieces(service: Service, zone: Zone) -> Iterator[BankHistory]:
    try:
        if isinstance(zone, BankZone) and can_locate(zone):
            yield from LoggedBank(TrendLog(service.state_dir), zone).pieces(service.events(event_query()))
    except sqlite3.Error as error:
        raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, f"The trend log cannot be read: {error}.") from None


def trend_chart(service: Service, zone: Zone) -> Response:
    # A row is a time, and then each location's change.
    readings, days, labels = list[Floats](), list[Floats](), list[str]()
    for piece in _pieces(service, zone):
        table, labels = np.column_stack((piece.time_s, piece.change_pct)), piece.labels
        days += [median(day) for day in np.split(table, np.flatnonzero(np.diff(piece.time_s // DAY_S)) + 1)]
        readings += [*table] if len(days) <= _DAYS_OF_EVERY_READING else []
    if not days:
        return json_response({"x": [], "charts": []})
    is_short = len(days) <= _DAYS_OF_EVERY_READING
    time_s, *changes_pct = np.array(readings if is_short else days).T
    note = "Each reading. The daily ripple is sun." if is_short else "The median of each day."
    lines: list[dict[str, Any]] = [
        {"name": label, "values": values.round(4).tolist()}
        for label, values in zip(labels, changes_pct, strict=True) if np.isfinite(values).any()]
    return json_response({"x": time_s.tolist(), "charts": [
        {"title": "Change of capacitance", "unit": "%", "note": note, "lines": lines[at : at + _LINES_IN_A_CHART]}
        for at in range(0, len(lines), _LINES_IN_A_CHART)]})


def trend_table(service: Service, zone: Zone) -> Response:
    body = io.BytesIO()
    for piece in _pieces(service, zone):
        # Only the first piece keeps its heading.
        lines = itertools.islice(trend_lines([piece]), bool(body.tell()), None)
        body.writelines(line.encode(errors="replace") for line in lines)
    return Response(body.getvalue() or "".join(trend_lines([])).encode(), "text/csv; charset=utf-8",
                    headers={"Content-Disposition": "attachment"})
