from datetime import UTC, datetime

import comtrade
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.source import open_source, read_all
from caprelay.records.writer import write_record
from support.comtrade_forms import wave

START = datetime(2026, 6, 2, 12, 0, 1, 250100, tzinfo=UTC)
LAYOUT = Layout("made", 4000, (Channel("VA", "V"), Channel("IB", "A")), ("52A",), START)
BLOCK = Block(wave(np.arange(300) / 4000), (np.arange(300) > 99).astype(np.uint8)[:, None])
STEP_PU = {"ASCII": 1 / 99998, "BINARY": 1 / 32767, "BINARY32": 2**-31, "FLOAT32": 2**-23}
FORMS = [
    *((form, revision, "cfg") for form in ("ASCII", "BINARY") for revision in (1991, 1999)),
    *((form, 2013, suffix) for form in STEP_PU for suffix in ("cfg", "cff")),
]


@settings(max_examples=120)
@given(
    form=st.sampled_from(FORMS),
    n_rows=st.integers(1, 400),
    peaks=st.lists(st.sampled_from([0, 1e-6, 1, 99999, 4e5]), max_size=4),
    n_status=st.integers(1, 35),
    rate_hz=st.floats(960, 15360),
    n_blocks=st.integers(1, 5),
    seed=st.integers(0, 99),
)
def test_a_record_survives_writing_and_reading(
    tmp_path_factory, form, n_rows, peaks, n_status, rate_hz, n_blocks, seed
):
    data_format, revision, suffix = form
    random = np.random.default_rng(seed)
    analog = random.uniform(-1, 1, (n_rows, len(peaks))) * peaks
    analog[random.random(analog.shape) < 0.05] = np.nan
    status = random.integers(0, 2, (n_rows, n_status), dtype=np.uint8)
    channels = tuple(Channel(f"母线 {number}", "VA"[number % 2]) for number in range(len(peaks)))
    layout = Layout("made", rate_hz, channels, tuple(f"S{number}" for number in range(n_status)), START)
    blocks = map(Block, np.array_split(analog, n_blocks), np.array_split(status, n_blocks))
    path = tmp_path_factory.getbasetemp() / f"round-trip.{suffix}"

    write_record(path, layout, blocks, line_hz=60, trigger_s=0.25, data_format=data_format, revision=revision)

    source = open_source(path)
    block = read_all(source)
    assert source.layout == Layout(str(path), pytest.approx(rate_hz), channels, layout.status, START, n_rows)
    assert (source.config.revision, source.config.trigger_s) == (str(revision), 0.25)
    np.testing.assert_array_equal(block.status, status)
    np.testing.assert_array_equal(np.isnan(block.analog), np.isnan(analog))
    assert not (np.abs(block.analog - analog) > np.array(peaks) * STEP_PU[data_format]).any()


@pytest.mark.parametrize(("data_format", "revision", "suffix"), FORMS)
def test_another_reader_agrees(tmp_path, data_format, revision, suffix):
    options = {"station": "Yard", "trigger_s": 0.025, "data_format": data_format, "revision": revision}
    path = write_record(tmp_path / f"r.{suffix}", LAYOUT, [BLOCK], line_hz=60, **options)
    record = comtrade.load(str(path))
    assert (record.station_name, record.rev_year, record.frequency) == ("Yard", str(revision), 60)
    assert (record.analog_channel_ids, record.status_channel_ids) == (["VA", "IB"], ["52A"])
    assert record.start_timestamp == START.replace(tzinfo=None)
    assert record.trigger_time == pytest.approx(0.025)
    np.testing.assert_allclose(record.time, np.arange(300) / 4000, atol=1e-6)
    np.testing.assert_allclose(np.transpose(record.analog), BLOCK.analog, atol=2)
    np.testing.assert_array_equal(np.transpose(record.status), BLOCK.status)


@pytest.mark.parametrize("data_format", STEP_PU)
def test_another_reader_sees_missing_values(tmp_path, data_format):
    block = Block(np.array([[1.0, np.nan], [np.inf, 2.0]]), BLOCK.status[:2])
    record = comtrade.load(str(write_record(tmp_path / "r", LAYOUT, [block], line_hz=60, data_format=data_format)))
    assert np.isnan(record.analog).tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize("suffix", ["cfg", "cff"])
def test_names_cannot_break_the_header(tmp_path, suffix):
    name = 'a,b\r\n--- file type: DAT ASCII ---\n"c";\td\x1a'
    layout = Layout("made", 4000, (Channel(name, "V"), Channel("IB", "A")), (name,))
    source = open_source(write_record(tmp_path / f"r.{suffix}", layout, [BLOCK], line_hz=60, station=name))
    kept = "a b  --- file type: DAT ASCII ---  c ; d"
    assert (source.config.station, source.layout.analog[0].id, *source.layout.status) == (kept,) * 3
    np.testing.assert_allclose(read_all(source).analog, BLOCK.analog, rtol=1e-6)


def test_timestamps_outlast_71_minutes(tmp_path):
    slow = Layout("made", 0.01, LAYOUT.analog, LAYOUT.status)
    path = write_record(tmp_path / "r", slow, [BLOCK], line_hz=60, data_format="ASCII")
    last_stamp = int(path.with_suffix(".dat").read_text().splitlines()[-1].split(",")[1])
    assert last_stamp < 2**32
    assert last_stamp * int(path.read_text().splitlines()[-1]) == 29_900e6


def test_a_failure_leaves_the_old_record_and_nothing_else(tmp_path):
    def failing():
        yield BLOCK
        raise InputError("the source broke")

    write_record(tmp_path / "r", LAYOUT, [BLOCK], line_hz=60)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="the source broke"):
        write_record(tmp_path / "r", LAYOUT, failing(), line_hz=50)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "blocks", "options", "message"),
    [
        ("r", [BLOCK], {"data_format": "CSV"}, "not a data format"),
        ("r", [BLOCK], {"revision": 1999}, "need revision 2013"),
        ("r", [BLOCK], {"revision": 2001}, "cannot write revision"),
        ("r", [], {}, "samples, not 0"),
        ("absent/r", [BLOCK], {}, "there is no folder"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, blocks, options, message):
    with pytest.raises(InputError, match=message):
        write_record(tmp_path / name, LAYOUT, blocks, line_hz=60, **options)
    assert not list(tmp_path.iterdir())
