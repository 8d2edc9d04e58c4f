"""A fast report that the driving waves overturn later, once their windows are long enough."""

import pytest

from support.banks import bank, located, of_type
from support.passing_steps import DOUBLE, run, span

FURNACE = span("flicker", 0, change_pu=0.025)
NEUTRAL = bank(fusing="fuseless", strings=2)
CURRENTS = bank("ia ib ic in breaker", "double-wye", fusing="fuseless", strings=2)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_in_a_vt_under_a_furnace_is_never_confirmed(seed):
    step = span("ratio_step", 8, input="va", change_pu=-0.0106)
    found = run(NEUTRAL, "", FURNACE, step, seconds=12, seed=seed)
    assert of_type(found, "failure_confirmed") == []
    assert [e["element"] for e in of_type(found, "alarm")][-1] == "vt_ratio"


@pytest.mark.parametrize("seed", range(3))
def test_a_failure_of_the_same_size_is_confirmed_in_a_few_seconds(seed):
    found = run(NEUTRAL, "A@8", FURNACE, seconds=12, seed=seed)
    assert located(found) == [("A", 1)]
    assert len(of_type(found, "failure_confirmed")) == 1


def test_a_link_that_stays_is_no_short_in_the_other_section():
    link = span("loose_contact", 4, location="B-left", change_pu=-0.0106)
    found = run(CURRENTS, "", link, seconds=7, snr_db=44)
    assert [e["section"] for e in of_type(found, "failure_withdrawn")] == ["right"]
    assert of_type(found, "failure_confirmed") == []
    assert len(of_type(found, "unexplained_step")) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_tone_that_keeps_an_investigation_open_does_not_hold_up_a_confirmation(seed):
    settings = bank("va vb vc ia ib ic iha ihb ihc vta vtb vtc", "h-bridge", grounding="solid")
    tone = span("tone", 3, input="VTB", hz=150, change_pu=0.01)
    found = run(settings, "Cru@3", tone, seconds=5, seed=seed, rate_hz=3840, snr_db=64)
    assert len(of_type(found, "failure_confirmed")) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_furnace_that_starts_with_a_mirrored_failure_withdraws_nothing_in_silence(seed):
    found = run(DOUBLE, "Cr@2 Cl@3.5", span("flicker", 3.5, change_pu=0.01), seconds=6, seed=seed)
    assert of_type(found, "failure_withdrawn") == []
