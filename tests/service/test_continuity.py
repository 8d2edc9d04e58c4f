"""Nothing but its own inputs and contacts stops protection or loses its state."""

import gc
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from caprelay.common.samples import Block
from caprelay.locator.locator import Locator
from caprelay.service import alarms, oscillography, retrying
from caprelay.service.assembly.links import start_links
from caprelay.service.control import SOCKET_NAME, ask
from caprelay.service.paced import PacedLoop
from caprelay.service.service import Service
from caprelay.settings.file import load_settings
from support.banks import of_type
from support.board_files import VT_PER_V, example_file
from support.commands import run
from support.fake_board import FakeBoard, Run
from support.running import SIGNAL, Live, RunningRelay, bank_file, played, service_on, stored_events, totals
from support.simulate import save, simulate
from support.waiting import free_port, wait_for

TRIPPING = "[stress]\nmax_failures = 2\n"


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.setattr(alarms, "CLEAR_AFTER_S", 0.05)
    monkeypatch.setattr(retrying, "RETRY_S", 0.05)
    return tmp_path / "state"


def standing(service):
    return {alarm["element"] for alarm in service.status()["service"]["alarms"]}


@pytest.mark.parametrize("name", ["NORTH", "C1"])
def test_a_renamed_bank_keeps_its_counts_and_its_baseline(tmp_path, state, name):
    with played(bank_file(tmp_path, TRIPPING), state, "B*2@1", live=True):
        pass
    renamed = bank_file(tmp_path, TRIPPING, name=name)
    with played(renamed, state, "B*2@0 B@1", live=True) as service:
        assert (totals(service.status(), name), service.status()["contacts"]["trip"]) == ([0, 3, 0], True)
        assert standing(service) == set()
    assert f"north is now {name}" in stored_events(state, types=("settings_changed",))[0]["message"]


def test_counts_that_no_bank_takes_over_are_an_alarm_until_a_reset(tmp_path, state):
    with played(bank_file(tmp_path), state, "B*2@1", live=True):
        pass
    other = bank_file(tmp_path, name="south")
    other.write_text(other.read_text().replace('"VN"', '"V0"'))
    for _ in range(2):
        with played(other, state, seconds=0.2, live=True) as service:
            assert standing(service) == {"counts not in use"}
    with played(other, state, seconds=0.2, live=True) as service:
        service.reset(by="test")
        wait_for(lambda: not standing(service))


def test_links_that_cannot_start_are_alarms_and_start_when_they_can(tmp_path, state):
    tables = (f'{TRIPPING}[goose]\ninterface = "absent0"\n'
              f'[mqtt]\nurl = "mqtt://relay@127.0.0.1:{free_port()}"\npassword_file = "missing"\n')
    bank = bank_file(tmp_path, tables)
    service = service_on(bank, Live(simulate(bank, "B*3@1", seconds=2.5, **SIGNAL)), state)
    (state / SOCKET_NAME).mkdir(parents=True)
    with socket.create_server(("127.0.0.1", 0)) as busy, ExitStack() as stack:
        start_links(stack, service, None, f"127.0.0.1:{busy.getsockname()[1]}", live=True)
        wait_for(lambda: standing(service) == {"goose", "mqtt", "panel", "maintenance socket"})
        wait_for(lambda: service.status()["contacts"]["trip"])
        bank_file(tmp_path, tables + "[protection.59]")
        assert service.reload(by="test")["type"] == "settings_changed"
        busy.close()
        (state / SOCKET_NAME).rmdir()
        wait_for(lambda: standing(service) == {"goose", "mqtt"})
        assert ask(state, "status")["contacts"]["trip"]
    warnings = run("check", bank).stdout
    assert "'absent0' does not exist" in warnings and "missing" in warnings


def test_a_reload_moves_no_contact_and_loses_no_sample(tmp_path, state):
    bank = bank_file(tmp_path, TRIPPING)
    changes, live, reloaded = [], Live(simulate(bank, "B*3@0.8 A@5", seconds=6, **SIGNAL)), threading.Event()

    def blocks():
        """Slowly after the trip, so that on a busy machine too the reload comes well before the next failure."""
        [whole] = live.blocks()
        for first in range(0, len(whole), 32):
            if first > 2 * SIGNAL["rate_hz"]:
                reloaded.wait(0.1)
            yield Block(whole.analog[first : first + 32], whole.status[first : first + 32])

    source = SimpleNamespace(layout=live.layout, blocks=blocks)
    with Service(load_settings(bank), PacedLoop(source, 5, lambda _, bits: changes.append(bits)), state) as service:
        wait_for(lambda: service.status()["contacts"]["trip"])
        bank_file(tmp_path, TRIPPING + "[protection.59]")
        service.reload(by="test")
        reloaded.set()
        wait_for(lambda: service.state == "finished")
    assert all(before & after == before for before, after in pairwise(changes))
    assert stored_events(state, types=("element_failure",))[-1]["onset_s"] == pytest.approx(5, abs=0.01)


