import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from caprelay.common.errors import InputError
from caprelay.records.journal.file import read_journal
from caprelay.records.journal.query import Query
from caprelay.reports.overview import Overview
from caprelay.service import alarms, resume, systemd
from caprelay.service import service as service_module
from caprelay.service.clock import Clock, Moment, seconds_between
from caprelay.service.journal.save_plan import SavePlan
from caprelay.service.paced import PacedLoop
from caprelay.service.service import Service
from caprelay.settings.file import load_settings
from support.running import SIGNAL, Live, bank_file, failures_in, played, service_on, stored_events, totals
from support.simulate import events, simulate
from support.waiting import wait_for

TRIPPING = "[stress]\nmax_failures = 2\n"
STAMPS = ("id", "sequence", "settings", "clock_synchronised", "record")


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def of_the_core(stored):
    return [{key: value for key, value in event.items() if key not in STAMPS}
            for event in stored if event["type"] != "restarted"]


def types(service):
    return [event["type"] for event in service.events(Query())]


class Gated:
    """A record that stops short at a time, as if the relay had been stopped there."""

    def __init__(self, bank, simulation, state, until_s):
        self.loop = PacedLoop(simulation, 1000)
        take, end = self.loop.take, round(until_s * simulation.layout.rate_hz)
        self.loop.take = lambda n: take(min(n, end - self.loop.position)) if self.loop.position < end else None
        with Service(load_settings(bank), self.loop, state) as service:
            wait_for(lambda: service.state == "finished")


def test_the_journal_has_the_events_of_a_replay_before_anyone_hears_of_them(tmp_path, state):
    bank, heard = bank_file(tmp_path, TRIPPING), []
    with played(bank, state, "B*2@1.1 A@1.4 B@1.7", on_event=lambda event: heard.append(event in stored_events(state))):
        pass
    expected = events(bank, simulate(bank, "B*2@1.1 A@1.4 B@1.7", seconds=2.5, **SIGNAL))
    assert "trip" in [event["type"] for event in expected]
    assert of_the_core(stored_events(state)) == expected
    assert heard == [True] * len(expected)


def test_a_record_stopped_anywhere_goes_on_to_the_same_events(tmp_path, state):
    bank = bank_file(tmp_path, TRIPPING)
    simulation = simulate(bank, "B*2@1.1 A@1.15 B@2.4", seconds=2.6, **SIGNAL)
    for until_s in (0.1, 1.102, 1.14, 1.153, 2.401, 2.45, 2.6, 2.6):
        Gated(bank, simulation, state, until_s)
    stored = stored_events(state)
    assert of_the_core(stored) == events(bank, simulation)
    assert len({event["id"] for event in stored}) == len(stored)


def test_a_long_record_goes_on_from_the_stored_baseline(tmp_path, state, monkeypatch, caplog):
    monkeypatch.setattr(resume, "MAX_RERUN_S", 0.5)
    caplog.set_level("INFO")
    bank = bank_file(tmp_path)
    simulation = simulate(bank, "B*2@1.1 A@2.0 B@3.5", seconds=4, **SIGNAL)
    for until_s in (1.5, 2.002, 4, 4):
        Gated(bank, simulation, state, until_s)
    stored = stored_events(state, types=("element_failure",))
    assert failures_in(stored) == [("B", 2, 2), ("A", 1, 1), ("B", 1, 3)]
    assert stored[-1]["onset_s"] == pytest.approx(3.5, abs=0.01)
    assert "goes on from there" in caplog.text


def test_a_failure_while_the_relay_was_away_is_found_and_the_old_ones_are_not_counted_again(tmp_path, state):
    bank = bank_file(tmp_path)
    for failures in ("B*2@1.1", "B*2@0", "B*2@0 C@0"):
        with played(bank, state, failures, live=True) as service:
            status = service.status()
    assert totals(status) == [0, 2, 1]
    assert failures_in(stored_events(state)) == [("B", 2, 2), ("C", 1, 1)]
    assert [event["clean"] for event in stored_events(state, types=("restarted",))] == [True, True]
    assert len(stored_events(state, types=("alarm",))) == 1


def test_a_trip_stays_latched_through_a_restart_until_repair_and_reset(tmp_path, state):
    bank = bank_file(tmp_path, TRIPPING)
    with played(bank, state, "B*3@1.1 A@1.5", live=True):
        pass
    with played(bank, state, "B*3@0 A@0", live=True) as service:
        assert service.status()["contacts"]["trip"]
        service.reset(by="operator")
        assert service.status()["contacts"]["trip"]
        event = service.repaired(None, "b", by="operator", note="order 7")
        assert (event["type"], event["phase"], event["by"], event["note"]) == ("repaired", "B", "operator", "order 7")
        with read_journal(state) as journal:
            assert totals(journal.saved()["status"]) == [1, 0, 0]
        service.reset(by="operator")
        assert not service.status()["contacts"]["trip"]
    with played(bank, state, "A@0 B@1.5", live=True) as service:
        assert not service.status()["contacts"]["trip"]
    assert failures_in(stored_events(state)) == [("B", 3, 3), ("A", 1, 1), ("B", 1, 1)]
    assert [event["type"] for event in stored_events(state, types=("unexplained_step", "trip"))] == ["trip"]


