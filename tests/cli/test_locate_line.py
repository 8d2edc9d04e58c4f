import json
import shutil

import numpy as np
import pytest

from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.writer import write_record
from support.commands import run
from support.series_line import CHANNELS, LINE_OPTIONS, Fault, solve, write_ends

SHORT_LINE = ("--length-km", 40, "--r1-ohm-km", 0.1, "--x1-ohm-km", 0.4, "--b1-us-km", 0)
PHASES = np.exp(-2j * np.pi / 3 * np.arange(3))


def locate(*arguments):
    return json.loads(run("locate-line", *arguments, "--json").stdout)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(
    "fault",
    [Fault("AG", 10, 60, True), Fault("BCG", 0, 20, False), Fault("BC", 6, 100, True), Fault("ABC", 0, 0, False)],
    ids=str,
)
def test_faults_on_the_series_compensated_line(tmp_path, fault):
    result = locate(*write_ends(tmp_path, *solve(fault), seed=1), *LINE_OPTIONS)
    assert (result["method"], result["notes"]) == ("prony", [])
    assert result["distance_pct"] == pytest.approx(fault.percent, abs=0.15)


def short_line_ends(folder, *, internal=True, far_order=range(6), far_gains=1, channels=CHANNELS, cleared_s=0.3):
    """A 49.9 Hz system with a fault 12 km along 40 km. B's record starts 31.7 ms after A's."""
    ohm_km, load = 0.1 + 0.4j * 49.9 / 50, 300 * PHASES
    from_a = load + np.array([3000 * np.exp(-1.1j), 0, 0])
    from_b = -load + np.array([1800 * np.exp(-1.3j), 0, 0]) if internal else -from_a
    healthy_v, faulted_v = 9e4 * PHASES, 9e4 * PHASES * [0.3, 1, 1]
    paths = []
    for name, km, rate_hz, start_s, before, during in (
        ("a", 12, 1600, 0, load, from_a),
        ("b", 28, 4000, 0.0317, -load, from_b),
    ):
        time_s = start_s + np.arange(0.35 * rate_hz)[:, None] / rate_hz
        before = np.append(healthy_v + km * ohm_km * before, before)
        during = np.append(faulted_v + km * ohm_km * during, during)
        phasors = np.select([time_s < 0.1203, time_s < cleared_s], [before, during], 0)
        samples = (phasors * np.exp(2j * np.pi * 49.9 * time_s)).real
        if name == "b":
            samples = samples[:, far_order] * far_gains
        block = Block(samples, np.zeros((len(samples), 0), np.uint8))
        paths.append(write_record(folder / name, Layout(name, rate_hz, channels), [block], line_hz=50))
    return paths


@pytest.mark.parametrize("method", ["prony", "dft1", "dft4", "cosine", "mimic", "least-squares"])
def test_records_with_different_rates_and_clocks(tmp_path, method):
    result = locate(*short_line_ends(tmp_path), *SHORT_LINE, "--method", method)
    assert result["distance_km"] == pytest.approx(12, abs=0.001)
    assert result["fault_a_s"] - result["fault_b_s"] == pytest.approx(0.0317, abs=1e-6)


def test_a_fault_cleared_in_under_two_cycles_falls_back_aloud(tmp_path, caplog):
    result = run("locate-line", *short_line_ends(tmp_path, cleared_s=0.158), *SHORT_LINE)
    assert "12.00 km from A (30.00 %) and 28.00 km from B" in result.stdout
    assert "least-squares is used" in caplog.text


def test_a_fault_elsewhere_gets_no_distance(tmp_path):
    assert locate(*short_line_ends(tmp_path, internal=False), *SHORT_LINE)["distance_km"] is None


def test_channels_are_found_by_name_or_given(tmp_path):
    names = ("LINE UL1", "LINE UL2", "LINE UL3", "F1-IR", "F1-IS", "F1-IT")
    channels = tuple(Channel(name, channel.unit) for name, channel in zip(names, CHANNELS, strict=True))
    assert locate(*short_line_ends(tmp_path, channels=channels), *SHORT_LINE)["channels_b"] == list(names)
    records = short_line_ends(tmp_path, far_order=[1, 0, 2, 3, 4, 5])
    result = locate(*records, *SHORT_LINE, "--channels-b", "vb, va,VC,IA,IB,IC")
    assert result["distance_km"] == pytest.approx(12, abs=0.001)


@pytest.mark.parametrize(
    ("mistake", "options", "message"),
    [
        ({"far_gains": [1, 1, 1, -1, -1, -1]}, [], "currents do not fit the line"),
        ({"far_gains": [0.5, 0.5, 0.5, 1, 1, 1]}, [], "voltages do not fit the line"),
        ({"far_order": [0, 2, 1, 3, 5, 4]}, [], "voltages do not fit the line"),
        ({"far_order": [1, 2, 0, 4, 5, 3]}, [], "both ends name the phases alike"),
        ({"far_gains": 0}, [], "shows no fault"),
        ({"channels": (Channel("X", "V"),) * 6}, [], "Name all six"),
        ({}, ["--channels-a", "IA,IB,IC,VA,VB,VC"], "not three voltages and then three currents"),
        ({}, ["--channels-a", "VA,IA"], "three voltages and then three currents"),
        ({"cleared_s": 0.18}, ["--method", "dft4"], "dft4 needs 4"),
    ],
)
def test_records_that_cannot_belong_to_the_line_are_refused(tmp_path, mistake, options, message):
    result = run("locate-line", *short_line_ends(tmp_path, **mistake), *SHORT_LINE, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
