"""A program written against the release keeps working: its commands, flags, JSON fields and Python API."""

import inspect

import pytest

import caprelay
from caprelay.cli.main import caprelay as commands
from compatibility.programs import COMMANDS, shape_of
from compatibility.shapes import VERSION_1, command_line, lost, promised, shape


@pytest.mark.parametrize("name", promised("commands"))
def test_a_command_can_be_called_in_every_way_that_it_could(name):
    assert name in commands.list_commands(None)
    then, now = promised("commands")[name], command_line(commands.get_command(None, name))
    assert set(then["accepts"]) - set(now["accepts"]) == set()
    assert set(now["needs"]) - set(then["needs"]) == set()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_prints_every_json_field_that_it_did(command, printed):
    assert lost(promised("printed")[command], shape_of(printed(command))) == []


def test_a_field_that_is_dropped_or_changes_its_kind_is_noticed():
    then = shape({"places": [{"total": 1, "label": "A", "section": None}]})
    assert lost(then, shape({"places": [{"total": 2.0, "label": "B", "section": "left", "new": 0}]})) == []
    assert lost(then, shape({"places": [{"total": "1", "label": "A"}]})) == [
        "/places[]/total was number, and is text", "/places[]/section is gone"]


def test_the_python_api():
    fields = ["type", "bank", "onset_s", "reported_s", "time", "phase", "section", "position", "count", "total",
              "details"]
    values = ["trip", "north", 1.0, 1.5, None, "A", "left", "upper", 2, 3, {"element": "59"}]
    event = caprelay.Event(*values)  # so a new field must come last
    assert [getattr(event, field) for field in fields] == values
    assert event.as_dict().items() >= {"zone": "north", "total": 3, "element": "59"}.items()
    inspect.signature(caprelay.replay).bind(bank="bank.toml", record="later.cfg", encoding="utf-8")
    with pytest.raises(caprelay.InputError, match="missing"):
        caprelay.replay(VERSION_1 / "bank.toml", "missing.cfg")


def test_the_pytest_fixture(caprelay_rig):
    assert caprelay_rig.is_virtual
    scenario = {"seconds": 1.4, "snr_db": 85, "failures": [{"time_s": 1.2, "location": "B-left"}]}
    run = caprelay_rig.simulate(bank=VERSION_1 / "bank.toml", scenario=scenario, settle_s=0.5)
    assert (run.events[0]["type"], run.events[0]["phase"], run.events[0]["section"]) == ("element_failure", "B", "left")
    assert 1.2 < run.closed_s("alarm") < 1.3
    assert run.closed_s("trip") is None
    assert run.contact_names[:2] == ("alarm", "trip")
    assert run.contacts[0].keys() >= {"type", "contact", "closed", "reported_s"}
    assert len(run.answers) == len(run.events) + len(run.contacts)
    assert (run.timing.trusted, run.timing.n_late) == (True, 0)
    assert run.timing.n_updates > 1000
    assert run.timing.worst_late_s < 1e-3
    assert caprelay_rig.play(bank=VERSION_1 / "bank.toml", record=VERSION_1 / "later.cfg").closed_s("trip") is None
