"""Checkpoints, commands and status."""

import json
import threading

import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.relay.relay import Relay
from support.banks import bank, located, of_type
from support.simulate import samples, simulate

WYE = bank(fusing="internal")


def part(block, start_s, end_s=None, rate_hz=3840):
    rows = slice(round(start_s * rate_hz), end_s and round(end_s * rate_hz))
    return Block(block.analog[rows], block.status[rows])


def feed(relay, block):
    return [event.as_dict() for event in relay.process(block)]


def totals(relay):
    return [place["total"] for place in relay.status()["zones"]["test"]["locator"]["locations"]]


def across_restart(failures, away_s, settings_after=WYE):
    """The relay is down from 2 s to 3 s of the simulation, which stands for `away_s`."""
    simulation = simulate(WYE, failures, seconds=6, rate_hz=3840, ratio_error=0.005)
    block, before = samples(simulation), Relay(WYE, simulation.layout)
    feed(before, part(block, 0, 2))
    after = Relay(settings_after, simulation.layout)
    changed = after.restore(json.loads(json.dumps(before.checkpoint()[1])), away_s)
    return after, feed(after, part(block, 3)), changed


@pytest.mark.parametrize("away_s", [1, 3600, 1e7])
def test_a_restart_keeps_the_counts_and_repeats_nothing(away_s):
    relay, found, _ = across_restart("B*2@0.8 B@4.5", away_s)
    assert [(e["type"], e["count"], e["total"]) for e in found] == [("element_failure", 1, 3),
                                                                   ("failure_confirmed", 1, 3)]
    assert totals(relay) == [0, 3, 0]


def test_a_failure_during_a_short_absence_is_located():
    _, found, _ = across_restart("C@2.5", away_s=20)
    assert located(found) == [("C", 1)]
    assert found[0]["onset_unseen"]


def test_after_hours_away_the_same_step_is_taken_for_drift():
    relay, found, _ = across_restart("C@2.5", away_s=3 * 3600)
    assert (found, totals(relay)) == ([], [0, 0, 0])


def test_after_a_long_absence_on_a_changed_bus_it_watches_on():
    first, second = simulate(WYE, "A@0.8", negative_sequence=0), simulate(WYE, "C@1.1", negative_sequence=0.03)
    before, after = Relay(WYE, first.layout), Relay(WYE, second.layout)
    feed(before, samples(first))
    after.restore(before.checkpoint()[1], away_s=1e6)
    found = feed(after, samples(second))
    assert [event["type"] for event in found] == ["element_failure"]
    assert located(found) == [("C", 1)]


def test_a_repair_that_the_relay_was_not_told_of_is_no_new_failure():
    damaged = simulate(WYE, "B@0.8", rate_hz=3840)
    before, after = Relay(WYE, damaged.layout), Relay(WYE, damaged.layout)
    feed(before, samples(damaged))
    after.restore(before.checkpoint()[1], away_s=5)
    found = feed(after, samples(simulate(WYE, rate_hz=3840)))
    assert located(found) == []
    assert "repair" in of_type(found, "unexplained_step")[0]["reason"]


def test_a_changed_nameplate_keeps_the_counts_but_learns_again():
    relay, found, changed = across_restart("B@0.8", 1, bank(fusing="internal", voltage_kv=139))
    assert (changed, found, totals(relay)) == (["test"], [], [0, 1, 0])


def test_a_later_state_format_is_refused():
    with pytest.raises(InputError, match="later caprelay"):
        Relay(WYE, simulate(WYE).layout).restore({"format": 2}, 0)


def test_repaired_clears_one_location_and_learns_the_bank_again():
    damaged = simulate(WYE, "A*2@1 B@1.3", seconds=2.5, rate_hz=3840)
    relay = Relay(WYE, damaged.layout)
    feed(relay, samples(damaged))
    relay.repaired(location="a")
    found = feed(relay, samples(simulate(WYE, "B@0 A@1.5", rate_hz=3840)))
    assert [(e["type"], e["phase"], e["total"]) for e in found] == [("element_failure", "A", 1)]
    assert totals(relay) == [1, 1, 0]


def test_the_self_assessment_foretells_the_delay():
    simulation = simulate(WYE, "B@4", snr_db=55, rate_hz=3840)
    block, relay = samples(simulation), Relay(WYE, simulation.layout)
    feed(relay, part(block, 0, 3.9))
    place = relay.status()["zones"]["test"]["locator"]["locations"][1]
    (event,) = of_type(feed(relay, part(block, 3.9)), "element_failure")
    assert event["reported_s"] - 4 == pytest.approx(place["expected_delay_s"], rel=0.6)


def test_status_is_strict_json_before_and_after_samples():
    simulation = simulate(WYE, "B@1", offset_hz=0.4)
    relay = Relay(WYE, simulation.layout)
    assert json.loads(json.dumps(relay.status(), allow_nan=False))["frequency_hz"] is None
    feed(relay, samples(simulation))
    status = json.loads(json.dumps(relay.status(), allow_nan=False))
    assert status["frequency_hz"] == pytest.approx(60.4, abs=0.005)
    assert (status["contacts"]["alarm"], status["contacts"]["trip"]) == (True, False)
    assert abs(complex(*status["zones"]["test"]["locator"]["equations"][0]["point"])) == pytest.approx(1, abs=0.4)


def test_a_checkpoint_holds_exactly_the_events_before_it_while_another_thread_feeds():
    simulation = simulate(WYE, " ".join(f"{'ABC'[k % 3]}@{1 + k / 4}" for k in range(9)), snr_db=75)
    block, relay = samples(simulation), Relay(WYE, simulation.layout)
    feeder = threading.Thread(target=lambda: [relay.feed(part(block, k / 100, (k + 1) / 100)) for k in range(420)])
    feeder.start()
    counted, running = 0, True
    while running:
        feeder.join(0.001)
        running = feeder.is_alive()
        found, state = relay.checkpoint()
        counted += sum(event.count for event in found if event.type == "element_failure")
        tallies = state["zones"]["test"]["signals"]["tallies"]
        assert sum(tallies[:: len(tallies) // 3]) == counted
    assert counted == 9


@pytest.mark.parametrize("rate_hz", [900, 16000])
def test_a_rate_outside_the_range_is_refused(rate_hz):
    layout = Layout("source", rate_hz, tuple(map(Channel, ["VA", "VB", "VC", "VN"])), ("52A",))
    with pytest.raises(InputError, match="needs 16 to 256"):
        Relay(WYE, layout)
