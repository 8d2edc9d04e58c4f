"""The circuits in ngspice, against the scaling that the drivers use and the times that the docs state."""

import re
import subprocess

import pytest

from caprelay.drivers.front_ends import front_end
from caprelay.drivers.profile import hardware_folder


def solve(deck):
    output = subprocess.run(["ngspice", "-b", deck], cwd=hardware_folder() / "circuits", capture_output=True,
                            text=True, check=True).stdout
    return {name: float(value) for name, value in re.findall(r"^(\w+)\s*=\s*(\S+)", output, re.MULTILINE)}


def test_the_inputs_have_their_nominal_scale_and_filter():
    found = solve("input-response.cir")
    for name in ("vt", "ct-5a", "ct-1a", "ct-sensitive", "low-level"):
        assert found[f"{name.replace('-', '_')}_per_v"] == pytest.approx(front_end(name).per_v, rel=0.005)
    assert found["buffered_per_v"] == pytest.approx(front_end("vt").per_v, rel=0.005)
    assert max(abs(value) for name, value in found.items() if name.endswith("_deg")) < 1
    assert found["ad7606_alias_db"] < -30
    assert found["ads131m08_alias_db"] < -50


def test_an_overload_stays_below_the_adc_s_10_ma():
    found = solve("input-overload.cir")
    assert 0 < found["vt_pin_a"] < 0.005
    assert 0 < found["ct_pin_a"] < 0.005


def test_a_trip_line_that_sticks_high_acts_only_while_the_heartbeat_runs():
    found = solve("contacts.cir")
    assert found["before_beat_max"] < 0.01
    assert found["slowest_pickup_s"] - 0.2 < 0.03
    assert found["beating_min"] > 0.99
    assert 0.03 < found["earliest_drop_s"] - 0.6 < found["latest_drop_s"] - 0.6 < 0.13


def test_nothing_sudden_moves_a_vt_input_as_far_as_its_transformer_did():
    found = solve("vt-budget.cir")
    assert found["transformer_pct"] == pytest.approx(0.035, abs=0.002)  # a whole element
    assert 0 < found["level_pct"] < 0.0002
    assert 0 < found["impedance_pct"] < 0.001
    assert 0 < found["kelvin_pct"] < 0.0036
    assert 0 < found["earth_volt_pct"] < 0.006


@pytest.mark.parametrize("battery_v", [48, 110, 125])
def test_a_status_input_ignores_an_earth_fault_and_works_on_a_flat_battery(battery_v):
    found, charging_v = solve("status-input.cir"), 1.12 * battery_v
    assert charging_v / 2 < found[f"off_below_{battery_v}"] < found[f"on_above_{battery_v}"] < 0.8 * battery_v
    assert found["resistor_w"] < 0.5
