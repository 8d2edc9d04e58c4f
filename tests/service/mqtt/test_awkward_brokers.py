"""Brokers that refuse topics, limit packets, retain nothing, know only 3.1.1, or stay away."""

import math
import select
import shutil
import socket
import threading
from contextlib import closing, contextmanager, suppress

import pytest

from caprelay.service.journal.journal import Journal
from caprelay.service.mqtt import client_id as client_id_module
from caprelay.service.mqtt import session as session_module
from caprelay.service.mqtt.client_id import client_id
from support.mosquitto import Mosquitto
from support.publishing import check_schema, publishing
from support.running import bank_file, made_up_events, played, stored_events
from support.waiting import wait_for

LONG_NOTE = "x" * 900


@pytest.fixture
def service(tmp_path):
    with played(bank_file(tmp_path), tmp_path / "state", "B*2@1.1", seconds=1.5) as service:
        yield service


def writable(*kinds):
    return "topic read #\n" + "".join(f"topic write caprelay/+/{kind}\n" for kind in kinds)


def alarms(service):
    return {alarm["element"]: alarm["message"] for alarm in service.status()["service"]["alarms"]}


def wait_for_all_events(heard, service):
    wait_for(lambda: {event["sequence"] for event in heard.bodies("event")}
             == set(range(1, service.journal.last_sequence + 1)))


def n_wills(heard):
    return sum(body["state"] == "lost" for body in heard.bodies("status"))


def test_refused_metering_shows_in_the_status_and_the_log_but_operates_no_contact(tmp_path, service, caplog):
    with (Mosquitto(tmp_path, acl=writable("status", "event", "counts")) as broker,
          publishing(service, broker.url) as publisher):
        assert "caprelay/north/metering: Not authorized" in wait_for(lambda: publisher.health()["problem"])
        wait_for(lambda: "metering: Not authorized" in caplog.text)
        assert publisher.health()["alarms"] == []


def test_refused_counts_and_metering_raise_an_alarm_if_asked_and_come_once_they_are_allowed(tmp_path, service):
    with Mosquitto(tmp_path, acl=writable("status", "event")) as broker:
        heard = broker.subscribe()
        with publishing(service, broker.url, every_s=0.2, alarm_after_s=1) as publisher:
            wait_for(lambda: publisher.health()["refused"] == ["caprelay/north/counts", "caprelay/north/metering"])
            assert "caprelay/north/counts: Not authorized" in wait_for(lambda: alarms(service).get("mqtt refused"))
            wait_for_all_events(heard, service)
            broker.allow(writable("+"))
            assert wait_for(lambda: heard.bodies("counts"))[0]["total"] == 2
            wait_for(lambda: not publisher.health()["alarms"] and not publisher.health()["problem"])
        assert broker.n_connections() == 1


def test_refused_events_wait_on_the_same_connection_with_no_false_will(tmp_path, service, monkeypatch):
    monkeypatch.setattr(session_module, "REFUSED_RETRY_S", 0.1)
    with Mosquitto(tmp_path, "log_type all", acl=writable("status", "counts", "metering")) as broker:
        heard = broker.subscribe()
        with publishing(service, broker.url) as publisher:
            wait_for(lambda: (broker.folder / "log").read_text().count("Denied PUBLISH") > 8)
            assert publisher.health()["backlog"] >= 2 and service.journal.sent == 0
            assert "refused an event" in wait_for(lambda: alarms(service))["mqtt refused"]
            broker.allow(writable("+"))
            wait_for_all_events(heard, service)
        assert (broker.n_connections(), n_wills(heard)) == (1, 0)
    sequences = [event["sequence"] for event in heard.bodies("event")]
    assert sequences == list(range(1, len(sequences) + 1))


def test_an_accepted_event_does_not_hide_a_refused_one_before_it(tmp_path):
    (state := tmp_path / "state").mkdir()
    events = made_up_events(3)
    events[1]["bank"] = "south"
    with closing(Journal(state)) as journal:
        journal.commit(events, {})
    with (Mosquitto(tmp_path, acl="topic readwrite caprelay/north/+\n") as broker,
          played(bank_file(tmp_path), state, seconds=0.2) as service, publishing(service, broker.url) as publisher):
        wait_for(lambda: publisher.health()["refused"])
    assert stored_events(state)[1]["bank"] == "south" and service.journal.sent == 1


@pytest.mark.parametrize(("line", "options"), [("max_packet_size 450", {}),
                                               ("message_size_limit 450", {"max_packet_bytes": 450})])
def test_every_event_passes_a_packet_limit_and_what_cannot_is_an_alarm(tmp_path, service, line, options):
    reset = service.reset(by="operator", note=LONG_NOTE)
    with Mosquitto(tmp_path, line) as broker:
        heard = broker.subscribe()
        with publishing(service, broker.url, alarm_after_s=1, **options) as publisher:
            wait_for(lambda: "450 bytes, too few for caprelay/north/" in alarms(service).get("mqtt refused", ""))
            wait_for_all_events(heard, service)
            assert publisher.health()["shortened"] >= 1
        assert (broker.n_connections(), n_wills(heard)) == (1, 0)
    short = heard.bodies("event")[reset["sequence"] - 1]
    assert short == {key: value for key, value in reset.items() if key not in ("note", "message")} | {"truncated": True}
    for kind in ("event", "status", "metering"):
        assert heard.bodies(kind)
        for body in heard.bodies(kind):
            check_schema(kind, body)


