"""Today's relay carries on from a state folder of the release, and answers on its ports as the release did.

In that folder the operator took a null, two elements failed in B-left and one in C-right, and an overvoltage
that has gone latched the trip. While the relay was off, one more failed in A-left; `later.cfg` shows the bank then.
"""

import io
import json
import math
import sqlite3
import struct
import zipfile
from contextlib import closing

import pytest

from compatibility.programs import visit_the_service
from compatibility.shapes import VERSION_1, lost, promised, shape

N_STORED = 11  # events in the stored journal
# By address, as the release answered.
WORDS = dict.fromkeys([*range(520, 532), *range(540, 552)], 0) | {
    0: 1, 1: 3, 3: 1, 6: 0, 7: 1, 501: 2, 502: 3, 503: 0, 510: 0, 511: 2, 512: 1, 524: 2, 530: 1}
FLOATS = {8: 50.0, 504: 0.945, 506: 1.1, 560: 0.927, 562: math.nan, 564: 0.927, 568: 0.945, 572: 0.925, 576: 0.922,
          580: 0.931, 600: 76945, 602: 75922, 604: 75744, 606: 509.4, 608: math.nan, 610: 179.94, 612: 179.35,
          614: 178.86, 616: math.nan, 618: 0.962, 700: 0.0, 702: -120.6, 704: 120.37, 706: -178.08, 710: 90.01,
          712: -30.28, 714: -149.97, 718: 26.91}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return visit_the_service(tmp_path_factory.mktemp("service"))


def test_the_journal_keeps_every_event_with_every_value(seen):
    with closing(sqlite3.connect(f"{(VERSION_1 / 'state' / 'journal.sqlite').as_uri()}?immutable=1", uri=True)) as file:
        stored = [json.loads(body) for body, in file.execute("SELECT json FROM events ORDER BY sequence")]
    assert len(stored) == N_STORED
    assert [{key: served[key] for key in event} for event, served in zip(stored, seen.events, strict=False)] == stored
    assert seen.status["service"]["alarms"] == []


def test_the_counts_are_restored(seen):
    places = seen.status["zones"]["north"]["locator"]["locations"]
    assert {place["label"]: place["total"] for place in places if place["total"]} == {"B-left": 2, "C-right": 1}


def test_the_baseline_is_restored_so_that_what_changed_meanwhile_is_reported(seen):
    """The baseline is old by now, so drift could explain the step too, and it is not counted."""
    step, = (event for event in seen.events[N_STORED:]
             if event["type"] in ("element_failure", "unexplained_step", "trip"))
    assert step["type"] == "unexplained_step"
    assert [(each["phase"], each["section"], each["count"]) for each in step["candidates"][0]] == [("A", "left", 1)]
    assert lost(promised("unexplained_step"), shape(step)) == []


def test_the_null_is_restored(seen):
    null_pu = seen.status["zones"]["north"]["unbalance"]["60N"]["lanes"][0]["null_pu"]
    assert null_pu == pytest.approx([0.00573934, 0.00257726], rel=1e-5)


def test_the_trip_is_still_latched_though_its_cause_has_gone(seen):
    assert seen.status["zones"]["north"]["trips"] == []
    assert seen.status["contacts"]["trip"]


def test_routes_topics_and_the_commands_of_a_running_relay_keep_their_fields(seen):
    assert lost(promised("served"), seen.shapes) == []


def test_events_come_in_pages_and_their_record_as_an_archive(seen):
    assert [[event["sequence"] for event in page] for page in seen.pages] == [[3, 4], [2, 3, 4]]
    names = zipfile.ZipFile(io.BytesIO(seen.archive)).namelist()
    assert {name.rpartition(".")[2] for name in names} >= {"cfg", "dat"}


@pytest.mark.parametrize("function", [3, 4])
def test_modbus_addresses_keep_their_meaning(seen, function):
    data = seen.registers[function]
    words = struct.unpack(">1000H", data)
    assert {address: words[address] for address in WORDS} == WORDS
    assert {address: struct.unpack_from(">f", data, 2 * address)[0] for address in FLOATS} == pytest.approx(
        FLOATS, rel=0.005, abs=0.001, nan_ok=True)
    assert words[2] & 0b10111 == 0b10001  # an alarm, and the broker; bit 3 depends on this computer's clock
    assert words[4:6] in [(0, sequence) for sequence in range(len(seen.events), len(seen.events) + 3)]
    assert words[500] & 0b110111 == 0b000101
    contacts = 0b10010011  # alarm, trip, and the lamps of B-left and C-right
    assert (words[12] & 0xFF, seen.bits) == (contacts, [bytes([contacts])] * 2)
