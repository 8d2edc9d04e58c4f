import os

import pytest

from caprelay.common.errors import InputError
from caprelay.common.output_files import check_writable, replacing, write_whole


def test_a_file_that_cannot_be_written_names_its_path(tmp_path):
    with pytest.raises(InputError, match=r"sheet\.html: cannot be written"):
        write_whole(tmp_path / "absent" / "sheet.html", "x")
    write_whole(tmp_path / "sheet.html", "µ")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("sheet.html", "µ".encode())]


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    write_whole(tmp_path / "table.csv", b"old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "table.csv") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_link_and_the_permissions_stay(tmp_path):
    (served := tmp_path / "served.html").touch(0o600)
    (link := tmp_path / "link.html").symlink_to(served)
    write_whole(link, "new")
    assert (link.is_symlink(), served.read_text(), served.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(pipe) as file:
            file.write(b"rows")
        assert pipe.is_fifo() and reader.read() == b"rows"


@pytest.mark.parametrize(("name", "message"), [("", "is a folder"), ("absent/a.csv", "there is no folder")])
def test_a_place_that_cannot_take_a_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name)
