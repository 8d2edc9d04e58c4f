"""One core's run over the loop's samples: how it starts from the journal, and what it has found since."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Loop
from caprelay.relay.events import Event
from caprelay.relay.relay import STATE_FORMAT, Relay
from caprelay.service.history import History
from caprelay.service.paced import PacedLoop
from caprelay.service.renaming import follow_renames
from caprelay.service.resume import Anchor, Bookmark, record_key, rerun, say_resumed, skip

_MARK_EVERY_S = 0.5
_ANSWER_S = 5.0
_RELEARNED = "%s has another nameplate or wiring now. Its counts stay, and its baseline is learned again."

log = logging.getLogger(__name__)


class CoreRun:
    """Positions count samples from the source's first, across reloads and the restarts of a record."""

    def __init__(self, make_relay: Callable[[], Relay], loop: Loop) -> None:
        self._make_relay, self._loop = make_relay, loop
        self.relay = make_relay()
        self.history = History(loop.layout, 0)
        self.offset = 0  # the position of this core's first sample
        self.position = 0  # the position of `state`
        self.state: dict[str, Any] = {}
        self.bookmark: Bookmark | None = None
        self._n_reports = 0
        self._dormant: dict[str, Any] = {}  # the stored zones that these settings do not name
        self.renamed: dict[str, str] = {}  # the old name of each zone that has a new one
        self.unused_counts: str | None = None  # an alarm, until someone acknowledges it
        self.fed = self.relay.engine  # what the loop feeds. It stays the same through reloads
        self._fed_offset = 0

    def carry_on(self, saved: dict[str, Any], away_s: float, same_settings: bool) -> None:
        """Take up the journal's last checkpoint, and the record that it was made from."""
        loop, state, stored = self._loop, saved.get("relay"), saved.get("bookmark")
        if state and state.get("format") == STATE_FORMAT:
            state, self.renamed, self.unused_counts = follow_renames(self.relay, state)
        self.unused_counts = self.unused_counts or saved.get("unused_counts")
        if not isinstance(loop, PacedLoop) or loop.layout.n_samples is None:
            self._begin(Anchor(0, state, away_s))
            return
        key, anchor = record_key(loop.source), Anchor(0, state, away_s)
        if not stored or stored["key"] != key:
            if state:
                log.warning("this state folder has the counts and baseline of an earlier run, so %s is taken as the "
                            "same bank at a later time. For an unrelated record, give --state a new folder.",
                            loop.layout.name)
            self._begin(anchor)
        elif same_settings and stored["anchor"] and self._rerun(loop, Anchor(*stored["anchor"]), stored["position"]):
            anchor = Anchor(*stored["anchor"])
        else:
            skip(loop, stored["position"])
            self.relay, anchor = self._make_relay(), Anchor(loop.position, state, 0.0)
            self._begin(anchor)
        self.bookmark = Bookmark(key, anchor)
        if loop.position:
            say_resumed(loop)

    def _rerun(self, loop: PacedLoop, anchor: Anchor, position: int) -> bool:
        def keep(block: Block) -> None:
            self.history.add(block)
            self._checkpoint()

        skip(loop, anchor.position)
        self._begin(anchor)
        return rerun(self.relay, loop, anchor, position, keep)

    def _begin(self, anchor: Anchor) -> None:
        self.history = History(self._loop.layout, anchor.position)
        self._restore(anchor.state, anchor.away_s)
        self.fed, self._fed_offset = self.relay.engine, self.offset
        self.fed.start()

    def _restore(self, state: dict[str, Any] | None, away_s: float) -> None:
        for zone in self.relay.restore(state, away_s) if state else ():
            if any(zone == each.name for each in self.relay.settings.zones):
                log.warning(_RELEARNED, zone)
            else:
                log.warning("the journal has counts for %s, which these settings do not name. They are kept.", zone)
                self._dormant[zone] = state["zones"][zone] if state else {}
        self.offset, self._n_reports = self.history.end, 0
        self._checkpoint()

    def _await_loop(self) -> bool:
        deadline_s = time.monotonic() + _ANSWER_S
        while not self.fed.has_answered() and time.monotonic() < deadline_s:
            time.sleep(0.001)
        return self.fed.has_answered()

    def replace(self, relay: Relay) -> list[Event]:
        """Hand over to another core while the loop runs on and holds the contacts. Returns the old core's last
        events, which are timed from the old `offset`."""
        successor = None
        self.fed.pause()
        try:
            if not self._await_loop():
                raise InputError("the relay is taking no samples, so it cannot act. Check its source.")
            events = self._checkpoint()
            for zone in relay.restore(self.state, 0.0):
                log.warning(_RELEARNED, zone)
            successor = relay.engine
        finally:
            self.fed.resume(successor)
        self.offset = self._fed_offset + self.fed.first_step() if self._await_loop() else self.history.end
        self.relay, self._n_reports = relay, 0
        self.change_course()
        return events

    def change_course(self) -> None:
        """Note that the samples alone no longer decide what the core does."""
        if self.bookmark:
            self.bookmark.anchor = None

    def _checkpoint(self) -> list[Event]:
        events, self.state = self.relay.checkpoint()
        self.position = self.offset + self.state["n_samples"]
        self.history.mark(self.position, self.state)
        return events

    def collect(self, thorough: bool) -> list[Event]:
        """Take the new samples and events. `state` then includes exactly the events returned so far."""
        events = []
        n_reports = self.relay.engine.snapshot()[2]
        is_stale = self.history.end - self.position >= _MARK_EVERY_S * self._loop.layout.rate_hz
        if thorough or is_stale or n_reports != self._n_reports:
            self._n_reports = n_reports
            events = self._checkpoint()
        if block := self._loop.read():
            self.history.add(block)
        if self.bookmark:
            self.bookmark.count(len(events))
        return events

    def as_saved(self) -> dict[str, Any]:
        bookmark = self.bookmark and self.bookmark.as_saved(self.position, self._loop.layout.rate_hz)
        return {"relay": self.state | {"zones": self._dormant | self.state["zones"]}, "bookmark": bookmark,
                "unused_counts": self.unused_counts}
