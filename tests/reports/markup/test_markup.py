import re
from xml.etree import ElementTree

import numpy as np
import pytest

from caprelay.bank.circuit import Circuit
from caprelay.bank.nameplate import Bank, Unit
from caprelay.reports.markup.bank_drawing import draw_bank
from caprelay.reports.markup.page import facts, page, section, table
from caprelay.reports.markup.plot import Guide, Series, line_plot
from caprelay.reports.markup.tags import tag

NASTY = '<script>"x" & y</script>'


def elements(drawing, name, css_class=None):
    found = ElementTree.fromstring(drawing).iter(f"{{http://www.w3.org/2000/svg}}{name}")
    return [element for element in found if css_class in (None, element.get("class"))]


def trace(drawing):
    return elements(drawing, "g", "series")[-1][0].get("d")


def test_text_stays_text_everywhere():
    plot = line_plot([Series(NASTY, [0, 1], [0, 1])], NASTY, NASTY, levels=[Guide(NASTY, 0.5)])
    document = page(NASTY, section(NASTY, table([NASTY], [[NASTY]]), facts({NASTY: [NASTY]}), plot),
                    tag("p", title=NASTY), kind=NASTY, subtitle=NASTY, footer=NASTY)
    assert "<script" not in document
    assert [text.text for text in elements(plot, "text")].count(NASTY) == 4


def test_a_long_record_keeps_its_one_spike_in_a_small_plot():
    y = np.zeros(500_000)
    y[123_456] = 1.0
    drawing = line_plot([Series("", np.arange(len(y)), y)], "x", "y")
    assert len(drawing) < 30_000
    assert len(set(re.findall(r" ([\d.]+)", trace(drawing)))) == 2


def test_a_gap_breaks_the_line():
    assert trace(line_plot([Series("", range(5), [0, 1, np.nan, 1, 0])], "x", "y")).count("M") == 2


@pytest.mark.parametrize("y", [[], [0], [3, 3], [np.nan, np.inf], [-1e-12, 1e15]])
@pytest.mark.parametrize("log", [False, True])
def test_awkward_values_still_give_a_valid_plot(y, log):
    drawing = line_plot([Series("a", range(len(y)), y, "marked")], "x", "y", log_x=log, log_y=log)
    assert len(elements(drawing, "text")) >= 5
    assert not re.search("nan|inf", drawing)


@pytest.mark.parametrize("layout", [
    {"connection": "single-wye", "grounding": "capacitor", "neutral_uf": 40, "tap_uf": 900},
    {"connection": "double-wye", "grounding": "isolated", "reactor_mh": 5, "reactor_parallel_ohm": 900},
    {"connection": "double-wye", "grounding": "solid", "tap_groups": 1},
    {"connection": "h-bridge", "grounding": "ungrounded", "bridge_groups": 2},
])
def test_the_drawing_shows_every_location_and_wired_role(layout):
    bank = Bank(name=NASTY, frequency_hz=60, voltage_kv=69, fusing="fuseless", series_groups=4, **layout)
    circuit = Circuit(bank, Unit(voltage_kv=11, series_groups=5, parallel_elements=1, kvar=300))
    first = circuit.locations[0].label
    drawing = draw_bank(circuit, circuit.roles, notes={first: NASTY}, tones={first: "bad"})
    groups = elements(drawing, "g", "location")
    assert [group.get("data-location") for group in groups] == [place.label for place in circuit.locations]
    assert [group.get("data-tone") for group in groups[:2]] == ["bad", None]
    assert elements(drawing, "text", "note count")[0].text == NASTY
    assert {group.get("data-role") for group in elements(drawing, "g", "sensor")} == set(circuit.roles)
