"""Brings the trip path's code and data into the processor's caches, from which setting it up has driven them."""

from libc.stdint cimport uintptr_t

import gc
from pathlib import Path

import numpy as np

from caprelay.core.caches cimport prefetch_all

cdef enum:
    MOST_ARRAY_BYTES = 32768  # a longer array is a history or a queue, which is filled from its start

_PACKAGES = ("caprelay.core", "caprelay.locator", "caprelay.protection")


cdef void _fetch(uintptr_t start, uintptr_t n_bytes) noexcept:
    prefetch_all(<const void*>start, n_bytes)


def _fetch_code():
    try:
        maps = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return
    folders = [f"/{package.replace('.', '/')}/" for package in _PACKAGES]
    for line in maps.splitlines():
        if any([folder in line for folder in folders]):
            start, end = [int(address, 16) for address in line.split()[0].split("-")]
            _fetch(start, end - start)


def _find_data(root):
    """The address and size of each compiled object and array that it reaches."""
    spans, seen, waiting = [], set(), [root]
    while waiting:
        each = waiting.pop()
        if id(each) in seen:
            continue
        seen.add(id(each))
        if isinstance(each, np.ndarray):
            spans.append((each.ctypes.data, min(each.nbytes, MOST_ARRAY_BYTES)))
        elif isinstance(each, list) or type(each).__module__.startswith(_PACKAGES):
            spans.append((id(each), type(each).__basicsize__))
            waiting += gc.get_referents(each)
    return spans


def warm_up(root):
    spans = _find_data(root)
    _fetch_code()
    for start, n_bytes in spans:
        _fetch(start, n_bytes)
