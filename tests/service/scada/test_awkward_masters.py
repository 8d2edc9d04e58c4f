"""DNP3 masters that wait to be spoken to, confirm late, have the wrong address, or meet a reload or damage."""

import socket
from contextlib import closing

import pytest
from py1815 import link

from caprelay.records.journal.file import JOURNAL_NAME
from caprelay.service.journal.journal import Journal
from caprelay.service.scada.dnp3.event_feed import EventFeed
from caprelay.service.scada.dnp3.statics import Statics
from support.dnp3_master import Master
from support.outstation import outstation_of
from support.running import bank_file, made_up_events, played
from support.waiting import free_port, wait_for

RESPONSE, UNSOLICITED = 129, 130
ENABLE_CLASS_1, READ_CLASS_1, READ_STATE = b"\x14\x3c\x02\x06", b"\x01\x3c\x02\x06", b"\x01\x1e\x01\x00\x01\x01"


class BareMaster:
    """It says only what the test tells it to."""

    def __init__(self, port):
        self._link = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._frames, self._segments, self.close = link.FrameReader(), [], self._link.close

    def say(self, body, control=0xC0, addresses=(10, 1)):
        self._link.sendall(link.build(0xC4, *addresses, bytes([0xC0, control]) + body))

    def hear(self, function):
        """The next fragment with that function code."""
        fragment = b""
        while True:
            while not self._segments:
                data = self._link.recv(4096)
                assert data
                self._segments += [frame.payload for frame in self._frames.feed(data)]
            fragment += (segment := self._segments.pop(0))[1:]
            if segment[0] & 0x80:
                if fragment[1] == function:
                    return fragment
                fragment = b""

    def confirm(self, fragment):
        self.say(b"\x00", 0xC0 | fragment[0] & 0x1F)


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def service(tmp_path, port):
    bank = bank_file(tmp_path, f'[dnp3]\nlisten = "127.0.0.1:{port}"\nconfirm_s = 0.3\n')
    with played(bank, tmp_path / "state", "B@1.1", seconds=1.5) as service:
        yield service


def test_a_silent_master_is_spoken_to_once_its_old_connection_has_ended(service, port):
    with outstation_of(service), closing(BareMaster(port)) as old:
        old.say(READ_STATE)
        old.hear(RESPONSE)
        with closing(BareMaster(port)) as new:
            old.hear(UNSOLICITED)
            old.hear(UNSOLICITED)
            old.close()
            assert new.hear(UNSOLICITED)[2] & 0x80  # the restart


def test_events_that_are_never_confirmed_stay_through_retries_polls_and_writes(service, port):
    with outstation_of(service) as outstation:
        with closing(BareMaster(port)) as master:
            fragment = master.hear(UNSOLICITED)
            while not (events := fragment[4:]):  # on a busy machine, the empty first one may be confirmed too late
                master.confirm(fragment)
                master.say(ENABLE_CLASS_1)
                fragment = master.hear(UNSOLICITED)
            assert master.hear(UNSOLICITED)[4:] == events
            master.say(READ_CLASS_1, 0xC1)
            assert wait_for(lambda: master.hear(RESPONSE)[4:]) == events
            master.say(b"\x02\x32\x01\x07\x01" + bytes(6), 0xC2)  # the time
            assert master.hear(RESPONSE)[3] == 2  # object unknown
        assert outstation.health()["backlog"] == service.journal.last_sequence
        with Master(port) as master:
            wait_for(lambda: [event["sequence"] for event in master.events()][:2] == [1, 2])


def test_a_master_with_other_addresses_is_named_in_the_log_once(service, port, caplog):
    with outstation_of(service) as outstation, closing(BareMaster(port)) as master:
        for _ in range(3):
            master.say(READ_STATE, addresses=(4, 3))
        wait_for(lambda: outstation.health()["misaddressed"] == 3)
    assert caplog.text.count("from link address 3 to 4") == 1


def test_a_change_of_state_is_not_lost_to_a_reload_that_changes_the_points(service, tmp_path):
    feed = EventFeed(service, Statics())
    service.repaired(by="operator")
    bank = tmp_path / "bank.toml"
    bank.write_text(bank.read_text().replace("vn =", "vod ="))
    service.reload(by="operator")
    feed.scan()
    changes = {event.index: event.point for event in feed.buffers.peek(2)}
    assert changes[501].value == 0 and 50000 not in changes


def test_a_journal_that_is_lost_under_a_backlog_costs_no_event(tmp_path, port):
    (state := tmp_path / "state").mkdir()
    with closing(Journal(state)) as journal:
        journal.commit(made_up_events(100), {})
    bank = bank_file(tmp_path, f'[dnp3]\nlisten = "127.0.0.1:{port}"\n')
    with played(bank, state, seconds=0.2) as service, outstation_of(service):
        (state / JOURNAL_NAME).unlink()
        with Master(port) as master:
            wait_for(lambda: service.status()["service"]["alarms"]
                     and any(event["sequence"] > 100 for event in master.events()))
            assert list(dict.fromkeys(event["sequence"] for event in master.events()))[:101] == list(range(1, 102))


def test_a_trip_says_which_function_and_stage_it_was(tmp_path, port):
    (state := tmp_path / "state").mkdir()
    names = ["50P", "50P2", "59NU fast", "59N", "592", "59C3", "60N alarm", "rack_fault", "50 or so", "49 alarm"]
    with closing(Journal(state)) as journal:
        journal.commit([event | {"element": name}
                        for name, event in zip(names, made_up_events(10, kind="trip"), strict=True)], {})
    bank = bank_file(tmp_path, f'[dnp3]\nlisten = "127.0.0.1:{port}"\n')
    with played(bank, state, seconds=0.2) as service, outstation_of(service), Master(port) as master:
        wait_for(lambda: len(master.events()) >= len(names))
    assert [(event["function"], event["stage"]) for event in master.events()[:10]] == [
        (16, 1), (16, 2), (5, 3), (23, 1), (13, 2), (12, 3), (7, 1), (4, 1), (65535, 0), (20, 1)]
