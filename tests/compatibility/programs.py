"""Uses caprelay as other programs do: only through its commands and its ports."""

import json
import shutil
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace

from compatibility.shapes import VERSION_1, shape, shape_by_type
from support.commands import json_lines, run
from support.mosquitto import Mosquitto
from support.waiting import free_port, wait_for

PASSWORD = "correct horse battery"
_REGISTERS_A_READ = 125
_RECORD = "00000006_20260101T000006Z_north_trip"  # as the stored journal names it
# Each runs in a copy of version_1, in this order.
COMMANDS = [
    "demo",
    "init new.toml",
    "simulate bank.toml scenario.toml -o made.cfg",
    "replay bank.toml made.cfg",
    "replay bank.toml later.cfg",
    "inspect made.cfg",
    "check bank.toml",
    "check bank.toml later.cfg",
    "check svc.toml",
    "settings bank.toml",
    "settings bank.toml --fail B-left=2",
    "settings banks/every-element.toml",
    "phasors later.cfg --channel VA",
    "compare bank.toml made.cfg",
    "playback bank.toml made.cfg --rig virtual-rig.toml --settle 0.5",
    "playback bank.toml made.cfg --rig virtual --dry-run",
    "loopback --rig virtual-rig.toml --outputs 1 -o measured.toml",
    "bench plan.toml --rig virtual-rig.toml",
    "report bank.toml made.cfg -o report.html",
    "events --state state",
    "status --state state",
]


def ask(*arguments):
    """What a command prints with --json: a list of one object, or of one a line."""
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stdout + result.stderr
    try:
        return [json.loads(result.stdout)]
    except json.JSONDecodeError:
        return json_lines(result.stdout)


def shape_of(lines):
    return shape_by_type(lines) if lines and all("reported_s" in line for line in lines) else shape(*lines)


def _http(port, path, body=None):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {PASSWORD}"}
    connection.request(*(("GET", path) if body is None else ("POST", path, json.dumps(body), headers)))
    response = connection.getresponse()
    data = response.read()
    connection.close()
    assert response.status == 200, (path, data)
    return json.loads(data) if "json" in response.getheader("Content-Type") else data


def _modbus(port, function, address, count):
    with socket.create_connection(("127.0.0.1", port), 60) as master, master.makefile("rb") as reply:
        master.sendall(struct.pack(">3H2B2H", 1, 0, 6, 1, function, address, count))
        *_, answered, n_bytes = reply.read(9)
        assert answered == function
        return reply.read(n_bytes)


@contextmanager
def _running(folder, *options):
    with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
        relay = subprocess.Popen([sys.executable, "-m", "caprelay", "run", "bank.toml", "--source", "later.cfg",
                                  "--state", "state", "--json", *options], cwd=folder, stdout=out, stderr=err)
    try:
        wait_for(lambda: relay.poll() is not None or "panel is at" in (folder / "err").read_text())
        assert relay.poll() is None, (folder / "err").read_text()
        yield
        relay.terminate()
        assert relay.wait(60) == 0
    finally:
        relay.kill()
        relay.wait()


def visit_the_service(parent):
    """Runs the relay on the stored state folder and a later record of the same bank, and asks every port."""
    folder, http, modbus = shutil.copytree(VERSION_1, parent / "site"), free_port(), free_port()
    (folder / "state" / "records").mkdir()
    for suffix in (".cfg", ".dat"):
        shutil.copyfile(folder / f"later{suffix}", folder / "state" / "records" / f"{_RECORD}{suffix}")
    (folder / "password").write_text(PASSWORD)
    (folder / "password").chmod(0o600)
    with (folder / "bank.toml").open("a") as bank:
        bank.write(f'\n[modbus]\nlisten = "127.0.0.1:{modbus}"\n[panel]\npassword_file = "password"\n'
                   "[mqtt]\nevery_s = 0.2\n")
    seen, state = SimpleNamespace(), ("--state", folder / "state")
    with Mosquitto(parent) as broker:
        subscriber = broker.subscribe()
        with _running(folder, "--mqtt", broker.url, "--http", f"127.0.0.1:{http}"):
            wait_for(lambda: _http(http, "/api/status")["service"]["state"] == "finished")
            wait_for(lambda: subscriber.bodies("counts"))
            wait_for(lambda: any(body["frequency_hz"] for body in subscriber.bodies("metering")))
            seen.status, seen.events = _http(http, "/api/status"), _http(http, "/api/events")
            seen.pages = [_http(http, f"/api/events?{query}") for query in ("after=2&limit=2", "before=5&limit=3")]
            seen.archive = _http(http, f"/api/records/{_RECORD}.zip")
            seen.registers = {function: b"".join(_modbus(modbus, function, first, _REGISTERS_A_READ)
                                                 for first in range(0, 1000, _REGISTERS_A_READ)) for function in (3, 4)}
            seen.bits = [_modbus(modbus, function, 16 * 12, 8) for function in (1, 2)]
            seen.shapes = {
                "GET /api/status": shape(seen.status),
                "GET /api/events": shape_by_type(seen.events),
                "status": shape_of(ask("status", *state)),
                "watch": {line["kind"]: shape(line) for line in ask("watch", broker.url, "--once")},
                "POST /api/reset": shape(_http(http, "/api/reset", {"note": "checked"})),
                "POST /api/repaired": shape(_http(http, "/api/repaired",
                                                  {"bank": "north", "location": "A-left", "note": "new unit"})),
                "reset": shape_of(ask("reset", *state)),
                "null-unbalance": shape_of(ask("null-unbalance", *state)),
                "repaired": shape_of(ask("repaired", "all", *state)),
            }
            with (folder / "bank.toml").open("a") as bank:
                bank.write("[protection.50P]\npickup_pu = 4\n")
            reloaded, = ask("reload", *state)
            seen.shapes["reload"] = shape_of([reloaded])
            wait_for(lambda: any(event["id"] == reloaded["id"] for event in subscriber.bodies("event")))
        wait_for(lambda: not subscriber.bodies("status")[-1]["online"])
    seen.shapes["run"] = shape_by_type(json_lines((folder / "out").read_text()))
    for topic in sorted({message["topic"] for message in subscriber.messages}):
        bodies = [json.loads(message["payload"]) for message in subscriber.messages if message["topic"] == topic]
        seen.shapes[topic] = shape_of(bodies)
    return seen
