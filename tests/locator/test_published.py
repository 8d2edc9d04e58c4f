"""The published methods do what their papers say, including where they fall short."""

import json
import statistics

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Block
from caprelay.records.source import open_source
from caprelay.relay.published.methods import EVENT_TYPE, add_published, applicable, as_located
from caprelay.relay.relay import Relay
from caprelay.settings.file import load_settings
from caprelay.simulator.scoring import score
from support.connections import connection
from support.simulate import events, samples, simulate


def judge(name, method, failures, *disturbances, **options):
    settings = connection(name)
    simulation = simulate(settings, failures, *disturbances, **{"snr_db": 80, **options})
    told = events(settings, simulation, [add_published([method])])
    return score(simulation.answer(), [as_located(event) for event in told if event["type"] == EVENT_TYPE])


@pytest.mark.parametrize("name, method, failures", [
    ("wye", "superimposed-reactance", "A@1 B*2@1.1 C@1.2"),
    ("wye-capacitor", "superimposed-reactance", "A@1 B*2@1.1 C@1.2"),
    ("wye-grounded", "superimposed-reactance", "A@1 B*2@1.1 C@1.2"),
    ("double", "neutral-current", "Al@1 Br*2@1.1 Cr@1.2"),
    ("double-grounded", "neutral-current", "Al@1 Br*2@1.1 Cl@1.2"),
    ("double-tap", "voltage-differential", "Al@1 Ar@1 Bl@1 Cr*2@1.1"),
    ("wye-tap-groups", "voltage-differential", "Au@1 Ad@1.1 Cd*2@1.2"),
    ("wye", "fixed-angle", "A@1 B@1.1 C@1.2"),
    ("double", "fixed-angle", "Al@1 Br@1.1 Cl@1.2"),
    ("double-isolated", "fixed-angle", "Al@1 Br@1.1 Cl@1.2"),
    ("h-bridge", "fixed-angle", "Alu@1 Ald@1.1 Bru@1.2 Crd@1.3"),
    ("h-bridge-ungrounded", "fixed-angle", "Alu@1 Brd@1.1"),
])
def test_a_threshold_method_locates_after_its_count_of_two_cycles(name, method, failures):
    result = judge(name, method, failures)
    assert result.problems == []
    assert all(1.8 / 60 < delay_s < 3.2 / 60 for delay_s in result.delays_s)


def test_superimposed_reactance_misses_two_phases_at_once():
    assert len(judge("wye", "superimposed-reactance", "A@1 B@1").missed) == 2


def test_neutral_current_takes_two_left_failures_for_a_right_one():
    assert "C-right" in judge("double-grounded", "neutral-current", "Al@1 Bl@1").wrong_place[0]


def test_a_system_fault_blocks_and_the_failure_is_found_after_it():
    assert judge("wye-grounded", "superimposed-reactance", "B@1.05", ("fault", 1, 1.2, "BG")).problems == []


def test_tap_against_tap_stands_in_for_a_lost_bus_vt_and_is_not_counted_twice():
    result = judge("double-tap", "voltage-differential", "Br@1.2 Bl@2", ("vt_loss", 1, 1.6, "B"))
    assert result.problems == []
    assert max(result.delays_s) < 0.06


def test_the_sub_cycle_method_parts_two_phases_and_failures_12_ms_apart():
    result = judge("wye-capacitor", "sub-cycle", "A*2@1 B@1 C@1.012")
    assert result.problems == []
    assert max(result.delays_s) < 0.011


def test_findings_move_no_contact_and_leave_our_events_alone():
    settings = connection("wye", "va vb vc vn")
    simulation = simulate(settings, "B@1.5", snr_db=58, seconds=2.5)
    block, outcomes = samples(simulation), []
    for extras in ([], [add_published()]):
        contacts = np.zeros(len(block), np.uint64)
        outcomes.append((Relay(settings, simulation.layout, extras).process(block, contacts), contacts))
    (plain, plain_contacts), (mixed, mixed_contacts) = outcomes
    assert any(event.type == EVENT_TYPE and event.reported_s < 1.5 for event in mixed)
    assert [event for event in mixed if event.type != EVENT_TYPE] == plain
    assert np.array_equal(plain_contacts, mixed_contacts)


def test_status_shows_totals_until_a_repair():
    settings = connection("double", "ia ib ic in")
    simulation = simulate(settings, "Cr*2@1")
    block, relay = samples(simulation), Relay(settings, simulation.layout, [add_published(["Neutral Current"])])
    relay.process(Block(block.analog[:-100], block.status[:-100]))
    (shown,) = relay.status()["zones"]["double"]["published"].values()
    assert (shown["state"], shown["totals"]["C-right"], sum(shown["totals"].values())) == ("watching", 2, 2)
    relay.repaired()
    relay.process(Block(block.analog[-100:], block.status[-100:]))
    (shown,) = relay.status()["zones"]["double"]["published"].values()
    assert (shown["state"], sum(shown["totals"].values())) == ("learning", 0)


def test_a_method_that_does_not_fit_says_what_it_needs():
    settings = connection("double", "ia ib ic in")
    assert applicable(settings.bank()) == ["neutral-current", "fixed-angle"]
    with pytest.raises(InputError, match=r"sub-cycle needs a single wye.*fits: fixed-angle, neutral-current"):
        Relay(settings, simulate(settings).layout, [add_published(["sub-cycle"])])
    with pytest.raises(InputError, match="'magic' is not a published method"):
        add_published(["magic"])


def test_the_2017_methods_do_as_well_as_printed_on_their_own_cases(shared):
    results = []
    for path in sorted((shared / "records/published").glob("*.json")):
        answer = json.loads(path.read_text()) | {"trip": None}
        settings = load_settings(path.parent / answer["bank"])
        for method in {"superimposed-reactance", "neutral-current"}.intersection(applicable(settings.bank())):
            told = events(settings, open_source(path.with_suffix(".cfg")), [add_published([method])])
            results.append(score(answer, [as_located(event) for event in told if event["type"] == EVENT_TYPE]))
    assert len(results) == 41
    assert sum(result.right for result in results) >= 35
    delays_s = [delay_s for result in results if result.right for delay_s in result.delays_s]
    assert statistics.median(delays_s) == pytest.approx(0.046, abs=0.002)
