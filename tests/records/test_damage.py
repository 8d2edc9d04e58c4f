"""A short or damaged record is reported, and never padded."""

import tracemalloc

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.records import ascii_rows
from caprelay.records.source import open_source, read_all
from caprelay.records.writer import write_record
from support.comtrade_forms import data, header, save, save_wave, wave

TIME_S = np.arange(200) / 3840
RAW = np.rint(wave(TIME_S) / 4)


def parts(data_format, declared=200):
    return header([(3840, declared)], data_format=data_format), data(RAW, TIME_S * 1e6, data_format=data_format)


@pytest.fixture(autouse=True, params=[61, 1 << 18], ids=["small chunks", "one chunk"])
def _chunk_size(request, monkeypatch):
    monkeypatch.setattr(ascii_rows, "CHUNK_BYTES", request.param)


@pytest.mark.parametrize("data_format", ["ASCII", "BINARY"])
def test_a_file_cut_anywhere_gives_only_its_whole_rows(tmp_path, caplog, data_format):
    text, rows = parts(data_format)
    for length in range(300, 330):
        caplog.clear()
        source = open_source(save(tmp_path, text, rows[:length]))
        whole = rows[:length].count(b"\r") if data_format == "ASCII" else length // 14
        np.testing.assert_array_equal(read_all(source).analog, RAW[:whole])
        assert caplog.text.count(f"holds {whole} of the 200 samples") == 1


@pytest.mark.parametrize("data_format", ["ASCII", "BINARY"])
@pytest.mark.parametrize(("declared", "n_rows", "warning"), [(150, 150, "more rows"), (0, 200, "")])
def test_the_declared_count_ends_the_record(tmp_path, caplog, data_format, declared, n_rows, warning):
    block = read_all(open_source(save(tmp_path, *parts(data_format, declared))))
    np.testing.assert_array_equal(block.analog, RAW[:n_rows])
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


def test_a_partial_last_line_is_dropped(tmp_path, caplog):
    text, rows = parts("ASCII", 201)
    assert len(read_all(open_source(save(tmp_path, text, rows + b"201,52083,17\r\n")))) == 200
    assert "200 of the 201" in caplog.text


def test_zero_bytes_from_a_failed_copy_are_not_a_voltage_collapse(tmp_path, caplog):
    text, rows = parts("BINARY")
    values = read_all(open_source(save(tmp_path, text, rows[:1003] + bytes(500) + rows[1503:]))).analog
    known = ~np.isnan(values[:, 0])
    assert np.flatnonzero(~known).tolist() == list(range(71, 108))
    np.testing.assert_array_equal(values[known], RAW[known])
    assert "nothing but zeros" in caplog.text


@pytest.mark.parametrize(
    ("data_format", "damage", "message"),
    [
        ("BINARY", lambda rows: rows[:700] + rows[703:], "go astray at row 51"),
        ("BINARY", lambda rows: parts("FLOAT32")[1], "go astray at row 2"),
        ("BINARY", lambda rows: parts("ASCII")[1], "holds text, but the header says BINARY"),
        ("BINARY", lambda rows: b"", "holds no whole row"),
        ("ASCII", lambda rows: parts("BINARY")[1], "line 1 has"),
        (
            "ASCII",
            lambda rows: rows.replace(b"\n51,", b"\n"),
            "line 51 has 4 fields where the header needs 5",
        ),
        ("ASCII", lambda rows: rows.replace(b"\n51,", b"\n51,7,"), "line 51 has 6 fields"),
        ("ASCII", lambda rows: b"1;0;24.361;7;1\n", "line 1, field 3: '24.361' may hold a thousands separator"),
        ("ASCII", lambda rows: rows.replace(b"\n51,13021,", b"\n51,13021,x"), "line 51, field 3: 'x"),
    ],
)
def test_damaged_data_is_refused_with_its_place(tmp_path, data_format, damage, message):
    text, rows = parts(data_format)
    with pytest.raises(InputError, match=rf"r\.dat: .*{message}"):
        read_all(open_source(save(tmp_path, text, damage(rows))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,2A,1D", "three", "line 2: should count the channels"),
        ("3,2A,1D", "9999999,9999998A,1D", "line 2: .* past the limit of 2048"),
        ("3,2A,1D", "4,3A,1D", "line 5: should describe analog channel 3 of 3"),
        ("3,2A,1D", "2,2A,0D", "line 5: should hold the line frequency alone"),
        ("VB,,,V,1,", "VB,,,V,one,", "line 4: the multiplier of channel 'VB' is 'one'"),
        ("VB,,,V,1,", "VB,,,V,0,5,", "line 4: channel 'VB' has too many numbers"),
        ("VB,,,V,1,", "VB,,,V,1e300,", "channel 'VB' has a scale past"),
        ("3840,200", "-3840,200", "line 8: the sample rate -3840 is outside"),
        ("3840,200", "3840,1e12", "line 8: .* past the limit"),
        ("BINARY\r\n1", "BINARY\r\n1e-320", "line 12: the time multiplier .* is outside"),
        ("BINARY", "BINARY64", "line 11: the data format is 'BINARY64'"),
        ("BINARY\r\n1\r\n0,0\r\n0,0\r\n", "", "ends before the data format"),
        ("Yard", "x" * (5 << 20), "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_header_is_refused_with_its_place(tmp_path, old, new, message):
    text, rows = parts("BINARY")
    with pytest.raises(InputError, match=rf"r\.cfg: .*{message}"):
        open_source(save(tmp_path, text.replace(old, new), rows))


@pytest.mark.parametrize(("lost", "message"), [("r.dat", "no data file r.dat"), ("r.cfg", "no header r.cfg")])
def test_half_a_record_names_the_other_half(tmp_path, lost, message):
    save_wave(tmp_path, TIME_S, [(3840, 200)])
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / "r")


def test_read_all_has_a_limit(tmp_path):
    with pytest.raises(InputError, match="more than the limit"):
        read_all(open_source(save_wave(tmp_path, TIME_S, [(3840, 200)])), max_bytes=1000)


def test_a_long_record_streams_out_and_in(tmp_path):
    block = Block(np.ones((10_000, 4)), np.ones((10_000, 1), np.uint8))
    layout = Layout("long", 4000, (Channel("V", "V"),) * 4, ("52A",))
    tracemalloc.start()
    path = write_record(tmp_path / "r", layout, [block] * 100, line_hz=60, data_format="BINARY")
    n_samples = sum(map(len, open_source(path).blocks()))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_samples == 10**6
    assert peak_bytes < 8e6
