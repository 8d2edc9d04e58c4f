import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caprelay.common.errors import InputError
from caprelay.records.journal.query import Query
from caprelay.service.journal import journal as journal_module
from caprelay.service.journal.journal import Journal
from support.running import failures_in, made_up_events, played, stored_events, totals
from support.waiting import wait_for

FORMAT_1 = Path(__file__).parent / "format_1"


def sequences(events):
    return [event["sequence"] for event in events]


def filled(folder, n_events=400):
    with closing(Journal(folder)) as journal:
        journal.commit(made_up_events(n_events), {"saved": {"counts": 3}})
        journal.mark_sent(7)
    return folder / "journal.sqlite"


def fill_the_disk(journal):
    """SQLite then fails just as it does on a full disk."""
    journal._file._db.execute("PRAGMA max_page_count = 1")


def test_events_facts_and_the_sent_mark_outlast_a_restart(tmp_path):
    filled(tmp_path)
    with closing(Journal(tmp_path)) as journal:
        journal.commit(made_up_events(1), {})
        assert (journal.saved, journal.sent, journal.alarms()) == ({"counts": 3}, 7, {})
    assert sequences(stored_events(tmp_path)) == list(range(1, 402))


@pytest.fixture(scope="module")
def half_stored(tmp_path_factory):
    with closing(Journal(tmp_path_factory.mktemp("half"))) as journal:
        events = made_up_events(500) + made_up_events(100, kind="trip") + made_up_events(100)
        journal.commit(events[:550], {})
        fill_the_disk(journal)
        journal.commit(events[550:], {})
        assert "journal unwritable" in journal.alarms()
        yield journal, events


@given(st.builds(
    Query, after=st.integers(0, 710), before=st.none() | st.integers(0, 710), bank=st.sampled_from([None, "NORTH"]),
    types=st.sampled_from([(), ("trip",), ("trip", "alarm")]), phase=st.sampled_from([None, "B"]),
    since=st.sampled_from([None, "2026-06-01T12:00:20"]), until=st.sampled_from([None, "2026-06-01T12:00:50"]),
    first=st.none() | st.integers(0, 600), last=st.none() | st.integers(0, 600)))
def test_a_query_spans_the_disk_and_what_waits_for_it(half_stored, query):
    journal, events = half_stored
    expected = [event for event in events if query.matches(event)]
    expected = expected if query.last is None else expected[max(0, len(expected) - query.last):]
    assert sequences(journal.events(query)) == sequences(expected[: query.first])


def test_a_full_disk_is_an_alarm_and_loses_nothing_once_there_is_room(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        fill_the_disk(journal)
        journal.commit(made_up_events(100), {"saved": {"counts": 1}})
        assert "disk is full" in journal.alarms()["journal unwritable"]
        assert [event["journalled"] for event in journal.events(Query())] == [False] * 100
        assert stored_events(tmp_path) == []
        journal._file._db.execute("PRAGMA max_page_count = 100000")
        journal.commit(made_up_events(1), {})
        assert journal.alarms() == {}
    assert sequences(stored_events(tmp_path)) == list(range(1, 102))
    assert not any("journalled" in event for event in stored_events(tmp_path))


def test_a_start_on_a_full_disk_takes_the_counts_from_the_spare_and_joins_up_later(tmp_path):
    filled(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        journal = Journal(tmp_path)
        counts = journal.saved
        journal.commit(made_up_events(2), {"saved": {"counts": 4}})
        journal.mark_sent(402)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (counts, list(journal.alarms())) == ({"counts": 3}, ["journal unwritable"])
    journal.close()
    with closing(Journal(tmp_path)) as journal:
        assert (journal.saved, journal.sent, journal.alarms()) == ({"counts": 4}, 7, {})
    assert sequences(stored_events(tmp_path)) == list(range(1, 403))


def test_alarms_give_way_to_failures_when_memory_is_short(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "MAX_HELD_EVENTS", 50)
    with closing(Journal(tmp_path)) as journal:
        fill_the_disk(journal)
        journal.commit(made_up_events(2, kind="element_failure") + made_up_events(100), {})
        assert sequences(journal.events(Query())) == [1, 2, *range(55, 103)]
        assert journal.n_dropped == 52


@pytest.mark.parametrize(("damage", "least_salvaged"), [
    (lambda data: b"not a database" * 100, 0),
    (lambda data: b"", 0),
    (lambda data: data[: len(data) // 2], 0),
    (lambda data: data[:-8192] + bytes(4096) + data[-4096:], 300),
    (lambda data: data.replace(b'"id":"test-77"', b'"id":"test-78"'), 399),
], ids=["overwritten", "emptied", "cut short", "a page zeroed", "one byte changed"])
def test_a_damaged_journal_is_kept_and_the_counts_survive(tmp_path, damage, least_salvaged):
    path = filled(tmp_path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with closing(Journal(tmp_path)) as journal:
        assert list(journal.alarms()) == ["journal damaged"]
        assert "journal.damaged-1.sqlite" in journal.damage
        assert journal.saved == {"counts": 3}
        journal.commit(made_up_events(1), {})
    assert (tmp_path / "journal.damaged-1.sqlite").read_bytes() == damaged
    after = stored_events(tmp_path)
    assert len(after) > least_salvaged
    assert after[-1]["sequence"] == 401
    assert all(event["id"] == f"test-{event['sequence'] - 1}" for event in after[:-1])


def test_a_second_damaged_journal_does_not_replace_the_first(tmp_path):
    for text in ("first", "second"):
        (tmp_path / "journal.sqlite").write_text(text * 100)
        Journal(tmp_path).close()
    assert [path.read_text()[:5] for path in sorted(tmp_path.glob("journal.damaged-*.sqlite"))] == ["first", "secon"]


def test_damage_in_a_large_journal_is_found_by_its_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "_CHECK_WHOLE_BYTES", 0)
    path = filled(tmp_path)
    path.write_bytes(path.read_bytes().replace(b'"id":"test-77"', b'"id":"test-78"'))
    with pytest.raises(InputError, match="fails its checksum"):
        stored_events(tmp_path)
    with closing(Journal(tmp_path)) as journal:
        assert len(list(journal.events(Query()))) == 77
        journal.poll()
        assert list(journal.alarms()) == ["journal damaged"]
        assert len(list(journal.events(Query()))) == 399


def test_a_journal_deleted_while_in_use_is_written_again(tmp_path):
    path = filled(tmp_path)
    with closing(Journal(tmp_path)) as journal:
        path.unlink()
        journal.commit(made_up_events(1), {})
        assert "removed" in journal.damage
    assert sequences(stored_events(tmp_path)) == list(range(1, 402))


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    path = filled(tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(InputError, match="has format 2"):
        Journal(tmp_path)
    assert path.read_bytes() == before


def test_a_journal_of_format_1_opens_and_the_relay_carries_on_from_it(tmp_path):
    """The fixture is never made again: every later version must pass this on the same bytes."""
    state = shutil.copytree(FORMAT_1, tmp_path / "state")
    assert failures_in(stored_events(state)) == [("B", 2, 2), ("A", 1, 1)]
    with played(state / "bank.toml", state, "B*2@0 A@0 B@1.2", live=True) as service:
        wait_for(lambda: totals(service.status()) == [1, 3, 0])
        assert service.journal.alarms() == {}
    assert failures_in(stored_events(state)) == [("B", 2, 2), ("A", 1, 1), ("B", 1, 3)]
