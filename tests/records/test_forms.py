"""The same signal saved another ordinary way gives the same samples."""

from datetime import UTC, datetime

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Channel
from caprelay.records.source import open_source, read_all
from support.comtrade_forms import data, header, save, save_wave, wave

TIME_S = np.arange(200) / 3840
RATES = [(3840, 200)]
ASCII_HEADER = header(RATES, data_format="ASCII", channels=[f"{n},,,V,1,0,0,-2e5,2e5,1,1,P" for n in ("VA", "VB")])
ASCII_DATA = data(wave(TIME_S), TIME_S * 1e6, data_format="ASCII").decode()


def assert_is_the_wave(path, tolerance_v=0.51, **options):
    source = open_source(path, **options)
    block = read_all(source)
    assert (source.layout.rate_hz, source.layout.n_samples) == (3840, 200)
    assert source.layout.analog == (Channel("VA", "V"), Channel("VB", "V"))
    assert source.layout.status == ("52A",)
    np.testing.assert_allclose(block.analog, wave(TIME_S), atol=tolerance_v, rtol=0)
    assert block.status.all()


@pytest.mark.parametrize("data_format", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize(
    ("fields", "volts_per_count", "offset_v"),
    [
        ("V,4,0,0,-32767,32767,1,1,P", 4, 0),
        ("volt,-4,500,,-32767,32767", -4, 500),
        (" KV ,0.004,0.5,0,-32767.0,32767.0,2000,1,p", 4, 500),
        ("кВ,0.004,0,0,,,,,", 4, 0),
        ("V,0.002,0.25,0,-32767,32767,230000,115,S", 4, 500),
        ("mV,2,0,0,-32767,32767,2000,1,s", 4, 0),
    ],
)
def test_values_come_out_in_primary_volts(tmp_path, caplog, data_format, fields, volts_per_count, offset_v):
    text = header(RATES, data_format=data_format.lower(), channels=[f"VA,,,{fields}", f"VB,,,{fields}"])
    raw = (wave(TIME_S) - offset_v) / volts_per_count
    assert_is_the_wave(save(tmp_path, text, data(raw, TIME_S * 1e6, data_format=data_format)), 2.01)
    assert not caplog.text


TEXT_FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "line feeds": lambda text: text.replace("\r\n", "\n").encode(),
    "carriage returns": lambda text: text.replace("\r\n", "\r").encode(),
    "blank lines": lambda text: text.replace("\r\n", "\r\n\r\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "padding": lambda text: text.encode() + b"\x1a" * 9,
    "padding on the last line": lambda text: text.rstrip().encode() + b"\x1a" * 9,
    "spaces": lambda text: text.replace(",", " ,  ").encode(),
    "trailing commas": lambda text: text.replace("\r\n", ",\r\n").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "quotes": lambda text: "".join('"' + '","'.join(x.split(",")) + '"\n' for x in text.splitlines()).encode(),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_as_people_save_it(tmp_path, caplog, form):
    (tmp_path / "r.cfg").write_bytes(TEXT_FORMS[form](ASCII_HEADER))
    (tmp_path / "r.dat").write_bytes(TEXT_FORMS[form](ASCII_DATA))
    assert_is_the_wave(tmp_path / "r.cfg")
    assert not caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("marker", ["--- file type: {} ---\r\n", "-- FILE TYPE  {} ---\n"])
def test_combined_file(tmp_path, marker, encoding):
    parts = {"CFG": ASCII_HEADER, "INF": "", "HDR": "Überspannung\r\n", "DAT ASCII": ASCII_DATA}
    text = "".join(marker.format(kind) + part for kind, part in parts.items())
    (tmp_path / "r.CFF").write_bytes(text.encode(encoding))
    assert_is_the_wave(tmp_path / "r")


@pytest.mark.parametrize("name", ["bay.1.cfg", "BAY.1.DAT", "Bay.1.CFG", "bay.1"])
def test_any_part_in_any_letter_case_opens_the_record(tmp_path, name):
    save_wave(tmp_path, TIME_S, RATES).rename(tmp_path / "Bay.1.CFG")
    (tmp_path / "r.dat").rename(tmp_path / "bay.1.Dat")
    assert_is_the_wave(tmp_path / name)


@pytest.mark.parametrize(
    ("station", "encoding"),
    [
        ("Подстанция Южная", "cp1251"),
        ("ПС ЮЖНАЯ", "cp1251"),
        ("Подстанция Южная", "cp866"),
        ("南京变电站 220kV母线", "gbk"),
        ("Subestação São João", "latin-1"),
        ("Umspannwerk Süd Größe", "latin-1"),
    ],
)
def test_legacy_encoding_is_guessed_aloud_or_given(tmp_path, caplog, station, encoding):
    path = save(tmp_path, header(RATES, station=station), data(wave(TIME_S), 0), encoding)
    assert open_source(path, encoding=encoding).config.station == station
    assert not caplog.text
    assert open_source(path).config.station == station
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    ("revision", "start", "zone", "expected"),
    [
        ("", "02/06/07,01:02:3.5", "", (2007, 2, 6, 1, 2, 3, 500000)),
        ("", "25/06/97,01:02:03", "", (1997, 6, 25, 1, 2, 3)),
        ("1997", "2/6/2007,01:02:03.004", "", (2007, 6, 2, 1, 2, 3, 4000)),
        ("2001", "06/25/2007,01:02:03.000001", "", (2007, 6, 25, 1, 2, 3, 1)),
        ("1999", "2007-06-02,1:02:03 PM", "", (2007, 6, 2, 13, 2, 3)),
        ("2013", "02/06/2007,01:02:03.123456789", "-5h30,-5h30", (2007, 6, 2, 6, 32, 3, 123456)),
        ("1999", "31/02/2007,01:02:03.0", "", None),
        ("1999", "00/00/0000,00:00:00.0", "", None),
        ("1999", ",", "", None),
    ],
)
def test_start_times(tmp_path, caplog, revision, start, zone, expected):
    source = open_source(save_wave(tmp_path, TIME_S, RATES, revision=revision, start=start, tail=("1", zone)))
    assert source.config.revision == (revision or "1991")
    assert source.layout.start_utc == (expected and datetime(*expected, tzinfo=UTC))
    assert ("is not a date" in caplog.text) == (expected is None)


@pytest.mark.parametrize("line", ["0", "", "50", "60.000"])
def test_the_callers_line_frequency_wins(tmp_path, line):
    assert_is_the_wave(save_wave(tmp_path, TIME_S, [("3840.0", "200.0")], line=line), line_hz=60)


def test_ids_choose_channels_ignoring_case_and_spaces(tmp_path):
    source = open_source(save_wave(tmp_path, TIME_S, RATES), ids=[" vb ", "VB"])
    assert (source.layout.analog, source.layout.status) == ((Channel("VB", "V"),), ())
    np.testing.assert_allclose(read_all(source).analog, wave(TIME_S)[:, 1:], atol=0.01)


def test_a_repeated_id_matters_only_when_it_is_needed(tmp_path):
    path = save_wave(tmp_path, TIME_S, RATES, channels=["VA,,,V,1,0", "va,,,V,1,0"])
    assert open_source(path, ids=["52a"]).layout.status == ("52A",)
    with pytest.raises(InputError, match=r"2 channels named 'VA' \(numbers 1, 2\)"):
        open_source(path, ids=["VA"])
    with pytest.raises(InputError, match=r"no channel 'VN', 'IG'.*Analog: VA, va\. Status: 52A"):
        open_source(path, ids=["VN", "52A", "IG"])


@pytest.mark.parametrize(
    ("data_format", "revision", "raw", "top", "is_missing"),
    [
        ("BINARY", "1999", -32768, 32767, True),
        ("BINARY", "", -1, 32767, False),
        ("BINARY32", "2013", -(2**31), 32767, True),
        ("BINARY32", "2013", -32768, 32767, False),
        ("FLOAT32", "2013", np.nan, 1, True),
        ("FLOAT32", "2013", float(np.finfo("f4").min), 1, True),
        ("ASCII", "1999", 99999, 32767, True),
        ("ASCII", "1999", 999999, 32767, True),
        ("ASCII", "1999", 99999, 1000000, False),
        ("ASCII", "", 99999, 99999, False),
        ("ASCII", "", 999999, 999999, True),
    ],
)
def test_missing_value_markers(tmp_path, caplog, data_format, revision, raw, top, is_missing):
    text = header([(3840, 3)], data_format=data_format, revision=revision, channels=[f"VA,,,V,1,0,0,0,{top}"])
    path = save(tmp_path, text, data(np.array([[1.0], [raw], [3.0]]), 0, data_format=data_format))
    np.testing.assert_array_equal(read_all(open_source(path)).analog[:, 0], [1, np.nan if is_missing else raw, 3])
    assert ("values are missing from VA" in caplog.text) == is_missing


def test_blank_ascii_fields_are_missing_and_decimals_are_kept(tmp_path):
    path = save(tmp_path, header([(3840, 3)], data_format="ASCII"), b"1,,1,2,1\n2,,,,0\n3,,2.5,-1e2,1\n")
    block = read_all(open_source(path))
    np.testing.assert_array_equal(block.analog, [[1, 2], [np.nan, np.nan], [2.5, -100]])
    assert block.status[:, 0].tolist() == [1, 0, 1]


def test_ascii_values_too_large_to_scale_are_missing(tmp_path):
    path = save(tmp_path, header([(3840, 2)], data_format="ASCII"), b"1,0,1.7e308,2,1\n2,260,3,-inf,1\n")
    np.testing.assert_array_equal(read_all(open_source(path)).analog, [[np.nan, 2], [3, np.nan]])


def test_a_decimal_after_whole_numbers_is_not_cut_off(tmp_path):
    path = save(tmp_path, header([(3840, 2)], data_format="ASCII"), b"1,0,1,2,1\n2,260,2.5,-1e-1,1\n")
    assert read_all(open_source(path)).analog.tolist() == [[1, 2], [2.5, -0.1]]


def test_records_that_differ_only_in_letter_case_are_not_mixed(tmp_path):
    save_wave(tmp_path, TIME_S, RATES).rename(tmp_path / "r.CFG")
    (tmp_path / "r.dat").rename(tmp_path / "r.DAT")
    save_wave(tmp_path, TIME_S + 0.001, RATES)
    assert_is_the_wave(tmp_path / "r.CFG")
