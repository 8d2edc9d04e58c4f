"""What the panel serves, and to whom."""

import base64
import gzip
import io
import socket
import ssl
import subprocess
import zipfile
from urllib.parse import quote, urlsplit

import pytest

import caprelay
from caprelay.bank.branch import Damage
from caprelay.common.errors import InputError
from caprelay.service.panel.guard import MAX_WRONG_PASSWORDS, read_password
from caprelay.service.panel.server import serve_panel
from caprelay.settings.file import load_settings
from support.panel import PASSWORD, ask, password_table
from support.running import bank_file, failures_in, played, stored_events, totals
from support.waiting import wait_for

RIGHT = {"Authorization": f"Bearer {quote(PASSWORD)}"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("panel")


@pytest.fixture(scope="module")
def url(folder):
    """A read-only panel on a relay that has seen two failures."""
    bank = bank_file(folder, '[panel]\nhosts = ["Bank1.Example.net"]\n')
    with played(bank, folder / "state", "B*2@1.2 C@1.6") as service, serve_panel(service, "0") as url:
        yield url


@pytest.fixture
def guarded(tmp_path):
    bank = bank_file(tmp_path, password_table(tmp_path))
    with played(bank, tmp_path / "state", "B*2@1.2 C@1.6") as service, serve_panel(service, "0") as url:
        yield url, service


def test_a_port_alone_binds_to_loopback(url):
    assert urlsplit(url).hostname == "127.0.0.1"


def test_events_are_the_journals_oldest_first(url, folder):
    events = ask(url, "/api/events").json
    assert failures_in(events) == [("B", 2, 2), ("C", 1, 1)]
    assert events == stored_events(folder / "state")


def test_events_page_both_ways(url):
    def sequences(query):
        return [event["sequence"] for event in ask(url, f"/api/events?{query}").json]

    assert sequences("") == [1, 2, 3]
    assert sequences("limit=2") == [2, 3]
    assert sequences("limit=1&before=3") == [2]
    assert sequences("limit=1&after=0") == [1]
    assert sequences("after=3") == []


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "after=-1", "before=x", "after=" + "9" * 30])
def test_a_bad_query_names_its_key(url, query):
    answer = ask(url, f"/api/events?{query}")
    assert (answer.status, answer.json["error"].split()[0]) == (400, query.partition("=")[0])


def test_status_has_the_counts(url):
    assert totals(ask(url, "/api/status").json) == [0, 2, 1]


def test_an_event_opens_its_record(url, folder):
    circuit = load_settings(folder / "bank.toml").bank().circuit
    one_element_v = abs(circuit.solve(circuit.farads({circuit.locations[1]: Damage(1)})).signals["vn"])
    event = ask(url, "/api/events").json[0]
    plots = wait_for(lambda: (answer := ask(url, f"/page/record?before={event['sequence'] + 1}")).status == 200
                     and answer.json)
    unbalance = plots["unbalance"]
    sizes = [(time_ms, size_v and size_v / one_element_v)
             for time_ms, size_v in zip(unbalance["x"], unbalance["charts"][0]["lines"][0]["values"], strict=True)]
    assert max(size for time_ms, size in sizes if time_ms < 0 and size is not None) < 0.2
    assert [size for time_ms, size in sizes if 100 < time_ms < 300] == pytest.approx(
        [2.1] * sum(100 < time_ms < 300 for time_ms, _ in sizes), abs=0.2)
    setup = plots["viewer"]["setup"]
    assert [[setup["analog"][at]["id"] for at in lane] for lane in setup["lanes"]] == [["VN"], ["VA", "VB", "VC"]]


def test_a_downloaded_record_replays_to_its_event(url, folder, tmp_path):
    name = ask(url, "/api/events").json[0]["record"]
    archive = wait_for(lambda: (answer := ask(url, f"/api/records/{name}.zip")).status == 200 and answer.body)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(tmp_path)
    events = caprelay.replay(folder / "bank.toml", tmp_path / f"{name}.cfg")
    assert failures_in([event.as_dict() for event in events])[0] == ("B", 2, 2)


@pytest.mark.parametrize("path", ["/static/../server.py", "/static/%2e%2e/server.py", "/static/", "/page/lab",
                                  "/api/records/..%2fjournal.zip", "/api/records/journal.sqlite.zip"])
def test_nothing_else_is_served(url, path):
    assert ask(url, path).status == 404


def test_the_page_is_packed_cached_and_confined(url):
    plain, packed = ask(url, "/"), ask(url, "/", headers={"Accept-Encoding": "gzip"})
    assert gzip.decompress(packed.body) == plain.body
    assert "frame-ancestors 'none'" in plain.headers["Content-Security-Policy"]
    assert "unsafe" not in plain.headers["Content-Security-Policy"]
    assert ask(url, "/", headers={"If-None-Match": plain.headers["ETag"]}).status == 304
    head = ask(url, "/", method="HEAD")
    assert (head.body, head.headers["Content-Length"]) == (b"", str(len(plain.body)))


@pytest.mark.parametrize(("host", "status"), [
    ("localhost:9000", 200), ("[::1]:80", 200), ("192.0.2.7", 200), ("bank1.example.NET.:8080", 200),
    ("other.example", 421), ("127.0.0.1.other.example", 421), ("localhost@other.example", 421), ("", 421),
])
def test_only_its_own_host_names_are_answered(url, host, status):
    assert ask(url, "/api/events", headers={"Host": host}).status == status


