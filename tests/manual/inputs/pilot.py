from support.board_files import board_with, polar
from support.manual_files import copy_record, record_the_template

REPLACE = {"A-left": "A"}  # `init` writes a single wye


def prepare():
    record_the_template()
    copy_record("site")


def board(folder, words):
    if words[0] == "calibrate":
        return board_with(folder, [polar(69.28, 0), polar(69.28, -120), polar(69.28, 120), 0])
    return None
