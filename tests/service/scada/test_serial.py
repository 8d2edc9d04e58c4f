"""Modbus and the console, through Debian's mbpoll and a pair of pseudo-terminals."""

import re
from contextlib import contextmanager

import pytest
import serial

from caprelay.service.console import Console
from caprelay.service.scada.modbus.server import ModbusServer
from support.modbus import cable, mbpoll, read
from support.running import bank_file, played, stored_events, totals
from support.waiting import free_port, wait_for


@contextmanager
def serving(folder, tables, link_type):
    bank = bank_file(folder, f"[stress]\nmax_failures = 2\n{tables}")
    with played(bank, folder / "state", "B*3@1.1 C@1.4", seconds=2) as service:
        link = link_type(service, service.settings.tables.modbus or service.settings.tables.console)
        link.start()
        try:
            yield service, link
        finally:
            link.stop()


def check_the_map(port, service):
    assert read(port, 0, 4) == [1, 3, 0b11 | service.status()["service"]["clock_synchronised"] << 3, 1]
    assert read(port, 4, kind="3:int") == [service.journal.last_sequence]
    assert read(port, 8, kind="3:float") == pytest.approx([60], abs=0.05)
    assert read(port, 192, 5, kind="1") == [1, 1, 0, 1, 1]  # alarm, trip and the three lamps
    assert read(port, 500, 4) == [0b111, 2, 4, 0]
    assert read(port, 510, 3) == read(port, 510, 3, kind="4") == [0, 3, 1]
    assert read(port, 520, 12) == [0, 0, 0, 0, 3, 0, 0, 0, 1, 0, 0, 0]
    assert read(port, 600, 3, kind="3:float") == pytest.approx([138e3 / 3**0.5] * 3, rel=0.03)
    assert read(port, 700, 3, kind="3:float") == pytest.approx([0, -120, 120], abs=2)
    assert read(port, 998, 4) == read(port, 65532, 4) == [0] * 4
    assert read(port, 50010, 2) == [3, 0]
    for kind, values in (("4", [0]), ("4", [0, 0]), ("0", [1])):
        assert "Illegal function" in mbpoll(port, "-r", 511, "-t", kind, write=values).stderr
    assert read(port, 511) == [3]


def test_modbus_tcp_reads_the_map_and_refuses_writes(tmp_path):
    number = free_port()
    with serving(tmp_path, f'[modbus]\nlisten = "127.0.0.1:{number}"', ModbusServer) as (service, link):
        wait_for(lambda: link.health()["serving"])
        check_the_map(("-p", number, "127.0.0.1"), service)
        second = ModbusServer(service, service.settings.tables.modbus)
        second.start()
        assert "Address already in use" in wait_for(lambda: second.health()["alarms"])[0]
        second.stop()


def test_modbus_rtu_answers_its_own_address_and_outlasts_an_unplugged_port(tmp_path):
    tables = '[modbus]\ndevice = "relay-tty"\nparity = "none"\naddress = 17'
    line = ("-m", "rtu", "-P", "none")
    with serving(tmp_path, tables, ModbusServer) as (service, link):
        with cable(tmp_path) as laptop:
            wait_for(lambda: link.health()["serving"])
            assert "timed out" in mbpoll((*line, "-a", 18, "-o", 0.3, laptop), "-r", 0).stderr
            assert read((*line, "-a", 17, laptop), 510, 3) == [0, 3, 1]
        wait_for(lambda: link.health()["alarms"])
        wait_for(lambda: service.status()["service"]["alarms"])
        with cable(tmp_path) as laptop:
            wait_for(lambda: not service.status()["service"]["alarms"])
            check_the_map((*line, "-a", 17, laptop), service)


@contextmanager
def at_the_console(folder, options=""):
    with (cable(folder) as laptop, serial.Serial(laptop, timeout=60) as port,
          serving(folder, f'[console]\ndevice = "relay-tty"\n{options}', Console) as (service, link)):
        def typed(keys):
            port.write(keys)
            return port.read_until(b"\r\n> ").decode(errors="replace")

        wait_for(lambda: link.health()["open"])
        yield service, typed


def test_the_console_shows_the_relay_and_is_read_only(tmp_path):
    with at_the_console(tmp_path) as (service, typed):
        assert re.search(r"Trip +count\r\n.*\r\nB +3 ", typed(b"STATUX\x7fS\r\n"), re.DOTALL)
        assert "1 element failed in phase C" in typed(b"events 1\n")
        assert re.search(r"VB +\d+", typed(b"meter\r"))
        assert "Type help" in typed(b"\xff\x00\x1b[A\r")
        assert "300 bytes" in typed(b"x" * 1000 + b"\r")
        assert "read-only" in typed(b"repaired all\r")
        assert totals(service.status()) == [0, 3, 1]


def test_the_console_does_maintenance_when_the_settings_allow_it(tmp_path):
    with at_the_console(tmp_path, "maintenance = true") as (service, typed):
        assert "Use one of: A, B, C" in typed(b"repaired D\r")
        assert "count cleared" in typed(b"repaired b north\r")
        assert totals(service.status()) == [0, 0, 1]
    assert stored_events(tmp_path / "state", types=("repaired",))[0]["by"] == "the serial console"
