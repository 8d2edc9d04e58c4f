"""Zipped COMTRADE, SEL reports and CSV give the same samples."""

import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Channel
from caprelay.records.source import open_source, read_all
from support.comtrade_forms import data, header, wave
from support.other_formats import cev, zipped

TIME_S = np.arange(256) / 3840
VOLTS = wave(TIME_S)
FILES = {"r.cfg": header([(3840, 256)]), "r.dat": data(VOLTS, TIME_S * 1e6)}


def assert_is_the_wave(path, names=("VA", "VB"), unit="V"):
    source = open_source(path)
    assert (source.layout.rate_hz, source.layout.analog) == (pytest.approx(3840),
                                                             tuple(Channel(n, unit) for n in names))
    np.testing.assert_allclose(read_all(source).analog, VOLTS, atol=0.06)
    return source


@pytest.mark.parametrize("name", ["a.zip", "240314,100000000,+0,Sub.ZIC"])
def test_a_zipped_record(tmp_path, name):
    files = {"Bay 1\\R.CFG": FILES["r.cfg"], "Bay 1\\r.dat": FILES["r.dat"], "__MACOSX/._r.cfg": "", "log.csv": ""}
    assert_is_the_wave(zipped(tmp_path / name, files))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_one_of_several_zipped_records_must_be_named(tmp_path):
    path = zipped(tmp_path / "a.zip", FILES | {"b.cev": cev(VOLTS / 1e3)})
    with pytest.raises(InputError, match=r"holds 2 records: b.cev, r.cfg. Name one, as in .*a.zip/b.cev"):
        open_source(path)
    assert_is_the_wave(path / "r.cfg")
    assert_is_the_wave(path / "b.cev")


@pytest.mark.parametrize(("files", "method", "message"), [
    (FILES | {"r.dat": 20 << 20}, zipfile.ZIP_DEFLATED, "300 times its packed size"),
    (FILES, zipfile.ZIP_BZIP2, "another method than deflate"),
    ({"r.cfg": FILES["r.cfg"]}, zipfile.ZIP_STORED, "has no data file r.dat"),
    ({"inner.zip": "x"}, zipfile.ZIP_STORED, "holds no .cfg.*inner.zip"),
], ids=["expands", "bzip2", "no data", "nested"])
def test_archives_that_are_refused(tmp_path, files, method, message):
    files = {name: bytes(content) if isinstance(content, int) else content for name, content in files.items()}
    with pytest.raises(InputError, match=message):
        open_source(zipped(tmp_path / "a.zip", files, method))


@pytest.mark.parametrize("spoil", [lambda whole: whole[:-30], lambda whole: whole[:900] + b"??" + whole[902:]])
def test_a_damaged_archive(tmp_path, spoil):
    path = zipped(tmp_path / "a.zip", FILES)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match="is not a whole zip archive"):
        open_source(path)


