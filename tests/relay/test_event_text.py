"""Events as people read them."""

import pytest

from caprelay.relay.events import describe
from caprelay.relay.outcomes import LiveLines, outcomes, standing
from caprelay.reports.overview import event_line

FAILURE = {"type": "element_failure", "phase": "B", "section": "left", "count": 1, "total": 1}


@pytest.mark.parametrize(("event", "text"), [
    (FAILURE, "1 element failed in phase B left"),
    (FAILURE | {"count": 2, "total": 9}, "2 elements failed in phase B left, for a total of 9"),
    ({"type": "alarm", "element": "failure", "message": "the bank has failed elements"},
     "alarm: the bank has failed elements"),
    ({"type": "alarm", "element": "59NU alarm", "message": "unbalance"}, "59NU alarm: unbalance"),
    ({"type": "trip", "element": "51P", "phase": "A", "message": "phase overcurrent"},
     "51P trip in phase A: phase overcurrent"),
    ({"type": "cleared", "element": "59NU alarm", "was": "alarm"}, "59NU alarm cleared"),
    ({"type": "cleared", "element": "failure", "was": "alarm"}, "failure alarm cleared"),
    ({"type": "cleared", "element": "source"}, "source cleared"),
    ({"type": "settings_changed", "message": "from a to b"}, "settings changed: from a to b"),
])
def test_each_word_is_said_once(event, text):
    assert describe(event) == text


def test_a_doubtful_time_is_said_in_words():
    event = FAILURE | {"bank": "north", "time": "2026-06-01T12:00:01.250100Z"}
    line = "2026-06-01 12:00:01.250 UTC  north  1 element failed in phase B left"
    assert event_line(event | {"clock_synchronised": True}) == line
    assert event_line(event) == f"{line} [clock not synchronised]"


def test_a_report_and_its_follow_up_make_one_line():
    kept, gone, last = (FAILURE | {"bank": "north", "onset_s": onset_s} for onset_s in (1.0, 1.2, 3.0))
    follow = {"of": "element_failure", "lasted_s": 0.06, "reason": "the step has gone", "cause": "flashover"}
    events = [kept, gone, gone | follow | {"type": "failure_withdrawn"}, kept | follow | {"type": "failure_confirmed"},
              last]
    assert list(map(describe, outcomes(events, mark_provisional=True))) == [
        "1 element failed in phase B left",
        "withdrawn after 60 ms: what read as 1 failed element in phase B left; the step has gone; it looks like a "
        "flashover",
        "1 element failed in phase B left, not yet confirmed"]
    assert standing(events) == [kept, last]
    late = kept | follow | {"type": "failure_withdrawn", "lasted_s": 9000}
    assert describe(list(outcomes([*events, late]))[-1]).startswith("withdrawn after 2.5 h")


def test_a_failure_from_the_trend_says_between_which_times_it_happened():
    event = FAILURE | {"bank": "north", "time": "2026-06-04T00:00:00.000000Z", "clock_synchronised": True,
                       "after": "2026-06-01T12:00:00Z", "before": "2026-06-01T13:30:00Z"}
    assert event_line(event).endswith("B left (between 2026-06-01 12:00 and 2026-06-01 13:30)")


def test_a_live_stream_tells_of_a_report_at_once_and_again_only_if_it_is_withdrawn():
    def event(kind, onset_s):
        return FAILURE | {"type": kind, "of": "element_failure", "bank": "north", "onset_s": onset_s}

    stream = [(event("failure_confirmed", 0.5), True), (event("element_failure", 1.0), True),
              (event("element_failure", 2.0), True), (event("failure_confirmed", 1.0), False),
              (event("failure_withdrawn", 2.0), True), (event("failure_withdrawn", 1.0), True)]
    lines = LiveLines()
    assert [(one, lines.is_news(one)) for one, _ in stream] == stream
