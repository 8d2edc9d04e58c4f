from support.board_files import board_with, polar
from support.commands import run

REPLACE = {"--source trial.cfg": "--source trial.cfg --speed 50"}


def prepare():
    assert run("init", "template.toml").exit_code == 0
    assert run("simulate", "template.toml", "record.toml", "-o", "site.cfg").exit_code == 0


def board(folder, words):
    if words[0] == "calibrate":
        return board_with(folder, [polar(69.28, 0), polar(69.28, -120), polar(69.28, 120), 0])
    return None
