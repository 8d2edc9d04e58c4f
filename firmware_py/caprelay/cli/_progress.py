"""Shows how far a long job has come."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from caprelay.common.samples import Block, Layout, Source

_T = TypeVar("_T")
_QUIET_S = 0.5  # a job shorter than this shows no bar


@contextmanager
def _bar(title: str, total: float | None, done: int = 0) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # Lines printed meanwhile go above the bar, but output that is piped must stay in its pipe.
    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(title), total=total, completed=done)
        yield lambda completed: bar.update(task, completed=completed)


def progress_bar(title: str) -> AbstractContextManager[Callable[[float], None]]:
    """Gives a function that takes the share done. The bar shows only on a terminal."""
    return _bar(title, 1.0) if sys.stderr.isatty() else nullcontext(lambda _: None)


def _under_bar(items: Iterable[_T], title: str, total: int | None, size: Callable[[_T], int]) -> Iterator[_T]:
    rest, started_s, done = iter(items), time.monotonic(), 0
    for item in rest:
        yield item
        done += size(item)
        if time.monotonic() - started_s > _QUIET_S:
            break
    else:
        return
    with _bar(title, total, done) as show:
        for item in rest:
            yield item
            done += size(item)
            show(done)


@dataclass(frozen=True)
class _WithProgress:
    source: Source

    @property
    def layout(self) -> Layout:
        return self.source.layout

    def blocks(self) -> Iterator[Block]:
        return _under_bar(self.source.blocks(), Path(self.layout.name).name, self.layout.n_samples, len)


def counted_off(items: Sequence[_T], title: str) -> Iterable[_T]:
    """The same items, with a progress bar while they are worked through if standard error is a terminal."""
    return _under_bar(items, title, len(items), lambda _: 1) if sys.stderr.isatty() else items


def with_progress(source: Source) -> Source:
    """The same source, with a progress bar while it is read if standard error is a terminal."""
    return _WithProgress(source) if sys.stderr.isatty() else source
