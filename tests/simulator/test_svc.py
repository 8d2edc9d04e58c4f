import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.records.source import read_all
from caprelay.simulator.svc.current_transformer import SaturatingCt
from caprelay.simulator.svc.simulation import simulate_file
from support.banks import located
from support.commands import json_lines, run
from support.svc import EXAMPLE, example, operations, simulate_svc

# For each scenario of the example: all that operates, and what is located.
OUTCOMES = {
    "firing-angles": (set(), []),
    "system-fault": (set(), []),
    "bus-fault": ({("bus", "87B")}, []),
    "outside-fault": ({("tcr", "87R"), ("tcr", "50P")}, []),
    "valve-fault": ({("tcr", "87R")}, []),
    "shorted-turns": ({("tcr", "67Q")}, []),
    **{f"fuse-{order}": ({(f"filter-{order}", "element_failure"), (f"filter-{order}", "failure")}, [(place, 1)])
       for order, place in (("5th", "A-right"), ("7th", "B-left"), ("15th", "C-right"))},
}


@pytest.mark.parametrize("scenario", sorted(EXAMPLE.glob("scenarios/*.toml")), ids=lambda path: path.stem)
def test_each_scenario_operates_its_own_zone_and_no_other(scenario, tmp_path):
    assert run("simulate", EXAMPLE / "svc.toml", scenario, "-o", tmp_path / "run.cfg").exit_code == 0
    events = json_lines(run("replay", EXAMPLE / "svc.toml", tmp_path / "run.cfg", "--json").stdout)
    assert (operations(events), located(events)) == OUTCOMES[scenario.stem]


def channels(simulation):
    return dict(zip((channel.id for channel in simulation.layout.analog), read_all(simulation).analog.T, strict=True))


def test_the_outside_fault_would_trip_a_plain_percentage_differential():
    waves = channels(simulate_file(example(), EXAMPLE / "scenarios" / "outside-fault.toml"))
    one_cycle = 2**0.5 / 80 * np.exp(2j * np.pi * np.arange(80) / 80)
    main, *feeders = (np.convolve(waves[f"{name}.IA"], one_cycle) for name in ("MAIN", "TCR", "F5", "F7", "F15"))
    operate_a, restraint_a = abs(main - sum(feeders)), abs(main) + sum(map(abs, feeders))
    slope = example().tables.buses[0].protection.differential.slope
    assert np.count_nonzero((operate_a > slope * restraint_a) & (operate_a > 5000)) > 80


@pytest.mark.parametrize("angle_deg", [92, 110, 135, 160, 180])
def test_the_reactors_current_follows_the_textbook(angle_deg):
    waves = channels(simulate_svc(seconds=0.5, firing=[{"angle_deg": angle_deg}], short_circuit_ratio=5000,
                                  negative_sequence=0, harmonics=0))
    branch, line = (2**0.5 * abs(np.fft.rfft(waves[name][-80:])) / 80 for name in ("DELTA.IA", "TCR.IA"))
    full_a, angle = 90e6 / 3 / 69e3, np.radians(angle_deg - 90)  # from the voltage's peak
    fifth = 4 / np.pi * (np.sin(angle) * np.cos(5 * angle) - 5 * np.cos(angle) * np.sin(5 * angle)) / (5 * 24)
    assert branch[1] / full_a == pytest.approx(1 - (2 * angle + np.sin(2 * angle)) / np.pi, abs=0.012)
    assert branch[5] / full_a == pytest.approx(abs(fifth), abs=0.003)
    assert line[3] < 0.005 * full_a


def test_the_bus_currents_add_up_through_a_fault_in_a_filters_zone():
    waves = channels(simulate_svc(seconds=0.2, snr_db=200,
                                  zone_faults=[{"zone": "filter-7th", "phases": "AB", "start_s": 0.1}]))
    assert abs(waves["F7.IA"]).max() > 10_000
    assert waves["MAIN.IA"] == pytest.approx(sum(waves[f"{name}.IA"] for name in ("TCR", "F5", "F7", "F15")), abs=0.01)


@pytest.mark.parametrize(("multiple", "least", "most"), [(0.5, 0, 0.001), (1, 0.05, 0.12), (4, 0.6, 1)])
def test_a_cts_error_grows_past_its_limit(multiple, least, most):
    primary_a = 2**0.5 * 1000 * multiple * np.cos(2 * np.pi * np.arange(800) / 80)
    error_a = (SaturatingCt(1000, 60, 4800).distort(primary_a) - primary_a)[-80:]
    assert least <= np.sqrt(np.mean(error_a**2)) / (1000 * multiple) <= most


@pytest.mark.parametrize(("scenario", "message"), [
    ({"zone_faults": [{"zone": "nowhere", "phases": "AG", "start_s": 1}]}, "zone must be one of: bus, filter-5th"),
    ({"zone_faults": [{"zone": "bus", "phases": "A", "start_s": 1}]}, "no return path"),
    ({"zone_faults": [{"zone": "bus", "phases": "AG", "start_s": 1, "place": "valves"}]}, "must be one of: tcr"),
    ({"saturation": [{"channel": "MAIN.VA", "limit_a": 5}]}, r"\[saturation #1\] channel must be one of"),
    ({"firing": [{"angle_deg": 45}]}, "90 is full conduction"),
    ({"firing": [{"angle_deg": 100, "time_s": 3}], "seconds": 2}, "Lengthen"),
])
def test_impossible_scenarios_are_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        simulate_svc(**scenario)
