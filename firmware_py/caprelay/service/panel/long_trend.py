"""The trend log for the panel: as a chart, and as CSV."""

from __future__ import annotations

import sqlite3
from http import HTTPStatus
from typing import Any

import numpy as np

from caprelay.analysis.trend.history import BankHistory
from caprelay.analysis.trend.logged import LoggedBank, event_query
from caprelay.analysis.trend.readings import DAY_S
from caprelay.records.journal.trend_log import TrendLog
from caprelay.relay.offline.residuals import can_locate
from caprelay.reports.trend_csv import trend_lines
from caprelay.service.panel.messages import RefusedError, Response, json_response
from caprelay.service.service import Service
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Zone

_EVERY_READING_S = 14 * DAY_S
_LINES_IN_A_CHART = 6


def _history(service: Service, zone: Zone) -> BankHistory | None:
    if not isinstance(zone, BankZone) or not can_locate(zone):
        return None
    try:
        return LoggedBank(TrendLog(service.state_dir), zone).history(service.events(event_query()))
    except sqlite3.Error as error:
        raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, f"The trend log cannot be read: {error}.") from None


def trend_chart(service: Service, zone: Zone) -> Response:
    history = _history(service, zone)
    if history is None:
        return json_response({"x": [], "charts": []})
    time_s, change_pct, note = history.time_s, history.change_pct, "Each reading. The daily ripple is sun."
    if time_s[-1] - time_s[0] > _EVERY_READING_S:
        starts = np.flatnonzero(np.diff(time_s // DAY_S)) + 1
        time_s, change_pct = (np.array([np.median(day, axis=0) for day in np.split(column, starts)])
                              for column in (time_s, change_pct))
        note = "The median of each day."
    lines: list[dict[str, Any]] = [
        {"name": label, "values": values.round(4).tolist()}
        for label, values in zip(history.labels, change_pct.T, strict=True) if np.isfinite(values).any()]
    return json_response({"x": time_s.tolist(), "charts": [
        {"title": "Change of capacitance", "unit": "%", "note": note, "lines": lines[at : at + _LINES_IN_A_CHART]}
        for at in range(0, len(lines), _LINES_IN_A_CHART)]})


def trend_table(service: Service, zone: Zone) -> Response:
    history, body = _history(service, zone), bytearray()
    for line in trend_lines([history] if history else []):
        body += line.encode(errors="replace")
    return Response(bytes(body), "text/csv; charset=utf-8", headers={"Content-Disposition": "attachment"})
