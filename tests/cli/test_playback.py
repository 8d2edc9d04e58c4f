import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from caprelay.bench.loopback import measure_outputs
from caprelay.bench.playback import prepare
from caprelay.bench.rig_file import load_rig
from caprelay.bench.stream import through_dac
from caprelay.bench.virtual_rig import VirtualLoopback
from caprelay.simulator.scoring import score
from support.banks import bank, document, located
from support.bench_files import NINE_CHANNELS, Waves, bank_and_record, virtual_rig, write_toml
from support.commands import json_lines, run
from support.fake_board import FakeBoard
from support.simulate import samples, simulate


def test_failures_come_back_timed_from_the_first_sample_whatever_the_clocks_do(tmp_path):
    files = bank_and_record(tmp_path, "B*2@0.3 A@2.5", seconds=2.7, snr_db=80)
    rig = write_toml(tmp_path / "rig.toml", {"virtual": {"clock_ppm": -5000}})
    result = run("playback", *files, "--rig", rig, "--json")
    events = [event for event in json_lines(result.stdout) if event["type"] not in ("alarm", "failure_confirmed")]
    assert (result.exit_code, located(events), len(events)) == (0, [("B", 2), ("A", 1)], 2)
    for event, cause_s in zip(events, (0.3, 2.5), strict=True):
        assert event["onset_s"] == pytest.approx(cause_s, abs=0.004)
        assert cause_s < event["reported_s"] < cause_s + 0.05
    assert events[1]["time"] == f"2026-01-01T00:00:0{events[1]['onset_s']:.6f}Z"


def test_a_failure_and_its_confirmation_make_one_line(tmp_path):
    files = bank_and_record(tmp_path, "B@0.1", seconds=1.6)
    assert "failure_confirmed" in run("playback", *files, "--json").stdout
    assert run("playback", *files).stdout.count("1 element failed in phase B") == 1


def test_a_ninth_channel_brings_the_second_dac(tmp_path):
    files = bank_and_record(tmp_path, "Cr@0.3", bank=NINE_CHANNELS, seconds=0.6)
    responses = json_lines(run("playback", *files, "--rig", "virtual", "--json", "--contacts").stdout)
    assert located(responses) == [("C-right", 1)]
    assert {a["contact"] for a in responses if a["type"] == "contact"} == {"alarm", "lamp_c_right"}


def test_a_scale_that_would_clip_is_refused_with_one_that_fits(tmp_path):
    files = bank_and_record(tmp_path, seconds=0.1)
    result = run("playback", *files, "--scale", "vb=1e-4")
    assert result.exit_code == 2 and not result.stdout and "VB would reach" in result.stderr
    fitting = result.stderr.split("; ")[1].split()[0]
    outputs = json.loads(run("playback", *files, "--scale", f"VB={fitting}", "--dry-run", "--json").stdout)["outputs"]
    assert 2.48 < outputs[1]["peak_v"] < 2.5


@pytest.mark.parametrize(("scale", "verdict"), [(1.0, "survives"), (0.05, "marginal"), (0.005, "lost")])
def test_it_says_whether_one_element_survives(tmp_path, scale, verdict):
    files = bank_and_record(tmp_path, seconds=0.1)
    options = [f"--scale=V{name}={2e-5 * scale}" for name in "ABCN"]
    result = run("playback", *files, *options, "--dry-run", "--json")
    (step,) = json.loads(result.stdout)["smallest_steps"]
    # One short among 48 rows in one of four strings moves the neutral by a third of the capacitance's change.
    step_v = 138e3 * np.sqrt(2 / 3) / (47 * 4 * 3)
    code_v = 2.5 / 32768 / (2e-5 * scale) * np.sqrt(1 + 3 / 9)
    assert (step["verdict"], step["codes"]) == (verdict, pytest.approx(step_v / code_v, rel=0.01))


def test_too_many_late_updates_mark_the_run(tmp_path):
    rig = write_toml(tmp_path / "rig.toml", {"virtual": {"stalls_per_s": 50}})
    assert run("playback", *bank_and_record(tmp_path, seconds=0.1), "--rig", rig).exit_code == 1


@pytest.mark.parametrize(("tables", "words"), [
    ({}, "[hardware] or a [virtual]"),
    ({"format": 2, "virtual": {}}, "later caprelay"),
    ({"virtual": {}, "outputs": {"VA": 1, "VB": 1}}, "both on output 1"),
    ({"virtual": {}, "outputs": {"VX": 1}}, "no channel 'VX'"),
    ({"virtual": {}, "outputs": {"VA": 1}}, "no analog channel 'VB'"),
    ({"virtual": {}, "calibration": "none.toml"}, "none.toml: cannot be read"),
    ({"hardware": {"ldac": "GPIO4", "contacts": {"trip": "gpio4"}}}, "GPIO4 is used twice"),
])
def test_a_bad_rig_file_is_explained(tmp_path, tables, words):
    rig = write_toml(tmp_path / "rig.toml", tables)
    result = run("playback", *bank_and_record(tmp_path, seconds=0.1), "--rig", rig)
    assert result.exit_code == 2 and words in result.stderr


def test_a_loopback_calibration_takes_out_gain_offset_and_delay(tmp_path):
    flaws = {"gain_error": 0.03, "filter_error": 0.15, "offset_mv": 30}
    path = write_toml(tmp_path / "rig.toml", {"calibration": "trims.toml", "virtual": flaws})
    assert run("loopback", "--rig", path, "--outputs", 10).exit_code == 0
    assert tomllib.loads((tmp_path / "trims.toml").read_text())["format"] == 1
    alike = Waves(np.cos(2 * np.pi * 60 * np.arange(800) / 4000)[:, None].repeat(10, axis=1), 4000)

    def spread_v(rig):
        programme = prepare(alike, rig, None, settle_s=0, scales={f"V{k}": 2.0 for k in range(10)})
        loopback = VirtualLoopback(programme.cue, rig.tables.virtual)
        return np.ptp(loopback.play(np.concatenate(list(programme.frames())))[1][:-20], axis=1).max()

    assert spread_v(load_rig(path, calibrated=False)) > 0.05
    assert spread_v(load_rig(path)) < 0.001


