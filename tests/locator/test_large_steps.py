"""Many failures at once at one place are counted, so that the stress trip can act."""

import pytest

from support.banks import bank, located, of_type
from support.passing_steps import run, span

_NO_BACKUP = {"protection": {"rack_fault": {"enabled": False}}}
EXTERNAL, INTERNAL = bank(fusing="external", tables=_NO_BACKUP), bank(fusing="internal", tables=_NO_BACKUP)


def trips(found):
    return [event["element"] for event in of_type(found, "trip")]


@pytest.mark.parametrize("count", [5, 8])
def test_many_fuses_at_once(count):
    found = run(EXTERNAL, [{"time_s": 1.0, "location": "B", "kind": "fuse", "count": count}], seconds=1.6)
    assert located(found) == [("B", -count)]
    assert trips(found) == ["stress"]


def test_a_loss_beyond_every_count_is_at_least_the_largest():
    found = run(INTERNAL, [{"time_s": 1.0, "location": "B", "kind": "unit", "count": 2}], seconds=3)
    (failure,) = of_type(found, "element_failure")
    assert (failure["phase"], failure["count"], failure["at_least"]) == ("B", 23, True)
    assert trips(found) == ["stress"]


def test_such_a_loss_is_not_reported_as_failures_if_it_passes():
    found = run(INTERNAL, "", span("loose_contact", 1.0, 1.6, location="B", change_pu=-0.11), seconds=3)
    assert [event["type"] for event in found] == ["passing_step"]
