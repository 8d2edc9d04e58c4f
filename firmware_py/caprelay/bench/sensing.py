"""Times the contacts of the relay under test, from the kernel's timestamps of their edges."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caprelay.drivers.board import Lines

log = logging.getLogger(__name__)

_BOUNCE_NS = 4_000_000


class Debouncer:
    """A move is timed at its first edge. Edges in the next 4 ms are bounce, unless the contact stays back."""

    def __init__(self, closed: bool) -> None:
        self._reported = self._raw = closed
        self._last_edge_ns = self._quiet_from_ns = 0

    def settle(self, now_ns: int) -> list[tuple[int, bool]]:
        """The move that the last edge made, once it is clear that it was no bounce."""
        if self._raw == self._reported or now_ns < max(self._quiet_from_ns, self._last_edge_ns + _BOUNCE_NS):
            return []
        self._reported = self._raw
        return [(self._last_edge_ns, self._raw)]

    def edge(self, time_ns: int, closed: bool) -> list[tuple[int, bool]]:
        """The moves, as (time, closed), that this edge makes certain."""
        moves = self.settle(time_ns)
        self._raw, self._last_edge_ns = closed, time_ns
        if time_ns >= self._quiet_from_ns and closed != self._reported:
            self._reported, self._quiet_from_ns = closed, time_ns + _BOUNCE_NS
            moves.append((time_ns, closed))
        return moves


class ContactSensor:
    """Each contact has a request of its own, so that one that chatters cannot push out another's edges."""

    def __init__(self, lines: Mapping[str, Lines]) -> None:
        self._lines = lines
        self.closed_at_start = [name for name, line in lines.items() if line.get(0)]
        self._debouncers = {name: Debouncer(name in self.closed_at_start) for name in lines}
        self._n_edges = dict.fromkeys(lines, 0)

    def read(self, now_ns: int) -> list[tuple[int, str, bool]]:
        """The moves since the last call, in order, as (monotonic time, contact, closed)."""
        moves = []
        for name, line in self._lines.items():
            request, debouncer, own = line.requests[0], self._debouncers[name], []
            while request.wait_edge_events(0):
                for event in request.read_edge_events():
                    if event.line_seqno > self._n_edges[name] + 1:
                        log.warning("contact %s chattered so that edges were lost. Its time may read late.", name)
                    self._n_edges[name] = event.line_seqno
                    own += debouncer.edge(event.timestamp_ns, event.event_type is event.Type.RISING_EDGE)
            moves += [(time_ns, name, closed) for time_ns, closed in own + debouncer.settle(now_ns)]
        return sorted(moves, key=lambda move: move[0])