def test_a_limit_that_the_broker_does_not_announce_is_found(tmp_path, service):
    service.reset(by="operator", note=LONG_NOTE)
    with Mosquitto(tmp_path, "message_size_limit 1900") as broker:
        heard = broker.subscribe()
        with publishing(service, broker.url):
            wait_for_all_events(heard, service)
        assert broker.n_connections() > 1


def test_a_broker_without_retained_messages_is_told_the_state_again_and_again(tmp_path, service):
    with Mosquitto(tmp_path, "retain_available false") as broker:
        with publishing(service, broker.url, every_s=0.2) as publisher:
            wait_for(lambda: publisher.health()["backlog"] == 0)
            late = broker.subscribe()
            wait_for(lambda: late.bodies("counts") and late.bodies("status"))
        assert broker.n_connections() == 1


def test_the_status_is_repeated_after_an_earlier_connections_will_is_due(tmp_path, service, monkeypatch):
    monkeypatch.setattr(session_module, "OLD_WILL_S", 0.3)
    with Mosquitto(tmp_path) as broker:
        heard = broker.subscribe()
        with publishing(service, broker.url):
            first, second = wait_for(lambda: heard.bodies("status")[1:] and heard.bodies("status"))[:2]
    assert first == second


@contextmanager
def hanging_up_on_version_5(broker, n_times=math.inf):
    """The URL of a door to the broker that closes without a word when it hears MQTT 5."""
    def attend():
        n_heard = 0
        with suppress(OSError):
            while True:
                with door.accept()[0] as client, suppress(ConnectionError):
                    data = client.recv(4096)
                    if data[data.index(b"MQTT") + 4] == 5 and (n_heard := n_heard + 1) <= n_times:
                        continue
                    with socket.create_connection(("127.0.0.1", broker.port)) as inner:
                        sender = client
                        while data:
                            (inner if sender is client else client).sendall(data)
                            sender = select.select([client, inner], [], [])[0][0]
                            data = sender.recv(4096)

    with socket.create_server(("127.0.0.1", 0)) as door:
        threading.Thread(target=attend, daemon=True).start()
        yield f"mqtt://127.0.0.1:{door.getsockname()[1]}"
        door.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("retain", [True, False])
def test_a_broker_that_hangs_up_on_version_5_is_spoken_to_in_3(tmp_path, service, retain):
    with Mosquitto(tmp_path, f"retain_available {str(retain).lower()}") as broker:
        heard = broker.subscribe()
        with hanging_up_on_version_5(broker) as url, publishing(service, url, retain=retain) as publisher:
            wait_for_all_events(heard, service)
            assert publisher.health()["version"] == "3.1.1"


def test_one_hang_up_as_in_a_restart_does_not_hide_refusals_behind_version_3(tmp_path, service):
    with (Mosquitto(tmp_path, acl=writable("status", "counts", "metering")) as broker,
          hanging_up_on_version_5(broker, n_times=1) as url, publishing(service, url) as publisher):
        assert wait_for(lambda: publisher.health()["version"]) == "5"
        wait_for(lambda: publisher.health()["refused"])
    assert service.journal.sent == 0


def test_a_version_3_broker_that_hangs_up_on_a_large_packet_is_explained(tmp_path, service):
    with Mosquitto(tmp_path, "max_packet_size 600") as broker, hanging_up_on_version_5(broker) as url:
        with publishing(service, url) as publisher:
            assert "max_packet_bytes" in wait_for(lambda: publisher.health()["problem"])
        heard = broker.subscribe()
        with publishing(service, url, max_packet_bytes=600):
            wait_for_all_events(heard, service)


def test_two_relays_from_one_card_stay_connected(tmp_path):
    bank = bank_file(tmp_path)
    with played(bank, tmp_path / "one", seconds=0.2):
        pass
    shutil.copytree(tmp_path / "one", tmp_path / "two")
    with (Mosquitto(tmp_path) as broker, played(bank, tmp_path / "one", seconds=0.2) as one,
          played(bank, tmp_path / "two", seconds=0.2) as two):
        assert one.journal.identity == two.journal.identity
        heard = broker.subscribe()
        with publishing(one, broker.url), publishing(two, broker.url):
            for relay in (one, two, one, two):
                sent = relay.reset(by="operator")
                wait_for(lambda sent=sent: sent in heard.bodies("event"))
        assert (broker.n_connections(), n_wills(heard)) == (2, 0)


@pytest.mark.parametrize("file", ["firmware/devicetree/base/serial-number", "class/net/eth0/address"])
def test_the_same_card_in_another_board_has_another_id(tmp_path, monkeypatch, file):
    monkeypatch.setattr(client_id_module, "SYSFS", tmp_path)
    (tmp_path / file).parent.mkdir(parents=True)
    ids = []
    for text in ("one", "two", "one"):
        (tmp_path / file).write_text(text)
        ids.append(client_id("journal", "north", tmp_path))
    assert ids[0] == ids[2] != ids[1]


def test_a_broker_that_stays_away_is_an_alarm_only_if_the_settings_ask(tmp_path, service):
    with Mosquitto(tmp_path) as broker:
        broker.stop()
        with (publishing(service, broker.url, client_id="other") as patient,
              publishing(service, broker.url, alarm_after_s=1) as publisher):
            assert "nothing listens" in wait_for(lambda: alarms(service))["mqtt"]
            assert patient.health()["alarms"] == []
            broker.start()
            wait_for(lambda: not publisher.health()["alarms"])
