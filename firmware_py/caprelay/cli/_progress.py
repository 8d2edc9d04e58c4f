"""Shows how far a long source has been read."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from caprelay.common.samples import Block, Layout, Source

_QUIET_S = 0.5  # a job shorter than this shows no bar


@dataclass(frozen=True)
class _WithProgress:
    source: Source

    @property
    def layout(self) -> Layout:
        return self.source.layout

    def blocks(self) -> Iterator[Block]:
        blocks, started_s, done = self.source.blocks(), time.monotonic(), 0
        for block in blocks:
            yield block
            done += len(block)
            if time.monotonic() - started_s > _QUIET_S:
                yield from self._under_bar(blocks, done)

    def _under_bar(self, blocks: Iterator[Block], done: int) -> Iterator[Block]:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        # Lines printed meanwhile go above the bar, but output that is piped must stay in its pipe.
        console = Console(stderr=True, soft_wrap=True)
        with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
            task = bar.add_task(escape(Path(self.layout.name).name), total=self.layout.n_samples, completed=done)
            for block in blocks:
                yield block
                bar.advance(task, len(block))


def with_progress(source: Source) -> Source:
    """The same source, with a progress bar while it is read if standard error is a terminal."""
    return _WithProgress(source) if sys.stderr.isatty() else source
