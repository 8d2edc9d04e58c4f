"""simulate and compare, as a user runs them."""

import json
import subprocess
import sys

import pytest

from support.commands import json_lines, run

BANK = """
[bank]
name = "north"
frequency_hz = 50
voltage_kv = 132
connection = "double-wye"
grounding = "ungrounded"
fusing = "fuseless"
series_groups = 6
strings = 2

[unit]
voltage_kv = 14
kvar = 400
series_groups = 8
parallel_elements = 1

[channels]
ia = "IA"
ib = "IB"
ic = "IC"
in = { id = "IN", ratio = 10, invert = true }
"""
SCENARIO = """
trip = false

[[failures]]
time_s = 1.2
location = "b right"

[[disturbances]]
kind = "Fault"
start_s = 1.5
end_s = 1.6
phases = "a-g"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bank.toml").write_text(BANK)
    (tmp_path / "case.toml").write_text(SCENARIO)
    return tmp_path


@pytest.mark.parametrize("options, record", [
    ((), "case.cfg"), (("-o", "one.v2.cff"), "one.v2.cff"), (("-o", "old", "--format", "binary"), "old.cfg"),
])
def test_the_record_replays_to_its_answer(folder, options, record):
    written = json.loads(run("simulate", "bank.toml", "case.toml", "--json", *options).stdout)
    assert (written["record"], written["samples"], written["rate_hz"]) == (record, 8320, 3200)
    answer = json.loads((folder / written["answer"]).read_text())
    assert answer["bank"] == "bank.toml"
    assert answer["failures"] == [
        {"time": 1.2, "phase": "B", "section": "right", "position": None, "part": None, "count": 1,
         "zone": "north"}]
    assert answer["disturbances"] == [{"kind": "fault", "start": 1.5, "end": 1.6, "phases": "AG"}]
    located = [e for e in json_lines(run("replay", "bank.toml", record, "--json").stdout) if e["count"]]
    assert [(event["type"], event["phase"], event["section"], event["count"]) for event in located] == [
        ("element_failure", "B", "right", 1), ("failure_confirmed", "B", "right", 1)]


def test_a_final_slash_names_a_folder_and_makes_it(folder):
    assert run("simulate", "bank.toml", "case.toml", "-o", "new/records/").exit_code == 0
    assert sorted(path.name for path in (folder / "new/records").iterdir()) == ["case.cfg", "case.dat", "case.json"]
    refused = run("simulate", "bank.toml", "case.toml", "-o", "bank.toml/")
    assert refused.exit_code == 2 and "cannot be made a folder" in refused.stderr


def test_the_reference_scorer_reads_the_answer(shared):
    run("simulate", "bank.toml", "case.toml")
    scored = subprocess.run([sys.executable, shared / "reference/score.py", "case.json", "--command",
                             f"{sys.executable} -m caprelay replay --json"], capture_output=True, text=True)
    assert "1 of 1 right" in scored.stdout


def test_it_replaces_its_own_files_but_not_a_real_record(folder):
    (folder / "case.dat").write_text("precious")
    refused = run("simulate", "bank.toml", "case.toml")
    assert (refused.exit_code, (folder / "case.dat").read_text()) == (2, "precious")
    assert "--force" in refused.stderr
    assert run("simulate", "bank.toml", "case.toml", "--force").exit_code == 0
    first = (folder / "case.dat").read_bytes()
    assert run("simulate", "bank.toml", "case.toml", "--seed", 1).exit_code == 0
    assert (folder / "case.dat").read_bytes() != first


@pytest.mark.parametrize("name", ["case.CFG", "case.DAT", "case.CFF"])
def test_it_writes_no_twin_of_a_record_that_is_named_in_capitals(folder, name):
    (folder / name).write_text("precious")
    refused = run("simulate", "bank.toml", "case.toml", "-o", name)
    assert refused.exit_code == 2 and "is not a simulation" in refused.stderr
    assert not (folder / "case.json").exists()


@pytest.mark.parametrize("old, new, message", [
    ("b right", "B", "[failures #1] 'B' is not a location of this bank. Use one of: A-left,"),
    ("time_s = 1.2", "time = 1.2", "Did you mean time_s?"),
    ("time_s = 1.2", "time_s = 1.2\nstring = 3", "string = 3, but b right has only 2"),
    ("time_s = 1.2", "time_s = 1.2\nkind = 'fuse'", "is for an externally fused bank"),
    ("time_s = 1.2", "time_s = 1.2\ncount = 49", "nothing left to fail"),
    ("trip = false", "seconds = 1", "[failures #1] comes at 1.2 s, but seconds = 1"),
    ("trip = false", "rate_hz = 500", "10.0 samples a cycle"),
    ("trip = false", "tolerance = 0.5", "for 0.5 %, write 0.005"),
    ("end_s = 1.6", "end_s = 0.1", "It is a time, not a length"),
    ("a-g", "A", 'Write "AG"'),
    ("a-g", "R", "names no phases"),
    ("Fault", "sun", "sun needs change_pu"),
    ("Fault", "gap", "gap takes no phases"),
    ("[[failures]]", "[[disturbances]]\nkind='load'\nstart_s=1\n" * 70 + "[[failures]]", "more than 64 disturbances"),
], ids=lambda text: text[:20])
def test_a_bad_scenario_is_refused_before_anything_is_written(folder, old, new, message):
    (folder / "case.toml").write_text(SCENARIO.replace(old, new))
    result = run("simulate", "bank.toml", "case.toml")
    assert result.exit_code == 2
    assert "case.toml: " in result.stderr
    assert message in result.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["bank.toml", "case.toml"]


def test_compare_judges_each_method_that_applies(folder):
    run("simulate", "bank.toml", "case.toml")
    (folder / "bank.toml").write_text(BANK.replace("north", "renamed"))
    comparison = json.loads(run("compare", "bank.toml", "case.cfg", "--json").stdout)
    assert [(outcome["method"], outcome["right"]) for outcome in comparison["methods"]] == [
        ("caprelay", True), ("neutral-current", True), ("fixed-angle", True)]
    assert list(comparison["not_applicable"]) == ["superimposed-reactance", "voltage-differential", "sub-cycle"]
    rows = {line.split()[0]: line for line in run("compare", "bank.toml", "case.cfg").stdout.splitlines() if line}
    assert rows["B-right"].count("1 at 1.2") == 4
    assert rows["verdict"].split() == ["verdict", "right", "right", "right"]


def test_compare_needs_no_answer_but_refuses_a_bad_one_that_is_named(folder):
    run("simulate", "bank.toml", "case.toml")
    (folder / "case.json").write_text("[1, 2]")
    result = run("compare", "bank.toml", "case.cfg")
    assert (result.exit_code, "verdict" in result.stdout, result.stdout.count("1 at 1.2")) == (0, False, 3)
    assert "not judged" in result.stderr
    assert run("compare", "bank.toml", "case.cfg", "--answer", "case.json").exit_code == 2
