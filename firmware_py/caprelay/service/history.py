"""The last seconds of samples, with the core's state at points among them."""

from __future__ import annotations

import marshal
import threading
import zlib
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from caprelay.common.samples import Block, Layout
from caprelay.service.paced import join_blocks


class Mark(NamedTuple):
    position: int
    packed: bytes  # as Python's floats, the states would take nearly as much memory as the samples

    @property
    def state(self) -> dict[str, Any]:
        return dict(marshal.loads(zlib.decompress(self.packed)))


class History:
    """Positions count samples from the source's first. One thread adds; `recent` is safe from any."""

    def __init__(self, layout: Layout, position: int) -> None:
        self._layout = layout
        self.start = self.end = position
        self._blocks: deque[Block] = deque()
        self._marks: deque[Mark] = deque()
        self._lock = threading.Lock()

    def add(self, block: Block) -> None:
        # Single precision holds all of a 24-bit converter's result, in half the memory.
        with np.errstate(over="ignore"):
            small = Block(block.analog.astype(np.float32), block.status.copy())
        with self._lock:
            self._blocks.append(small)
            self.end += len(block)

    def mark(self, position: int, state: dict[str, Any]) -> None:
        if self._marks and self._marks[-1].position == position:
            return
        self._marks.append(Mark(position, zlib.compress(marshal.dumps(state), 1)))

    def mark_before(self, position: int) -> Mark:
        """The last mark at or before a position, or else the oldest."""
        return next((mark for mark in reversed(self._marks) if mark.position <= position), self._marks[0])

    def forget_before(self, position: int) -> None:
        """Whatever is not needed to start from a mark at or before that position."""
        while len(self._marks) > 1 and self._marks[1].position <= position:
            self._marks.popleft()
        with self._lock:
            while self._blocks and self.start + len(self._blocks[0]) <= self._marks[0].position:
                self.start += len(self._blocks.popleft())

    def between(self, start: int, end: int) -> list[Block]:
        pieces = []
        with self._lock:
            first = self.end
            for block in reversed(self._blocks):
                if first <= start:
                    break
                first -= len(block)
                if first < end:
                    rows = slice(max(0, start - first), end - first)
                    pieces.append(Block(block.analog[rows], block.status[rows]))
        return pieces[::-1]

    def recent(self, n_samples: int) -> Block:
        """Up to that many of the newest samples."""
        none = Block(np.empty((0, len(self._layout.analog))), np.empty((0, len(self._layout.status)), np.uint8))
        end = self.end
        return join_blocks([none, *self.between(end - n_samples, end)])
