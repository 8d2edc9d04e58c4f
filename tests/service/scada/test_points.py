"""One description of the points serves every protocol and the manual."""

import csv
import json
import math
import struct
from collections import Counter
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from caprelay.bank.examples import example_path
from caprelay.cli._idle_relay import idle_relay
from caprelay.common.tables import Table
from caprelay.records.journal.query import EVENT_TYPES
from caprelay.service.journal.journal import Journal
from caprelay.service.mqtt import messages
from caprelay.service.scada import points
from caprelay.service.scada.dnp3.statics import Statics
from caprelay.service.scada.listing import point_rows
from caprelay.service.scada.modbus.registers import Registers
from caprelay.service.scada.point_list import PointList
from caprelay.service.scada.snapshot import take_snapshot
from caprelay.settings import protection, svc, svc_elements
from caprelay.settings.file import load_settings
from support import point_tables
from support.commands import run
from support.publishing import check_schema
from support.running import bank_file, made_up_events, played

ROOT = Path(__file__).parents[3]
EXAMPLES = sorted((ROOT / "firmware_py/caprelay/bank/examples").glob("*.toml"))
FORMATS = {"bit": ">H", "u16": ">H", "u32": ">I", "float": ">f"}


def test_the_manual_shows_the_points_as_they_are():
    assert point_tables.PAGE.read_text() == point_tables.current_page(), "run `make point-tables`"


def test_every_protection_function_has_a_code():
    tables = [table for module in (protection, svc, svc_elements) for table in vars(module).values()
              if isinstance(table, type) and issubclass(table, Table)]
    names = {field.alias for table in tables for field in table.model_fields.values() if field.alias}
    assert {"59NU", "87B"} <= {name for name in names if name[0].isdigit()} <= set(points.FUNCTIONS)


def test_every_type_of_event_has_a_code():
    assert set(EVENT_TYPES) <= set(points.EVENT_TYPES), "append it to EVENT_TYPES in service/scada/points.py"


@pytest.mark.parametrize("path", [*EXAMPLES, *ROOT.glob("examples/svc/svc*.toml")], ids=lambda path: path.stem)
def test_no_two_points_share_an_address_and_every_location_has_one(path):
    settings = load_settings(path)
    rows = point_rows(PointList(settings, idle_relay(settings).status()))
    taken = Counter((row["dnp3_type"], row["dnp3_index"]) for row in rows if row["dnp3_type"])
    for row in rows:
        if row["modbus_register"] is not None:
            bits = [row["modbus_bit"]] if row["type"] == "bit" else range(8 * struct.calcsize(FORMATS[row["type"]]))
            taken.update(16 * row["modbus_register"] + bit for bit in bits)
    assert max(taken.values()) == 1
    assert {(bank.name, f"{place.label} total") for bank in settings.banks for place in bank.circuit.locations} <= {
        (row["zone"], row["name"]) for row in rows if row["dnp3_index"] and row["modbus_register"]}


def test_every_protocol_gives_the_same_value_where_the_list_says(tmp_path):
    with played(example_path("double-wye"), tmp_path / "state", "Br*2@1.2", seconds=2) as service:
        snapshot, image = take_snapshot(service), Registers(service).image()
    statics = Statics()
    statics.update(snapshot)
    sent = {kind: body for (_, kind), body in messages.slow_messages(snapshot).items()}
    sent["metering"] = messages.metering(snapshot)
    for kind, body in sent.items():
        check_schema(kind, json.loads(json.dumps(body)))
    values = {}
    for row, reading in zip(point_rows(snapshot.point_list),
                            (each for each in snapshot.readings if each.placed.exists), strict=False):
        [value] = struct.unpack_from(FORMATS[row["type"]], image, 2 * row["modbus_register"])
        values[row["name"]] = value = value >> row["modbus_bit"] & 1 if row["type"] == "bit" else value
        expected = pytest.approx(value, rel=1e-6, nan_ok=True)
        if row["dnp3_type"]:
            index = row["dnp3_index"]
            assert (statics.binaries[index].state if row["type"] == "bit" else statics.analogs[index].value) == expected
        if row["mqtt"]:
            found = sent
            for key in reading.placed.mqtt:
                found = found[key]
            assert (math.nan if found is None else reading.placed.point.number(found)) == expected
    assert [values[f"{name} total"] for name in ("B-right", "place 6", "phase B", "B-left")] == [2, 2, 2, 0]


def test_modbus_holds_the_newest_events(tmp_path):
    (tmp_path / "state").mkdir()
    events = made_up_events(20) + made_up_events(1, 22, "failure_confirmed")
    events += made_up_events(1, 25, "failure_withdrawn")
    events[-1] |= {"of": "element_failure", "total": 0, "was_confirmed": True, "time": "2026-06-01T12:00:01.250100Z"}
    with closing(Journal(tmp_path / "state")) as journal:
        journal.commit(events, {})
    with played(bank_file(tmp_path), tmp_path / "state", seconds=0.2) as service:
        image = Registers(service).image()
    logged = [struct.unpack_from(">I9H2xIH", image, 2 * register) for register in range(100, 440, 20)]
    assert logged[0] == (22, 4, 1, 2, 2, 1, 0, 0, 1, 1, datetime.fromisoformat("2026-06-01T12:00:01Z").timestamp(), 250)
    assert logged[1][:2] == (21, 3)
    assert [event[0] for event in logged] == [*range(22, 6, -1), 0]


def test_the_command_lists_the_points_and_a_name_stays_text_in_a_spreadsheet(tmp_path):
    bank = bank_file(tmp_path, name="=1+1")
    [row] = [row for row in json.loads(run("points", bank, "--json").stdout) if row["name"] == "phase B total"]
    assert (row["zone"], row["modbus_register"], row["dnp3_type"], row["dnp3_index"]) == ("=1+1", 511, "AI", 511)
    assert {row["zone"] for row in csv.DictReader(run("points", bank, "--csv").stdout.splitlines())} == {"", "'=1+1"}
    assert ["=1+1", "any_trip", "bit", "500.1", "BI", "501"] in [
        line.split()[:6] for line in run("points", bank).stdout.splitlines()]
