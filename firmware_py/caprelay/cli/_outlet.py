"""Output for a command that must go on whether or not anyone reads it."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from caprelay.service.worker import Worker

_MAX_WAITING_LINES = 5000
_FINISH_S = 2.0


class Outlet:
    """A stream that never waits and never fails. Lines are dropped when it is closed or long blocked."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._worker = Worker("output", _MAX_WAITING_LINES)

    def write(self, text: str) -> None:
        self._worker.post(lambda: self._write(text))

    def _write(self, text: str) -> None:
        # Past Python's buffer, whose lock a blocked write would still hold when the interpreter exits.
        with suppress(OSError):
            if self._stream:
                data = text.encode(self._stream.encoding, "backslashreplace")
                while data:
                    data = data[os.write(self._stream.fileno(), data):]

    def close(self) -> None:
        self._worker.finish(_FINISH_S)


@contextmanager
def unblocked_output() -> Iterator[Outlet]:
    """Standard output as an Outlet. Meanwhile the log goes through one too."""
    out, err = Outlet(sys.stdout), Outlet(sys.stderr)
    root, handler = logging.getLogger(), logging.StreamHandler(err)
    handler.setFormatter(logging.Formatter("caprelay: %(message)s"))
    usual, root.handlers = root.handlers, [handler]
    try:
        yield out
    finally:
        root.handlers = usual
        out.close()
        err.close()
