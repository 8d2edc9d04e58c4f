import json

import comtrade
import numpy as np
import pytest

from caprelay.records.journal.oscillograms import find_record
from caprelay.records.source import open_source, read_all
from support.commands import json_lines, run
from support.running import SIGNAL, bank_file, failures_in, played, stored_events
from support.simulate import samples, simulate
from support.waiting import wait_for


def replayed(bank, record):
    result = run("replay", bank, record, "--json")
    assert result.exit_code == 0, result.stderr
    return json_lines(result.stdout)


def test_a_record_holds_the_samples_around_its_event_and_marks_it(tmp_path):
    bank = bank_file(tmp_path)
    with played(bank, tmp_path, "B*2@3.5", seconds=5, speed=20):
        pass
    failure, alarm = stored_events(tmp_path)
    assert failure["record"] == alarm["record"]
    record = open_source(find_record(tmp_path, failure["record"]))
    block, rate_hz = read_all(record), SIGNAL["rate_hz"]
    first = round((failure["onset_s"] - record.config.trigger_s) * rate_hz)
    assert record.config.trigger_s >= 2
    assert (first + len(block)) / rate_hz == pytest.approx(failure["reported_s"] + 0.5, abs=0.002)
    whole = samples(simulate(bank, "B*2@3.5", seconds=5, **SIGNAL))
    np.testing.assert_allclose(block.analog, whole.analog[first : first + len(block)], rtol=1e-6)
    assert record.layout.status == ("52A", "element_failure B", "alarm failure")
    assert block.status[:, 0].all()
    assert first + block.status[:, 1].argmax() == round(failure["reported_s"] * rate_hz)


def test_replaying_a_record_reproduces_its_event_with_the_total_and_the_trip(tmp_path):
    bank = bank_file(tmp_path, "[stress]\nmax_failures = 3\n")
    with played(bank, tmp_path, "B*2@1.2 B@5 B@28", seconds=29):
        pass
    _, second, third = stored_events(tmp_path, types=("element_failure",))
    (trip,) = stored_events(tmp_path, types=("trip",))
    assert trip["record"] == third["record"] != second["record"]
    again = replayed(bank, find_record(tmp_path, second["record"]))
    assert failures_in(again)[-1] == ("B", 1, 3)
    assert again[-1]["time"][:22] == second["time"][:22]
    again = replayed(bank, find_record(tmp_path, trip["record"]))
    assert (failures_in(again)[-1], again[-1]["type"]) == (("B", 1, 4), "trip")


def test_a_record_copied_without_its_state_still_shows_the_failure(tmp_path):
    bank = bank_file(tmp_path)
    with played(bank, tmp_path, "C*2@4", seconds=5):
        pass
    record = find_record(tmp_path, stored_events(tmp_path)[0]["record"])
    assert json.loads(record.with_suffix(".state.json").read_text())["format"] == 1
    record.with_suffix(".state.json").write_text('{"format": 1, "zones": {"north": 7}}')
    assert failures_in(replayed(bank, record)) == [("C", 2, 2)]
    record.with_suffix(".state.json").unlink()
    assert failures_in(replayed(bank, record)) == [("C", 2, 2)]


@pytest.mark.parametrize(("limit", "kept"), [("max_records = 2", [False, True, True]), ("max_records = 0", [])])
def test_the_oldest_records_go_first(tmp_path, limit, kept):
    with played(bank_file(tmp_path, f"[oscillography]\n{limit}\n"), tmp_path, "A@1.2 B@2.2 C@3.2", seconds=4):
        pass
    failures = stored_events(tmp_path, types=("element_failure",))
    assert len(failures) == 3
    assert [bool(find_record(tmp_path, event["record"])) for event in failures if "record" in event] == kept
    assert len(list(tmp_path.glob("records/*"))) == 3 * sum(kept)


def test_a_banks_name_stays_text_in_the_file_name_and_the_header(tmp_path):
    with played(bank_file(tmp_path, name='../Süd, "1"/$(x)'), tmp_path / "state", "A@1.2"):
        pass
    (path,) = tmp_path.rglob("*.cfg")
    assert path.relative_to(tmp_path).parts[:2] == ("state", "records")
    assert path.name.endswith("Z_S-d-1-x_element-failure.cfg")
    record = comtrade.load(str(path))
    assert (record.station_name.split(), record.rec_dev_id) == (["../Süd", "1", "/$(x)"], "caprelay")
    assert find_record(tmp_path / "state", f"../records/{path.stem}") is None


def test_a_record_that_cannot_be_written_is_an_alarm_and_the_event_is_kept(tmp_path):
    (tmp_path / "records").write_text("in the way")
    with played(bank_file(tmp_path), tmp_path, "A@1.2") as service:
        wait_for(lambda: service.status()["service"]["alarms"])
    assert failures_in(stored_events(tmp_path)) == [("A", 1, 1)]
    assert stored_events(tmp_path)[-1]["element"] == "oscillography"
