"""Gives back memory that only a start or a reload needed. The loop locks what is resident, so the kernel cannot."""

from __future__ import annotations

import ctypes
import gc
import mmap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_LARGE_BYTES = 1 << 16
_MADV_DONTNEED_LOCKED = 24  # since Linux 5.18
# Many of their pages are read only as they are loaded. Nothing between a sample and a contact calls them.
_COLD_LIBRARIES = ("/numpy/", "/numpy.libs/", "/pydantic_core/", "/libcrypto.so", "/libssl.so", "/libstdc++.so",
                   "/libsqlite3.so", "/libpython3", "/lib-dynload/")


def trim_heap() -> None:
    """glibc would keep a heap for each thread, and the space of every large array that it has ever freed."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        libc.malloc_trim(0)


def _cold_spans() -> Iterator[list[int]]:
    span = ""
    with Path("/proc/self/smaps").open(errors="replace") as lines:
        for line in lines:
            first, second = line.split()[:2]
            if not first.endswith(":"):
                span = first if "w" not in second and any(name in line for name in _COLD_LIBRARIES) else ""
            # A mapping that the loader has relocated has pages of its own, which the file could not give back.
            elif span and (first, second) == ("Anonymous:", "0"):
                yield [int(address, 16) for address in span.split("-")]


def release_library_pages() -> None:
    """The kernel maps a page again when it is next used."""
    libc = ctypes.CDLL(None)
    with suppress(OSError):
        for start, end in list(_cold_spans()):
            span = ctypes.c_void_p(start), ctypes.c_size_t(end - start)
            if libc.madvise(*span, _MADV_DONTNEED_LOCKED):
                libc.madvise(*span, mmap.MADV_DONTNEED)


def give_back() -> None:
    """All that can go. A relay that has been replaced refers to itself, so only the garbage collector frees it."""
    gc.collect()
    trim_heap()
    release_library_pages()
