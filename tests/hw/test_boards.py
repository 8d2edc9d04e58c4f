"""Profiles, overlays and the wiring table must agree."""

import re
import subprocess

import pytest

from caprelay.drivers.profile import hardware_folder, load_profile, shipped_profiles


def compile_tree(source, into):
    result = subprocess.run(["dtc", "-@", "-I", "dts", "-O", "dtb", "-o", into, source], capture_output=True,
                            text=True, check=True)
    return result.stderr


@pytest.mark.parametrize("overlay", sorted(hardware_folder().rglob("*.dts")), ids=lambda path: path.stem)
def test_an_overlay_compiles_without_a_warning(tmp_path, overlay):
    assert compile_tree(overlay, tmp_path / "overlay.dtbo") == ""


@pytest.mark.parametrize("name", shipped_profiles())
def test_outputs_idle_low_and_no_two_terminals_share_a_line(name):
    profile = load_profile(name)
    places = [(pin.chip, pin.line) for pin in map(profile.pin, profile.terminals)]
    assert len(set(places)) == len(places)
    assert {profile.pin(name).idle for name in profile.terminals if name.startswith(("out", "heartbeat"))} == {"low"}


def test_the_beaglebone_s_overlay_makes_every_pin_a_gpio():
    text = (hardware_folder() / "overlays/caprelay-beaglebone.dts").read_text()
    profile = load_profile("beaglebone-black")
    roles = dict(re.findall(r" 7>[,;]\s*/\* (P\d_\d+) (\w+)", text))
    assert roles.keys() == profile.pins.keys()
    assert {terminal: roles[pin] for terminal, pin in profile.terminals.items()} == {t: t for t in profile.terminals}


def test_the_wiring_table_is_that_of_the_profiles():
    rows = {cells[1]: cells for line in (hardware_folder() / "README.md").read_text().splitlines()
            if len(cells := [cell.strip(" `") for cell in line.split("|")]) > 4}
    for name, column in (("pi4", 2), ("pi5", 2), ("beaglebone-black", 3)):
        for terminal, pin in load_profile(name).terminals.items():
            assert rows[terminal][column].split()[0] == pin
