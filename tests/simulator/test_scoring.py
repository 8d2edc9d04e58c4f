import pytest

from caprelay.simulator.scoring import score
from support.connections import connection
from support.simulate import simulate

ANSWER = simulate(connection("wye-external"), "A*2@1 B@2.05 A*0@3", ("fault", 2, 2.1, "AG"), trip=False).answer()


def event(phase, count, reported_s, kind="element_failure"):
    return {"type": kind, "bank": "wye-external", "phase": phase, "section": None, "position": None, "count": count,
            "reported_s": reported_s}


RIGHT = [event("A", 1, 1.01), event("A", 1, 1.03), event("B", 1, 2.14), event("A", 1, 3.02, "fuse_blown")]


def test_a_delay_runs_from_when_the_failure_came_into_view_to_its_full_count():
    result = score(ANSWER, [*RIGHT, event("C", 5, 0.5, "published_finding")])
    assert result.right
    assert result.delays_s == pytest.approx([0.03, 0.04, 0.02])


@pytest.mark.parametrize("events, fault, text", [
    ([*RIGHT, event("C", 1, 2.5)], "wrong_place", "1 reported in C at 2.500 s, where 0 had failed"),
    ([event("B", 1, 2.0), *RIGHT[:2], RIGHT[3]], "wrong_place", "1 reported in B at 2.000 s, where 0 had failed"),
    ([*RIGHT, event("A", 1, 1.5)], "overcounted", "3 reported in A at 1.500 s, where 2 had failed"),
    (RIGHT[1:], "missed", "missed A of 1.000 s"),
    (RIGHT[:3], "missed", "missed A fuse of 3.000 s"),
    ([*RIGHT, {"type": "trip", "reported_s": 3.5}], "wrong_trip", "false trip"),
])
def test_each_way_of_being_wrong(events, fault, text):
    result = score(ANSWER, events)
    assert getattr(result, fault) == result.problems == [text]


def test_the_right_place_in_another_bank_is_wrong():
    assert score(ANSWER, [{**report, "bank": "other"} for report in RIGHT]).wrong_place


@pytest.mark.parametrize(("passing", "was_confirmed", "right", "wrong_place"), [
    (True, False, True, False), (None, False, False, False), (True, True, False, True)])
def test_a_withdrawal_is_forgiven_if_something_passed_and_it_was_not_confirmed(passing, was_confirmed, right,
                                                                               wrong_place):
    withdrawal = {**event("C", 6, 1.6, "failure_withdrawn"), "of": "element_failure", "was_confirmed": was_confirmed}
    result = score({**ANSWER, "passing": passing}, [*RIGHT, event("C", 6, 1.5), withdrawal])
    assert (result.right, bool(result.wrong_place)) == (right, wrong_place)
