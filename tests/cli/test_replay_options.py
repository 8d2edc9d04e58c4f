"""`replay --plot` and `replay --method`."""

import sys
from xml.etree import ElementTree

import pytest

from support.banks import located
from support.commands import json_lines, run
from support.running import SIGNAL, bank_file
from support.simulate import save, simulate

MARKUP = '<b a="$x^$">'


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    bank = bank_file(folder, name=MARKUP)
    record = save(simulate(bank, "A@1.2 C*2@1.6", **SIGNAL), folder / "r.cfg")
    return lambda *options: run("replay", bank, record, "--json", *options)


def test_an_svg_marks_each_failure_and_leaves_the_events_alone(replay, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert replay("--plot", tmp_path / "a.svg").stdout == replay().stdout
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {"A +1", "C +2", f"{MARKUP}: bus voltages, rms"} <= texts


def test_a_png_is_drawn_by_matplotlib(replay, tmp_path):
    image = pytest.importorskip("matplotlib.image")
    replay("--plot", tmp_path / "a.PNG")
    assert image.imread(tmp_path / "a.PNG").shape[:2] == (900, 1080)


@pytest.mark.parametrize(("name", "message"), [("r.cfg", ".svg, .png or .pdf"), ("absent/a.svg", "Check the path"),
                                               ("a.png", "pip install matplotlib")])
def test_a_picture_that_cannot_be_saved_is_refused_before_the_replay(replay, tmp_path, monkeypatch, name, message):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = replay("--plot", tmp_path / name)
    assert (result.exit_code, result.stdout, message in result.stderr) == (2, "", True)


def test_a_published_method_speaks_instead_of_the_relay(replay):
    events = json_lines(replay("--method", "Superimposed Reactance").stdout)
    assert located(events) == [("A", 1), ("C", 2)]
    assert {event["method"] for event in events} == {"superimposed-reactance"}


@pytest.mark.parametrize(("method", "message"), [("guess", "Use one of"), ("neutral-current", "needs a double wye")])
def test_a_method_that_cannot_run_is_explained(replay, method, message):
    result = replay("--method", method)
    assert (result.exit_code, message in result.stderr) == (2, True)
