"""One relay to a state folder."""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from caprelay.common.errors import InputError


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Make the folder and lock it. The lock is on the folder itself: it needs no space and dies with us."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{folder}: cannot be the state folder: {error.strerror}. "
                         "Give --state a folder that you may write in.") from None
    try:
        # A worn card turns read-only by itself. That is an alarm, and no reason to leave the bank unprotected.
        if not os.access(folder, os.W_OK) and not os.statvfs(folder).f_flag & os.ST_RDONLY:
            raise InputError(f"{folder}: you may not write in it. Give --state another folder.")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another relay is already running on this state folder. "
                             "Stop it, or give --state another folder.") from None
        yield
    finally:
        os.close(descriptor)
