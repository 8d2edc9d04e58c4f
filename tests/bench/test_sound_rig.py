"""A sound interface as the bench's rig, through the real libasound."""

import json
import time
import tomllib
from urllib.request import Request, urlopen

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from caprelay.records.writer import write_record
from caprelay.simulator.scoring import score
from support.bench_files import Waves, bank_and_record, write_toml
from support.commands import json_lines
from support.sound_card import CHANNELS, RATE_HZ, SoundCard

TONE = {"contacts": {"Trip": CHANNELS - 1}, "tone_output": CHANNELS, "tone_input": CHANNELS}
LEAD_FRAMES = round(0.32 * RATE_HZ) + 13 * 12  # the chirp with its silence, and the filter's delay
LAB = """
import sys
from caprelay.bench.stream import through_dac
from caprelay.records.source import open_source
from caprelay.settings.file import load_settings
print(sum(map(len, through_dac(open_source(sys.argv[2]), load_settings(sys.argv[1]), sys.argv[3]).blocks())))
"""


def rig_file(folder, sound, **keys):
    return write_toml(folder / "rig.toml", {"full_scale_v": 8.0, **keys, "sound": {"device": "bench", **sound}})


def one_wave(folder, wave):
    source = Waves(wave[:, None], 4000)
    return write_record(folder / "wave", source.layout, source.blocks(), line_hz=60)


def test_a_record_played_out_and_read_back_scores_right(tmp_path):
    bank, record = bank_and_record(tmp_path, "B@0.5 A*2@0.9 B*11@1.2", ("fault", 0.6, 0.7, "AG"), seconds=1.6)
    result = SoundCard(tmp_path).caprelay("playback", bank, record, "--rig", rig_file(tmp_path, {"loopback": True}),
                                          "--json")
    assert result.returncode == 0, result.stderr
    events = json_lines(result.stdout)
    assert score(json.loads(record.with_suffix(".json").read_text()), events).problems == []
    assert [event["onset_s"] for event in events if event["type"] == "element_failure"] == pytest.approx(
        [0.5, 0.9, 1.2], abs=0.01)


def test_loopback_finds_each_coupling_and_playback_undoes_it(tmp_path):
    card = SoundCard(tmp_path, coupling_hz=8)
    rig = rig_file(tmp_path, {}, calibration="trims.toml", outputs={"V0": {"output": 3, "scale": 1.0}})
    assert card.caprelay("loopback", "--rig", rig, "--outputs", 4).returncode == 0
    trims = tomllib.loads((tmp_path / "trims.toml").read_text())["outputs"]
    assert [trim["coupling_hz"] for trim in trims] == pytest.approx(8 * (1 + 0.05 * np.arange(4)), abs=0.01)
    assert [trim["gain"] for trim in trims] == pytest.approx(1 - 0.002 * np.arange(4), abs=1e-4)

    time_s = np.arange(1200) / 4000
    since_s = np.maximum(time_s - 0.2, 0)
    offset_fault = np.exp(-since_s / 0.03) - np.cos(2 * np.pi * 60 * since_s)
    assert card.caprelay("playback", one_wave(tmp_path, offset_fault), "--rig", rig, "--settle", 0).returncode == 0
    played = 8 * card.played[13 * 12 :: 12, 2][: len(time_s)]
    assert played == pytest.approx(lfilter(*butter(1, 0.5, "highpass", fs=4000), offset_fault), abs=0.003)


def test_a_contact_is_timed_by_the_tone_that_it_passes(tmp_path):
    closes, opens = (LEAD_FRAMES + round(RATE_HZ * (0.1 + time_s)) for time_s in (0.0525, 0.15))
    card = SoundCard(tmp_path, contact_at=closes, contact_until=opens)
    record = one_wave(tmp_path, np.sin(2 * np.pi * 60 * np.arange(800) / 4000))
    result = card.caprelay("playback", record, "--rig", rig_file(tmp_path, TONE), "--settle", 0.1, "--json")
    assert [(move["contact"], move["closed"], move["reported_s"]) for move in json_lines(result.stdout)] == [
        ("trip", True, pytest.approx(0.0525, abs=1e-4)), ("trip", False, pytest.approx(0.15, abs=1e-4))]


