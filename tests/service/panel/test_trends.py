import math

import pytest

from caprelay.relay.relay import Relay
from caprelay.service.panel.trends import Trends
from support.banks import bank
from support.simulate import simulate


def lines(trends, span, now_s):
    data = trends.charts("test", span, now_s, 1000.0 + now_s)
    return data["x"], {(chart["title"], line["name"]): line["values"]
                       for chart in data["charts"] for line in chart["lines"]}


def test_a_failure_shows_as_unbalance_and_stress_but_not_as_drift():
    settings, trends = bank(), Trends()
    run = simulate(settings, "B@2.2", seconds=5).start()
    relay = Relay(settings, run.layout)
    for second in range(4):
        relay.process(run.advance(3840))
        trends.add(second, settings, relay.status())
    times, values = lines(trends, "10 min", 3.5)
    assert times == [1000, 1001, 1002, 1003]
    neutral_v = 138e3 / math.sqrt(3) / (47 * 4 * 3)  # one short among 48 rows, in one of four strings
    assert values["Unbalance", "VA, VB, VC, VN"] == pytest.approx([0, 0, neutral_v, neutral_v], abs=0.15 * neutral_v)
    assert max(values["Drift", "VA, VB, VC, VN"]) < 0.15
    assert values["Stress", "B"][3] - values["Stress", "B"][1] == pytest.approx(1.8, abs=0.3)
    assert lines(trends, "24 hours", 3.5)[1]["Unbalance", "VA, VB, VC, VN"] == pytest.approx([neutral_v / 2], rel=0.2)

    # One turn of the ring later, the old readings are gone and the silence is a gap.
    trends.add(602, settings, relay.status())
    times, values = lines(trends, "10 min", 603.5)
    assert [time for time, value in zip(times, values["Stress", "A"], strict=True) if not math.isnan(value)] == [1602]
