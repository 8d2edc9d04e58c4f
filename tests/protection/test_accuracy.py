"""A sample of the sweeps that `make element-accuracy` runs in full."""

import pytest

from support import sweeps


@pytest.mark.parametrize("element", sweeps.LEVELS)
def test_pickup_off_nominal(element):
    assert abs(sweeps.pickup_error(element, hz=58.5)) < 0.01


@pytest.mark.parametrize("element", sweeps.UNBALANCE_BANKS)
def test_unbalance_pickup_off_nominal(element):
    assert abs(sweeps.unbalance_pickup_error(element, hz=61.5)) < 0.01


@pytest.mark.parametrize("start_rad", [0.0, 0.8, 1.6, 2.4])
def test_instantaneous_start(start_rad):
    assert 0 < sweeps.start_s(0.0, nominal_hz=50, start_rad=start_rad) < 0.026


@pytest.mark.parametrize(("measure", "arguments"), [
    *((sweeps.definite_times, (0.1, multiple)) for multiple in (1.05, 2, 20)),
    (sweeps.undervoltage_times, (0.3, 0.6)),
    (sweeps.unbalance_times, (0.2,)),
    *((sweeps.curve_times, (curve, multiple, 0.05)) for curve in sweeps.CURVES for multiple in (2, 10)),
    (sweeps.thermal_times, (1.5, 10.0)),
    (sweeps.thermal_times, (8, 10.0)),
    *((sweeps.withstand_times, (*point, source)) for source in ("voltage", "current")
      for point in ((1.55, 15**0.5), (2.0, 0.25), (2.5, 0.1))),
])
def test_timing_from_the_step_to_the_contact(measure, arguments):
    assert sweeps.share_of_tolerance(measure(*arguments, nominal_hz=50)) <= 1


def test_a_voltage_that_steps_at_its_crest_is_not_overread():
    assert sweeps.share_of_tolerance(sweeps.withstand_times(2.0, 0.25, "voltage", start_rad=0.0)) <= 1


@pytest.mark.parametrize("hz", [58.0, 60.7, 62.0])
def test_total_vector_error(hz):
    assert sweeps.worst_vector_error(hz) < 1e-4
