import json

import numpy as np
import pytest

from support.commands import run
from support.comtrade_forms import PEAK_V, data, header, save, save_wave, wave
from support.prony_signal import TIME_S, fault_current

STEADY_S = np.arange(2000) / 3840


def phasors(*arguments):
    return json.loads(run("phasors", *arguments, "--json").stdout)


def assert_is_the_wave(channel, angle_rad):
    assert channel["rms"] == pytest.approx(PEAK_V / 2**0.5, rel=1e-5)
    assert channel["angle_deg"] == pytest.approx(np.degrees(angle_rad), abs=0.01)


@pytest.fixture
def signal(tmp_path):
    text = header([(3840, 256)], channels=["<b>IA,,,kA,1,0"])
    return save(tmp_path, text, data(fault_current(0)[:, None], TIME_S * 1e6))


def test_the_thesis_signal_alone_in_a_record(signal):
    result = phasors(signal, "--method", "prony", "--compare")
    channel = result["channels"]["<b>IA"]
    assert (channel["rms"], channel["angle_deg"]) == (pytest.approx(2121.3, rel=5e-3), pytest.approx(-47, abs=0.3))
    assert [round(mode["frequency_hz"] / 6) for mode in channel["modes"]] == [0, 5, 7]
    assert list(result["compared"]) == ["dft1", "dft4", "cosine", "mimic", "least-squares"]


def test_text_and_plot(signal, tmp_path):
    result = run("phasors", signal, "--plot", tmp_path / "plot.html")
    assert "4.00 cycles" in result.stdout and "Time constant (ms)" in result.stdout
    page = (tmp_path / "plot.html").read_text()
    assert page.count("<svg") == 2 and "&lt;b&gt;IA" in page and "<b>IA" not in page


@pytest.mark.parametrize("line", ["60", "50", "0"])
def test_a_steady_record_whatever_its_header_says_of_frequency(tmp_path, caplog, line):
    result = phasors(save_wave(tmp_path, STEADY_S, [(3840, 2000)], line=line))
    assert result["fault_s"] is None
    assert_is_the_wave(result["channels"]["VA"], -0.3)
    assert_is_the_wave(result["channels"]["VB"], -2.4)
    assert ("taking 60 Hz" in caplog.text) == (line != "60")


def test_a_chosen_window_late_in_a_record(tmp_path):
    path = save_wave(tmp_path, np.arange(12_000) / 1200, [(1200, 12_000)])
    result = phasors(path, "--start", 7.005, "--cycles", 3, "--channel", "vb")
    assert (result["start_s"], result["end_s"]) == pytest.approx((7.005, 7.055))
    assert list(result["channels"]) == ["VB"]
    assert_is_the_wave(result["channels"]["VB"], -2.4)


def test_gaps_are_avoided_or_reported_and_repeated_ids_kept_apart(tmp_path):
    raw = wave(STEADY_S)
    raw[100, 0] = np.nan
    path = save(tmp_path, header([(3840, 2000)], channels=["V,,,V,1,0"] * 2), data(raw, STEADY_S * 1e6))
    assert_is_the_wave(phasors(path)["channels"]["V"], -0.3)
    channels = phasors(path, "--start", 0)["channels"]
    assert (channels["V"]["rms"], channels["V"]["note"]) == (None, "the window has missing samples")
    assert_is_the_wave(channels["V #2"], -2.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cycles", 2, "--method", "dft4"], "dft4 needs 4"),
        (["--cycles", 9], "before the window does"),
        (["--start", 1], "before the window does"),
        (["--start", 99], "ends before 99 s"),
        (["--start", "nan"], "not a number"),
        (["--channel", "IB"], "has no channel 'IB'"),
        (["--plot", "plot.png"], "ends in .html"),
    ],
)
def test_bad_input_exits_with_2(signal, options, message):
    result = run("phasors", signal, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
