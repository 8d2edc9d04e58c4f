"""The slow estimator in the running relay."""

import csv
import time

import pytest

from caprelay.analysis.trend.logged import LoggedBank
from caprelay.records.journal import trend_log
from caprelay.records.journal.query import Query
from caprelay.relay.events import describe
from caprelay.service.clock import Clock
from caprelay.service.panel.server import serve_panel
from caprelay.settings.file import load_settings
from support.banks import bank, of_type
from support.commands import run
from support.panel import ask
from support.running import bank_file, failures_in, service_on, totals
from support.seasons import DAY_S, Season, at, mistakes
from support.switched_years import SwitchedRelay
from support.waiting import wait_for

WYE = bank(fusing="internal")


def switched(folder, changes, days):
    relay = SwitchedRelay(WYE, Season(WYE.bank(), 0, changes), folder)
    for day in days:
        relay.day(day, every_h=3)
    return relay


def times_s(logged):
    return [time_s for piece in logged.pieces([]) for time_s in piece.time_s]


def news(relay):
    return [event for event in relay.journal if event.get("element") != "failure"]


def test_a_failure_at_switch_on_is_counted_once_within_two_days_and_the_mornings_are_quiet(tmp_path):
    changes = [(at(9, 5), "B", 1), (at(13, 5), "B", 1)]
    relay = switched(tmp_path, changes, range(11))
    assert relay.totals() == {"A": 0, "B": 1, "C": 0}
    for day in range(11, 19):
        relay.day(day, every_h=3)
    assert mistakes(changes, news(relay)) == ([], [])
    assert "1 element failed in phase B (between 2026-03-09 " in describe(news(relay)[0])
    assert relay.totals()["B"] == 2 and len(of_type(relay.journal, "failure_confirmed")) == 2


@pytest.mark.parametrize("is_real", [True, False])
def test_what_the_locator_counted_is_not_counted_again_and_is_withdrawn_if_it_never_happened(tmp_path, is_real):
    relay = switched(tmp_path, [(at(9, 22), "C", 2)] * is_real, range(10))
    relay.now_s = at(9, 22.5)
    relay.miscount("C", 2)
    for day in range(10, 16):
        relay.day(day, every_h=3)
    assert relay.totals() == {"A": 0, "B": 0, "C": 2 * is_real}
    assert [(event["type"], event["count"]) for event in news(relay)] == [("failure_withdrawn", 2)] * (not is_real)


def test_an_announced_repair_is_no_step(tmp_path):
    relay = switched(tmp_path, [(at(-1), "A", 3), (at(9, 2), "A", None)], range(9))
    relay.journal.append({"type": "repaired", "bank": "test", "time": "2026-03-10T09:00:00.000000Z"})
    relay.relay.repaired()
    relay.miscount("A", 0)
    relay._stored["zones"]["test"]["signals"]["learned at all"] = [0.0]
    for day in range(9, 15):
        relay.day(day, every_h=3)
    assert [event["type"] for event in relay.journal] == ["repaired"]


def test_the_log_keeps_its_size_and_starts_again_when_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(trend_log, "MAX_READINGS", 9)
    relay, logged = switched(tmp_path, [], range(2)), LoggedBank(trend_log.TrendLog(tmp_path), WYE.bank())
    assert times_s(logged)[::8] == [at(0, 15), at(1, 21)]
    (tmp_path / trend_log.TREND_NAME).write_bytes(b"?" * 5000)
    relay.watch.turn(at(1, 22))
    assert "trend log" in relay.watch.alarms()
    relay.watch.turn(at(1, 23))
    assert (relay.watch.alarms(), len(times_s(logged))) == ({}, 1)


class Endless:
    """A live bank as it is at one time."""

    def __init__(self, season, time_s):
        self.layout, self._season, self._time_s = season.layout, season, time_s

    def blocks(self):
        yield self._season.samples(self._time_s, 120)


class SetClock(Clock):
    def __init__(self, time_s):
        super().__init__()
        self._offset_s = time_s - time.time()

    def now(self):
        moment = super().now()
        return moment._replace(utc_s=moment.utc_s + self._offset_s)


def test_the_service_journals_a_count_keeps_it_across_a_restart_and_shows_the_trend(tmp_path):
    path, state = bank_file(tmp_path), tmp_path / "state"
    settings = load_settings(path)
    season = Season(settings.bank(), 0, [(at(8, 5), "A", 1)])

    def turn(service, time_s):
        def has_read():
            service.trend.turn(time_s)
            return time_s in times_s(logged)

        wait_for(has_read)

    state.mkdir()
    logged = LoggedBank(trend_log.TrendLog(state), settings.bank())
    past = SwitchedRelay(settings, season, state)
    past.recount = lambda *_: None
    for day in range(10):
        past.day(day, every_h=3)
    for time_s in (at(10, 6), at(10, 9)):
        with service_on(path, Endless(season, at(10, 6)), state, speed=3, clock=SetClock(time_s - 60)) as service:
            turn(service, time_s)
            assert failures_in(service.events(Query())) == [("A", 1, 1)] and totals(service.status()) == [1, 0, 0]
            with serve_panel(service, "127.0.0.1:0") as url:
                chart, table = ask(url, "/page/long-trend").json, ask(url, "/api/trend.csv").body.decode()
    assert chart["x"][-1] - chart["x"][0] > 10 * DAY_S
    assert [line["name"] for line in chart["charts"][0]["lines"]] == ["A", "B", "C"]
    assert "1 element failed in phase A" in run("trend", "--state", state, "--csv", tmp_path / "a.csv").stdout
    assert (tmp_path / "a.csv").read_text() == table
    last = list(csv.DictReader(table.splitlines()))[-1]
    assert (last["A failed_elements"], float(last["A change_pct"])) == ("1", pytest.approx(-0.19, abs=0.1))
