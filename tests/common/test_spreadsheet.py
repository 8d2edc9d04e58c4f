"""Users' text stays text in every table that a spreadsheet may open."""

import csv
import io

import numpy as np
import pytest

from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.csv_writer import write_csv
from caprelay.records.source import open_source
from caprelay.relay.events import Event
from caprelay.reports import event_csv
from support.commands import run
from support.running import bank_file

FORMULAS = [f"{sign}SUM(A1)" for sign in "=+-@＝＋－＠"]


def cells(text):
    return {cell for row in csv.reader(io.StringIO(text)) for cell in row}


@pytest.mark.parametrize("name", ["=SUM(A1)", "＝SUM(A1)"])
def test_a_name_in_the_point_list(tmp_path, name):
    found = cells(run("points", bank_file(tmp_path, name=name), "--csv").stdout)
    assert f"'{name}" in found and name not in found


@pytest.mark.parametrize("note", [*FORMULAS, " =1"])
def test_a_note_in_the_events(note):
    event_csv.write_csv([Event("reset", "north", 0.0, 0.0).as_dict() | {"note": note}], file := io.StringIO())
    assert {f"'{note}", "north"} <= cells(file.getvalue())


def test_the_channels_of_a_record_come_back_under_their_own_names(tmp_path):
    ids = [*FORMULAS, "'VA"]
    layout = Layout("made", 4000.0, tuple(Channel(name, "V") for name in ids))
    write_csv(tmp_path / "r.csv", layout, [Block(np.full((8, len(ids)), 2.5), np.zeros((8, 0), np.uint8))])
    assert {f"'{name} [V]" for name in FORMULAS} <= cells((tmp_path / "r.csv").read_text("utf-8-sig"))
    assert [channel.id for channel in open_source(tmp_path / "r.csv").layout.analog] == ids
