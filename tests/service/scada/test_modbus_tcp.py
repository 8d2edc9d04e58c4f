"""Modbus TCP with careless, idle and unknown clients."""

import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version

import pytest
from pymodbus.client import ModbusTcpClient

from caprelay.common.errors import InputError
from caprelay.service.scada import tcp_port
from caprelay.service.scada.modbus.functions import Device
from caprelay.service.scada.modbus.server import ModbusServer
from caprelay.settings.file import load_settings
from caprelay.settings.service import ModbusTable
from support.modbus import read, read_request, tcp_frame
from support.running import bank_file, played
from support.waiting import free_port, wait_for

POLL, ANSWER = tcp_frame(read_request(511, 1)), tcp_frame(bytes([3, 2, 0, 2]))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modbus")
    with played(bank_file(folder, name="Süd"), folder / "state", "B*2@1.1", seconds=1.5) as service:
        yield service


@contextmanager
def serving(service, **options):
    """The server, its port, and a function that connects to it from an address on loopback."""
    port = free_port()
    server = ModbusServer(service, ModbusTable(listen=f"127.0.0.1:{port}", **options))
    server.start()
    with ExitStack() as stack:
        stack.callback(server.stop)
        wait_for(lambda: server.health()["serving"])
        yield server, port, lambda source="127.0.0.1": stack.enter_context(
            socket.create_connection(("127.0.0.1", port), 60, (source, 0)))


def ask(client, frame=POLL):
    with suppress(ConnectionError):
        client.sendall(frame)
        return client.recv(300)
    return b""


def send_until_stuck(client):
    """How many bytes of requests it could send without reading."""
    client.settimeout(0.5)
    n_bytes = 0
    with suppress(TimeoutError, ConnectionError):
        while n_bytes < 50 << 20:
            client.sendall(batch := tcp_frame(read_request(0, 125)) * 1000)
            n_bytes += len(batch)
    return n_bytes


def test_a_client_that_never_reads_is_held_back_and_holds_up_nobody(service, monkeypatch):
    monkeypatch.setattr(tcp_port, "SEND_S", 600)
    with serving(service) as (server, port, connect):
        assert send_until_stuck(connect()) < 10 << 20  # what its own socket holds
        assert read(("-p", port, "127.0.0.1"), 511) == [2]
        started_s = time.monotonic()
        server.stop()
        assert time.monotonic() - started_s < 20


def test_a_client_that_never_reads_is_dropped(service, monkeypatch):
    monkeypatch.setattr(tcp_port, "SEND_S", 0.1)
    with serving(service) as (server, _, connect):
        client = connect()
        assert ask(client) == ANSWER
        send_until_stuck(client)
        wait_for(lambda: server.health()["clients"] == 0)


def test_clients_wait_once_the_share_of_the_processor_is_spent(service, monkeypatch):
    def busy(_, request):
        until_s = time.thread_time() + 0.03
        while time.thread_time() < until_s:
            pass
        return request

    monkeypatch.setattr(Device, "answer", busy)
    with serving(service) as (_, _, connect):
        client, started_s = connect(), time.monotonic()
        assert [ask(client) for _ in range(6)] == [POLL] * 6
        # Five answers of 30 ms, less the burst of 50 ms, at 15 % of a core. Load only lengthens it.
        assert time.monotonic() - started_s > 0.6


def test_idle_clients_give_way_and_the_master_stays(service):
    with serving(service) as (server, port, connect):
        master = connect()
        assert ask(master) == ANSWER
        idle = [connect() for _ in range(40)]
        assert read(("-p", port, "127.0.0.1"), 511) == [2]
        assert idle[0].recv(1) == b"" and ask(master) == ANSWER
        assert server.health()["clients"] <= tcp_port.MAX_CLIENTS


def test_among_masters_the_longest_silent_gives_way(service):
    with serving(service) as (_, _, connect):
        master, others = connect(), []
        for _ in range(tcp_port.MAX_CLIENTS):
            assert ask(master) == ANSWER
            others.append(connect())
            assert ask(others[-1]) == ANSWER
        assert [ask(client) for client in (others[0], others[1], master)] == [b"", ANSWER, ANSWER]


@pytest.mark.parametrize("allow", [["127.0.0.2", "127.0.1.0/24"], "127.0.0.2, 127.0.1.1/24"])
def test_only_allowed_clients_are_answered(service, allow):
    with serving(service, allow=allow) as (server, _, connect):
        assert [ask(connect(source)) for source in ("127.0.0.1", "127.0.0.2", "127.0.1.9")] == [b"", ANSWER, ANSWER]
        assert server.health()["refused"] == 1


def test_a_host_name_in_the_list_is_refused_with_an_example(tmp_path):
    with pytest.raises(InputError, match=r"'scada1' is not an IP address or network.*192\.0\.2\.0/24"):
        load_settings(bank_file(tmp_path, '[modbus]\nlisten = "127.0.0.1:1502"\nallow = ["scada1"]'))


def test_the_device_identifies_itself(service):
    with serving(service) as (_, port, _), ModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
        basic = {0: b"caprelay", 1: b"caprelay", 2: version("caprelay").encode()}
        assert client.read_device_information().information == basic
        assert client.read_device_information(read_code=2).information[6].decode() == "Süd"
        assert client.read_device_information(read_code=4, object_id=2).information == {2: basic[2]}
        assert client.read_device_information(read_code=4, object_id=3).exception_code == 2
        assert client.report_device_id().identifier.startswith(b"\x00\xffcaprelay " + basic[2])


@pytest.mark.parametrize(("body", "code"), [
    (read_request(65535, 2), 2), (read_request(0, 126), 3), (read_request(0, 2001, 2), 3), (b"\x03\x00", 3),
    (b"\x18\x00\x00", 1), (b"\x2b", 1), (b"\x2b\x0e\x09\x00", 3),
])
def test_a_bad_request_gets_its_exception(service, body, code):
    with serving(service) as (_, _, connect):
        assert ask(connect(), tcp_frame(body)) == tcp_frame(bytes([body[0] | 0x80, code]))


def test_requests_may_be_split_or_joined_and_another_protocol_is_dropped(service):
    with serving(service) as (_, _, connect), (client := connect()).makefile("rb") as answers:
        for piece in (POLL[:3], POLL[3:9], POLL[9:] + POLL + POLL[:1], POLL[1:]):
            client.sendall(piece)
            time.sleep(0.01)
        assert answers.read(3 * len(ANSWER)) == 3 * ANSWER
        assert ask(client, b"GET / HTTP/1.0\r\n\r\n") == b""
