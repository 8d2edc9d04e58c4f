"""The outstation's one association, and which connection holds it. py1815 speaks the protocol."""

from __future__ import annotations

import asyncio
import logging
import time
from typing import Any

from py1815 import link
from py1815.session import Session

from caprelay.service.scada.dnp3.event_feed import EventFeed
from caprelay.service.scada.dnp3.statics import Statics
from caprelay.service.scada.tcp_port import Client, TcpPort
from caprelay.service.service import Service
from caprelay.settings.service import Dnp3Table

_SCAN_S, _SLOWEST_SCAN_S = 0.25, 1.0
_LOOK_S = 0.05  # for new events in the journal
_SCAN_CPU_SHARE = 0.05  # a relay of many zones is scanned less often

log = logging.getLogger(__name__)


class Outstation:
    """Start it after the service. A port that cannot be opened is an alarm, and is tried again."""

    def __init__(self, service: Service, options: Dnp3Table) -> None:
        self._service, self._options = service, options
        statics = Statics()
        self._feed = EventFeed(service, statics)
        self._session = Session(
            statics, events=self._feed.buffers, outstation_address=options.address,
            master_address=options.master_address, max_response=options.fragment_bytes, unsolicited=options.unsolicited,
            confirm_timeout=options.confirm_s, unsolicited_confirm_timeout=options.confirm_s)
        self._master: Client | None = None
        self._clients: list[Client] = []
        self._n_misaddressed = 0
        self._failure: str | None = None
        self._port = TcpPort("dnp3", options.listen, options.allow, self._attend, self._follow)

    def start(self) -> None:
        logging.getLogger("py1815").setLevel(logging.CRITICAL)  # it logs each stray frame
        self._service.links["dnp3"] = self.health
        self._port.start()

    def stop(self) -> None:
        self._port.stop()
        self._feed.close()

    def health(self) -> dict[str, Any]:
        master, trouble = self._master, self._port.trouble or self._failure
        return {"serving": self._port.is_open, "connected": master is not None and master.has_asked,
                "backlog": self._service.journal.last_sequence - self._feed.confirmed, "refused": self._port.n_refused,
                "misaddressed": self._n_misaddressed, "alarms": [f"dnp3: {trouble}"] if trouble else []}

    async def _follow(self) -> None:
        scan_at_s = 0.0
        while True:
            try:
                if time.monotonic() >= scan_at_s:
                    cpu_s = time.thread_time()
                    self._feed.scan()
                    pause_s = (time.thread_time() - cpu_s) / _SCAN_CPU_SHARE
                    scan_at_s = time.monotonic() + min(max(_SCAN_S, pause_s), _SLOWEST_SCAN_S)
                    self._failure = None
                else:
                    self._feed.refill()
            except Exception:
                if not self._failure:
                    log.exception("dnp3 cannot follow the relay. Protection goes on.")
                self._failure = "its values are stale. See the relay's log."
            await asyncio.sleep(_LOOK_S)

    def _hand_to(self, client: Client) -> None:
        if self._master:
            self._master.task.cancel()
        self._master = client
        self._session.connection_reset()

    def _is_from_master(self, frame: link.LinkFrame) -> bool:
        options = self._options
        if frame.source == options.master_address and (frame.destination == options.address or frame.is_broadcast):
            return True
        if not self._n_misaddressed:
            log.warning("dnp3: a frame from link address %d to %d is ignored, since master_address is %d and address "
                        "is %d. Further ones are only counted.", frame.source, frame.destination,
                        options.master_address, options.address)
        self._n_misaddressed += 1
        return False

    async def _attend(self, client: Client) -> None:
        """A new connection displaces the master's only once it has spoken as the master, as after a dead link."""
        frames, sending = link.FrameReader(), asyncio.Lock()
        self._clients.append(client)
        if self._master is None:
            self._hand_to(client)  # some masters wait to be spoken to
        speaker = asyncio.create_task(self._speak_unasked(client, sending))
        try:
            while True:
                for frame in frames.feed(await client.receive(link.MAX_FRAME)):
                    if not self._is_from_master(frame):
                        continue
                    client.note_request()
                    if self._master is not client:
                        self._hand_to(client)
                    async with sending:
                        data = link.build(frame.control, frame.destination, frame.source, frame.payload)
                        answer = self._session.receive(data)
                        self._feed.refill()
                        await client.send(answer + self._session.initiate())
        finally:
            speaker.cancel()
            self._clients.remove(client)
            if self._master is client:
                self._master = None
                if self._clients:  # the master may have connected again before this one was known to be dead
                    self._hand_to(self._clients[-1])

    async def _speak_unasked(self, client: Client, sending: asyncio.Lock) -> None:
        try:
            while self._options.unsolicited:
                async with sending:
                    if self._master is client:
                        await client.send(self._session.initiate())
                await asyncio.sleep(_LOOK_S)
        except OSError:
            client.task.cancel()
