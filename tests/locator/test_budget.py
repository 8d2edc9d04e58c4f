"""A look at a step is spread over samples, so a large bank decides later, and says so beforehand."""

import pytest

from caprelay.relay.relay import Relay
from caprelay.settings.file import parse_settings
from support.banks import document, of_type
from support.simulate import simulate


@pytest.mark.parametrize(("n_strings", "least_s", "most_s"), [(2, 0.005, 0.015), (8, 0.03, 0.1)])
def test_a_bank_with_a_ct_in_each_string_decides_when_it_said_that_it_would(n_strings, least_s, most_s):
    text = document(strings=n_strings)
    text["channels"] |= {f"is{phase}": [f"I{phase}{k}" for k in range(n_strings)] for phase in "abc"}
    settings = parse_settings(text)
    source = simulate(settings, [{"time_s": 1.0, "location": "B-string2"}], seconds=1.6, rate_hz=4000, snr_db=80)
    relay = Relay(settings, source.layout)
    (found,) = of_type([event.as_dict() for block in source.blocks() for event in relay.process(block)],
                       "element_failure")
    delay_s = found["reported_s"] - 1.0
    assert found["phase"] == "B" and least_s < delay_s < most_s
    expected_s = relay.status()["zones"]["test"]["locator"]["locations"][0]["expected_delay_s"]
    assert expected_s == pytest.approx(delay_s, rel=0.25)
