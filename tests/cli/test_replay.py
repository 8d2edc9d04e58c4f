"""replay and the public API, from files."""

import importlib.util
import json

import pytest

import caprelay
from caprelay.bank.examples import example_path
from support.banks import located
from support.commands import json_lines, run
from support.simulate import save, simulate

WYE, DOUBLE = example_path("single-wye"), example_path("double-wye")


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    return {WYE: save(simulate(WYE, "B*2@1.25"), folder / "wye"),
            DOUBLE: save(simulate(DOUBLE, "Cr@1.25"), folder / "double")}


def edited(tmp_path, bank, *changes):
    text = bank.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "bank.toml").write_text(text)
    return tmp_path / "bank.toml"


def test_json_is_one_event_a_line_and_the_api_gives_the_same(records):
    result = run("replay", "--json", WYE, records[WYE])
    failure, alarm = json_lines(result.stdout)
    assert result.exit_code == 0
    assert {key: failure[key] for key in ("type", "bank", "phase", "section", "position", "count", "total")} == {
        "type": "element_failure", "bank": "single-wye", "phase": "B", "section": None, "position": None,
        "count": 2, "total": 2}
    assert alarm["type"] == "alarm"
    found = caprelay.replay(str(WYE), records[WYE])
    assert all(isinstance(event, caprelay.Event) for event in found)
    assert [event.as_dict() for event in found] == [failure, alarm]


def test_people_get_a_sentence(records):
    assert "2 elements failed in phase B, not yet confirmed (found" in run("replay", WYE, records[WYE]).stdout


def test_a_healthy_record_says_so_and_a_short_one_warns(tmp_path, caplog):
    assert run("replay", WYE, save(simulate(WYE), tmp_path / "healthy")).stdout == "No events.\n"
    assert not caplog.text
    assert caprelay.replay(WYE, save(simulate(WYE, seconds=0.06), tmp_path / "short")) == []
    assert "nothing could be located" in caplog.text


def test_ratio_and_invert_undo_what_the_transformers_did(tmp_path, records):
    bank = edited(tmp_path, WYE, ('"VA"', '{ id = "va", ratio = 1200 }'), ('"VN"', '{ id = "VN", invert = true }'))
    record = save(simulate(bank, "B*2@1.25"), tmp_path / "secondary")
    assert located(json_lines(run("replay", "--json", bank, record).stdout)) == [("B", 2)]


def reverse(*ids):
    return [(f'"{name}"', f'{{ id = "{name}", invert = true }}') for name in ids]


@pytest.mark.parametrize(("bank", "changes", "message"), [
    (WYE, [('"VN"', '"V0"')], "VA, VB, VC, VN"),
    (WYE, [('vb = "VB"', 'vb = "VC"'), ('vc = "VC"', 'vc = "VB"')], "Two phases are swapped"),
    (WYE, reverse("VB"), "vb (VB) has the wrong polarity"),
    (WYE, reverse("VN"), "vn (VN) has the wrong polarity"),
    (WYE, [('"VC"', '{ id = "VC", ratio = 1000 }')], "vc (VC) reads"),
    (WYE, [('"VN"', '{ id = "VN", ratio = 0.01 }')], "vn (VN) carries"),
    (WYE, [('"VN"', '{ id = "VN", ratio = 1000 }')], "vn (VN) reads"),
    (WYE, [(f'"V{p}"', f'{{ id = "V{p}", ratio = 0.001 }}') for p in "ABC"], "va (VA) reads"),
    (WYE, [("frequency_hz = 60", "frequency_hz = 50")], "50 Hz"),
    (DOUBLE, reverse("IA", "IB", "IC"), "ia (IA), ib (IB), ic (IC) have the wrong polarity"),
    (DOUBLE, [('ia = "IA"', 'ia = "IB"'), ('ib = "IB"', 'ib = "IC"'), ('ic = "IC"', 'ic = "IA"')], "-120 degrees"),
    (DOUBLE, [("kvar = 500", "kvar = 250")], "ia (IA) reads"),
])
def test_wrong_wiring_is_bad_input_and_gives_no_event(tmp_path, records, bank, changes, message):
    result = run("replay", "--json", edited(tmp_path, bank, *changes), records[bank])
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and records[bank].name in result.stderr


def test_a_record_that_starts_with_a_pole_open_is_not_wrong_wiring(tmp_path):
    record = save(simulate(DOUBLE, "Bl@2", ("open_pole", 0, 0.8, "A")), tmp_path / "late")
    assert located(json_lines(run("replay", "--json", DOUBLE, record).stdout)) == [("B-left", 1)]


def test_missing_files_are_bad_input(tmp_path, records):
    assert run("replay", tmp_path / "none.toml", records[WYE]).exit_code == 2
    with pytest.raises(caprelay.InputError, match="none"):
        caprelay.replay(WYE, tmp_path / "none.cfg")


def test_the_public_records_score_right(shared):
    spec = importlib.util.spec_from_file_location("score", shared / "reference" / "score.py")
    score = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(score)
    wrong = {}
    for path in sorted((shared / "records").rglob("*.json")):
        answer = json.loads(path.read_text())
        found = caprelay.replay(path.parent / answer["bank"], path.with_suffix(".cfg"))
        wrong[path.stem] = score.judge(answer, [event.as_dict() for event in found])[0]
    assert len(wrong) >= 82
    assert {name: problems for name, problems in wrong.items() if problems} == {}
