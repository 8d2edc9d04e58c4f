"""A TCP port for SCADA masters: who may connect, who gives way, and how little any of them can cost."""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import socket
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any

from caprelay.service.alarms import port_trouble
from caprelay.service.cpu_share import CpuShare
from caprelay.service.task_thread import TaskThread
from caprelay.settings.service import client_network, listen_address

MAX_CLIENTS = 16
SEND_S = 10.0
RETRY_S = 2.0
_CPU_SHARE = 0.15
_SOCKET_BYTES = 16384
# A master that lost power never closes its connection. These find that out in about a minute.
_KEEPALIVE = {socket.TCP_KEEPIDLE: 30, socket.TCP_KEEPINTVL: 10, socket.TCP_KEEPCNT: 3, socket.TCP_USER_TIMEOUT: 60_000}

log = logging.getLogger(__name__)


class Client:
    """Nothing is read ahead or queued, so what a client sends too fast waits in its own machine."""

    task: asyncio.Task[None]

    def __init__(self, link: socket.socket, share: CpuShare) -> None:
        self._link, self._share = link, share
        self.has_asked = False
        self.active_s = time.monotonic()

    def note_request(self) -> None:
        self.has_asked, self.active_s = True, time.monotonic()

    async def receive(self, most_bytes: int) -> bytes:
        if not (data := await asyncio.get_running_loop().sock_recv(self._link, most_bytes)):
            raise ConnectionResetError
        await self._share.wait()
        return data

    async def send(self, data: bytes) -> None:
        if data:
            async with asyncio.timeout(SEND_S):
                await asyncio.get_running_loop().sock_sendall(self._link, data)


class TcpPort:
    """Has a thread of its own. A port that cannot be opened sets `trouble`, and is tried again.

    `attend` serves one client, and `background` runs beside the clients until the port stops.
    """

    def __init__(self, name: str, listen: str, allow: Sequence[str] | None,
                 attend: Callable[[Client], Coroutine[Any, Any, None]],
                 background: Callable[[], Coroutine[Any, Any, None]] | None = None) -> None:
        self._name, self._listen, self._attend = name, listen, attend
        self._allowed = None if allow is None else [client_network(each) for each in allow]
        self.is_open = False
        self.trouble: str | None = None
        self.n_refused = 0
        self.clients: list[Client] = []
        self._has_failed = False
        self._share, self._thread = CpuShare(_CPU_SHARE), TaskThread(name, self._keep_open, background)
        self._loop = self._thread.loop

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._thread.stop()

    def _bind(self) -> socket.socket:
        found = socket.getaddrinfo(*listen_address(self._listen), type=socket.SOCK_STREAM)
        family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(place, family=family, backlog=128)
        listener.setblocking(False)
        # Connections inherit these.
        for option, value in ((socket.SO_SNDBUF, _SOCKET_BYTES), (socket.SO_RCVBUF, _SOCKET_BYTES),
                              (socket.SO_KEEPALIVE, 1)):
            listener.setsockopt(socket.SOL_SOCKET, option, value)
        for option, value in (_KEEPALIVE | {socket.TCP_NODELAY: 1}).items():
            listener.setsockopt(socket.IPPROTO_TCP, option, value)
        return listener

    async def _keep_open(self) -> None:
        while True:
            try:
                with self._bind() as listener:
                    self.is_open, self.trouble = True, None
                    while True:
                        await self._accept(listener)
            except (OSError, UnicodeError) as error:
                self.trouble = f"{self._listen} cannot be used: {port_trouble(error)}."
            finally:
                self.is_open = False
            await asyncio.sleep(RETRY_S)

    async def _accept(self, listener: socket.socket) -> None:
        await self._share.wait()
        try:
            link, place = await self._loop.sock_accept(listener)
        except OSError:
            await asyncio.sleep(0.1)  # out of descriptors, or the client left first
            return
        peer = ipaddress.ip_address(place[0])
        if self._allowed is not None and not any(peer in network for network in self._allowed):
            if not self.n_refused:
                log.warning("%s: %s is not in allow, and is refused. Further refusals are only counted.",
                            self._name, peer)
            self.n_refused += 1
            link.close()
            return
        if len(self.clients) >= MAX_CLIENTS:
            idlest = min(self.clients, key=lambda each: (each.has_asked, each.active_s))
            self.clients.remove(idlest)
            idlest.task.cancel()
        client = Client(link, self._share)
        self.clients.append(client)
        client.task = asyncio.create_task(self._attend(client))
        client.task.add_done_callback(lambda _: self._release(client, link))

    def _release(self, client: Client, link: socket.socket) -> None:
        with suppress(ValueError):
            self.clients.remove(client)
        # At once, or the loop would take the next connection with this number for the one that it still watches.
        self._loop.remove_reader(link)
        self._loop.remove_writer(link)
        link.close()
        error = None if client.task.cancelled() else client.task.exception()
        if error and not isinstance(error, OSError) and not self._has_failed:
            log.error("%s could not answer a client. Protection goes on.", self._name, exc_info=error)
            self._has_failed = True
