"""What users stored with the release opens whole, and means what it meant."""

import json
import math
import shutil
import tomllib

import pytest

import caprelay
from caprelay.bench.calibration import Calibration
from caprelay.bench.plan.tables import PlanTables
from caprelay.bench.rig_file import RigTables, load_rig
from caprelay.drivers.calibration import _File, read_calibration
from caprelay.relay.relay import Relay
from caprelay.settings.file import load_settings
from caprelay.simulator.scenario import Scenario, load_scenario
from caprelay.simulator.simulation import Simulation
from compatibility.programs import ask
from compatibility.shapes import VERSION_1, file_keys, promised

MODELS = {
    "bank": lambda: type(load_settings(VERSION_1 / "bank.toml").tables),
    "zones": lambda: type(load_settings(VERSION_1 / "svc.toml").tables),
    "scenario": lambda: Scenario,
    "plan": lambda: PlanTables,
    "rig": lambda: RigTables,
    "output calibration": lambda: Calibration,
    "input calibration": lambda: _File,
}
# Each bank's checkpoint was taken after one failure at the first of these places.
BANKS = {"double-wye": ("C-right", "A-left"), "every-element": ("C-right-lower", "A-left-upper"),
         "externally-fused": ("C", "A"), "filter": ("C-right", "A-left"), "h-bridge": ("C-right-lower", "A-left-upper"),
         "single-wye": ("C", "A"), "tapped-wye": ("C", "A")}


def written(name):
    return tomllib.loads((VERSION_1 / name).read_text())


def part_like(value, pattern):
    """`value` without the keys that `pattern` lacks."""
    if isinstance(pattern, dict):
        return {key: part_like(value[key], pattern[key]) for key in pattern}
    if isinstance(pattern, list):
        return [part_like(*pair) for pair in zip(value, pattern, strict=True)]
    return value


def narrowings(then, now):
    if now.get("needed") and not then.get("needed"):
        yield "must be given"
    if "words" in now and (words := set(then.get("words", ())) - set(now["words"])):
        yield f"refuses {words}"
    if now.get("ge", -math.inf) > then.get("ge", math.inf):
        yield f"starts at {now['ge']}"
    for limit in ("le", "max_length"):
        if now.get(limit, math.inf) < then.get(limit, -math.inf):
            yield f"ends at {now[limit]}"


@pytest.mark.parametrize("kind", MODELS)
def test_a_file_takes_every_key_word_and_range_that_it_did(kind):
    then, now = promised("keys")[kind], file_keys(MODELS[kind]())
    assert [key for key in then if key not in now] == []
    assert [f"{key} {change}" for key in then for change in narrowings(then[key], now[key])] == []


def test_a_bank_file(printed):
    study, = printed("settings bank.toml")
    assert (study["mvar"], study["base_a"]) == pytest.approx((41.05948, 179.5886))
    assert study["signals"]["59N"]["one_element_pu"] == pytest.approx(0.0002338087)
    assert load_settings(VERSION_1 / "bank.toml").bank().channels.analog["in"].model_dump().items() >= {
        "id": "IN", "ratio": 2, "invert": True}.items()


def test_a_file_of_several_zones_and_its_scenario(printed, tmp_path):
    checked, = printed("check svc.toml")
    assert checked["valid"]
    assert checked["zones"] == ["filter-5th", "filter-7th", "filter-15th", "bus", "tcr", "resistor-5th"]
    made, = ask("simulate", VERSION_1 / "svc.toml", VERSION_1 / "svc-scenario.toml", "-o", tmp_path)
    assert (made["rate_hz"], made["samples"]) == (4800, 22560)


@pytest.mark.parametrize("name", ["scenario.toml", "disturbances.toml"])
def test_a_scenario_keeps_its_values(name):
    assert part_like(load_scenario(VERSION_1 / name).model_dump(), written(name)) == written(name)


