"""What the running relay reads besides SCADA: its trend log, its DNP3 bookmark, and requests to the panel."""

import asyncio
import json
import sqlite3
import struct
from contextlib import closing, suppress
from functools import cache
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np

from caprelay.analysis.trend.estimator import SlowEstimator
from caprelay.analysis.trend.history import joined
from caprelay.analysis.trend.logged import LoggedBank
from caprelay.analysis.trend.readings import DAY_S, Reading
from caprelay.cli._idle_relay import idle_relay
from caprelay.records.journal.trend_log import TREND_NAME, TrendLog
from caprelay.reports.history_page import history_page
from caprelay.reports.trend_csv import trend_lines
from caprelay.service.panel.exchange import Exchange
from caprelay.service.panel.messages import RefusedError, json_response
from caprelay.service.scada.dnp3.bookmark import FILE_NAME, Bookmark
from support import banks

_ROW = struct.Struct("<q72s")  # a time, and the numbers of a single wye with four voltages
_FIRST_S = 1_780_000_000
_N_READINGS = 24


@cache
def _zone():
    return banks.bank("va vb vc vn").bank()


def _new_log(folder):
    for name in (TREND_NAME, f"{TREND_NAME}-journal"):
        (folder / name).unlink(missing_ok=True)
    return LoggedBank(TrendLog(folder), _zone())


def _add_readings(logged, n_readings):
    chance, balance = np.random.default_rng(0), _zone().balance
    for k in range(n_readings):
        waves = balance.nominal + [0, 0, 0, 1e-3 * (k > n_readings / 2)] + 1e-6 * chance.normal(size=4)
        logged.add(Reading(_FIRST_S + k * DAY_S / 3, waves, 1.0, np.zeros((3, 2)), np.zeros(3)), 0, 1)


def trend_log(data, folder):
    """A whole file, or else its rows: SQLite has no checksums, so a damaged number reaches the estimator."""
    logged, path = _new_log(folder), folder / TREND_NAME
    if data.startswith(b"SQLite"):
        path.write_bytes(data)
    else:
        _add_readings(logged, 1)
        with closing(sqlite3.connect(path)) as database, database:
            database.executemany("INSERT INTO readings SELECT NULL, bank, 0, ?, ? FROM readings WHERE id = 1",
                                 _ROW.iter_unpack(data[: len(data) - len(data) % _ROW.size]))
    with suppress(sqlite3.Error):  # each reader turns it into a message or an alarm
        if pieces := list(logged.pieces([])):
            history_page("fuzz", [joined(pieces)])
            assert "inf" not in "".join(trend_lines(pieces))
        findings = logged.review(SlowEstimator(_zone()), [], _tallies(), _FIRST_S + 10 * DAY_S, 0)
        json.dumps([finding.fields for finding in findings], allow_nan=False)


@cache
def _tallies():
    return idle_relay(banks.bank("va vb vc vn")).checkpoint()[1]["zones"][_zone().name]["signals"]["tallies"]


def trend_log_seeds(folder):
    _add_readings(_new_log(folder), _N_READINGS)
    with closing(sqlite3.connect(folder / TREND_NAME)) as database:
        rows = database.execute("SELECT time_s, numbers FROM readings WHERE id > 1").fetchall()
    assert {len(numbers) for _, numbers in rows} == {_ROW.size - 8}
    return [b"".join(_ROW.pack(*row) for row in rows), (folder / TREND_NAME).read_bytes()]


def bookmark(data, folder):
    def events(query):
        with closing(sqlite3.connect(":memory:")) as database:  # as the journal does, it gives SQLite the numbers
            found = database.execute("SELECT 2 WHERE 2 > ? AND 2 < ?", (query.after, query.before)).fetchall()
        return [{"id": "test-1"}] * len(found)

    (folder / FILE_NAME).write_bytes(data)
    assert Bookmark(folder, SimpleNamespace(events=events)).sequence in (0, 2)


def bookmark_seeds(_):
    return [b'[2, "test-1"]', b'[3, "of another journal"]']


def http(data, _):
    async def answer():
        reader = asyncio.StreamReader()
        reader.feed_data(data)
        reader.feed_eof()
        exchange = Exchange(reader, Mock(), b"")
        with suppress(RefusedError):
            await exchange.read("127.0.0.1")
        assert exchange.encode(json_response(list(range(500)))).startswith(b"HTTP/1.1 ")

    with suppress(ConnectionResetError):
        asyncio.run(answer())


def http_seeds(_):
    return [b'GET /api/events?after=1 HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\nIf-None-Match: "a"\r\n\r\n',
            b"POST /api/reset HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n{}",
            b"HEAD /%20 HTTP/1.0\r\nOrigin: a\r\n\r\n"]
