import json
from datetime import UTC, datetime

import numpy as np
import pytest

from caprelay.records.source import open_source, read_all
from support.commands import run
from support.comtrade_forms import data, header, save, wave

TIME_S = np.arange(2000) / 20_000
CLOSED = (np.arange(2000) // 700 != 1).astype(int)


@pytest.fixture
def record(tmp_path):
    raw = wave(TIME_S) / 1e3
    raw[900, 1] = np.nan
    text = header([(20_000, 2000)], channels=["=Süd,,,kV,1,0", "VB,,,kV,1,0"])
    return save(tmp_path, text, data(raw, TIME_S * 1e6, closed=CLOSED))


@pytest.mark.parametrize("name", ["out.csv", "out.cfg", "out.cff"])
def test_a_converted_record_has_every_sample(record, name):
    assert run("convert", record, record.with_name(name)).exit_code == 0
    first, again = (open_source(path, min_samples_per_cycle=None) for path in (record, record.with_name(name)))
    assert (again.layout.rate_hz, again.layout.analog, again.layout.status) == (20_000, first.layout.analog, ("52A",))
    np.testing.assert_allclose(read_all(again).analog, read_all(first).analog, atol=0.01)
    assert read_all(again).status[:, 0].tolist() == CLOSED.tolist()


def test_chosen_channels_and_times(record):
    out = record.with_name("part.cfg")
    result = run("convert", record, out, "--channel", "vb", "--start", 0.01, "--end", 0.02, "--revision", 1999,
                 "--json")
    assert json.loads(result.stdout) == {"file": str(out), "samples": 201, "rate_hz": 2e4, "analog": ["VB"],
                                         "status": []}
    part = open_source(out, min_samples_per_cycle=None)
    assert (part.layout.start_utc, part.config.trigger_s) == (datetime(2026, 6, 2, 12, 0, 0, 10_000, UTC), -0.01)
    np.testing.assert_allclose(read_all(part).analog, wave(TIME_S)[200:401, 1:], atol=2)


def test_a_name_does_not_become_a_formula_and_csv_gets_its_frequency_from_the_waves(record):
    run("convert", record, record.with_name("a.csv"))
    assert record.with_name("a.csv").read_text("utf-8-sig").startswith('"Time [s]","\'=Süd [V]"')
    run("convert", record.with_name("a.csv"), record.with_name("b.cfg"))
    assert open_source(record.with_name("b.cfg")).config.line_hz == 60


@pytest.mark.parametrize(("arguments", "message"), [
    (["r.dat"], "is the record itself"), (["a.mat"], "End it in .cfg"), (["a.csv", "--start", 5], "ends at 0.09995 s"),
    (["a.csv", "--start", 0.02, "--end", 0.01], "no sample lies between")])
def test_bad_input_writes_nothing(record, arguments, message):
    result = run("convert", record, record.with_name(arguments[0]), *arguments[1:])
    assert result.exit_code == 2 and message in result.stderr
    assert sorted(path.name for path in record.parent.iterdir()) == ["r.cfg", "r.dat"]


def test_inspect_lists_when_each_status_changed(record):
    summary = json.loads(run("inspect", record, "--json").stdout)
    assert summary["status_on_at_start"] == ["52A"]
    assert summary["status_changes"] == [{"id": "52A", "time_s": 0.035, "sample": 700, "state": 0},
                                         {"id": "52A", "time_s": 0.07, "sample": 1400, "state": 1}]
    assert "52A off 0.0350 701" in " ".join(run("inspect", record).stdout.split())
