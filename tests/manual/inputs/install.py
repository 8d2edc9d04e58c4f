from pathlib import Path

from support.board_files import example_file


def prepare():
    example_file(Path())
