from pathlib import Path

from caprelay.drivers.calibration import read_calibration
from caprelay.drivers.front_ends import front_end
from support.board_files import VT_PER_V, board_with, polar
from support.commands import run

REPLACE = {"--seconds 60": "--seconds 1"}


def prepare():
    assert run("init", "relay.toml").exit_code == 0


def board(folder, words):
    if words[0] == "calibrate":
        current = polar(5, 90) / front_end("ct-5a").per_v * VT_PER_V
        return board_with(folder, [polar(69.28, 0), polar(69.28, -120), polar(69.28, 120), 10, current])
    return None


def load(text):
    Path("calibration.toml").write_text(text)
    return read_calibration(Path("calibration.toml"))
