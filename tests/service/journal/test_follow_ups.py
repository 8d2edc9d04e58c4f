"""A report and its follow-up still belong together when a restart or a reload lies between them."""

import pytest

from caprelay.relay.events import FOLLOW_UP_TYPES, LOCATED_TYPES, Event
from caprelay.relay.outcomes import outcomes, standing
from caprelay.service.journal.follow_ups import FollowUps
from support.running import SIGNAL, Live, bank_file, played, service_on, stored_events
from support.simulate import simulate
from support.waiting import wait_for

TYPES = (*LOCATED_TYPES, *FOLLOW_UP_TYPES)


def onsets(events):
    return {(event["onset_s"], event["time"]) for event in events}


@pytest.mark.parametrize(("failures", "follow_up"), [("", "failure_withdrawn"), ("B@0", "failure_confirmed")])
def test_a_follow_up_after_a_restart_repeats_its_reports_onset(tmp_path, failures, follow_up):
    bank, state = bank_file(tmp_path, confirm_s=1), tmp_path / "state"
    with played(bank, state, "B@1.2", seconds=1.5):
        pass
    with played(bank, state, failures):
        pass
    stored = stored_events(state, types=TYPES)
    assert [event["type"] for event in stored] == ["element_failure", follow_up]
    assert len(onsets(stored)) == len(list(outcomes(stored))) == 1
    assert len(standing(stored)) == bool(failures)


def test_so_does_one_after_a_reload(tmp_path):
    bank, state = bank_file(tmp_path), tmp_path / "state"
    with service_on(bank, Live(simulate(bank, "B@1.2", seconds=40, **SIGNAL)), state, speed=4) as service:
        wait_for(lambda: stored_events(state, types=TYPES))
        bank_file(tmp_path, confirm_s=0.1)
        service.reload(by="test")
        wait_for(lambda: stored_events(state, types=FOLLOW_UP_TYPES))
    assert len(onsets(stored_events(state, types=TYPES))) == 1


def event(kind, onset_s, **details):
    return Event(kind, "north", onset_s, onset_s, f"at {onset_s}", "B", count=1, details=details).as_dict() | {
        "clock_synchronised": True}


def test_each_follow_up_finds_its_own_report_among_alike_ones():
    before = FollowUps()
    for each in (event("element_failure", 5), event("failure_confirmed", 5, of="element_failure"),
                 event("element_failure", 9)):
        before.join(each, 0.0)
    after = FollowUps(before.as_saved())
    after.join(event("element_failure", 1), 0.0)
    gone = [event("failure_withdrawn", onset_s, of="element_failure", was_confirmed=confirmed)
            for onset_s, confirmed in [(0, True), (0, False), (1, False), (0, False)]]
    assert [after.join(each, 0.0)["onset_s"] for each in gone] == [5, 9, 1, 0]
