import csv
import re

import pytest

from caprelay.settings.file import load_settings
from support.commands import json_lines, run
from support.other_formats import zipped
from support.running import bank_file
from support.seasons import Season, at, every, mistakes

CHANGES = [(at(10, 5), "B", 1)]


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    """Sixteen days, some in a subfolder and some zipped, among files that cannot be used."""
    folder = tmp_path_factory.mktemp("yard")
    season = Season(load_settings(bank_file(folder, name="=north")).bank(), 0, CHANGES)
    (folder / "early").mkdir()
    paths = [season.save(folder / "early" if time_s < at(4) else folder, time_s) for time_s in every(7.5, 16)]
    parts = [path.with_suffix(suffix) for path in paths[-9:] for suffix in (".cfg", ".dat")]
    zipped(folder / "late.zip", {part.name: part.read_bytes() for part in parts})
    for part in parts:
        part.unlink()
    season.save(folder, at(1, 1), seconds=0.02)
    (folder / "lone.dat").write_bytes(b"1")
    (folder / "old.pl4").write_bytes(b"1")
    (folder / "undated.csv").write_text("t,VA,VB,VC,VN,52A\n0,1,2,3,4,1\n0.0005,1,2,3,4,1\n")
    return folder


def test_a_folder_gives_its_failure_and_lists_what_was_skipped(yard, tmp_path, caplog):
    caplog.set_level("INFO")
    result = run("history", yard / "bank.toml", yard, "--json", "--plot", tmp_path / "a.html", "--csv",
                 tmp_path / "a.csv")
    assert mistakes(CHANGES, json_lines(result.stdout)) == ([], [])
    for why in ("no two steady cycles", "lone.dat: has no header", "ATP's PL4", "undated.csv: has no date", "48 of 52"):
        assert why in caplog.text
    page = (tmp_path / "a.html").read_text()
    assert page.count("<svg") == 3 and "1 element failed in phase B" in page and "old.pl4" in page
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["B failed_elements"] for row in rows] == ["0"] * 30 + ["1"] * 18
    assert (rows[0]["time"], rows[0]["bank"]) == ("2026-03-01T06:00:00Z", "'=north")
    assert float(rows[-3]["B change_pct"]) - float(rows[0]["B change_pct"]) == pytest.approx(-0.19, abs=0.05)


def test_dates_that_fit_either_order_follow_the_others(tmp_path, caplog):
    season = Season(load_settings(bank_file(tmp_path)).bank(), 0, CHANGES)
    for path in (season.save(tmp_path, time_s) for time_s in every(15, 16)):
        path.write_text(re.sub(r"(?m)^(\d\d)/(\d\d)/", r"\2/\1/", path.read_text()))
    text = run("history", tmp_path / "bank.toml", tmp_path).stdout
    assert "between 2026-03-10 21:00 and 2026-03-11 06:00  north  1 element failed in phase B" in text
    assert "the other way round" in caplog.text


@pytest.mark.parametrize(("name", "message"), [("", "holds no record that can be used"), ("none", "is not a folder")])
def test_no_records(tmp_path, name, message):
    result = run("history", bank_file(tmp_path), tmp_path / name)
    assert result.exit_code == 2 and message in result.stderr