def test_no_replaced_core_is_alive_when_a_reload_builds_the_next(tmp_path, state):
    def count_locators():
        gc.collect()
        counts.append(sum(type(each) is Locator for each in gc.get_objects()))

    counts = []
    with played(bank_file(tmp_path), state, seconds=0.2, live=True, free_memory=count_locators) as service:
        for delay_s in (61, 62, 63):
            bank_file(tmp_path, f"[protection.59]\ndelay_s = {delay_s}")
            service.reload(by="test")
        n_calls = len(counts)
        wait_for(lambda: len(counts) > n_calls)  # a second later, the last one goes too
    assert 1 <= min(counts) <= max(counts) == counts[0]


def test_a_reload_leaves_the_boards_trip_line_high(tmp_path, state):
    tables = TRIPPING + '[board]\narmed = true\ncontacts = { trip = "out1" }\n'
    bank, board = bank_file(tmp_path, tables), FakeBoard(tmp_path)
    record = save(simulate(bank, "B*3@0.7", seconds=2.5, **SIGNAL), tmp_path / "r")
    with RunningRelay(bank, record, state, "--speed", 20, "--contacts", env=board.environment()) as relay:
        relay.wait_for_log("has ended")
        bank_file(tmp_path, tables + "[protection.59]")
        ask(state, "reload")
        assert relay.stop() == 0
    assert [level for _, level in Run(board, relay.process).changes("out1")] == [False, True, False]


def test_a_reload_on_the_adc_loop_keeps_a_latched_trip_whose_cause_has_gone(tmp_path, state):
    bank, board = example_file(tmp_path, ("armed = false", "armed = true")), FakeBoard(tmp_path, adc1="ads131m08")
    zone, time_s = load_settings(bank).bank(), np.arange(8 * 12_000) / 12_000
    bus_v = np.sqrt(2) * zone.circuit.base_v * np.cos(
        2 * np.pi * (zone.bank.frequency_hz * time_s[:, None] - np.arange(3) / 3))
    neutral_v = 0.2 * bus_v[:, 0] * (time_s < 0.6)  # a flashover in phase A
    board.play(np.column_stack([bus_v / 1200, neutral_v / 300]) / VT_PER_V, 12_000)
    board.set(speed=1)
    with RunningRelay(bank, None, state, env=board.environment()) as relay:
        wait_for(lambda: any(event.get("was") == "trip" for event in relay.events()))
        bank.write_text(bank.read_text() + "[protection.59]\n")
        ask(state, "reload")
        reloaded_s = ask(state, "status")["elapsed_s"]
        wait_for(lambda: ask(state, "status")["elapsed_s"] > reloaded_s + 0.3)  # the hand-over holds them 0.1 s
        assert ask(state, "status")["contacts"]["trip"] and of_type(relay.events(), "settings_changed")
        assert relay.stop() == 0
    assert [level for _, level in Run(board, relay.process).changes("out1")] == [False, True, False]


def test_the_oscillography_alarm_ends_when_the_disk_has_room_again(tmp_path, state, monkeypatch):
    disk = SimpleNamespace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    monkeypatch.setattr(oscillography, "_PROBE_S", 0.02)
    with played(bank_file(tmp_path), state, "B@1") as service:
        wait_for(lambda: "oscillography" in standing(service))
        time.sleep(0.2)
        assert "oscillography" in standing(service)
        disk.free = 1 << 40
        wait_for(lambda: not standing(service))


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGINT])
def test_a_signal_while_it_starts_is_obeyed_in_good_order(tmp_path, state, number):
    bank = bank_file(tmp_path)
    record = save(simulate(bank, seconds=0.2, **SIGNAL), tmp_path / "r")
    # The signal comes as the command's slow imports begin.
    script = ("import os, sys; from caprelay.cli.main import main; sys.addaudithook(lambda event, arguments: "
              f"event == 'import' and arguments[0] == 'pydantic' and os.kill(os.getpid(), {number:d})); main()")
    with subprocess.Popen([sys.executable, "-c", script, "run", bank, "--source", record, "--state", state],
                          stderr=subprocess.PIPE, text=True) as relay, closing(relay.stderr):
        if number == signal.SIGHUP:
            assert any("has ended" in line for line in relay.stderr)
            relay.terminate()
        assert "Traceback" not in relay.stderr.read()
    assert (relay.returncode, state.exists()) == (0, number == signal.SIGHUP)