def test_a_second_relay_on_the_same_folder_is_refused(tmp_path, state):
    bank = bank_file(tmp_path)
    with played(bank, state, seconds=0.2), pytest.raises(InputError, match="another relay"), played(bank, state):
        pass


def test_another_record_on_a_used_folder_gets_a_warning(tmp_path, state, caplog):
    for seconds, is_warned in ((0.2, False), (0.2, False), (0.3, True)):
        with played(bank_file(tmp_path), state, seconds=seconds):
            assert ("the same bank at a later time" in caplog.text) == is_warned


def test_the_status_tells_of_a_latched_trip_whose_cause_has_gone(tmp_path, state):
    with played(bank_file(tmp_path, TRIPPING), state, "B*3@1.1") as service:
        def trip_line():
            return next(line for line in Overview(service.status()).lines() if line.startswith("Trip"))

        service.repaired(by="crew")
        wait_for(lambda: "waits for `caprelay reset`" in trip_line())
        service.reset(by="crew")
        wait_for(lambda: trip_line().split() == ["Trip", "none"])


def test_the_counts_of_a_bank_that_the_settings_stop_naming_are_kept(tmp_path, state):
    for name, neutral, failures, expected in (("north", "VN", "B@1", [0, 1, 0]), ("south", "V0", "", [0, 0, 0]),
                                              ("north", "VN", "B@0", [0, 1, 0])):
        bank = bank_file(tmp_path, name=name)
        bank.write_text(bank.read_text().replace('"VN"', f'"{neutral}"'))
        with played(bank, state, failures, live=True) as service:
            assert totals(service.status(), name) == expected


def test_protection_goes_on_past_a_damaged_journal_whose_alarm_stands_until_reset(tmp_path, state, monkeypatch):
    monkeypatch.setattr(alarms, "CLEAR_AFTER_S", 0.05)
    bank = bank_file(tmp_path, TRIPPING)
    with played(bank, state, "B*2@1.1", live=True):
        pass
    (state / "journal.sqlite").write_bytes(b"\xff" * 5000)
    with played(bank, state, "B*2@0 B@1.2", live=True) as service:
        assert service.status()["contacts"]["trip"]
    with played(bank, state, "B*3@0", live=True) as service:
        assert [alarm["element"] for alarm in service.status()["service"]["alarms"]] == ["journal damaged"]
        service.reset(by="operator")
        wait_for(lambda: not service.status()["service"]["alarms"])
    assert failures_in(stored_events(state)) == [("B", 1, 3)]
    assert [event["type"] for event in stored_events(state) if event.get("element") == "journal damaged"] == [
        "alarm", "cleared"]


@pytest.mark.parametrize(("table", "operated"), [
    ("", ["alarm"]),
    ('[outputs.contacts]\nalarm.exclude = "service"\ntrip.flags = "any alarm"\ncard.flags = "service"', ["card"]),
])
def test_trouble_in_the_service_operates_the_alarm_contact(tmp_path, state, monkeypatch, table, operated):
    monkeypatch.setattr(alarms, "CLEAR_AFTER_S", 0.05)
    state.mkdir()
    (state / "journal.sqlite").write_bytes(b"\xff" * 5000)
    with played(bank_file(tmp_path, table), state, seconds=0.5) as service:
        def contacts():
            return [name for name, is_on in service.status()["contacts"].items() if is_on]

        wait_for(lambda: contacts() == operated)
        service.reset(by="operator")
        wait_for(lambda: contacts() == [])


def test_new_settings_take_over_and_bad_ones_leave_the_old_running(tmp_path, state):
    bank = bank_file(tmp_path)
    run = simulate(bank, "B*3@1.1", **SIGNAL).start()

    class Endless:
        layout = replace(run.layout, start_utc=None, n_samples=None)

        def blocks(self):
            while True:
                yield run.advance(192)

    with service_on(bank, Endless(), state, speed=10) as service:
        wait_for(lambda: totals(service.status()) == [0, 3, 0])
        assert service.reload(by="operator") is None
        for tables, cause in (("[stress]\nmax_failure = 2", "Did you mean max_failures"),
                              ('[modbus]\nlisten = "127.0.0.1:1502"', r"\[modbus\] needs a restart")):
            bank_file(tmp_path, tables)
            with pytest.raises(InputError, match=f"{cause}.*old settings stay"):
                service.reload(by="operator")
        assert not service.status()["contacts"]["trip"]
        bank_file(tmp_path, TRIPPING)
        change = service.reload(by="operator")
        wait_for(lambda: "trip" in types(service))
    stored = [event for event in stored_events(state) if event["type"] != "failure_confirmed"]  # on a slow machine
    assert [event["type"] for event in stored] == [
        "element_failure", "alarm", "settings_refused", "settings_refused", "settings_changed", "trip"]
    assert stored[-1]["reported_s"] >= stored[-3]["reported_s"]
    with read_journal(state) as journal:
        assert "stress" not in journal.settings_document(change["previous"])
        assert journal.settings_document(stored[-1]["settings"])["stress"] == {"max_failures": 2}


