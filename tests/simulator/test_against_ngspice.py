"""The simulator against ngspice, which solves each bank with its failing elements drawn one by one."""

import shutil

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.common.samples import Block
from caprelay.relay.relay import Relay
from caprelay.simulator.scoring import score
from support import spice
from support.connections import CONNECTIONS, connection
from support.simulate import samples, simulate
from support.wirings import wired

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

EXACT = {"tolerance": 0, "negative_sequence": 0.02}


def phasors(block, order, cycles=6):
    """Of the last cycles, with angles against the first channel."""
    found = np.exp(-2j * np.pi * order * np.arange(64 * cycles) / 64) @ block.analog[-64 * cycles :]
    return found * abs(found[0]) / found[0] * 2**0.5 / (64 * cycles)


def told(settings, layout, block):
    return [event.as_dict() for event in Relay(settings, layout).process(block)]


@pytest.mark.parametrize("name", CONNECTIONS)
def test_signals_and_events_agree(name, tmp_path):
    settings = connection(name)
    places = [location.label for location in settings.bank().circuit.locations]
    # One failure in each phase, so that every unbalance signal has something to show.
    failures = [{"time_s": 0.5021, "location": places[0]}, {"time_s": 0.6043, "location": places[-1], "count": 2},
                {"time_s": 0.7065, "location": places[len(places) // 2]}]
    if name == "wye-external":
        failures.append({"time_s": 0.7829, "location": places[0], "kind": "fuse"})
    simulation = simulate(settings, failures, seconds=0.95, snr_db=300, **EXACT)
    ours, theirs = samples(simulation), spice.solve(simulation, tmp_path)

    error = np.abs(phasors(ours, 1) / phasors(theirs, 1) - 1).max()
    print(f"{name}: the worst channel differs by {error:.3%}")
    assert error < 0.005
    assert np.abs(phasors(ours, 5) / phasors(theirs, 5) - 1).max() < 0.02

    noise = samples(simulate(settings, failures, seconds=0.95, snr_db=75, **EXACT)).analog - ours.analog
    ours, theirs = (told(settings, simulation.layout, Block(block.analog + noise, block.status))
                    for block in (ours, theirs))
    keys = ("type", "phase", "section", "position", "count", "total", "element")
    assert [[event.get(key) for key in keys] for event in ours] == [[e.get(key) for key in keys] for e in theirs]
    assert [e["reported_s"] for e in ours] == pytest.approx([e["reported_s"] for e in theirs], abs=1 / 60)
    assert score(simulation.answer(), theirs).problems == []


FURTHER_CONNECTIONS = {
    "delta": ("vab vbc vca ia ib ic", "delta", {}),
    "delta-strings-acb": ("vab strings ia", "delta",
                          {"rotation": "ACB", "parallel_units": None, "string_units": [1, 2], "reactor_mh": 0.5}),
    "open-delta": ("vab vbc vn vod", "open-delta", {"reactor_parallel_ohm": 30}),
    "resistor": ("va vb vc v3v0 vn ig", "resistor-grounded", {"neutral_ohm": 200}),
    "unequal-strings": (None, "unequal-strings", {}),
    "string-cts": (None, "string-cts", {}),
    "c-type": ("va vb vc ia ib ic in ig", "c-type", {}),
    "double-tuned": ("vab vbc ia ib ic in ixa ixb ixc", "double-tuned", {}),
}


@pytest.mark.parametrize("name", FURTHER_CONNECTIONS)
def test_the_simulator_and_the_circuit_model_agree_with_it(name, tmp_path):
    roles, example, nameplate = FURTHER_CONNECTIONS[name]
    settings = wired(roles, example, **nameplate)
    circuit, wires = settings.bank().circuit, settings.bank().channels.analog
    # Every location but each third one fails, unevenly, so that no unbalance signal is near zero.
    damage = {place: Damage(2 + k % 4) for k, place in enumerate(circuit.locations) if k % 3 != 1}
    failures = [{"time_s": 0.001, "location": place.label, "count": count} for place, (count, _) in damage.items()]
    simulation = simulate(settings, failures, seconds=0.3, snr_db=300, harmonics=0, short_circuit_ratio=1000,
                          rate_hz=64 * settings.frequency_hz, **EXACT)
    ours, theirs = (phasors(block, 1) for block in (samples(simulation), spice.solve(simulation, tmp_path)))

    # The model gets the simulated bus, from a twin run that records it.
    bus = phasors(samples(simulate(wired(roles and f"va vb vc {roles}", example, **nameplate), failures,
                                   **simulation.scenario.model_dump(exclude={"failures", "disturbances"}))), 1)[:3]
    signals = circuit.solve(circuit.farads(damage), bus).signals
    solved = np.array([signals[role] for role in wires])
    errors = [np.abs(found * abs(found[0]) / found[0] / theirs - 1).max() for found in (ours, solved)]
    print(f"{name}: the worst channel differs by {errors[0]:.3%} in the simulator and {errors[1]:.3%} in the model")
    assert max(errors) < 0.005


def test_a_blown_fuse_traps_the_same_charge(tmp_path):
    simulation = simulate(connection("wye", "va vb vc vn"), "B@0.05", seconds=0.2, snr_db=300, **EXACT)
    ours, theirs = (block.analog[-256:, 3].mean() for block in (samples(simulation), spice.solve(simulation, tmp_path)))
    assert abs(theirs) > 10
    assert ours == pytest.approx(theirs, rel=0.02)


@pytest.mark.parametrize("name, key", [("wye", "unit"), ("wye", "group"), ("wye-grounded", "string")])
def test_scattered_failures_agree(name, key, tmp_path):
    failures = [{"time_s": 0.01, "location": "A", "count": 4}, {"time_s": 0.02, "location": "A", "count": 3, key: 2}]
    simulation = simulate(connection(name), failures, seconds=0.2, snr_db=300, **EXACT)
    assert phasors(samples(simulation), 1) == pytest.approx(phasors(spice.solve(simulation, tmp_path), 1), rel=0.005)
