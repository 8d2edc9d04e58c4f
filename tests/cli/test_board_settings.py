"""What the board's commands refuse before they touch a device."""

import sys
from dataclasses import replace

import pytest

from caprelay.drivers.profile import shipped_profiles
from caprelay.relay.relay import Relay
from caprelay.service.assembly.board import board_loop
from caprelay.settings.file import load_settings
from support.board_files import example_file
from support.commands import run

CALIBRATION = """format = 1
[[inputs]]
input = 2
adc = "ads131m08"
front_end = "vt"
gain = 2.0
frequency_hz = 60.0
factor = 1.02
angle_deg = 0.0
date = "2026-06-01"
"""


@pytest.fixture(autouse=True)
def pi4_without_devices(tmp_path, monkeypatch):
    (tmp_path / "proc/device-tree").mkdir(parents=True)
    (tmp_path / "proc/device-tree/model").write_text("Raspberry Pi 4 Model B Rev 1.5\0")
    monkeypatch.setenv("CAPRELAY_ROOT", str(tmp_path))


def refusal(*arguments):
    result = run(*arguments)
    assert result.exit_code == 2
    return result.stderr


@pytest.mark.parametrize(("old", "new", "words"), [
    ('trip = "out1"', 'trip = "GPIO5"', "[board.contacts] trip: GPIO5 is high while the board boots"),
    ('trip = "out1"', 'trip = "GPIO22"', "GPIO22 is already used for trip"),
    ('trip = "out1"', 'trip = "gpio 25"', "GPIO25 is already used for the ready line"),
    ('trip = "out1"', 'trip = "GPIO11"', "no free pin 'GPIO11'. Use one of: out1"),
    ('trip = "out1"', "trip = 17", '"GPIO17"'),
    ('trip = "out1"', 'tripp = "out1"', "Its contacts are: alarm, trip"),
    ('trip = "out1"', 'Alarm = "out1"', "alarm is given twice"),
    ("VB = { input = 2", "VB = { input = 1", "VA and VB are both on input 1"),
    ("VB = { input = 2", "VB = { input = 0", "counted from 1"),
    ("VB = { input = 2", "VB = { gain = 3, input = 2", "1, 2, 4"),
    ("VB = { input = 2", "VX = { input = 2", "has no analog channel 'VB'"),
    ("armed = false", "rate_hz = 3840", "Use one of: 8000, 4000, 2000, 1000"),
    ("armed = false", "rate_hz = 500", "needs 16 to 256"),
    ("armed = false", "spi_hz = 1_000_000", "Use 1920000 or more"),
    ("armed = false", 'profile = "pi3"', "beaglebone-black, pi4, pi5"),
    ("armed = false", 'calibration = "absent.toml"', "absent.toml: cannot be read"),
    ('adc = "ads131m08"', 'adc = "AD7606"\nspi_hz = 16_000_000', "too fast for the AD7606"),
    ("[board]", "[board]", "no GPIO chip is pinctrl-bcm2711"),
])
def test_settings_that_cannot_work_are_refused_with_their_remedy(tmp_path, old, new, words):
    assert words in refusal("run", example_file(tmp_path, (old, new)), "--state", tmp_path / "state")


def test_names_may_be_written_in_any_case_and_a_profile_may_be_a_file(tmp_path):
    (tmp_path / "mine.toml").write_text(shipped_profiles()["pi5"].read_text().replace("GPIO17", "X1"))
    bank = example_file(tmp_path, ("armed = false", 'Profile = "mine.toml"'), ('"vt"', '"VT"'), ("VA = {", "va = {"),
                        ('trip = "out1"', 'TRIP = "x1"'), ("lamp_a", "Lamp-A"))
    loop = board_loop(load_settings(bank))
    assert [contact.name for contact in loop.contacts] == ["trip", "alarm", "lamp_a", "lamp_b", "lamp_c"]
    assert loop.board.profile.pin("x1").line == 17


def test_a_calibration_of_format_1_applies_to_its_input(tmp_path):
    retyped = CALIBRATION.replace('"vt"', '"VT"').replace('"2026-06-01"', "2026-06-01")
    (tmp_path / "calibration.toml").write_text(retyped)
    inputs = board_loop(load_settings(example_file(tmp_path))).adc.inputs
    assert [wire.correction for wire in inputs] == [None, 1.02, None, None]


def test_a_new_ratio_or_calibration_voids_what_the_relay_has_learned(tmp_path):
    def relay(*replacements, **layout):
        settings = load_settings(example_file(tmp_path, *replacements))
        return Relay(settings, replace(board_loop(settings).layout, **layout))

    _, state = relay().checkpoint()
    assert relay(("armed = false", "armed = true")).restore(state, 0) == []
    assert relay(scaling="").restore(state, 0) == []  # as when its own oscillography is replayed
    assert relay(("ratio = 300", "ratio = 301")).restore(state, 0) == ["single-wye"]
    (tmp_path / "calibration.toml").write_text(CALIBRATION)
    assert relay().restore(state, 0) == ["single-wye"]


@pytest.mark.parametrize(("old", "new", "words"), [
    ("gain = 2.0", "gain = 4.0", "(VB) was calibrated with gain = 4.0, which has changed"),
    ("format = 1", "format = 2", "later caprelay"),
    ("1.02", "10.2", "factor"),
])
def test_a_calibration_that_does_not_apply_is_refused(tmp_path, old, new, words):
    (tmp_path / "calibration.toml").write_text(CALIBRATION.replace(old, new))
    assert words in refusal("meter", example_file(tmp_path))


@pytest.mark.parametrize(("arguments", "words"), [
    (["calibrate", "VA=69,28"], "decimal point"),
    (["calibrate", "VA=0"], "CHANNEL=RMS"),
    (["calibrate", "VA=nan"], "CHANNEL=RMS"),
    (["calibrate", "IA=5"], "Use one of: VA, VB"),
    (["calibrate", "VA=5A"], "measures V"),
    (["calibrate", "VA=60", "va=60"], "twice"),
    (["meter", "--seconds", "nan"], "0.1 to 60"),
    (["contacts", "trip"], "--operate-plant"),
    (["contacts", "horn"], "It has: trip, alarm"),
])
def test_bad_arguments(tmp_path, arguments, words):
    assert words in refusal(arguments[0], example_file(tmp_path), *arguments[1:])


def test_another_machine_or_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiod.line", None)
    assert "pip install '.[board]'" in refusal("meter", example_file(tmp_path))
    (tmp_path / "proc/device-tree/model").write_text("Raspberry Pi 3 Model B\0")
    assert "(Raspberry Pi 3 Model B) is not a board" in refusal("meter", example_file(tmp_path))
