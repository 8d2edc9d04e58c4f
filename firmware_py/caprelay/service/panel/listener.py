"""Serves HTTP from one thread, so that no number of clients takes more than one turn at the interpreter."""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import os
import re
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from caprelay.common.errors import InputError
from caprelay.service.cpu_share import CpuShare
from caprelay.service.panel.exchange import MAX_HEAD_BYTES, Exchange
from caprelay.service.panel.messages import RefusedError, Request, Response
from caprelay.service.task_thread import TaskThread

log = logging.getLogger(__name__)

_CHUNK_BYTES = 65536
_ADDRESS = re.compile(r"(?:https?://)?(?:(\[[^\]]+\]|[^:/\[\]]*):)?([0-9]{1,5})/?")


@dataclass(frozen=True)
class Limits:
    connections: int = 256
    patience_s: float = 10.0  # for a whole request to arrive, and for each 64 kB of the answer to leave
    cpu_share: float = 0.25  # of one core; past it clients wait
    sending_bytes: int = 16 << 20  # of large answers at one time, so that slow readers cannot fill a board's memory


def resolve(address: str) -> tuple[socket.AddressFamily, tuple[Any, ...]]:
    """HOST:PORT as a socket's family and address. Without a host it is on loopback."""
    match = _ADDRESS.fullmatch(address.strip())
    if not match or int(match[2]) > 65535:
        raise InputError(f"--http {address}: is not HOST:PORT. Write, for example, 127.0.0.1:8080.")
    host, port = (match[1] or "127.0.0.1").strip("[]"), int(match[2])
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--http {address}: {host} is not a known host. Give an address of this machine.") from None
    # IPv4 first, since "localhost" may name ::1 on a machine that has IPv6 switched off.
    family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(resolve(address)[1][0]).is_loopback


def bind(address: str) -> socket.socket:
    family, place = resolve(address)
    try:
        return socket.create_server(place, family=family, backlog=128)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"--http {address}: cannot listen there: {reason}. Choose another host or port.") from None


class Listener:
    def __init__(self, sock: socket.socket, answer: Callable[[Request], Awaitable[Response]],
                 background: Callable[[], Coroutine[None, None, None]], tls: ssl.SSLContext | None,
                 limits: Limits) -> None:
        """`background` runs beside the clients until the listener stops."""
        self._socket, self._answer, self._tls, self._limits = sock, answer, tls, limits
        host, port = sock.getsockname()[:2]
        bound = ipaddress.ip_address(host)
        shown = socket.gethostname() if bound.is_unspecified else f"[{host}]" if bound.version == 6 else host
        self.url = f"{'https' if tls else 'http'}://{shown}:{port}/"
        self._clients: dict[asyncio.Task[None], str] = {}  # to their addresses; the longest silent comes first
        self._share, self._thread = CpuShare(limits.cpu_share), TaskThread("panel", self._accept, background)
        self._loop = self._thread.loop
        self._sending_bytes = 0

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._thread.stop()
        self._socket.close()

    async def _accept(self) -> None:
        self._socket.setblocking(False)
        while True:
            await self._share.wait()
            try:
                connection, place = await self._loop.sock_accept(self._socket)
            except OSError:
                await asyncio.sleep(0.1)  # out of descriptors, or the client left first
                continue
            if len(self._clients) >= self._limits.connections:
                self._make_room()
            task = asyncio.create_task(self._attend(connection, place[0]))
            self._clients[task] = place[0]
            task.add_done_callback(lambda done: self._clients.pop(done, None))

    def _make_room(self) -> None:
        """Drop the longest silent connection of the address that holds most, so that none can lock others out."""
        greediest = Counter(self._clients.values()).most_common(1)[0][0]
        task = next(task for task, peer in self._clients.items() if peer == greediest)
        del self._clients[task]
        task.cancel()

    async def _attend(self, connection: socket.socket, peer: str) -> None:
        reader, transport = asyncio.StreamReader(MAX_HEAD_BYTES), None
        protocol = asyncio.StreamReaderProtocol(reader)
        try:
            transport, _ = await self._loop.connect_accepted_socket(
                lambda: protocol, connection, ssl=self._tls,
                ssl_handshake_timeout=self._limits.patience_s if self._tls else None,
            )
            transport.set_write_buffer_limits(1)  # so that drain() means sent
            writer = asyncio.StreamWriter(transport, protocol, reader, self._loop)
            exchange = Exchange(reader, writer, b"")
            while True:
                await self._send(writer, exchange.encode(await self._respond(exchange, peer)))
                if not exchange.stays_open:
                    break
                exchange = Exchange(reader, writer, exchange.unread)
                if (task := asyncio.current_task()) in self._clients:
                    self._clients[task] = self._clients.pop(task)
            writer.close()
            await asyncio.wait_for(writer.wait_closed(), self._limits.patience_s)
        except OSError:
            pass  # the client left, or ran out of time
        finally:
            if transport:
                transport.abort()

    async def _respond(self, exchange: Exchange, peer: str) -> Response:
        try:
            async with asyncio.timeout(self._limits.patience_s):
                request = await exchange.read(peer)
            await self._share.wait()
            response = await self._answer_safely(request)
        except RefusedError as refusal:
            response = refusal.response
        size = len(response.body)
        if size > _CHUNK_BYTES and self._sending_bytes and self._sending_bytes + size > self._limits.sending_bytes:
            response = RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "Other large answers are being sent. Try again.",
                                    {"Retry-After": "5"}).response
        return response

    async def _send(self, writer: asyncio.StreamWriter, data: bytes) -> None:
        held_bytes = len(data) if len(data) > _CHUNK_BYTES else 0
        self._sending_bytes += held_bytes
        try:
            for start in range(0, len(data), _CHUNK_BYTES):
                writer.write(data[start : start + _CHUNK_BYTES])
                async with asyncio.timeout(self._limits.patience_s):
                    await writer.drain()
        finally:
            self._sending_bytes -= held_bytes

    async def _answer_safely(self, request: Request) -> Response:
        try:
            return await self._answer(request)
        except RefusedError:
            raise
        except InputError as error:
            raise RefusedError(HTTPStatus.BAD_REQUEST, str(error)) from None
        except Exception:
            log.exception("the panel could not answer %r", request.path)
            raise RefusedError(HTTPStatus.INTERNAL_SERVER_ERROR, "The panel failed; see the relay's log.") from None
