"""Slow, numerous and careless clients."""

import asyncio
import socket
import time
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest

from caprelay.common.errors import InputError
from caprelay.service.panel.listener import Limits, Listener, bind, is_loopback
from caprelay.service.panel.messages import Response, json_response
from support.panel import ask
from support.waiting import wait_for

BIG = Response(bytes(32 << 20), "application/octet-stream")


async def answer(request):
    if request.path == "/broken":
        raise ZeroDivisionError
    if request.path == "/busy":
        until_s = time.thread_time() + 0.03
        while time.thread_time() < until_s:
            pass
    if request.path == "/echo":
        return Response(request.body, "text/plain")
    return BIG if request.path == "/big" else json_response([request.path, float("nan")])


@contextmanager
def listening(**limits):
    listener = Listener(bind("0"), answer, lambda: asyncio.sleep(0), None, Limits(**limits))
    listener.start()
    try:
        yield listener.url
    finally:
        listener.stop()


def connect(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)


def until_closed(client):
    data = bytearray()
    try:
        while chunk := client.recv(1 << 20):
            data += chunk
    except ConnectionResetError:
        pass
    return bytes(data)


def test_one_connection_carries_several_requests_in_strict_json():
    with listening() as url, connect(url) as client:
        client.sendall(b"GET /a HTTP/1.1\r\nHost: x\r\n\r\n\r\nGET /b HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        data = until_closed(client)
    assert 0 < data.index(b'["/a",null]') < data.index(b'["/b",null]')


def test_a_client_that_waits_for_leave_to_send_its_body_gets_it():
    with listening(patience_s=600) as url, connect(url) as client:
        client.sendall(b"POST /echo HTTP/1.1\r\nHost: x\r\nConnection: close\r\nExpect: 100-continue\r\n"
                       b"Content-Length: 4\r\n\r\n")
        assert client.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        client.sendall(b"body")
        data = until_closed(client)
    assert data.startswith(b"HTTP/1.1 200 ") and data.endswith(b"\r\n\r\nbody")


@pytest.mark.parametrize(("data", "status"), [
    (b"hello\r\n\r\n", 400),
    (b"GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n", 400),
    (b"GET / HTTP/1.1\r\n\r\n", 400),
    (b"GET / HTTP/2.0\r\n\r\n", 400),
    (b"GET other.example HTTP/1.0\r\n\r\n", 400),
    (b"GET / HTTP/1.0\r\nOrigin: a\r\nOrigin: b\r\n\r\n", 400),
    (b"GET / HTTP/1.1\r\nCookie: " + b"x" * 20000, 431),
    (b"GET / HTTP/1.0\r\nCookie: " + b"x" * 17000 + b"\r\n\r\n", 431),
    (b"\r\n" * 9000, 431),
    (b"POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1000000000\r\n\r\n", 413),
    (b"HEAD / HTTP/1.0\r\nContent-Length: 4097\r\n\r\n", 413),
    (b"POST / HTTP/1.0\r\nContent-Length: -1\r\n\r\n", 400),
    (b"PUT / HTTP/1.0\r\nContent-Length: " + b"9" * 5000 + b"\r\n\r\n", 400),
    (b"POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n", 411),
], ids=lambda value: str(value)[:24])
def test_a_bad_request_is_refused_at_once(data, status):
    with listening(patience_s=600) as url, connect(url) as client:
        client.sendall(data)
        assert until_closed(client).startswith(b"HTTP/1.1 %d " % status)


def test_a_client_that_never_finishes_asking_is_dropped():
    with listening(patience_s=0.2) as url, connect(url) as client:
        client.sendall(b"GET / HTTP/1.1\r\nHost:")
        assert until_closed(client) == b""


def test_a_client_that_never_reads_holds_up_only_other_large_answers():
    with listening(patience_s=600) as url, connect(url) as client:
        client.sendall(b"GET /big HTTP/1.1\r\nHost: x\r\n\r\n")
        client.recv(1)
        assert [ask(url, path).status for path in ("/next", "/big")] == [200, 503]
        client.close()
        wait_for(lambda: ask(url, "/big").status == 200)


def test_idle_connections_make_room_for_a_newcomer():
    with listening(connections=4, patience_s=600) as url, ExitStack() as stack:
        idle = [stack.enter_context(connect(url)) for _ in range(12)]
        assert ask(url, "/").status == 200
        assert [until_closed(client) for client in idle[:9]] == [b""] * 9


def test_clients_wait_once_the_share_of_the_processor_is_spent():
    with listening(cpu_share=0.25) as url:
        started_s = time.monotonic()
        for _ in range(7):
            ask(url, "/busy")
        # Six answers of 30 ms, less the burst of 50 ms, at a quarter of a core. Load only lengthens it.
        assert time.monotonic() - started_s > 0.5


def test_an_error_in_one_answer_is_logged_and_the_next_is_served(caplog):
    with listening() as url:
        assert [ask(url, path).status for path in ("/broken", "/")] == [500, 200]
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("address", ["8080", ":8080", "localhost:8080", " http://127.0.0.1:8080/ ", "[::1]:8080"])
def test_these_addresses_are_loopback(address):
    assert is_loopback(address)


@pytest.mark.parametrize("address", ["", "localhost", "127.0.0.1:99999", "::1:80", "127.0.0.1:http"])
def test_a_bad_address_gets_an_example(address):
    with pytest.raises(InputError, match=r"for example, 127\.0\.0\.1:8080"):
        bind(address)


def test_a_port_in_use_is_named():
    with bind("0") as taken, pytest.raises(InputError, match="already in use"):
        bind(str(taken.getsockname()[1]))
