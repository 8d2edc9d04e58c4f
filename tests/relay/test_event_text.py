"""Events as people read them."""

import pytest

from caprelay.relay.events import describe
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
