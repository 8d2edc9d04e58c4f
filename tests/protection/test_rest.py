"""What rests on a steady bank wakes at once, and its status is never more than a few cycles old."""

import numpy as np
import pytest

from support.banks import document, of_type
from support.injection import Injector, watching

TICK_S, CYCLE_S = 8 / 4000, 1 / 60
LEADS_S = [0.6 + k * TICK_S for k in range(0, 33, 3)]  # a step at each tick of a cycle, all through a rest


def rig_with(protection, flag=None):
    tables = {"protection": protection, **(watching(flag) if flag else {})}
    return Injector(document("va vb vc vn ia ib ic", tables=tables))


def pickup_s(protection, flag, lead_s, step):
    """The step comes at the same point on the wave, whatever the lead."""
    rig = rig_with(protection, flag)
    rig.angle_rad -= 2 * np.pi * 60 * lead_s
    rig.inject(lead_s)
    rig.inject(0.04, **step(rig))
    return rig.operated_s("probe")


@pytest.mark.parametrize(("protection", "flag", "step"), [
    ({"59NU": {}}, "59NU slow pickup", lambda rig: {"phasors": {"vn": 0.05 * rig.healthy["va"]}}),
    ({"59C": {}}, "59C pickup", lambda rig: {"harmonics": [("va", 5, 0.5 * rig.healthy["va"])]}),
    ({"59C": {"measure": "rms"}}, "59C pickup", lambda rig: {"phasors": rig.scaled("va", 1.7)}),
    ({"50P": {}}, "50P pickup", lambda rig: {"phasors": rig.scaled("ia", 6)}),
], ids=["unbalance", "crest", "rms", "overcurrent"])
def test_a_step_is_picked_up_as_soon_at_any_moment_of_a_rest(protection, flag, step):
    times_s = [pickup_s(protection, flag, lead_s, step) for lead_s in LEADS_S]
    assert max(times_s) < CYCLE_S + TICK_S
    assert np.ptp(times_s) < 1.5 * TICK_S


def test_the_status_follows_a_small_change_within_a_cycle_of_the_filter():
    rig = rig_with({"59NU": {}, "59C": {}})
    rig.inject(0.6)
    before = rig.status()["59C pu"]
    rig.inject(2 * CYCLE_S + TICK_S, rig.scaled("va vb vc ia ib ic", 0.98) | {"vn": 1e-4 * rig.healthy["va"]})
    after = rig.status()
    assert after["59C pu"] == pytest.approx([0.98 * value for value in before], rel=1e-3)
    assert np.hypot(*after["unbalance"]["59NU"]["lanes"][0]["point_pu"]) == pytest.approx(1e-4, rel=0.05)


def test_the_status_follows_a_change_that_leaves_the_inputs_still_within_four_cycles():
    rig = rig_with({"59NU": {}})
    rig.inject(0.6)
    rig.inject(5 * CYCLE_S + TICK_S, {"vn": 1e-4 * rig.healthy["va"]})
    assert np.hypot(*rig.status()["unbalance"]["59NU"]["lanes"][0]["point_pu"]) == pytest.approx(1e-4, rel=0.05)


def test_a_gap_ends_a_rest_at_once():
    for lead_s in LEADS_S:
        rig = rig_with({"59NU": {}, "59C": {}})
        rig.inject(lead_s)
        assert of_type(rig.inject(3 * TICK_S, lost=["vn"]), "trip") == []
        assert (rig.status()["unbalance"]["59NU"]["state"], rig.status()["59C pu"]) == ("held", [None] * 3)
