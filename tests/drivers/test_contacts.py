"""Contacts, heartbeat and status inputs, as the GPIO ioctls show them. Python holds the GIL throughout."""

import numpy as np
import pytest

from support.banks import document, of_type
from support.board_faults import Timekeeper
from support.board_rig import Rig
from support.simulate import simulate

WIRED = {"trip": "out1", "alarm": "out3", "Lamp-A": "out4", "lamp_b": "out5", "lamp_c": "out6"}


def levels(run, pin):
    return [level for _, level in run.changes(pin)]


def silences(run):
    """The stretches of more than 20 ms without a heartbeat."""
    beats_s = np.array([time_s for time_s, _ in run.changes("heartbeat")])
    return [(beats_s[k], beats_s[k + 1]) for k in np.flatnonzero(np.diff(beats_s) > 0.02)]


@pytest.fixture(scope="module")
def overstress():
    return simulate(document(), "B*12@1.1", rate_hz=12_000, seconds=1.9)


@pytest.mark.parametrize("profile", ["pi4", "beaglebone-black"])
def test_an_armed_relay_trips_at_the_sample_of_its_decision(tmp_path, overstress, profile):
    run = Rig(tmp_path, document(), overstress, profile, armed=True, contacts=WIRED).run()
    (trip,) = of_type(run.events, "trip")
    assert levels(run, "out1") == levels(run, "out3") == levels(run, "out5") == [False, True, False]
    assert levels(run, "out4") == levels(run, "out6") == [False]
    assert run.changes("out1")[1][0] == pytest.approx(trip["reported_s"], abs=100e-6)
    assert run.changes("out1")[2][0] > 1.88  # latched until the relay stops
    assert not silences(run)
    assert levels(run, "heartbeat")[-1] is False


def test_a_trip_stays_released_until_it_is_armed(tmp_path, overstress):
    run = Rig(tmp_path, document(), overstress, contacts=WIRED).run()
    assert of_type(run.events, "trip")
    assert levels(run, "out1") == [False]
    assert levels(run, "out3") == levels(run, "out5") == [False, True, False]
    assert run.health["disarmed"] == ["trip"]


def test_a_write_that_fails_stops_the_heartbeat_and_is_repeated(tmp_path, overstress):
    rig = Rig(tmp_path, document(), overstress, armed=True)
    rig.board.at(1.05, "gpio_fails", 0.7)
    run = rig.run()
    assert run.changes("out1")[1][0] == pytest.approx(1.75, abs=1e-3)
    assert silences(run) == [pytest.approx((1.05, 1.75), abs=0.011)]
    assert run.health["gpio_errors"]


def test_the_heartbeat_stops_in_a_stall_and_when_the_adc_stays_dead(tmp_path):
    rig = Rig(tmp_path, document(), Timekeeper(3.2), armed=True)
    rig.board.at(0.5, "stall", 0.3)
    rig.board.at(1.2, "dead_bus", 1.5, 0)
    run = rig.run()
    stalled, blind = silences(run)
    assert stalled == pytest.approx((0.5, 0.8), abs=0.011)
    assert blind[0] == pytest.approx(2.2, abs=0.011)
    assert 2.7 < blind[1] < 2.74
    assert run.changes("out3")[1][0] == pytest.approx(0.8, abs=0.01)  # the loss alarm
    assert [alarm.partition(":")[0] for alarm in run.health["alarms"]] == ["samples lost"]
    assert levels(run, "out1") == [False]


def test_a_status_input_is_debounced_but_right_from_the_first_sample(tmp_path):
    rig = Rig(tmp_path, document(), Timekeeper(0.5), status={"52A": {"pin": "in1", "debounce_s": 0.01}})
    for time_s, energised in [(0.1, False), (0.107, True), (0.2, False), (0.203, True), (0.206, False)]:
        rig.board.input_at(time_s, "in1", not energised)
    run = rig.run()
    assert run.status[0, 0] == 1
    assert np.flatnonzero(np.diff(run.status[:, 0])) / 4000 + run.start_s == pytest.approx([0.2165], abs=1e-3)
