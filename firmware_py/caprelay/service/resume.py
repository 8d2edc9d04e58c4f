"""Takes up a record where an earlier run left it, so that no failure in it is counted twice or missed."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from caprelay.common.samples import Block, Source
from caprelay.relay.relay import Relay
from caprelay.service.paced import PacedLoop

MAX_RERUN_S = 30.0
_HASHED_S = 120.0
_STEP_SAMPLES = 4096

log = logging.getLogger(__name__)


class Anchor(NamedTuple):
    """How a core was started, and how many events it has made since. The core is deterministic, so this is
    enough to bring another to the very same point, with its timers and half-made decisions."""

    position: int
    state: dict[str, Any] | None
    away_s: float
    n_events: int = 0


@dataclass
class Bookmark:
    """Which record is playing. `anchor` is None once a command or a new setting has changed the core's course."""

    key: str
    anchor: Anchor | None

    def count(self, n_events: int) -> None:
        if self.anchor:
            self.anchor = self.anchor._replace(n_events=self.anchor.n_events + n_events)

    def as_saved(self, position: int, rate_hz: float) -> dict[str, Any]:
        if self.anchor and position - self.anchor.position > MAX_RERUN_S * rate_hz:
            self.anchor = None
        return {"key": self.key, "position": position, "anchor": self.anchor}


def record_key(source: Source) -> str:
    """The same for the same samples. A long record is known by its name and its first two minutes."""
    layout, n_samples = source.layout, 0
    digest = hashlib.sha256(repr(replace(layout, name="")).encode())
    for block in source.blocks():
        digest.update(block.analog.tobytes())
        n_samples += len(block)
        if n_samples > _HASHED_S * layout.rate_hz:
            digest.update(repr(layout.name.rpartition("/")[2]).encode())
            break
    return digest.hexdigest()[:16]


def _advance(loop: PacedLoop, position: int, use: Callable[[Block], object]) -> None:
    while loop.position < position and (block := loop.take(min(_STEP_SAMPLES, position - loop.position))):
        use(block)


def rerun(relay: Relay, loop: PacedLoop, anchor: Anchor, position: int, keep: Callable[[Block], None]) -> bool:
    """Run at full speed up to `position`. True if that made just the events that the journal has."""
    n_events = 0

    def process(block: Block) -> None:
        nonlocal n_events
        n_events += len(relay.process(block))
        keep(block)

    _advance(loop, position, process)
    # A checkpoint's position is that of the last tick, and an event may have come a few samples after it.
    last = position + round(loop.layout.rate_hz / relay.settings.frequency_hz)
    while n_events < anchor.n_events and loop.position < last and (block := loop.take(1)):
        process(block)
    return n_events == anchor.n_events


def skip(loop: PacedLoop, position: int) -> None:
    _advance(loop, position, lambda block: None)


def say_resumed(loop: PacedLoop) -> None:
    layout = loop.layout
    log.info("%s was played on this state folder before, up to %.3f s of %.3f s, and goes on from there. "
             "To play it from its start, give --state a new folder.",
             layout.name, loop.position / layout.rate_hz, (layout.n_samples or 0) / layout.rate_hz)
