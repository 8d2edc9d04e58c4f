"""One phase CT stands for all three currents, so the phases cannot move against each other."""

import pytest

from support.banks import bank, located, of_type
from support.passing_steps import run, story

ONE_CT = bank("ia in breaker", "double-wye", fusing="internal", series_groups=2, voltage_kv=46)


@pytest.mark.parametrize("phase", "ABC")
@pytest.mark.parametrize("second_s", [2.1, 2.8])
def test_a_mirrored_failure_is_reported_with_both_readings(phase, second_s):
    found = run(ONE_CT, f"{phase}l@2 {phase}r@{second_s}", seconds=5, snr_db=64)
    assert located(found) == [(f"{phase}-left", 1)]
    assert len(of_type(found, "unexplained_step")) == 1
    assert "unexplained" in story(found)
