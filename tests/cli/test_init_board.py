"""`init --board` writes tables that the board's commands accept."""

import json
import math

import pytest

from caprelay.bank import examples
from caprelay.service.assembly.board import board_loop
from caprelay.settings.file import load_settings
from support.board_files import board_with, polar
from support.commands import run


@pytest.mark.parametrize("example", examples.NAMES)
def test_every_example_gets_a_wire_for_each_channel_that_does_not_clip(tmp_path, example):
    result = run("init", tmp_path / "bank.toml", "--example", example, "--board", "pi5")
    if result.exit_code:
        assert len(load_settings(examples.example_path(example)).analog_wires()) > 16
        assert not (tmp_path / "bank.toml").exists()
        return
    settings = load_settings(tmp_path / "bank.toml")
    loop, bank = board_loop(settings), settings.bank()
    full_scale = {wire.id: loop.adc.full_scale(wire) for wire in loop.adc.inputs}
    for role, wire in bank.channels.named.items():
        assert 2 * math.sqrt(2) * abs(bank.circuit.solve().signals[role]) < full_scale[wire.id] * wire.ratio
    assert {contact.name: contact.held for contact in loop.contacts}.items() >= {"trip": True, "alarm": False}.items()


def test_doctor_accepts_a_new_file_on_the_drawn_board(tmp_path):
    bank = tmp_path / "bank.toml"
    assert run("init", bank, "--board", "BeagleBone-Black").exit_code == 0
    inputs = {name: (wire.input, wire.front_end) for name, wire in load_settings(bank).tables.board.analog.items()}
    assert (inputs["VA"], inputs["VN"], inputs["IA"]) == ((1, "vt"), (4, "vt"), (5, "ct-5a"))
    board = board_with(tmp_path, [polar(66.4, 0)], profile="beaglebone-black")
    assert json.loads(board.caprelay("doctor", bank, "--json", "--seconds", 0.1).stdout)["ok"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_an_existing_file_gets_the_tables_once_and_keeps_its_text(tmp_path, encoding):
    bank = tmp_path / "bank.toml"
    text = "# Süd\n" + examples.example_path("single-wye").read_text().replace('"VN"', '"V N"').rstrip()
    bank.write_bytes(before := text.replace("\n", "\r\n").encode(encoding))
    assert run("init", bank, "--board", "pi4", "--adc", "ad7606").exit_code == 0
    assert bank.read_bytes().startswith(before)
    assert board_loop(load_settings(bank)).adc.inputs[3].id == "V N"
    assert "has a [board] table" in run("init", bank, "--board", "pi4").stderr


def test_a_sound_interface_needs_no_board(tmp_path):
    assert run("init", tmp_path / "bank.toml", "--board", "sound").exit_code == 0
    assert board_loop(load_settings(tmp_path / "bank.toml")).board is None


@pytest.mark.parametrize(("options", "words"), [
    (["--adc", "ad7606"], "--adc goes with"),
    (["--board", "beaglebone-black", "--connection", "h-bridge"], "this board reads 8"),
    (["--board", "sound", "--example", "every-element"], "a sound interface has none"),
])
def test_what_cannot_be_wired_writes_nothing(tmp_path, options, words):
    result = run("init", tmp_path / "bank.toml", *options)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert words in result.stderr


def test_a_line_vt_is_guessed_to_give_120_volts(tmp_path):
    assert run("init", tmp_path / "bank.toml", "--connection", "delta", "--board", "pi4").exit_code == 0
    assert 138e3 / load_settings(tmp_path / "bank.toml").tables.board.analog["VAB"].ratio == pytest.approx(120, abs=6)
