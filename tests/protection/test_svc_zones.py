import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.relay.relay import Relay
from caprelay.settings.file import parse_settings
from caprelay.simulator.svc.current_transformer import SaturatingCt

RATE_HZ = 4800
TIME_S = np.arange(round(0.7 * RATE_HZ)) / RATE_HZ
PHASE_V = 69_000 / 3**0.5
TURN = np.exp(-2j * np.pi / 3)


def roles(prefix, *names):
    return {name: f"{prefix}{name}" for name in names}


def currents(prefix):
    return roles(prefix, "ia", "ib", "ic")


def bus(**protection):
    return {"buses": [{"name": "bus", "voltage_kv": 69, "rated_a": 800, "protection": protection,
                       "channels": roles("", "va", "vb", "vc") | currents("main "),
                       "feeders": [currents("one "), currents("two ")]}]}


def reactor(*channels, **protection):
    return {"reactors": [{"name": "tcr", "voltage_kv": 69, "mvar": 90, "channels": roles("", *channels),
                          "protection": protection}]}


def settings_of(zones):
    return parse_settings({"relay": {"name": "svc", "frequency_hz": 60}, **zones})


def wave(phasor, start_s=0.0, end_s=9.0, order=1):
    sine = 2**0.5 * (phasor * np.exp(2j * np.pi * 60 * order * TIME_S)).real
    return np.where((start_s <= TIME_S) & (end_s > TIME_S), sine, 0.0)


def fault_current(rms_a, angle_deg, start_s=0.1, end_s=9.0):
    """With the DC offset of X/R = 20, and interrupted at a current zero."""
    since_s, angle = np.maximum(TIME_S - start_s, 0), np.radians(angle_deg)
    current = 2**0.5 * rms_a * (np.cos(377 * since_s + angle) - np.cos(angle) * np.exp(-since_s * 377 / 20))
    crossings = np.flatnonzero((TIME_S[1:] > end_s) & (current[1:] * current[:-1] < 0))
    current[crossings.min(initial=len(current)) + 1 :] = 0
    return current


def three_phase(prefix, positive, negative=0, zero=0):
    return {f"{prefix}{phase}": wave(positive * TURN**k + negative / TURN**k + zero) for k, phase in enumerate("abc")}


def operated(zones, waves):
    """When each element and phase first operated. A channel without a wave is zero."""
    settings = settings_of(zones)
    ids = settings.channel_ids()
    relay = Relay(settings, Layout("test", RATE_HZ, tuple(map(Channel, ids))))
    analog = np.array([waves.get(name, 0 * TIME_S) for name in ids]).T
    events = relay.process(Block(analog, np.zeros((len(TIME_S), 0), np.uint8)))
    return {f"{event.details['element']} {event.phase or ''}".strip(): event.reported_s
            for event in reversed(events) if event.type != "cleared"}


def saturated(current, limit_a):
    return np.array(SaturatingCt(limit_a, 60, RATE_HZ).distort(current))


DIFFERENTIAL = bus(**{"87B": {}})
LOAD = wave(300j)


@pytest.mark.parametrize("limit_a", [2000, 5000, 20_000, 100_000])
@pytest.mark.parametrize("weak", ["main ia", "one ia"])
def test_the_bus_differential_holds_when_a_ct_saturates_on_an_outside_fault(weak, limit_a):
    for angle_deg in range(0, 180, 30):
        through = fault_current(20_000, angle_deg, end_s=0.4)
        waves = {"main ia": through + LOAD, "one ia": through, "two ia": LOAD}
        waves[weak] = saturated(waves[weak], limit_a)
        assert abs(waves["main ia"] - waves["one ia"] - LOAD).max() > (10_000 if limit_a < 1e5 else 0)
        assert operated(DIFFERENTIAL, waves) == {}, angle_deg


@pytest.mark.parametrize("limit_a", [4000, 1e6])
def test_it_trips_an_inside_fault_within_a_cycle_even_with_a_saturating_ct(limit_a):
    for angle_deg in range(0, 180, 30):
        waves = {"main ia": saturated(fault_current(20_000, angle_deg) + LOAD, limit_a),
                 "one ia": -fault_current(3000, angle_deg + 20), "two ia": LOAD}
        assert operated(DIFFERENTIAL, waves) == {"87B A": pytest.approx(0.1 + 1 / 120, abs=1 / 120)}


def test_it_trips_when_an_outside_fault_moves_onto_the_bus():
    waves = {"main ia": fault_current(20_000, 0), "one ia": saturated(fault_current(20_000, 0, end_s=0.2), 10_000)}
    assert operated(DIFFERENTIAL, waves) == {"87B A": pytest.approx(0.25, abs=0.04)}


@pytest.mark.parametrize("n_lost", [1, 3, 5, 400])
def test_samples_lost_as_an_outside_fault_begins_do_not_trip_it(n_lost):
    through = fault_current(40_000, 90)
    gapped = through.copy()
    gapped[481 : 481 + n_lost] = np.nan
    assert operated(DIFFERENTIAL, {"main ia": through, "one ia": gapped}) == {}


