import json
import socket
import subprocess
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from caprelay.common.errors import InputError
from caprelay.service.assembly.links import start_links
from caprelay.service.journal.journal import Journal
from caprelay.service.mqtt import session as session_module
from caprelay.service.mqtt.broker import find_broker
from caprelay.service.mqtt.watcher import listen
from caprelay.settings.service import MqttTable
from support.commands import json_lines, run
from support.mosquitto import Mosquitto, make_certificates, need
from support.publishing import check_schema, publishing
from support.running import SIGNAL, bank_file, failures_in, made_up_events, played, service_on, stored_events
from support.simulate import simulate
from support.waiting import wait_for


def problem(service, url, folder=Path(), **options):
    with publishing(service, url, folder, **options) as publisher:
        return wait_for(lambda: publisher.health()["problem"])


@pytest.fixture
def service(tmp_path):
    with played(bank_file(tmp_path), tmp_path / "state", "B*2@1.1", seconds=1.5) as service:
        yield service


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


def with_tls(folder, certificates, *lines):
    return Mosquitto(folder, f"cafile {certificates}/ca.crt", f"certfile {certificates}/server.crt",
                     f"keyfile {certificates}/server.key", *lines)


def test_every_message_fits_the_schema_and_the_state_is_retained(tmp_path, service):
    with Mosquitto(tmp_path) as broker:
        early = broker.subscribe()
        with publishing(service, broker.url):
            service.reset(by="operator")
            wait_for(lambda: len(early.bodies("event")) == 3)
            late = broker.subscribe()
            wait_for(lambda: len(late.messages) >= 3)
        wait_for(lambda: early.bodies("status")[-1]["state"] == "stopped")
    assert early.bodies("event") == stored_events(tmp_path / "state")
    assert {message["qos"] for message in early.messages} == {1}
    assert {message["topic"] for message in late.messages if message["retain"]} == {
        f"caprelay/north/{kind}" for kind in ("status", "counts", "metering")}
    assert late.bodies("status")[0]["alarms"] == [{"zone": "north", "element": "failure"}]
    assert [place["total"] for place in late.bodies("counts")[0]["locations"]] == [0, 2, 0]
    assert late.bodies("metering")[0]["channels"]["VA"]["fundamental"] == pytest.approx(138e3 / 3**0.5, rel=0.03)
    for kind in ("event", "status", "counts", "metering"):
        for body in early.bodies(kind):
            check_schema(kind, body)
    assert service.journal.sent == 3


def test_a_backlog_waits_for_the_broker_and_drains_in_order(tmp_path):
    (state := tmp_path / "state").mkdir()
    with closing(Journal(state)) as journal:
        journal.commit(made_up_events(1000), {})
    with Mosquitto(tmp_path, "persistence true") as broker:
        session = ("-c", "-i", "scada")
        broker.subscribe(*session).stop()
        broker.stop()
        with played(bank_file(tmp_path), state, "A@1.1") as service, publishing(service, broker.url) as publisher:
            assert "nothing listens" in wait_for(lambda: publisher.health()["problem"])
            assert (publisher.health()["backlog"], service.journal.sent) == (1002, 0)
            broker.start()
            heard = broker.subscribe(*session)
            wait_for(lambda: len(heard.bodies("event")) >= 1002)
    assert [event["sequence"] for event in heard.bodies("event")] == list(range(1, 1003))


def test_what_a_broker_acknowledged_just_before_it_died_is_sent_again(tmp_path, service, monkeypatch):
    monkeypatch.setattr(session_module, "SETTLE_S", 600)
    with Mosquitto(tmp_path, "persistence true") as broker:
        broker.subscribe("-c", "-i", "scada").stop()
        broker.stop()
        broker.start()
        with publishing(service, broker.url) as publisher:
            wait_for(lambda: publisher.health()["backlog"] == 0)
            broker.kill()
            broker.start()
            heard = broker.subscribe("-c", "-i", "scada")
            wait_for(lambda: len(heard.bodies("event")) == 2)
    assert heard.bodies("event") == stored_events(tmp_path / "state")


def test_an_event_is_marked_sent_once_the_broker_has_outlived_it(tmp_path, service, monkeypatch):
    monkeypatch.setattr(session_module, "SETTLE_S", 0.1)
    with Mosquitto(tmp_path) as broker:
        with publishing(service, broker.url, every_s=3600):
            wait_for(lambda: service.journal.sent == 2)
        heard = broker.subscribe()
        with publishing(service, broker.url):
            service.reset(by="operator")
            wait_for(lambda: heard.bodies("event"))
    assert [event["type"] for event in heard.bodies("event")] == ["reset"]


def test_an_orderly_stop_sends_the_last_events_and_marks_them(tmp_path):
    bank = bank_file(tmp_path)
    service = service_on(bank, simulate(bank, seconds=0.2, **SIGNAL), tmp_path / "state")
    with Mosquitto(tmp_path) as broker:
        heard = broker.subscribe()
        with ExitStack() as stack:
            start_links(stack, service, broker.url, None)
            wait_for(lambda: heard.bodies("metering"))
            service.journal.commit(made_up_events(5), {})
        wait_for(lambda: heard.bodies("status")[-1]["state"] in ("stopped", "lost"))
    assert heard.bodies("event") == stored_events(tmp_path / "state")
    with closing(Journal(tmp_path / "state")) as journal:
        assert journal.sent == 5


def test_an_event_that_the_access_list_refuses_is_not_marked_sent(tmp_path, service):
    acl = "topic readwrite caprelay/+/status\n"
    with Mosquitto(tmp_path, acl=acl) as broker, publishing(service, broker.url) as publisher:
        wait_for(lambda: "refused an event on caprelay/north/event" in str(publisher.health()["problem"]))
    assert service.journal.sent == 0


