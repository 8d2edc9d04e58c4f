"""Noise that is not white: CVTs in a swing, a furnace, inrush, wandering gains, and a skew."""

import statistics

import pytest

from caprelay.common.samples import Block
from caprelay.relay.relay import Relay
from support.banks import bank, located, of_type
from support.simulate import events, samples, simulate

SITE = {"ratio_error": 0.005, "angle_error_deg": 0.2, "rate_hz": 1920, "snr_db": 72}
NEUTRAL = bank(fusing="internal", strings=2)
CURRENTS = bank("va vb vc ia ib ic", grounding="solid", fusing="internal", strings=2)
GROUND = bank("va vb vc ig", grounding="solid", fusing="internal", strings=2)
FURNACE = {"kind": "flicker", "start_s": 0, "change_pu": 0.01}
CONDITIONS = {
    "swing": ([{"kind": "frequency", "start_s": 3, "end_s": 5, "change_hz": -0.6}], {"cvt_q": 0.35}),
    "furnace": ([FURNACE], {"cvt_q": 0.15}),
    "inrush": ([{"kind": "inrush", "start_s": 3, "change_pu": 0.05}], {"cvt_q": 0.15}),
    "wander and skew": ([], {"gain_wander_pu": 1e-4, "skew_s": 430e-6}),
}


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("settings", [NEUTRAL, CURRENTS, GROUND], ids=["neutral", "currents", "ground"])
def test_a_failure_amid_it_is_the_only_news(settings, condition):
    disturbances, site = CONDITIONS[condition]
    found = events(settings, simulate(settings, "B@4.3", *disturbances, seconds=9, **SITE, **site))
    assert [e["type"] for e in found] == ["element_failure", "alarm", "failure_confirmed"]
    assert located(found) == [("B", 1)]


@pytest.mark.parametrize("seed", range(4))
def test_the_fading_harmonics_of_an_inrush_do_not_hold_a_report_up(seed):
    disturbances, site = CONDITIONS["inrush"]
    found = events(NEUTRAL, simulate(NEUTRAL, "B@4.1", *disturbances, seconds=4.7, seed=seed, **SITE, **site))
    assert located(found) == [("B", 1)]


@pytest.mark.parametrize("skew_s", [430e-6, -700e-6, 0])
def test_a_skew_is_learned_and_kept(skew_s):
    simulation = simulate(CURRENTS, "A*3@1", skew_s=skew_s, harmonics=3, seconds=1.3, **SITE)
    relay, restarted = Relay(CURRENTS, simulation.layout), Relay(CURRENTS, simulation.layout)
    assert located([e.as_dict() for e in relay.process(samples(simulation))]) == [("A", 3)]
    restarted.restore(relay.checkpoint()[1], 0)
    assert restarted.status()["zones"]["test"]["locator"]["skew_s"] == pytest.approx(skew_s, abs=2e-5)


def test_the_predicted_delay_allows_for_a_bank_that_nothing_shows_to_be_in():
    settings = bank("va vb vc vn")
    simulation = simulate(settings, "B@2", seconds=2.2, **{**SITE, "snr_db": 80})
    relay = Relay(settings, simulation.layout)
    found = [event.as_dict() for event in relay.process(samples(simulation))]
    predicted_s = relay.status()["zones"]["test"]["locator"]["locations"][0]["expected_delay_s"]
    assert of_type(found, "element_failure")[0]["reported_s"] - 2 == pytest.approx(predicted_s, rel=0.2)


def test_thirty_degrees_is_a_wiring_fault_and_no_skew():
    found = events(CURRENTS, simulate(CURRENTS, skew_s=30 / 360 / 60, seconds=1, **SITE))
    assert [e["element"] for e in found] == ["wiring"]


@pytest.mark.parametrize(("disturbances", "site"), [
    ([], {"snr_db": 80}), ([], {"snr_db": 58}), ([FURNACE], {"cvt_q": 0.15}),
    ([], {"snr_db": 62, "gain_wander_pu": 6e-5}),
], ids=["clean", "white", "furnace", "wander"])
def test_the_predicted_delay_is_the_delay_that_comes(disturbances, site):
    ratios = []
    for seed in range(11):
        simulation = simulate(NEUTRAL, "B@8", *disturbances, seconds=11, seed=seed, **{**SITE, **site})
        block, relay, cut = samples(simulation), Relay(NEUTRAL, simulation.layout), round(7.9 * SITE["rate_hz"])
        relay.process(Block(block.analog[:cut], block.status[:cut]))
        predicted_s = relay.status()["zones"]["test"]["locator"]["locations"][1]["expected_delay_s"]
        found = [e.as_dict() for e in relay.process(Block(block.analog[cut:], block.status[cut:]))]
        ratios.append((of_type(found, "element_failure")[0]["reported_s"] - 8) / predicted_s)
    assert 0.67 < statistics.median(ratios) < 1.5, ratios
