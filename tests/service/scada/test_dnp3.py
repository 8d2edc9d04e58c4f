"""The outstation, against opendnp3 as the master and Wireshark's dissector."""

import socket
import subprocess
from contextlib import ExitStack, closing, contextmanager

import pytest
from py1815 import link

from caprelay.service.assembly import links
from caprelay.service.journal.journal import Journal
from caprelay.service.scada.dnp3.bookmark import FILE_NAME, Bookmark
from caprelay.service.scada.points import EVENT_TYPES
from support.dnp3_master import Master, utc_ms
from support.mosquitto import need
from support.outstation import outstation_of
from support.running import SIGNAL, Live, bank_file, made_up_events, played, service_on, stored_events
from support.simulate import simulate
from support.waiting import free_port, wait_for
from support.wire_tap import WireTap

ONLINE, COMM_LOST = 1, 4


@pytest.fixture
def port():
    return free_port()


def settings(folder, port, more=""):
    return bank_file(folder, f'[stress]\nmax_failures = 2\n[dnp3]\nlisten = "127.0.0.1:{port}"\n{more}')


@contextmanager
def serving(folder, port, failures="B*3@1.1 C@1.4", more=""):
    with (played(settings(folder, port, more), folder / "state", failures, seconds=2) as service,
          outstation_of(service) as outstation):
        yield service, outstation


def check_events(master, service, outstation):
    """Each event of the journal has come once, in order, with its time."""
    wait_for(lambda: outstation.health()["backlog"] == 0 and len(master.events()) >= service.journal.last_sequence)
    assert [(each["sequence"], EVENT_TYPES[each["type"]], each["count"], each["total"], each["utc_ms"])
            for each in master.events()] == [
        (each["sequence"], each["type"], each["count"] or 0, each["total"] or 0, utc_ms(each))
        for each in stored_events(service.state_dir)]


def test_a_master_reads_live_values_with_their_fractions(tmp_path, port):
    bank = settings(tmp_path, port)
    source = Live(simulate(bank, "B*2@1.1", seconds=60, **SIGNAL))
    with service_on(bank, source, tmp_path / "state", speed=2) as service:
        wait_for(lambda: service.status()["elapsed_s"] > 2)
        with outstation_of(service), Master(port) as master:
            got = master.statics()
        status = service.status()
    value = {key: each.value for key, each in got.items()}
    assert [key for key, each in got.items() if each.flags & 0x7F != ONLINE] == []
    assert [value["AI", index] for index in (0, 1, 2, 500, 501, 510, 511, 512, 50000, 50010)] == [
        1, 1, 1, 2, 2, 0, 2, 0, 0, 2]
    assert [value["BI", index] for index in (0, 1, 100, 101, 500, 501, 502)] == [1, 0, 1, 0, 1, 0, 1]
    assert value["AI", 5] == pytest.approx(60, abs=0.05)
    assert [value["AI", 600 + k] for k in range(3)] == pytest.approx([138e3 / 3**0.5] * 3, rel=0.03)
    assert [value["AI", 700 + k] for k in range(3)] == pytest.approx([0, -120, 120], abs=2)
    assert value["AI", 504] == pytest.approx(status["zones"]["north"]["locator"]["trip_pu"], rel=1e-6)
    assert ("AI", 605) not in got  # ia is not wired


def test_what_is_no_longer_measured_is_not_online_in_any_variation(tmp_path, port):
    with serving(tmp_path, port), Master(port) as master:
        got = master.statics()
        assert (got["AI", 600].flags, got["AI", 501].flags) == (COMM_LOST, ONLINE)
        for asked, answered in (((30, 3, 501, 501), "Group30Var3"), ((30, 3, 600, 600), "Group30Var1"),
                                ((30, 2, 701, 701), "Group30Var2"), ((1, 1, 501, 501), "Group1Var1")):
            n_heard = len(master.heard)
            master.tell("read", *asked)
            [answer] = wait_for(lambda n=n_heard: [each for each in master.heard[n:] if not each.is_event])
            assert (answer.form, answer.value) == (answered, round(got[answer.kind, asked[2]].value))


def test_each_event_comes_once_and_in_order_through_a_dropped_link_and_a_restart(tmp_path, port):
    with WireTap(port) as tap, Master(tap.port) as master:
        with serving(tmp_path, port) as (service, outstation):
            check_events(master, service, outstation)
            wait_for(lambda: service.reset(by="operator") and master.changes("AI", 29)[-1].unsolicited)
            check_events(master, service, outstation)
            tap.is_lossy = True
            service.reset(by="operator")
            wait_for(lambda: tap.lost)
            tap.cut()
            check_events(master, service, outstation)
            service.repaired(location="B", by="operator")
            wait_for(lambda: master.changes("AI", 50010)[-1].value == 0)
            check_events(master, service, outstation)
            tap.is_lossy = True
            service.reset(by="operator")
        with serving(tmp_path, port) as (service, outstation):
            check_events(master, service, outstation)

    failure = stored_events(tmp_path / "state", types=("element_failure",))[0]
    trip = stored_events(tmp_path / "state", types=("trip",))[0]
    assert (master.changes("AI", 50010)[0].value, master.changes("AI", 50010)[0].utc_ms) == (3, utc_ms(failure))
    on, off = master.changes("BI", 527)[:2]
    assert (on.value, off.value, on.utc_ms, off.utc_ms) == (1, 0, utc_ms(trip), utc_ms(trip))
    assert (master.events()[0]["zone"], master.events()[0]["location"], master.events()[0]["phase"]) == (1, 2, 2)

    def tshark(wanted):
        return subprocess.run([need("tshark"), "-r", tap.save(tmp_path / "dnp3.pcap", 20000), "-Y", wanted],
                              capture_output=True, text=True, check=True).stdout

    assert "Unsolicited Response" in tshark("dnp3.al.func == 130 && dnp3.al.timestamp")
    assert tshark("_ws.malformed || _ws.expert.severity >= warning") == ""