class WrongClock(Clock):
    error_s = -50 * 365 * 86400.0

    def now(self):
        moment = super().now()
        return moment._replace(utc_s=moment.utc_s + self.error_s, synchronised=not self.error_s)


def test_a_clock_that_jumps_changes_labels_but_not_order(tmp_path, state):
    clock = WrongClock()
    with played(bank_file(tmp_path), state, "B@1.1", live=True, clock=clock) as service:
        clock.error_s = 0.0
        wait_for(lambda: "clock_set" in types(service))
        service.reset(by="operator")
        clock.error_s = -3600.0
        service.reset(by="operator")
    failure, _, forward, first_reset, *rest = stored_events(state)
    assert (failure["clock_synchronised"], first_reset["clock_synchronised"]) == (False, True)
    assert forward["step_s"] == pytest.approx(50 * 365 * 86400, abs=1)
    corrected_s = datetime.fromisoformat(failure["time"]).timestamp() + forward["step_s"]
    assert corrected_s == pytest.approx(datetime.now(UTC).timestamp(), abs=300)
    assert [event["type"] for event in rest] == ["clock_set", "reset"]
    assert rest[-1]["time"] < first_reset["time"]


@pytest.mark.parametrize(("later", "expected_s"), [
    (Moment(5.0, False, "boot", 160.0), 60.0),
    (Moment(1900.0, True, "next boot", 10.0), 900.0),
    (Moment(1900.0, False, "next boot", 500.0), None),
    (Moment(900.0, True, "next boot", 10.0), None),
])
def test_an_absence_is_measured_only_by_a_clock_that_can_be_trusted(later, expected_s):
    assert seconds_between(Moment(1000.0, True, "boot", 100.0), later) == expected_s


def test_the_loops_alarms_and_a_stall_become_events(tmp_path, state, monkeypatch):
    monkeypatch.setattr(alarms, "CLEAR_AFTER_S", 0.05)
    bank, troubles = bank_file(tmp_path), ["lost samples: 3 in the last second"]
    loop = PacedLoop(Live(simulate(bank, seconds=0.1, **SIGNAL)))
    loop.health = lambda: {"alarms": list(troubles)}
    with Service(load_settings(bank), loop, state) as service:
        troubles[0] = "lost samples: 4 in the last second"
        service.reset(by="operator")
        troubles.clear()
        wait_for(lambda: "cleared" in types(service))
        loop.stop()  # or it would feed a few samples to deliver the alarm, and so end the stall
        stopped_s = time.monotonic()
        wait_for(lambda: service.polled_s > stopped_s)
        monkeypatch.setattr(service_module, "STALL_S", 0.2)
        wait_for(lambda: len(types(service)) == 4)
        with pytest.raises(InputError, match="stalled"):
            service.reset(by="operator")
    assert [(event["type"], event.get("element")) for event in stored_events(state)] == [
        ("alarm", "lost samples"), ("reset", None), ("cleared", "lost samples"), ("alarm", "loop stalled")]


def test_a_source_that_fails_is_an_alarm_and_what_came_before_is_kept(tmp_path, state):
    class Failing(Live):
        def blocks(self):
            yield from super().blocks()
            raise InputError("r.dat: ends in the middle of a row.")

    bank = bank_file(tmp_path)
    with service_on(bank, Failing(simulate(bank, "B@1.1", **SIGNAL)), state) as service:
        wait_for(lambda: service.status()["service"]["alarms"])
    assert failures_in(stored_events(state)) == [("B", 1, 1)]
    assert [event["message"] for event in stored_events(state) if event.get("element") == "source"] == [
        "r.dat: ends in the middle of a row."]


def test_a_quiet_day_writes_about_every_ten_minutes():
    plan, saves_s = SavePlan(), []
    for second in range(1, 86400):
        if plan.is_due(second, contacts=0):
            plan.note(second, contacts=0, eventful=False)
            saves_s.append(second)
    assert saves_s[:4] == [1, 2, 4, 8]
    assert 144 <= len(saves_s) <= 160


def test_the_watchdog_is_fed_only_while_samples_come(tmp_path, state, monkeypatch):
    fed = []
    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    monkeypatch.setattr(systemd, "notify", fed.append)
    bank = bank_file(tmp_path)
    loop = PacedLoop(Live(simulate(bank, seconds=0.1, **SIGNAL)))
    loop.health = lambda: {"alarms": []}
    with Service(load_settings(bank), loop, state) as service:
        watchdog = systemd.Watchdog(service)
        wait_for(lambda: loop.finished)
        for _ in range(3):
            watchdog.poll()
    assert fed == ["WATCHDOG=1"]
