"""Reads a long source's next block on another processor, while the core runs on this one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from caprelay.common.samples import Block, Layout, Source

_BLOCKS_WITHOUT = 8  # a record as short as this is not worth a thread


@dataclass(frozen=True)
class _ReadAhead:
    source: Source

    @property
    def layout(self) -> Layout:
        return self.source.layout

    def blocks(self) -> Iterator[Block]:
        blocks = iter(self.source.blocks())
        yield from islice(blocks, _BLOCKS_WITHOUT)
        if (block := next(blocks, None)) is None:
            return
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1, "read-ahead") as reader:
            while block is not None:
                coming = reader.submit(next, blocks, None)
                yield block
                block = coming.result()


def read_ahead(source: Source) -> Source:
    """The same blocks, and any error in its place among them. The source must not depend on what takes them."""
    return _ReadAhead(source) if len(os.sched_getaffinity(0)) > 1 else source