def test_a_broker_that_knows_only_version_3_is_spoken_to_in_it(service):
    versions = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        def refuse_version_5():
            for _ in range(2):
                with server.accept()[0] as link:
                    packet = link.recv(4096)
                    versions.append(packet[packet.index(b"MQTT") + 4])
                    link.sendall(b"\x20\x02\x00" + (b"\x01" if versions[-1] == 5 else b"\x03"))

        threading.Thread(target=refuse_version_5, daemon=True).start()
        assert "Server unavailable" in problem(service, f"127.0.0.1:{server.getsockname()[1]}")
    assert versions == [5, 4]


def test_tls_with_a_client_certificate_and_each_way_to_get_it_wrong(tmp_path, service, certificates):
    good = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
    with with_tls(tmp_path, certificates, "require_certificate true") as broker:
        url = f"mqtts://localhost:{broker.port}"
        for wrong_url, changes, cause in (
            (url, {"ca_file": "stranger.crt"}, "certificate is not trusted"),
            (url.replace("localhost", "127.0.0.1"), {}, "not valid for '127.0.0.1'"),
            (url, {"cert_file": "stranger.crt", "key_file": "stranger.key"}, "client certificate"),
            (url, {"cert_file": None, "key_file": None}, "client certificate"),
            (broker.url, dict.fromkeys(good), "write mqtts://"),
        ):
            assert cause in problem(service, wrong_url, certificates, **good | changes)
        heard = broker.subscribe("--cafile", certificates / "ca.crt", "--cert", certificates / "client.crt",
                                 "--key", certificates / "client.key")
        with publishing(service, url, certificates, **good):
            wait_for(lambda: heard.bodies("event"))
    assert failures_in(heard.bodies("event")) == [("B", 2, 2)]


@pytest.mark.parametrize(("options", "cause"), [
    ({"ca_file": "absent.crt"}, "absent.crt: cannot be read"),
    ({"ca_file": "ca.key"}, "holds no certificate"),
    ({"cert_file": "client.crt", "key_file": "server.key"}, "does not belong"),
    ({"url": "mqtt://localhost", "ca_file": "ca.crt"}, "not encrypted"),
    ({"password_file": "ca.key"}, "needs a user"),
    ({"username": "operator", "password_file": "ca.key"}, "the password alone"),
])
def test_bad_credentials_files_are_refused_before_the_start(certificates, options, cause):
    with pytest.raises(InputError, match=cause):
        find_broker(MqttTable(**{"url": "mqtts://localhost", **options}), certificates)


@pytest.mark.parametrize("saved", [b"s\xc3\xa9same", "\ufeffsésame\r\n\r\n".encode(), "sésame\r\n".encode("utf-16")])
def test_a_password_file_may_be_saved_in_any_ordinary_way(tmp_path, saved):
    (tmp_path / "secret").write_bytes(saved)
    broker = find_broker(MqttTable(url="relay@localhost", password_file="secret"), tmp_path)
    assert (broker.username, broker.password.decode()) == ("relay", "sésame")
    assert "same" not in repr(broker)


def test_a_wrong_password_is_named_and_no_password_is_logged(tmp_path, service, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    with Mosquitto(tmp_path, passwords={"relay": "right-secret"}) as broker:
        assert "wants a user name and password" in problem(service, broker.url)
        monkeypatch.setenv("CAPRELAY_MQTT_PASSWORD", "wrong-secret")
        assert "refused the user name or password" in problem(service, broker.url, username="relay")
        result = run("watch", f"mqtt://relay@127.0.0.1:{broker.port}")
        assert (result.exit_code, "refused the user name or password" in result.stderr) == (2, True)
        monkeypatch.setenv("CAPRELAY_MQTT_PASSWORD", "right-secret")
        with publishing(service, broker.url, username="relay") as publisher:
            wait_for(lambda: publisher.health()["backlog"] == 0)
    assert "-secret" not in caplog.text + json.dumps(service.status())


def test_watch_shows_every_relay_and_a_name_stays_one_level(tmp_path, service):
    name = "Süd/#1 +5%"
    with Mosquitto(tmp_path) as broker, played(bank_file(tmp_path, name=name), tmp_path / "other", "A@1.1") as other:
        heard = broker.subscribe(topic="caprelay/+/event")
        with publishing(other, broker.url):
            wait_for(lambda: heard.messages)
        with publishing(service, broker.url) as publisher:
            wait_for(lambda: publisher.health()["backlog"] == 0)
            lines = run("watch", broker.url, "--once").stdout.splitlines()
            messages = json_lines(run("watch", broker.url, "--once", "--json").stdout)
    assert heard.messages[0]["topic"] == "caprelay/Süd%2F%231 %2B5%25/event"
    assert sorted(lines) == [f"{name}: OFFLINE (stopped)", f"{name}: failed: 1 in A",
                             "north: failed: 2 in B", "north: finished; alarm failure"]
    assert {message["name"] for message in messages} == {name, "north"}


def test_a_watcher_drops_repeats_and_what_is_not_from_a_relay(tmp_path):
    payloads = ['{"id": "a"}', "plain text", "[" * 100_000, '{"id": NaN}', '{"id": "a"}', '{"id": "b"}']
    with Mosquitto(tmp_path) as broker, closing(listen(find_broker(MqttTable(url=broker.url), Path()), "x")) as heard:
        assert next(heard) is None
        subprocess.run([need("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-t", "x/north/event",
                        "-q", "1", "-l"], input="\n".join(payloads), text=True, check=True)
        messages = filter(None, heard)
        assert [next(messages).body for _ in range(2)] == [{"id": "a"}, {"id": "b"}]
