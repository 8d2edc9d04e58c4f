import json

import numpy as np
import pytest

from caprelay.cli import _progress
from caprelay.common.errors import InputError
from caprelay.records.source import open_source, read_all
from support.commands import run
from support.comtrade_forms import header, save, save_wave

CHANNELS = ["VA,,,kV,2,1,0,-9,9,2000,1,S", "VB,,,V,1,0,0,-9,9,1,1,P"]


@pytest.fixture
def record(tmp_path):
    """Too slow to replay, and one row short."""
    text = header([(600, 4)], data_format="ASCII", channels=CHANNELS)
    return save(tmp_path, text, b"1,0,1,,1\n2,1667,99999,,1\n3,3333,-2.5,,0\n")


def test_json_is_in_the_files_own_units(record):
    summary = json.loads(run("inspect", record, "--json").stdout)
    assert (summary["revision"], summary["format"], summary["samples"]) == ("2013", "ASCII", 3)
    assert summary["status"] == ["52A"]
    assert summary["analog"] == [
        {"id": "VA", "unit": "kV", "first": 3, "last": -4, "rms": 12.5**0.5, "missing": 1, "ratio": 2000},
        {"id": "VB", "unit": "V", "first": None, "last": None, "rms": None, "missing": 3, "ratio": 1},
    ]
    assert "3 of the 4 samples" in summary["warnings"][0]


def test_text_names_the_form_and_the_channels(record):
    lines = [" ".join(line.split()) for line in run("inspect", record).stdout.splitlines()]
    assert {"Format COMTRADE 2013, ASCII", "VA kV 3 -4 3.53553 1 x 2000", "Status: 52A"} <= set(lines)


def test_a_record_of_status_channels_only(tmp_path):
    text = header([(3840, 2)], data_format="ASCII", channels=["gone"]).replace("2,1A,1D\r\n1,gone", "1,0A,1D")
    path = save(tmp_path, text, b"1,0,1\n2,260,0\n")
    summary = json.loads(run("inspect", path, "--json").stdout)
    assert (summary["samples"], summary["analog"], summary["status"]) == (2, [], ["52A"])
    assert read_all(open_source(path)).status.tolist() == [[1], [0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["absent.cfg"], "no such record"), (["r.cfg", "--encoding", "x"], "not a text encoding")],
)
def test_bad_input_exits_with_2(record, arguments, message):
    result = run("inspect", record.parent / arguments[0], *arguments[1:])
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_progress_shows_only_on_a_terminal_and_keeps_every_sample(tmp_path, monkeypatch, capsys):
    source = open_source(save_wave(tmp_path, np.arange(40_000) / 3840, [(3840, 40_000)]))
    assert _progress.with_progress(source) is source
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(_progress, "_QUIET_S", -1)
    monkeypatch.setenv("TERM", "xterm")
    np.testing.assert_array_equal(read_all(_progress.with_progress(source)).analog, read_all(source).analog)
    printed = capsys.readouterr()
    assert "r.cfg" in printed.err and not printed.out


def test_records_from_real_equipment(shared):
    records = json.loads((shared / "comtrade/expected.json").read_text()).values()
    assert len(records) == 25
    for expected in records:
        path = shared / "comtrade" / expected["file"]
        summary = json.loads(run("inspect", path, "--json").stdout)
        for key in ("revision", "format", "samples"):
            assert summary[key] == expected[key], path
        assert summary["start"] == expected["start"][:26], path
        assert len(summary["analog"]) == expected["analog_count"], path
        assert len(summary["status"]) == expected["digital_count"], path
        first = dict(summary["analog"][0], name=summary["analog"][0]["id"])
        assert {key: first[key] for key in expected["first_analog"]} == pytest.approx(expected["first_analog"])
        if summary["rate_hz"] < 800:
            with pytest.raises(InputError, match="at least 16"):
                open_source(path)
        else:
            source = open_source(path)
            assert len(read_all(source)) == source.layout.n_samples, path