def test_an_underrun_spoils_the_test(tmp_path):
    bank, record = bank_and_record(tmp_path, "B@0.5", seconds=1)
    result = SoundCard(tmp_path, underrun_at_s=0.6).caprelay("playback", bank, record, "--rig",
                                                             rig_file(tmp_path, {"loopback": True}))
    assert result.returncode == 1
    assert "does not count" in result.stderr


def test_a_missing_wire_is_named(tmp_path):
    record = one_wave(tmp_path, np.sin(2 * np.pi * 60 * np.arange(800) / 4000))
    result = SoundCard(tmp_path).caprelay("playback", record, "--rig", rig_file(tmp_path, {**TONE, "tone_input": 8}))
    assert result.returncode == 2
    assert "input 8 does not hear output 10" in result.stderr


def test_a_plan_passes_on_it(tmp_path):
    result = SoundCard(tmp_path).caprelay("bench", "masking", "--rig", rig_file(tmp_path, {"loopback": True}), "--json")
    assert result.returncode == 0, result.stdout + result.stderr
    assert '"pass"' in result.stdout and '"skip"' not in result.stdout


def test_the_lab_s_stream_carries_on_after_an_underrun(tmp_path):
    bank, record = bank_and_record(tmp_path, seconds=3, rate_hz=4000)
    card = SoundCard(tmp_path, underrun_at_s=0.5)
    result = card.python("-c", LAB, bank, record, rig_file(tmp_path, {}))
    assert (result.stdout, "not served in time" in result.stderr) == ("12000\n", True)
    assert card.played[2 * RATE_HZ :][:RATE_HZ, :3].max(axis=0) == pytest.approx(0.375, abs=0.03)


def test_the_lab_goes_on_when_a_fault_clips_an_output(tmp_path):
    def ask(path, **body):
        request = Request(url + path, json.dumps(body).encode() if body else None, {"Content-Type": "application/json"})
        with urlopen(request, timeout=30) as response:
            return json.load(response)

    card = SoundCard(tmp_path)
    with card.start("-m", "caprelay", "lab", "--http", "127.0.0.1:0", "--rig", rig_file(tmp_path, {}), "--json") as lab:
        try:
            url = json.loads(lab.stdout.readline())["url"].rstrip("/")
            ask("/page/lab", do="disturb", name="ground-fault")
            end = ask("/api/status")["service"]["loop"]["samples"] + 6000
            while (loop := ask("/api/status")["service"]["loop"])["samples"] < end and not loop["finished"]:
                time.sleep(0.2)
        finally:
            lab.terminate()
        assert not loop["finished"], lab.communicate()[1]
        lab.communicate()
    assert np.abs(card.played).max() > 0.99


def test_a_state_ends_on_a_contact_and_an_underrun_is_its_only_cause(tmp_path):
    state = {"name": "fault", "seconds": 1, "channels": {"IA": 4}, "until": "Trip"}
    plan = write_toml(tmp_path / "plan.toml", {
        "frequency_hz": 50, "settle_s": 0.3, "channels": {"IA": "A"},
        "tests": [{"name": "50", "states": [state], "expect": [{"contact": "Trip", "at_s": 0.2}]}]})
    rig = rig_file(tmp_path, TONE, outputs={"IA": {"output": 1, "scale": 0.5}})
    contact = {"contact_at": LEAD_FRAMES + RATE_HZ // 2, "contact_until": 9 * RATE_HZ}

    def played(**options):
        card = SoundCard(tmp_path, **contact, **options)
        return json.loads(card.caprelay("bench", plan, "--rig", rig, "--json").stdout)

    good, spoilt = played(), played(underrun_at_s=0.7)
    assert (good["outcome"], spoilt["outcome"]) == ("pass", "fail")
    assert good["checks"][0]["value"] == pytest.approx(0.2, abs=5e-4)
    assert good["states"][0]["end_s"] == pytest.approx(0.26, abs=0.015)
    assert [check["cause"] for check in spoilt["checks"] if check["cause"]] == [
        "The rig fell behind, so this run says nothing about the relay."]