def test_loopback_on_a_board_names_miswired_outputs_and_stores_nothing(tmp_path):
    # The fake board has one clock, which two loops cannot share, so the ADC's reading is given.
    script = """
import numpy as np
from caprelay.service.assembly import board as _board
from caprelay.cli import main
from caprelay.common.samples import Block
angles = 2 * np.pi * (55.002 * np.arange(6000)[:, None] / 4000 + np.array([1, 2, 3, 5, 4, 6]) / 17)
_board.capture_volts = lambda *_: Block(0.8 * np.cos(angles) * [1.01, 1, 1, 1, 1, 0], np.zeros((6000, 0)))
main.main()
"""
    board = FakeBoard(tmp_path, dac1="dac")
    wiring = {name: {"input": k, "front_end": "direct"} for k, name in enumerate(("VA", "VB", "VC", "VN"), 1)}
    adc = write_toml(tmp_path / "bank.toml", document("va vb vc vn", tables={"board": {"analog": wiring}}))
    rig = write_toml(tmp_path / "rig.toml", {"hardware": {"spin_us": 0}})
    board.set(speed=2)
    result = board.python("-c", script, "loopback", "--rig", rig, "--adc", adc, "--outputs", 6, "--json",
                          "-o", tmp_path / "out")
    assert result.returncode == 1 and not (tmp_path / "out").exists(), result.stderr
    outputs = json.loads(result.stdout)["outputs"]
    assert [output["output"] for output in outputs if output["fault"]] == [4, 5, 6]
    assert outputs[0]["gain"] == pytest.approx(1.01, abs=1e-4)  # the driver has undone the ADC's droop
    assert result.transfers("dac1")[-1].data.hex() == "03f80000"


def test_a_flawless_rig_calibrates_to_the_droop_of_its_steps():
    (reading,) = measure_outputs(virtual_rig(gain_error=0, nonlinearity_codes=0, offset_mv=0), [1], None)
    assert (reading.gain, reading.offset_v) == pytest.approx((np.sinc(55 / 4000), 0), abs=3e-5)


def test_a_source_passes_through_the_dac_unchanged():
    settings = bank()
    simulation = simulate(settings, "", ("gap", 1.0, 1.1), seconds=2.5)
    tee = through_dac(simulation, settings, "virtual")
    np.testing.assert_array_equal(samples(tee).analog, samples(simulation).analog)


def test_a_live_source_plays_on_a_board_and_zeroes_when_it_is_closed(tmp_path):
    script = """
import sys, time
from caprelay.bench.stream import through_dac
from caprelay.settings.file import load_settings
from caprelay.simulator.simulation import Scenario, Simulation
settings = load_settings(sys.argv[1])
blocks = through_dac(Simulation(settings.banks, Scenario(seconds=1e6)), settings, sys.argv[2]).blocks()
for _ in range(5):
    next(blocks)
blocks.close()
"""
    board = FakeBoard(tmp_path, dac1="dac")
    board.set(speed=5)
    result = board.python("-c", script, write_toml(tmp_path / "bank.toml", document()),
                          write_toml(tmp_path / "rig.toml", {"hardware": {"spin_us": 0}}))
    sent = [int.from_bytes(transfer.data) for transfer in result.transfers("dac1")]
    codes = [word >> 4 & 0xFFFF for word in sent if word >> 20 == 0]
    assert (max(codes) - 32768) / 32768 == pytest.approx(0.95 / 2, abs=0.02)
    assert sent[-1] == 0x03F80000


def test_the_fixture_serves_another_project_s_tests(tmp_path):
    bank_and_record(tmp_path, "A@0.3", seconds=0.5)
    (tmp_path / "test_relay.py").write_text("""
import sys

def test_the_plugin_is_cheap():
    assert not {"numpy", "pydantic"} & set(sys.modules)

def test_alarm(caprelay_rig):
    assert 0.3 < caprelay_rig.play("bank.toml", "record.cfg").closed_s("alarm") < 0.4
    run = caprelay_rig.simulate("bank.toml", {"failures": [{"time_s": 0.5, "location": "C"}]})
    assert run.events[0]["phase"] == "C" and run.closed_s("trip") is None
""")
    result = subprocess.run([sys.executable, "-m", "pytest", "-q", "-p", "caprelay.bench.pytest_plugin"], cwd=tmp_path,
                            env={**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, capture_output=True, text=True,
                            check=False)
    assert "2 passed" in result.stdout, result.stdout


def test_every_published_and_quiet_record_scores_right_through_the_rig(shared):
    paths = [path for name in ("published", "quiet") for path in sorted((shared / "records" / name).glob("*.json"))]
    problems = {}
    for path in paths:
        answer = json.loads(path.read_text())
        result = run("playback", path.parent / answer["bank"], path.with_suffix(".cfg"), "--rig", "virtual", "--json")
        problems[path.stem] = [result.stderr] if result.exit_code else score(answer, json_lines(result.stdout)).problems
    assert paths and {name: found for name, found in problems.items() if found} == {}


def test_an_unknown_board_names_the_key_of_the_rig_file(tmp_path):
    (tmp_path / "rig.toml").write_text('[hardware]\nboard = "pi3"\n')
    assert "Set board under [hardware] to one of" in run("playback", "--park", "--rig", tmp_path / "rig.toml").stderr
