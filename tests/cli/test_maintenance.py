import csv
import getpass
import io
import json
import stat

import pytest

from caprelay.service.control import ControlServer
from support.commands import json_lines, run
from support.running import bank_file, played, stored_events, totals

NAME = '=1+1; "north"'
NOTE = "@SUM(A1)\n\x1b[2J, Süd"


@pytest.fixture
def state(tmp_path):
    """Too long for a socket's address."""
    state = tmp_path / ("long " * 30)
    with played(bank_file(tmp_path, name=NAME), state, "B*2@1.1 A@1.4", seconds=2) as service:
        control = ControlServer(service)
        control.start()
        yield state
        control.stop()


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped?#%")
    with played(bank_file(folder), folder, "B*2@1.1 A@1.4 B@1.7") as service:
        service.reset(by="operator")
    return folder


def test_each_action_is_done_and_journalled_with_who_asked(tmp_path, state):
    assert stat.S_IMODE((state / "control.sock").stat().st_mode) == 0o660
    assert "not changed" in run("reload", "--state", state).stderr
    bank_file(tmp_path, "[stress]\ntrip_pu = 1.2", name=NAME)
    actions = (["repaired", "b"], ["reset"], ["null-unbalance"], ["reload"])
    printed = [json.loads(run(*action, "--state", state, "--json", "--note", "7").stdout) for action in actions]
    assert printed == stored_events(state, after=3)
    assert [(event["type"], event["by"], event["note"]) for event in printed] == [
        (kind, getpass.getuser(), "7") for kind in ("repaired", "reset", "null_unbalance", "settings_changed")]
    assert totals(json.loads(run("status", "--state", state, "--json").stdout), NAME) == [1, 0, 0]


def test_a_wrong_action_changes_nothing(state):
    for arguments, cause in ((["repaired", "D"], "Use one of: A, B, C"), (["reset", "--note", "x" * 2000], "limit"),
                             (["repaired", "A", "--bank", "south"], "has no bank 'south'")):
        result = run(*arguments, "--state", state)
        assert (result.exit_code, cause in result.stderr) == (2, True)
    assert len(stored_events(state)) == 3


def test_names_and_notes_stay_text(state):
    run("reset", "--state", state, "--note", NOTE)
    rows = list(csv.DictReader(io.StringIO(run("events", "--state", state, "--csv").stdout)))
    assert [(row["phase"], row["count"]) for row in rows] == [("B", "2"), ("", ""), ("A", "1"), ("", "")]
    assert (rows[-1]["bank"], rows[-1]["note"]) == (f"'{NAME}", "'@SUM(A1)  [2J, Süd")
    assert json_lines(run("events", "--state", state, "--json").stdout)[-1]["note"] == NOTE
    text = run("events", "--state", state).stdout
    assert (len(text.splitlines()), "\x1b" in text) == (4, False)


@pytest.mark.parametrize(("options", "expected"), [
    ([], [1, 2, 3, 4, 5]),
    (["--type", "Element-Failure", "--phase", "b"], [1, 4]),
    (["--type", "alarm,reset", "--bank", "NORTH"], [2, 5]),
    (["--bank", "' OR 1=1 --"], []),
    (["--last", "2"], [4, 5]),
    (["--after", "3"], [4, 5]),
    (["--since", "1h", "--type", "reset"], [5]),
    (["--until", "2000/1/1"], []),
])
def test_events_are_filtered(stopped, options, expected):
    result = run("events", "--state", stopped, "--json", *options)
    assert [event["sequence"] for event in json_lines(result.stdout)] == expected


def test_a_span_of_time_takes_its_start_and_a_last_date_takes_its_day(stopped):
    times = [event["time"] for event in stored_events(stopped)]

    def between(since, until):
        result = run("events", "--state", stopped, "--json", "--since", since, "--until", until)
        return [event["time"] for event in json_lines(result.stdout)]

    assert between(times[1], times[3]) == times[1:3]
    assert between(times[0][:10], times[0][:10])[:4] == times[:4]


@pytest.mark.parametrize(("arguments", "cause"), [
    (["events", "--since", "01/02/2026"], "Write 2026-06-01"),
    (["events", "--type", "trips"], "Did you mean trip?"),
    (["reset"], "no relay is running"),
])
def test_bad_requests_are_explained(stopped, arguments, cause):
    result = run(*arguments, "--state", stopped)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_status_of_a_stopped_relay_comes_from_its_journal(stopped, tmp_path):
    result = run("status", "--state", stopped)
    assert "north: stopped" in result.stdout
    assert [line.split()[:2] for line in result.stdout.splitlines()[-3:]] == [["A", "1"], ["B", "3"], ["C", "0"]]
    result = run("status", "--state", tmp_path / "absent")
    assert (result.exit_code, "holds no journal" in result.stderr) == (2, True)
