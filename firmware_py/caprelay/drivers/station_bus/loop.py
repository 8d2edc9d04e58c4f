"""Live Sampled Values as the relay's loop."""

from __future__ import annotations

import logging
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any

from caprelay.common.samples import Block, Layout
from caprelay.core.engine import Engine
from caprelay.core.sample_ring import SampleRing
from caprelay.drivers.aligner import Aligner
from caprelay.drivers.contact_driver import ContactDriver
from caprelay.drivers.realtime import RealTimeThread
from caprelay.drivers.station_bus.options import SampledValuesOptions
from caprelay.drivers.station_bus.streams import FAULTS, LE_SAMPLES_PER_CYCLE, make_aligner, pick_channel, stream_ids
from caprelay.drivers.sv_receiver import Receiver

log = logging.getLogger(__name__)

_RING_S = 4
_ALARM_HOLD_S = 10.0
# The core bridges a short gap, so a stray lost frame is counted but raises no alarm.
_TOLERATED_SAMPLES = 8


class SampledValuesLoop:
    """A `Loop`. When the streams stop, the relay runs on by the clock with every sample marked lost."""

    def __init__(self, open_socket: Callable[[], socket.socket], options: SampledValuesOptions,
                 channel_ids: Sequence[str], frequency_hz: float, origin: str,
                 contacts: ContactDriver | None = None) -> None:
        self._open_socket, self._options, self._origin, self._contacts = open_socket, options, origin, contacts
        self._picks = [pick_channel(name, options.stream, origin) for name in channel_ids]
        self._rate_hz = options.rate_hz or round(LE_SAMPLES_PER_CYCLE * frequency_hz)
        self.layout = Layout("Sampled Values", float(self._rate_hz), tuple(pick.channel for pick in self._picks))
        self._running: tuple[socket.socket, Receiver, RealTimeThread] | None = None
        self._renew()

    def _renew(self) -> None:
        options = self._options
        self._aligner: Aligner = make_aligner(
            self._picks, self._origin, rate_hz=self._rate_hz, wait_s=options.wait_s, timeout_s=options.timeout_s,
            test_mode=options.test_mode, require_sync=options.require_sync)
        self._ring = SampleRing(len(self._picks), 0, _RING_S * self._rate_hz)
        # For each stream and fault: its count when last judged, when that was, and whether it had grown.
        self._judged: dict[tuple[str, str], tuple[int, float, bool]] = {}

    def start(self, engine: Engine) -> None:
        self._renew()
        link = self._open_socket()
        receiver = Receiver(link.fileno(), self._aligner, engine, self._ring, self._contacts,
                            round(self._options.timeout_s * self._rate_hz))
        thread = RealTimeThread(receiver.run, name="sampled-values")
        thread.start()
        for warning in thread.warnings:
            log.warning("%s", warning)
        self._running = link, receiver, thread

    def read(self) -> Block | None:
        analog, status = self._ring.take()
        return Block(analog, status) if len(analog) else None

    def _is_recent(self, sv_id: str, fault: str, count: int) -> bool:
        now_s = time.monotonic()
        before, judged_s, has_grown = self._judged.setdefault((sv_id, fault), (0, now_s, False))
        is_growing = count - before > _TOLERATED_SAMPLES
        if is_growing or now_s - judged_s > _ALARM_HOLD_S:
            self._judged[sv_id, fault] = count, now_s, is_growing
            return is_growing
        return has_grown

    def health(self) -> dict[str, Any]:
        tallies = dict(zip(stream_ids(self._picks), self._aligner.tallies(), strict=True))
        alarms = []
        for sv_id, tally in tallies.items():
            recent = [fault for fault in FAULTS if self._is_recent(sv_id, fault, tally[fault])]
            # A test set that shares the bus is no fault while the real stream is whole.
            if recent and recent != ["simulated"]:
                alarms.append(f"stream {sv_id.replace(':', '_')}: samples {FAULTS[recent[0]]}")
        if self._options.test_mode:
            alarms.append("sampled values test mode: simulated and test samples are acted on")
        return {
            "samples": self._aligner.n_rows, "streams": tallies, "malformed_frames": self._aligner.malformed,
            "count_jumps": self._aligner.restarts, "overruns": self._ring.overruns, "alarms": alarms,
        }

    def stop(self) -> None:
        if self._running:
            (link, receiver, thread), self._running = self._running, None
            receiver.stop()
            thread.join()
            link.close()
            if self._contacts:
                self._contacts.release()
