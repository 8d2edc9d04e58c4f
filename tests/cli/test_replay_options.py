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


def test_a_failure_since_the_reference_is_printed_before_its_alarm(tmp_path):
    bank = bank_file(tmp_path)
    healthy = save(simulate(bank, "", seconds=0.5, **SIGNAL), tmp_path / "a.cfg")
    failed = save(simulate(bank, "C*2@0.001", seconds=0.5, **SIGNAL), tmp_path / "b.cfg")
    failure, alarm = run("replay", bank, failed, "--reference", healthy).stdout.splitlines()
    assert "2 elements failed in phase C" in failure and "alarm" in alarm
    events = json_lines(run("replay", bank, failed, "--reference", healthy, "--json").stdout)
    assert events == sorted(events, key=lambda event: event["reported_s"])


def test_an_svg_marks_each_failure_and_leaves_the_events_alone(replay, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert replay("--plot", tmp_path / "a.svg").stdout == replay().stdout
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {"A +1", "C +2", f"{MARKUP}: bus voltages, rms"} <= texts


def test_a_png_is_drawn_by_matplotlib(replay, tmp_path):
    image = pytest.importorskip("matplotlib.image")
    assert f"Wrote {tmp_path / 'a.PNG'}." in replay("--plot", tmp_path / "a.PNG").stderr
    assert image.imread(tmp_path / "a.PNG").shape[:2] == (900, 1080)


def test_a_png_can_show_a_failure_that_was_withdrawn(tmp_path):
    image, bank = pytest.importorskip("matplotlib.image"), bank_file(tmp_path)
    link = {"kind": "loose_contact", "location": "A", "change_pu": -0.002, "start_s": 1.2, "end_s": 1.5}
    record = save(simulate(bank, "", link, **SIGNAL, seconds=2), tmp_path / "r.cfg")
    result = run("replay", bank, record, "--json", "--plot", tmp_path / "a.png")
    assert "failure_withdrawn" in {event["type"] for event in json_lines(result.stdout)}
    assert image.imread(tmp_path / "a.png").shape[:2] == (900, 1080)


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
