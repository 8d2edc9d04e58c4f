import csv
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from caprelay.settings.file import load_settings
from support.commands import json_lines, run
from support.other_formats import cev, zipped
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


def test_another_banks_records_are_told_of_and_are_no_failure(tmp_path, caplog):
    zone = load_settings(bank_file(tmp_path)).bank()
    # The second bank stands as the first would with a failure.
    season = Season(zone, 0, [(at(7), "B", 2)])
    for time_s in every(15, 14):
        path = season.save(tmp_path, time_s)
        path.write_text(re.sub(r"^[^,]*", "Bank 1" if time_s < at(7) else "Bank 2", path.read_text()))
    (event,) = json_lines(run("history", tmp_path / "bank.toml", tmp_path, "--json").stdout)
    assert event["type"] == "unexplained_step" and "from 'Bank 2" in event["reason"]
    assert "name 2 recorders: 14 from 'Bank 1" in caplog.text


def test_no_record_is_left_out_in_silence(tmp_path, caplog):
    caplog.set_level("INFO")
    season, folder = Season(load_settings(bank_file(tmp_path)).bank()), tmp_path / "yard"
    for name in ("yard", "elsewhere"):
        (tmp_path / name).mkdir()
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    for day in range(5):
        path = season.save(tmp_path / "elsewhere", at(day))
    season.save(folder, at(-400))
    (folder / "C4_10007.TXT").write_text(cev(np.ones((8, 2)), per_cycle=4))
    files = {each.name: each.read_bytes() for each in (path, path.with_suffix(".dat"))}
    zipped(folder / "a.zip", files | {"inner.zip": "x", "lone.dat": "1", "meter.pqd": "1"})
    assert run("history", tmp_path / "bank.toml", folder).exit_code == 0
    for told in ("inner.zip: is an archive inside", "lone.dat: has no header", "PQDIF", "C4_10007.TXT", "used 7 of 11",
                 "250125-000000.cfg: is dated 300 days or more", "may be missed"):
        assert told in caplog.text


def test_month_first_dates_in_csv_files_follow_the_others(tmp_path):
    season = Season(load_settings(bank_file(tmp_path)).bank(), 0, CHANGES)
    for number, time_s in enumerate(every(15, 16)):
        start = datetime.fromtimestamp(time_s, UTC)
        rows = (f"{start:%m/%d/%Y %H:%M}:{n / season.rate_hz:09.6f},{','.join(map(str, row))},1\n"
                for n, row in enumerate(season.samples(time_s, 0.1).analog))
        names = ",".join(channel.id for channel in season.layout.analog)
        (tmp_path / f"{number}.csv").write_text(f"Time,{names},52A\n{''.join(rows)}")
    result = run("history", tmp_path / "bank.toml", tmp_path, "--json")
    assert mistakes(CHANGES, json_lines(result.stdout)) == ([], [])


def test_the_table_does_not_replace_a_record_or_the_bank_file(tmp_path):
    season = Season(load_settings(bank_file(tmp_path)).bank())
    run("convert", season.save(tmp_path, at(0)), tmp_path / "3.csv")
    (tmp_path / "3.csv").write_text(text := "Start,2026-03-02 12:00:00\n" + (tmp_path / "3.csv").read_text())
    (tmp_path / "260301-000000.cfg").unlink()
    for name, message in {"3.csv": "one of the records", "3.cff": "ends in .csv", "bank.toml": "not a CSV"}.items():
        assert message in run("history", tmp_path / "bank.toml", tmp_path, "--csv", tmp_path / name).stderr
    assert (tmp_path / "3.csv").read_text() == text


@pytest.mark.parametrize(("days", "verdict"), [([0], "too short to show a lasting change"), ([0, 2], "No lasting")])
def test_a_bank_is_not_called_unchanged_on_the_records_of_one_day(tmp_path, days, verdict):
    season = Season(load_settings(bank_file(tmp_path)).bank(), 0, [])
    for day in days:
        season.save(tmp_path, at(day, 2))
    text = run("history", tmp_path / "bank.toml", tmp_path, "--plot", tmp_path / "a.html").stdout
    assert verdict in text and verdict in (tmp_path / "a.html").read_text()