@pytest.mark.parametrize(("line", "status"), [(b"GET /api/events", 200), (b"POST /api/reset", 415)])
def test_http_1_0_needs_no_host_and_ends_the_connection(url, line, status):
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60) as client:
        client.sendall(line + b" HTTP/1.0\r\n\r\n")
        with client.makefile("rb") as answer:
            assert answer.read().startswith(b"HTTP/1.1 %d " % status)


def test_another_sites_page_may_link_to_it_but_not_load_it(url):
    assert ask(url, "/api/status", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}).status == 403
    assert ask(url, "/api/status", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).status == 200


@pytest.mark.parametrize("path", ["/api/reset", "/api/repaired"])
def test_it_is_read_only_by_default(url, folder, path):
    answer = ask(url, path, {}, RIGHT)
    assert (answer.status, "password_file" in answer.json["error"]) == (403, True)
    assert ask(url, path).status == 405
    assert len(stored_events(folder / "state")) == 3


def test_an_action_needs_the_password_and_the_panels_own_page(guarded):
    url, service = guarded
    refusals = [
        ({}, 401), ({"Authorization": "Bearer wrong"}, 401), ({"Authorization": "Basic !"}, 401),
        (RIGHT | {"Origin": "http://other.example"}, 403), (RIGHT | {"Origin": "null"}, 403),
        (RIGHT | {"Origin": "http://127.0.0.1:1"}, 403), (RIGHT | {"Sec-Fetch-Site": "same-site"}, 403),
        (RIGHT | {"Content-Type": "text/plain"}, 415),
    ]
    assert [ask(url, "/api/repaired", {}, headers).status for headers, _ in refusals] == [code for _, code in refusals]
    assert totals(service.status()) == [0, 2, 1]

    event = ask(url, "/api/repaired", {"location": "b", "note": "order 7"}, RIGHT | {"Origin": url[:-1]}).json
    assert (event["type"], event["phase"], event["note"], event["by"]) == (
        "repaired", "B", "order 7", "the panel at 127.0.0.1")
    assert totals(ask(url, "/api/status").json) == [0, 0, 1]
    as_curl = {"Authorization": "Basic " + base64.b64encode(f":{PASSWORD}".encode()).decode()}
    assert ask(url, "/api/reset", b"", as_curl).json["type"] == "reset"


def test_a_bad_action_changes_nothing(guarded):
    url, service = guarded
    bodies = {b"[1]": "JSON object", b"{": "JSON object", b"[" * 4000: "JSON object", b'{"place": "B"}': "location",
              b'{"location": 1}': "must be text", b'{"location": "D"}': "A, B, C", b'{"location": ""}': "A, B, C",
              b'{"location": null}': "must be text", b'{"bank": "south"}': "north"}
    for body, words in bodies.items():
        answer = ask(url, "/api/repaired", body, RIGHT)
        assert (answer.status, words in answer.json["error"]) == (400, True), body[:20]
    assert totals(service.status()) == [0, 2, 1]


def test_guessing_is_slowed(guarded):
    url, _ = guarded
    for _ in range(MAX_WRONG_PASSWORDS):
        assert ask(url, "/api/reset", {}, {"Authorization": "Bearer guess"}).status == 401
    assert ask(url, "/api/reset", {}, RIGHT).status == 429
    assert ask(url, "/api/status").status == 200


def test_a_changed_or_removed_password_counts_at_once(guarded, tmp_path):
    url, _ = guarded
    (tmp_path / "password").write_text("another-long-password")
    assert ask(url, "/api/reset", {}, RIGHT).status == 401
    (tmp_path / "password").unlink()
    assert ask(url, "/api/reset", {}, RIGHT).status == 403


def test_the_page_learns_of_new_settings(guarded, tmp_path):
    url, service = guarded
    before = ask(url, "/page/live").json
    bank_file(tmp_path, password_table(tmp_path, "[stress]\ntrip_pu = 1.2\n"))
    service.reload(by="test")
    after = ask(url, "/page/live").json
    assert (after["condition"]["trip_pu"], after["revision"] == before["revision"]) == (1.2, False)


@pytest.mark.parametrize("data", [PASSWORD.encode(), f"\ufeff{PASSWORD}\r\n\r\n".encode(),
                                  f" {PASSWORD}\r\n".encode("utf-16"), f"{PASSWORD}\n\x1a".encode()])
def test_the_password_file_as_editors_save_it(tmp_path, data):
    settings = load_settings(bank_file(tmp_path, password_table(tmp_path)))
    (tmp_path / "password").write_bytes(data)
    assert read_password(settings) == PASSWORD


@pytest.mark.parametrize(("data", "words"), [(b"", "12 characters"), (b"short", "12 characters"),
                                             (b"two long lines\nof a password", "one line"),
                                             (PASSWORD.encode("cp1252"), "UTF-8")])
def test_a_poor_password_file_is_refused(tmp_path, data, words):
    settings = load_settings(bank_file(tmp_path, password_table(tmp_path)))
    (tmp_path / "password").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_password(settings)


def test_it_serves_over_tls(tmp_path):
    bank = bank_file(tmp_path, '[panel]\ncert_file = "cert.pem"\nkey_file = "key.pem"\n')
    with played(bank, tmp_path / "state", seconds=0.5) as service:
        with pytest.raises(InputError, match="PEM certificate"), serve_panel(service, "0"):
            pass
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1",
                        "-nodes", "-keyout", "key.pem", "-out", "cert.pem", "-subj", "/CN=panel", "-addext",
                        "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True)
        with serve_panel(service, "0") as url:
            trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
            assert (url[:6], ask(url, "/api/events", tls=trust).json) == ("https:", [])