@pytest.mark.parametrize(("more", "poll_ms"), [("", 0), ("unsolicited = false\nfragment_bytes = 249", 50)])
def test_a_backlog_far_larger_than_the_buffer_comes_whole(tmp_path, port, more, poll_ms):
    (tmp_path / "state").mkdir()
    with closing(Journal(tmp_path / "state")) as journal:
        journal.commit(made_up_events(300), {})
    with serving(tmp_path, port, more=more) as (service, outstation), Master(port, poll_ms) as master:
        check_events(master, service, outstation)
    assert poll_ms == 0 or not any(each.unsolicited for each in master.heard)


def test_confirmed_and_withdrawn_failures_reach_the_master(tmp_path, port):
    (tmp_path / "state").mkdir()
    events = [made_up_events(1, 3 * k, kind)[0] for k, kind in enumerate(
        ("fuse_blown", "failure_confirmed", "failure_withdrawn"))]
    events[1] |= {"of": "fuse_blown"}
    events[2] |= {"of": "fuse_blown", "total": 0, "was_confirmed": True}
    with closing(Journal(tmp_path / "state")) as journal:
        journal.commit(events, {})
    with serving(tmp_path, port, failures="") as (service, outstation), Master(port) as master:
        check_events(master, service, outstation)
    assert [(each["type"], each["of_fuses"], each["was_confirmed"]) for each in master.events()] == [
        (2, 1, 0), (3, 1, 0), (4, 1, 1)]
    assert [(each.value, each.utc_ms) for each in master.changes("AI", 50001)] == [
        (1, utc_ms(events[0])), (0, utc_ms(events[2]))]
    assert [master.changes("BI", index)[0].utc_ms for index in (523, 524)] == list(map(utc_ms, events[1:]))


def test_a_change_of_state_is_an_event_and_a_control_is_refused(tmp_path, port):
    with serving(tmp_path, port) as (service, _), Master(port) as master:
        assert master.statics()["BI", 101].value
        master.tell("operate")
        assert wait_for(lambda: master.commands) == ["INIT"]  # the master saw nothing selected or operated
        service.repaired(by="operator")
        assert wait_for(lambda: master.changes("AI", 501))[-1].value == 0
        assert wait_for(lambda: master.changes("BI", 502))[-1].value == 0


def request(body, source=1):
    return link.build(0xC4, 10, source, b"\xc0\xc0" + body)


def test_only_a_connection_that_speaks_as_the_master_displaces_it(tmp_path, port):
    read_state = b"\x01\x1e\x01\x00\x01\x01"
    with serving(tmp_path, port, more="unsolicited = false"), ExitStack() as stack:
        def connect():
            return stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=60))

        old = connect()
        for _ in range(20):
            old.sendall(request(read_state))
            assert old.recv(300)
            connect().sendall(b"GET / HTTP/1.0\r\n\r\n" + request(read_state, source=2))
        (new := connect()).sendall(request(read_state))
        assert new.recv(300) and old.recv(300) == b""


def test_a_request_for_the_same_points_many_times_is_refused(tmp_path, port):
    with (serving(tmp_path, port, more="unsolicited = false"),
          socket.create_connection(("127.0.0.1", port), timeout=60) as client):
        client.sendall(request(b"\x01" + b"\x3c\x01\x06" * 80))
        answer = link.parse(client.recv(300)).payload
    assert (len(answer), answer[4]) == (5, 4)  # no objects, and a parameter error


@pytest.mark.parametrize("text", ["", "[2", "null", '[2, "of another journal"]', '[9, "test-8"]', "[1e999, 0]"])
def test_a_bookmark_that_does_not_fit_the_journal_loses_nothing(tmp_path, text):
    with closing(Journal(tmp_path)) as journal:
        journal.commit(made_up_events(3), {})
        (tmp_path / FILE_NAME).write_text('[2, "test-1"]')
        assert Bookmark(tmp_path, journal).sequence == 2
        (tmp_path / FILE_NAME).write_text(text)
        assert Bookmark(tmp_path, journal).sequence == 0


@pytest.mark.parametrize("cause", ["dnp3 extra", "already in use"])
def test_an_outstation_that_cannot_start_is_an_alarm(tmp_path, port, monkeypatch, cause):
    if cause == "dnp3 extra":
        monkeypatch.setattr(links, "find_spec", lambda _: None)
    bank = settings(tmp_path, port)
    service = service_on(bank, simulate(bank, seconds=0.2, **SIGNAL), tmp_path / "state")
    with socket.create_server(("127.0.0.1", port)), ExitStack() as stack:
        links.start_links(stack, service, None, None)
        [alarm] = wait_for(lambda: service.status()["service"]["alarms"])
    assert alarm["element"] == "dnp3" and cause in alarm["message"]