def test_a_scenario_gives_the_events_that_it_did(printed):
    events = printed("replay bank.toml made.cfg")
    assert [(event["phase"], event["section"], event["count"], event["time"][:21]) for event in events
            if event["type"] == "element_failure"] == [("B", "left", 2, "2026-06-01T12:00:01.1"),
                                                       ("C", "right", 1, "2026-06-01T12:00:01.4")]
    assert {(event["element"], round(event["reported_s"], 1)) for event in events if event["type"] == "trip"} == {
        ("59", 1.7)}


def test_a_plan_passes(printed):
    assert [(test["kind"], test["outcome"]) for test in printed("bench plan.toml --rig virtual-rig.toml")] == [
        (kind, "pass") for kind in ("record", "scenario", "scenario", "ramp", "shot")]


@pytest.mark.parametrize("name", ["rig.toml", "virtual-rig.toml"])
def test_a_rig_keeps_its_values(name):
    expected = written(name)
    if "outputs" in expected:
        expected["outputs"]["VC"] = {"output": 3, "ratio": 1, "scale": None}  # written as a bare number
    assert part_like(load_rig(VERSION_1 / name).tables.model_dump(), expected) == expected


def test_a_calibration_of_outputs():
    trims = map(load_rig(VERSION_1 / "rig.toml").trim, (1, 2, 3))
    assert [(trim.gain, trim.offset_v, trim.delay_us) for trim in trims] == [
        (1.002, -0.0015, 1.25), (0.997, 2e-5, -3.5), (1, 0, 0)]


def test_a_calibration_of_inputs():
    corrections, expected = read_calibration(VERSION_1 / "input-calibration.toml"), written("input-calibration.toml")
    assert part_like([corrections[number].model_dump() for number in (2, 9)], expected["inputs"]) == expected["inputs"]
    assert corrections[2].phasor == pytest.approx(1.011990 - 0.004416j, abs=1e-6)


@pytest.mark.parametrize("name", BANKS)
def test_a_checkpoint_beside_a_record_restores_the_counts_and_the_baseline(name, tmp_path):
    """Failures that stand from the first sample can be found only against the stored baseline."""
    bank, (old, new) = VERSION_1 / "banks" / f"{name}.toml", BANKS[name]
    kind = "fuse" if name == "externally-fused" else "element"
    (tmp_path / "later.toml").write_text(
        "seconds = 0.9\nrate_hz = 1920\ntolerance = 0\nnegative_sequence = 0\nsnr_db = 100\ntrip = false\n" + "".join(
            f'[[failures]]\ntime_s = 0\nlocation = "{place}"\nkind = "{kind}"\n' for place in (old, new)))
    ask("simulate", bank, tmp_path / "later.toml", "-o", tmp_path)
    shutil.copyfile(bank.with_suffix(".state.json"), tmp_path / "later.state.json")
    assert [("-".join(filter(None, (event.phase, event.section, event.position))), event.total)
            for event in caprelay.replay(bank, tmp_path / "later.cfg")
            if event.type in ("element_failure", "fuse_blown", "unexplained_step", "trip")] == [(new, 1)]


@pytest.mark.parametrize("name", BANKS)
def test_every_signal_of_a_checkpoint_is_taken_up(name):
    """A signal that is renamed or resized would be dropped in silence. One that is migrated needs its own test."""
    settings = load_settings(VERSION_1 / "banks" / f"{name}.toml")
    state = json.loads((VERSION_1 / "banks" / f"{name}.state.json").read_text())
    simulation = Simulation(settings.banks, Scenario(seconds=0.01, rate_hz=1920), "scenario")
    relay = Relay(settings, simulation.layout)
    assert not relay.restore(state, 0.0)
    for block in simulation.blocks():
        relay.process(block)
    kept = relay.checkpoint()[1]["zones"]
    assert [(zone, signal) for zone, stored in state["zones"].items() for signal, values in stored["signals"].items()
            if len(kept[zone]["signals"].get(signal, ())) < len(values)] == []
    places = relay.status()["zones"][name]["locator"]["locations"]
    assert [place["label"] for place in places if place["total"] or place["fuses_blown"]] == [BANKS[name][0]]
