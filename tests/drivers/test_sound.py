"""A sound interface as the relay's converter, through the real libasound."""

import json
import signal

import numpy as np
import pytest
from scipy.signal import resample_poly

from caprelay.common.errors import InputError
from caprelay.records.source import read_all
from caprelay.service.assembly.board import input_loop
from caprelay.settings.file import load_settings
from support.banks import document, located
from support.bench_files import write_toml
from support.board_faults import Timekeeper, audit, unannounced_slips
from support.commands import run
from support.simulate import simulate
from support.sound_card import RATE_HZ, SoundCard

NAMES, RATIO, FULL_SCALE_V = ("VA", "VB", "VC", "VN"), 20_000, 8.0
BANK = document("va vb vc vn")
CAPTURE = """
import json, sys, numpy
from caprelay.service.assembly.board import input_loop
from caprelay.settings.file import load_settings
loop = input_loop(load_settings(sys.argv[1]), None)
numpy.save(sys.argv[2], loop.capture(1.0).analog)
print(json.dumps(loop.health()))
"""


def bank_file(folder, **keys):
    analog = {name: {"input": k, "front_end": "direct", "ratio": RATIO} for k, name in enumerate(NAMES, 1)}
    table = {"adc": "sound", "device": "bench", "full_scale_v": FULL_SCALE_V, "analog": analog, **keys}
    return write_toml(folder / "bank.toml", {**BANK, "board": {k: v for k, v in table.items() if v is not None}})


def card_with(folder, source, scale=1.0, **options):
    card, columns = SoundCard(folder, latency=0, **options), [channel.id for channel in source.layout.analog]
    volts = read_all(source).analog[:, [columns.index(name) for name in NAMES]] * scale / RATIO
    card.feed(resample_poly(volts, RATE_HZ, source.layout.rate_hz, window=("kaiser", 12))[96:] / FULL_SCALE_V)
    return card


@pytest.mark.parametrize("sample_format", ["S16_LE", "S24_LE", "S32_LE"])
def test_an_overrun_is_a_gap_that_keeps_the_time(tmp_path, sample_format):
    card = card_with(tmp_path, Timekeeper(4), format=sample_format, overrun_at_s=0.3, xrun_s=0.1)
    result = card.python("-c", CAPTURE, bank_file(tmp_path), tmp_path / "samples.npy")
    health, analog = json.loads(result.stdout), np.load(tmp_path / "samples.npy")
    rows, wrong_pu, misplaced = audit(analog, 4000, clock_error=0)
    assert health["faults"]["fifo_overflow"] == 1
    assert np.count_nonzero(np.diff(rows) > 1) <= 1
    assert health["lost"] >= 400  # more on a busy machine, where the model really does sleep longer
    assert wrong_pu.max() < 3e-4
    assert not unannounced_slips(rows, misplaced)


def test_meter_calibrate_and_doctor_need_no_board(tmp_path):
    card, bank = card_with(tmp_path, Timekeeper(3), 1.02), bank_file(tmp_path)
    rms_v = 138e3 / np.sqrt(3) / RATIO
    assert card.caprelay("calibrate", bank, f"VA={rms_v}", f"VB={rms_v}@-120", "--seconds", 0.5).returncode == 0
    channels = json.loads(card.caprelay("meter", bank, "--once", "--seconds", 0.5, "--json").stdout)["channels"]
    assert [channels[name]["secondary"] / rms_v for name in NAMES[:3]] == pytest.approx([1, 1, 1.02], abs=1e-4)
    assert channels["VC"]["angle_deg"] == pytest.approx(120, abs=0.01)
    result = card.caprelay("doctor", bank, "--seconds", 0.2)
    assert result.returncode == 0
    assert "bench, 10 inputs of S24_3LE at 48000 Hz" in result.stdout


def test_clipping_is_seen_before_the_filter_rounds_it_off(tmp_path):
    card = card_with(tmp_path, Timekeeper(2), 1.425)
    health = json.loads(card.python("-c", CAPTURE, bank_file(tmp_path), tmp_path / "samples.npy").stdout)
    assert [name for name, count in health["clipped"].items() if count] == ["VA", "VB", "VC"]


def test_the_service_locates_failures(tmp_path):
    card = card_with(tmp_path, simulate(BANK, "B@1.1 A*2@1.4", rate_hz=12_000, seconds=3), speed=2)
    events = []
    with card.start("-m", "caprelay", "run", bank_file(tmp_path), "--state", tmp_path / "state", "--json") as relay:
        try:
            while len(located(events)) < 2 and not any(event.get("reported_s", 0) > 2 for event in events):
                events.append(json.loads(relay.stdout.readline()))
        finally:
            relay.send_signal(signal.SIGTERM)
        relay.communicate()
    assert (relay.returncode, located(events)) == (0, [("B", 1), ("A", 2)])


@pytest.mark.parametrize(("card", "keys", "words"), [
    ({}, {"device": "absent"}, "Check its cable and its name"),
    ({"rate_hz": 44_100}, {}, "does not run at 48000 Hz. Set sound_hz to one of its rates: 44100."),
    ({}, {"analog": {"VA": {"input": 12, "front_end": "direct"}}}, "has 10 inputs at 48000 Hz, and 12 are needed"),
    ({"planar": 1}, {}, "plughw:"),
])
def test_an_interface_that_cannot_do_it_says_so(tmp_path, card, keys, words):
    result = SoundCard(tmp_path, **card).caprelay("meter", bank_file(tmp_path, **keys), "--once")
    assert result.returncode == 2
    assert words in result.stderr


@pytest.mark.parametrize(("keys", "words"), [
    ({"device": "file:'out.raw'"}, "arecord -L"),
    ({"full_scale_v": None}, "the peak volts"),
    ({"sound_hz": 44_100}, "Use one of: 14700, 11025, 8820"),
    ({"adc": "ads131m08"}, 'device goes with adc = "sound"'),
])
def test_settings_that_cannot_work_are_refused(tmp_path, keys, words):
    result = run("calibrate", bank_file(tmp_path, **keys), "NOTHING=1")  # which could never reach a device
    assert result.exit_code == 2
    assert words in result.stderr


def test_the_meter_reads_right_across_an_overrun(tmp_path):
    card = card_with(tmp_path, Timekeeper(4), overrun_at_s=0.5, xrun_s=0.054)
    facts = json.loads(card.caprelay("meter", bank_file(tmp_path), "--once", "--json").stdout)
    assert facts["lost"]
    assert (facts["channels"]["VA"]["primary"], facts["frequency_hz"]) == pytest.approx((79_674, 60), rel=1e-3)


def test_an_unplugged_interface_is_named(tmp_path):
    result = card_with(tmp_path, Timekeeper(1), unplugged_at_s=0.05).caprelay("meter", bank_file(tmp_path), "--once")
    assert result.returncode == 1
    assert "does not answer. Check its cable" in result.stderr


def test_a_calibration_holds_only_for_its_coupling(tmp_path):
    card = card_with(tmp_path, Timekeeper(1))
    digests = {input_loop(load_settings(bank_file(tmp_path, coupling_hz=hz)), None).layout.scaling for hz in (0, 10)}
    assert len(digests) == 2
    assert card.caprelay("calibrate", bank_file(tmp_path), "VA=3.984", "--seconds", 0.3).returncode == 0
    assert "coupling_hz" not in (tmp_path / "calibration.toml").read_text()
    with pytest.raises(InputError, match="calibrated with coupling_hz = 0"):
        input_loop(load_settings(bank_file(tmp_path, coupling_hz=10)), None)