@pytest.mark.parametrize(("pickup_pu", "outflow_a", "trips"), [(1.2, 0, False), (0.8, 0, True), (0.2, 350, True),
                                                               (0.2, 400, False)])
def test_its_pickup_and_slope_and_the_alarm_for_an_open_ct(pickup_pu, outflow_a, trips):
    result = operated(bus(**{"87B": {"pickup_pu": pickup_pu, "alarm_delay_s": 0.5}}),
                      {"main ib": wave(700), "two ib": wave(outflow_a)})
    assert set(result) == {"87B CT B", *["87B B"] * trips}


@pytest.mark.parametrize(("zero_pu", "operates"), [(0.49, False), (0.51, True)])
def test_residual_overvoltage(zero_pu, operates):
    result = operated(bus(**{"59N": {"delay_s": 0.3}}), three_phase("v", PHASE_V, 0.1 * PHASE_V, zero_pu * PHASE_V))
    assert list(result) == ["59N"] * operates


def test_a_lost_vt_raises_undervoltage_but_not_residual_overvoltage():
    zones = bus(**{"59N": {"delay_s": 0.1}, "59": {"delay_s": 0.1}, "27": {"delay_s": 0.1}})
    assert list(operated(zones, three_phase("v", PHASE_V) | {"vb": wave(0)})) == ["27 B"]


@pytest.mark.parametrize(("has_ends", "element"), [(False, "87R B"), (True, "87R AB")])
def test_the_delta_differential_ignores_circulating_current_and_finds_a_branch_fault(has_ends, element):
    branches = dict(zip(("iab", "ibc", "ica"), three_phase("", 400, 50, 100).values(), strict=True))
    waves = branches | {f"{name}_end": current for name, current in branches.items() if has_ends}
    waves |= {f"i{phase}": branches[leaving] - branches[arriving]
              for phase, leaving, arriving in zip("abc", branches, ("ica", "iab", "ibc"), strict=True)}
    zones = reactor(*waves, **{"87R": {}})
    assert operated(zones, waves) == {}
    assert list(operated(zones, waves | {name: waves[name] + wave(2000, 0.2) for name in ("ia", "iab")})) == [element]


@pytest.mark.parametrize(("ohm", "live_pu", "operates"), [(-3j, 1, True), (0, 1, True), (53j, 1, False), (40, 1, False),
                                                          (-3j, 0.67, False)])
def test_the_directional_element_acts_only_on_unbalance_from_inside(ohm, live_pu, operates):
    waves = three_phase("v", live_pu * PHASE_V, 100 * ohm) | three_phase("i", -500j, 100)
    assert list(operated(reactor(*waves, **{"67Q": {}}), waves)) == ["67Q"] * operates


def test_a_lost_vt_that_blocks_the_directional_element_is_an_alarm(monkeypatch):
    monkeypatch.setattr("caprelay.relay.svc.assemble._LOP_ALARM_S", 0.3)
    for current_a, alarms in ((-500j, ["67Q LOP"]), (0, [])):
        waves = three_phase("v", PHASE_V) | {"vb": wave(0)} | three_phase("i", current_a)
        assert list(operated(reactor(*waves, **{"67Q": {}}), waves)) == alarms


def test_a_resistors_elements_see_the_harmonics_that_heat_it():
    protection = {"50P": [{"pickup_a": 2}, {"pickup_a": 3.9, "harmonic": 5, "delay_s": 0.2},
                          {"pickup_a": 0.5, "harmonic": 7, "delay_s": 0.2}, {"pickup_a": 4.1, "measure": "rms"}],
                  "49": {"pickup_a": 2, "time_constant_s": 1}}
    zones = {"resistors": [{"name": "r", "rated_a": 5, "channels": {"ib": "R"}, "protection": protection}]}
    result = operated(zones, {"R": wave(1) + wave(4, order=5)})
    assert set(result) == {"50P2 B", "50P4 B", "49 alarm", "49 B"}
    assert result["49 B"] == pytest.approx(np.log(17 / 13), abs=0.03)


@pytest.mark.parametrize(("zones", "message"), [
    (reactor("ia", "ib", "ic", **{"87R": {}}), r"\[protection.87R\] needs iab"),
    (reactor("ia", "ib", "ic", **{"67Q": {}}), r"\[protection.67Q\] needs va"),
    (reactor("ia", "ib"), "only some of ia, ib, ic"),
    (bus(**{"87B": {"slope": 30}}), "for 30 %, write 0.3"),
    ({"buses": [bus()["buses"][0] | {"feeders": [currents("main ")]}]}, "'MAIN IA' twice"),
    ({"buses": bus()["buses"] * 2}, "two zones are called"),
])
def test_zones_that_cannot_work_are_refused(zones, message):
    with pytest.raises(InputError, match=message):
        settings_of(zones)
