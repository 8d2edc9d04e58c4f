"""Headers that could be read wrongly without a word."""

from datetime import datetime

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.records.header import parse_header
from caprelay.records.source import open_source, read_all
from caprelay.records.units import base_unit, is_understood
from support.comtrade_forms import header, save_wave, wave

TIME_S = np.arange(400) / 3840
RATES = [(3840, 400)]


def parsed(*edits, **options):
    text = header(RATES, **options)
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return parse_header("r.cfg", text)


@pytest.mark.parametrize("unit", ["kV RMS", "[kV]", "kV (L-N)", "kVpri", "k V", "KILOVOLTS", "kV~", "kV_LN", "千伏",
                                  "кB", "kV prim.", "kVeff", "kV pk-pk", "rms kV"])
def test_a_decorated_unit_keeps_its_prefix(unit):
    assert base_unit(unit) == ("V", 1e3)


@pytest.mark.parametrize("unit", ["kVA", "kvar", "MVA", "VA", "Hz", "deg", "°", "pu", "p.u.", "%", "none", "", "Ohm"])
def test_other_quantities_are_known_and_left_alone(unit):
    assert base_unit(unit) == ("", 1.0) and is_understood(unit)


def test_an_unknown_unit_is_told_only_if_its_channel_is_read(tmp_path, caplog):
    path = save_wave(tmp_path, TIME_S, RATES, channels=["VA,,,V,1,0", "VB,,,kWolt,1,0"])
    open_source(path, ids=["VA"])
    assert not caplog.text
    open_source(path)
    assert "the unit 'kWolt' of VB is not understood" in caplog.text


@pytest.mark.parametrize(("fields", "factor"), [("V/kV,1,0,0,-9,9,220,100,S", 2200), ("kV/V,1,0,0,-9,9,220,100,P", 1e3),
                                                ("V/kV,1,0,0,-9,9,220000,100,S", 2200)])
def test_a_pair_of_units_gives_the_secondary_and_the_primary(tmp_path, fields, factor):
    path = save_wave(tmp_path, TIME_S, RATES, channels=[f"VA,,,{fields}", f"VB,,,{fields}"])
    np.testing.assert_allclose(read_all(open_source(path)).analog / factor, wave(TIME_S), atol=0.01)


@pytest.mark.parametrize("tail", [",1,1,P", ",1,1", ""])
@pytest.mark.parametrize(("names", "name"), [("Bus 1, VA,,", "Bus 1, VA"), ("Bus 1,VA,A,", "Bus 1,VA"),
                                             ("VA,A,Bay 1, bus 2", "VA"), ("a, b, c,,", "a, b, c")])
def test_a_comma_in_a_name_shifts_nothing(names, name, tail):
    channel = parsed(channels=[f"{names},kV,0.5,2,0,-99,99{tail}"]).analog[0]
    assert (channel.id, channel.unit, channel.multiplier, channel.offset, channel.max_raw) == (name, "kV", 0.5, 2, 99)


def test_commas_in_the_names_of_the_station_and_a_status():
    config = parsed(station="Yard, north", status=["Bay 1, 52A"])
    assert (config.station, config.device, config.status) == ("Yard, north", "Recorder", ("Bay 1, 52A",))
    assert parsed(("1,Bay 1, 52A,,,0", "1,Bay 1, 52A,0"), status=["Bay 1, 52A"], revision="").status == config.status


@pytest.mark.parametrize("numbers", ["0,0035,0,0,-99,99", "1,5,0,25,0,-99,99", "1,5,0,0,0,4095", "0,0035,0",
                                     "0,5,0,0,-99,99,1,1,P", "1,0,0,-99,99,57,7,1,S", "3,5E-03,0,0,-99,99"])
def test_decimal_commas_in_a_channels_line_are_refused(numbers):
    with pytest.raises(InputError, match=r"line 3: channel 'VA'.*decimal comma"):
        parsed(channels=[f"VA,,,kV,{numbers}"], revision="")


def test_a_decimal_comma_that_can_mean_nothing_else_is_read():
    config = parsed(("3840,400", "3840,5,400"), line="60,00", tail=["0,5"])
    assert (config.segments[0].rate_hz, config.declared_rows, config.line_hz, config.tick_s) == (3840.5, 400, 60, 5e-7)


@pytest.mark.parametrize(("revision", "start", "trigger", "day"), [
    ("1999", "03/12/2024", "03/13/2024", (2024, 3, 12)),
    ("1999", "03/04/2024", "03/05/2024", (2024, 3, 4)),
    ("1999", "03/04/2024", "04/04/2024", (2024, 4, 3)),
    ("", "12/03/24", "13/03/24", (2024, 3, 12)),
    ("1999", "01/31/2024", "02/01/2024", (2024, 1, 31)),
])
def test_both_dates_have_one_order(revision, start, trigger, day):
    both = f"{start},23:59:59.95\r\n{trigger},00:00:00.05"
    config = parsed(("X\r\nX", both), start="X", revision=revision)
    assert (config.start, config.trigger_s) == (datetime(*day, 23, 59, 59, 950000), pytest.approx(0.1))


@pytest.mark.parametrize(("stated_hz", "stamped_hz", "choice"), [
    (1920, 3840, "fit the timestamps"), (3200, 3840, "fit the timestamps"), (3840, 1920, "fit the header"),
    (3840, 3.84, "fit the header")])
def test_the_waveforms_settle_a_rate_that_the_timestamps_contradict(tmp_path, caplog, stated_hz, stamped_hz, choice):
    source = open_source(save_wave(tmp_path, TIME_S, [(stated_hz, 400)], stamps=np.arange(400) * 1e6 / stamped_hz))
    assert source.layout.rate_hz == 3840
    assert f"{stated_hz} Hz, and the even timestamps, {stamped_hz} Hz, disagree" in caplog.text
    assert choice in caplog.text