@pytest.mark.parametrize(("name", "line_end"), [("e.CEV", "\r\n"), ("e.txt", "\r"), ("e", "\n")])
def test_an_sel_report(tmp_path, caplog, name, line_end):
    (tmp_path / name).write_bytes(cev(VOLTS / 1e3).replace("\r\n", line_end).encode())
    source = assert_is_the_wave(tmp_path / name)
    assert source.layout.status == ("52A", "TRIP")
    assert read_all(source).status.tolist() == [[1, 0]] * 100 + [[1, 1]] * 156
    assert source.config.trigger_s == pytest.approx(100 / 3840)
    assert source.layout.start_utc == datetime(2026, 6, 2, 12, 0, 1, 223958, UTC)
    assert ["multiplied by 1.414" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", ["e", "e.eve", "e.txt"])
@pytest.mark.parametrize("dialogue", ["", "=>ACC\r\nBANK 1    Date: 06/02/26    Time: 12:05:00\r\nLevel 1\r\n" * 6])
def test_an_sel_report_is_known_by_its_text_in_any_encoding(tmp_path, encoding, name, dialogue):
    (tmp_path / name).write_bytes((dialogue + cev(VOLTS / 1e3)).encode(encoding))
    assert assert_is_the_wave(tmp_path / name).config.data_format == "CEV"


def test_an_edited_or_cut_sel_report_is_told(tmp_path, caplog):
    text = cev(VOLTS / 1e3)
    (tmp_path / "e.cev").write_text(text.replace("AG T", "BG T")[: len(text) // 2])
    assert open_source(tmp_path / "e.cev").layout.n_samples < 128
    assert "checksum fails on 1 line(s), first on line 6" in caplog.text and "of the 256 samples" in caplog.text


def test_the_peak_of_an_sel_report_is_the_rms_value(tmp_path):
    """In the manual's worked example, rows of 940.7 and -750.3 a quarter cycle apart are 1204 A rms."""
    written = np.tile([[940.7, 125, 60], [-750.3, 125, 60], [-940.7, 125, 60], [750.3, 125, 60]], (15, 1))
    (tmp_path / "e.cev").write_text(cev(written * 2**0.5, labels=("IA", "VDC", "FREQ"), per_cycle=4, trigger=16))
    analog = read_all(open_source(tmp_path / "e.cev", min_samples_per_cycle=None)).analog
    assert np.sqrt((analog**2).mean(axis=0)) == pytest.approx([1204, 125, 60], rel=1e-3)


@pytest.mark.parametrize(("old", "new"), [
    ('"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"', '"MONTH_","DAY_","YEAR_","HOUR_","MIN_","SEC_","MSEC_"'),
    ("* * TRIP", "* \r\n* \r\nTRIP"), ("(kV)", "kV"),
], ids=["underscores", "wrapped labels", "unit without brackets"])
def test_sel_reports_of_other_relays(tmp_path, old, new):
    (tmp_path / "e.cev").write_bytes(cev(VOLTS / 1e3).replace(old, new).encode())
    source = assert_is_the_wave(tmp_path / "e.cev")
    assert source.layout.start_utc.date().isoformat() == "2026-06-02"
    assert read_all(source).status[-1].tolist() == [1, 1]


@pytest.mark.parametrize(("peak", "is_told"), [(11.3, True), (11300, False)])
def test_sel_voltages_without_a_unit_are_told_if_they_may_be_kilovolts(tmp_path, caplog, peak, is_told):
    (tmp_path / "e.cev").write_text(cev(VOLTS / VOLTS.max() * peak, labels=("VAY", "VBY")))
    assert read_all(open_source(tmp_path / "e.cev")).analog.max() == pytest.approx(peak, rel=1e-3)
    assert ("gives no unit for VAY, VBY" in caplog.text) == is_told


def rows(form, time=TIME_S, values=VOLTS):
    return "".join(form.format(*row) + "\n" for row in zip(time, *values.T, strict=True))


def german(text):
    return text.translate(str.maketrans(",.;", ".,;"))


CSV_FORMS = {
    "brackets": "time,VA [kV],VB (kV)\n" + rows("{:.6g},{:.7g},{:.7g}", values=VOLTS / 1e3),
    "suffixes": "Time_ms,VA_kV,VB/kV\n" + rows("{:.3f},{:.4f},{:.4f}", TIME_S * 1e3, VOLTS / 1e3),
    "title and footer": "Bank 1\nExported,2026,6\n\nt;VA [V];VB [V];\n;;;\n" + rows("{:.8f};{:.2f};{:.2f};") + "End\n",
    "decimal commas": "sep=;\nZeit;VA [V];VB [V]\n" + german(rows("{:.8f};{:,.2f};{:,.2f}")),
    "quoted thousands": "Time,VA [V],VB [V]\n" + rows('"{:.8f}","{:,.2f}","{:,.2f}"'),
    "quoted decimal commas": "Time,VA [V],VB [V]\n"
    + rows('"{:.8f}"|"{:.2f}"|"{:.2f}"').replace(".", ",").replace("|", ","),
    "three figures of time": "Time\tVA [V]\tVB [V]\n" + rows("{:.2E}\t{:.2f}\t{:.2f}"),
    "spaces": "Domain  VA[V]  VB[V]\n" + rows("  {:.8f}   {:.2f}  {:.2f}"),
    "timetable": "Time,VA [V],VB [V]\n" + rows("{:.8f} sec,{:.2f},{:.2f}"),
    "index first": ",Time,VA [V],VB [V]\n" + "".join(f"{n},{row}\n" for n, row in enumerate(rows("{},{},{}").split())),
    "clock times": "Timestamp,VA [V],VB [V]\n" + rows("2026-06-02 12:00:{:09.6f},{:.2f},{:.2f}"),
    "units above": "s,kV,kV\nt,VA,VB\n" + rows("{:.8f},{:.5f},{:.5f}", values=VOLTS / 1e3),
    "labelled units": "t,VA,VB\nUnits:,kV,kV\n" + rows("{:.8f},{:.5f},{:.5f}", values=VOLTS / 1e3),
    "cells of two lines": '"Time\n(s)","VA\n(kV)","VB\n(kV)"\n' + rows("{:.8f},{:.5f},{:.5f}", values=VOLTS / 1e3),
    "seconds since 1970": "t,VA [V],VB [V]\n" + rows("{:.6f},{:.2f},{:.2f}", TIME_S + 1.77e9),
    "unit row": "Time,VA,VB\n(ms),(V),(V)\n\n" + rows("{:.5f},{:.2f},{:.2f}", TIME_S * 1e3 - 20),
    "settings above": "Model,MSO\nSample Interval,2.604e-4\nRecord Length,256\nVertical Units,V,V\n\nTIME,VA,VB\n"
                      + rows("{:.6e},{:.2f},{:.2f}", TIME_S - 0.02),
    "increment": f"X,VA,VB,Start,Increment,\nSequence,Volt,Volt,-0.02,{1 / 3840:.9e}\n"
                 + rows("{},{:.2f},{:.2f},", range(256)),
}


@pytest.mark.parametrize("form", CSV_FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_csv_as_instruments_and_spreadsheets_save_it(tmp_path, form, encoding):
    (tmp_path / "r.csv").write_bytes(CSV_FORMS[form].replace("\n", "\r\n").encode(encoding))
    assert_is_the_wave(tmp_path / "r.csv")


@pytest.mark.parametrize(("heading", "names"),
                         [("", ("CH1", "CH2")), ("t,A,B\n", "AB"), ("t,V(a),I_A\n", ("V(a)", "I_A"))])
def test_csv_without_units(tmp_path, heading, names):
    (tmp_path / "r.csv").write_text(heading + rows("{},{},{}"))
    assert_is_the_wave(tmp_path / "r.csv", names, "")


def test_columns_of_two_states_are_status_and_an_empty_cell_is_missing(tmp_path):
    lines = [f"{n / 1000},{'' if n == 3 else n},0,{'TRUE' if n > 4 else 'FALSE'},0" for n in range(8)]
    (tmp_path / "r.csv").write_text("\n".join(["t,VA,VN,52A,Trip", *lines]))
    source = open_source(tmp_path / "r.csv")
    assert ([channel.id for channel in source.layout.analog], source.layout.status) == (["VA", "VN"], ("52A", "Trip"))
    block = read_all(source)
    assert np.flatnonzero(np.isnan(block.analog[:, 0])).tolist() == [3] and block.status[:, 0].sum() == 3


@pytest.mark.parametrize("time_s", [
    np.sort(np.concatenate([np.arange(300) / 4000, 0.0301 + np.arange(80) * 1e-9])),
    np.delete(np.arange(300) / 1e4, 150)], ids=["variable step", "a row is missing"])
def test_uneven_times_are_resampled(tmp_path, time_s):
    (tmp_path / "r.csv").write_text("t,VA,VB\n" + rows("{:.10g},{},{}", time_s, wave(time_s)))
    source = open_source(tmp_path / "r.csv")
    assert source.layout.rate_hz in (4000, 1e4)
    samples = read_all(source).analog
    np.testing.assert_allclose(samples, wave(np.arange(len(samples)) / source.layout.rate_hz), atol=20)


@pytest.mark.parametrize(("text", "message"), [
    ("t,VA\n0,1\n1,2\n2,x\n3,4\n4,1\n", "line 4, column 2: 'x' is not a number"),
    ("t,VA\n0,1\n1,2\n2,3,5\n3,4\n4,1\n", "line 4 has 3 fields"),
    ("t,VA,VB\n#REF!,1.5,2\n1,2,3\n2,3,4\n3,4,5\n", "line 2, column 1: '#REF!' is not a number"),
    ("t,VA\n0,1\n2,2\n1,3\n", "goes back at sample 3"),
    ("t;VA\n0;1.234\n1;5.678\n", "may part thousands or decimals"),
    ("VA [V],VB [V]\n1,2\n2,3\n", "no column of times"),
    ("just words\nand more\n", "no rows of numbers"),
    ("", "no rows of numbers"),
])
def test_csv_that_cannot_be_read_says_why(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / "r.csv")


@pytest.mark.parametrize(("name", "head", "message"), [
    ("r.xlsx", b"PK\3\4", "a spreadsheet.*as CSV"), ("r.pl4", b"", "ATP.*COMTRADE"),
    ("r.bin", b"MATLAB 5", "writematrix"),
    ("r.txt", b"BANK  Date: 1/2/26\nFID=SEL-351", "plain text.*CEV command"), ("r.PQD", b"", "PQDIF")])
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(tmp_path, name, head, message):
    (tmp_path / name).write_bytes(head)
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / name)


@pytest.mark.parametrize("heading", ["t,VA-kV,VB", "t,VA (kV) bus,VB", "t,VA (x1000 V),VB", ",kV,\n,bus,\nt,VA,VB"])
def test_a_prefix_that_is_not_applied_is_told(tmp_path, caplog, heading):
    (tmp_path / "a.csv").write_text(f"{heading}\n" + rows("{:.8f},{:.2f},{:.2f}"))
    open_source(tmp_path / "a.csv")
    assert "no prefix is applied" in caplog.text and "VB" not in caplog.text


def test_the_zone_of_csv_times_is_applied(tmp_path):
    (tmp_path / "a.csv").write_text("Time,VA,VB\n" + rows("2026-03-14T12:00:{:09.6f}-03:30,{:.2f},{:.2f}"))
    assert open_source(tmp_path / "a.csv").layout.start_utc == datetime(2026, 3, 14, 15, 30, tzinfo=UTC)
