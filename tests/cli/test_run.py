import json
import os
import resource
import signal
import socket
import subprocess
import time
import urllib.request

import pytest

from support.commands import json_lines, run
from support.fake_board import FakeBoard, Run
from support.mosquitto import Mosquitto
from support.running import SIGNAL, RunningRelay, bank_file, failures_in, stored_events, totals
from support.simulate import save, simulate
from support.waiting import free_port, wait_for

FAILURES = [("B", 2, 2), ("A", 1, 1), ("B", 1, 3)]


@pytest.fixture
def files(tmp_path):
    """The settings, a record that trips, and a state folder."""
    bank = bank_file(tmp_path, "[stress]\nmax_failures = 2\n")
    return bank, save(simulate(bank, "B*2@0.7 A@1.0 B@1.3", seconds=1.6, **SIGNAL), tmp_path / "r"), tmp_path / "state"


def test_it_plays_at_real_time_and_tells_the_terminal_the_broker_and_the_panel(tmp_path, files):
    bank, record, state = files
    port = free_port()
    with Mosquitto(tmp_path) as broker:
        heard, began_s = broker.subscribe(), time.monotonic()
        with RunningRelay(*files, "--mqtt", broker.url, "--http", f"127.0.0.1:{port}") as relay:
            relay.wait_for_log("has ended")
            relay.wait_for_log("the panel is at")
            assert time.monotonic() - began_s > 1.6
            stored = stored_events(state)
            wait_for(lambda: relay.events() == stored == heard.bodies("event"))
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/events") as answer:
                assert [event["id"] for event in json.load(answer)] == [event["id"] for event in stored]
            assert "alarm, trip, lamp_a, lamp_b" in relay.log()
        wait_for(lambda: heard.bodies("status")[-1] == {"schema": 1, "relay": "north", "online": False,
                                                       "state": "lost"})
    replayed = json_lines(run("replay", bank, record, "--json").stdout)
    assert failures_in(replayed) == FAILURES
    assert [{key: event[key] for key in same} for event, same in zip(stored, replayed, strict=True)] == replayed


def test_a_published_record_reaches_a_real_broker(tmp_path, shared):
    record = shared / "records/published/1-1.cfg"
    with Mosquitto(tmp_path) as broker:
        heard = broker.subscribe(topic="caprelay/wye-fused/event")
        with RunningRelay(shared / "banks/wye-fused.toml", record, tmp_path / "state", "--mqtt", broker.url,
                          "--speed", 10) as relay:
            relay.wait_for_log("has ended")
            wait_for(lambda: heard.messages)
            assert relay.stop() == 0
    assert failures_in(heard.bodies("event")) == [("A", 1, 1)]


def test_a_closed_output_and_a_dead_broker_stop_nothing(files):
    with RunningRelay(*files, "--speed", 20, "--mqtt", f"127.0.0.1:{free_port()}", stdout=subprocess.PIPE) as relay:
        relay.process.stdout.close()
        relay.wait_for_log("has ended")
        relay.wait_for_log("nothing listens")
        assert relay.stop() == 0
    assert failures_in(stored_events(files[2])) == FAILURES
    assert "Traceback" not in relay.log()


def test_an_output_that_nobody_reads_stops_nothing(files):
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    with RunningRelay(*files, "--speed", 20, stdout=full, stderr=full) as relay:
        wait_for(lambda: (files[2] / "control.sock").exists() and failures_in(stored_events(files[2])) == FAILURES)
        assert relay.stop() == 0
    os.close(unread)
    os.close(full)


def test_a_disk_with_no_room_is_an_alarm_and_the_relay_still_trips(files):
    no_limit = resource.RLIM_INFINITY

    def status():
        return json.loads(run("status", "--state", files[2], "--json").stdout or "null")

    with RunningRelay(*files, "--speed", 20, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                      preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, no_limit))) as relay:
        wait_for(lambda: (now := status()) and now["service"]["state"] == "finished")
        assert (totals(status()), status()["contacts"]["trip"]) == ([1, 3, 0], True)
        assert "journal unwritable" in [alarm["element"] for alarm in status()["service"]["alarms"]]
        resource.prlimit(relay.process.pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))
        assert relay.stop() == 0
    assert failures_in(stored_events(files[2])) == FAILURES


def test_systemd_hears_of_readiness_and_life_and_a_hangup_reloads(tmp_path, files):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"caprelay-test-{os.getpid()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
        with RunningRelay(*files, env=environment) as relay:
            assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            bank_file(tmp_path, "[stress\n")
            relay.process.send_signal(signal.SIGHUP)
            relay.wait_for_log("The old settings stay in force")
            relay.wait_for_log("has ended")
            assert relay.stop() == 0
    assert "trip" in [event["type"] for event in stored_events(files[2])]


@pytest.mark.parametrize(("options", "levels"), [([], []), (["--contacts"], [False, True, False])])
def test_a_record_operates_the_boards_trip_only_when_asked(tmp_path, files, options, levels):
    bank_file(tmp_path, '[stress]\nmax_failures = 2\n[board]\narmed = true\ncontacts = { trip = "out1" }')
    board = FakeBoard(tmp_path)
    with RunningRelay(*files, "--speed", 20, *options, env=board.environment()) as relay:
        relay.wait_for_log("has ended")
        assert relay.stop() == 0
    assert [level for _, level in Run(board, relay.process).changes("out1")] == levels


@pytest.mark.parametrize(("options", "cause"), [
    (["--mqtt", "mqtt://relay:secret@localhost"], "holds a password"),
    (["--mqtt", "http://localhost"], "not a broker's address"),
    (["--speed", "nan"], "--speed nan is not possible"),
])
def test_bad_options_are_refused_before_anything_starts(files, options, cause):
    bank, record, state = files
    result = run("run", bank, "--source", record, "--state", state, *options)
    assert (result.exit_code, cause in result.stderr, "secret" in result.stderr) == (2, True, False)
    assert not state.exists()


def test_a_panel_port_in_use_is_refused_before_anything_is_stored(files):
    with socket.create_server(("127.0.0.1", 0)) as busy, RunningRelay(*files, "--http", busy.getsockname()[1]) as relay:
        assert relay.process.wait(60) == 2
    assert "already in use" in relay.log()
    assert not files[2].exists()
