"""A pcap or pcapng file, as pieces and the station bus frames in them."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.drivers.pcap_reader import Scanner

log = logging.getLogger(__name__)

_PIECE_BYTES = 1 << 18  # stays in the processor's cache
_PCAP_MAGICS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")  # microseconds, nanoseconds
_MAGICS = (b"\x0a\x0d\x0d\x0a", *_PCAP_MAGICS, *(magic[::-1] for magic in _PCAP_MAGICS))
_SUFFIXES = (".pcap", ".pcapng", ".cap")


def is_capture(path: Path) -> bool:
    """By the file's name, or else by its first bytes."""
    if any(suffix.lower() in _SUFFIXES for suffix in Path(path.name.removesuffix(".gz")).suffixes[-1:]):
        return True
    try:
        with path.open("rb") as file:
            return file.read(4) in _MAGICS
    except OSError:
        return False


def read_frames(path: Path, *, warn: bool = False) -> Iterator[tuple[bytes, NDArray[np.int64]]]:
    """Each piece of the file with its frame table. A file that was cut off is read up to the cut."""
    scanner, n_left = Scanner(), 0
    try:
        with path.open("rb") as file:
            if (magic := file.read(4)) not in _MAGICS:
                remedy = "Unpack it with gunzip" if magic[:2] == b"\x1f\x8b" else "Save it as one from Wireshark"
                raise InputError(f"{path}: is not a pcap or pcapng file. {remedy}.")
            # What was left over is read again, which is quicker than joining the next piece to it.
            while len(piece := os.pread(file.fileno(), n_left + _PIECE_BYTES, scanner.position)) > n_left:
                try:
                    frames, used = scanner.scan(piece)
                except ValueError as error:
                    raise InputError(f"{path}: is damaged at byte {scanner.position}: {error}. "
                                     "Repair it with pcapfix, or capture again.") from None
                yield piece, frames
                n_left = len(piece) - used
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if n_left and warn:
        log.warning("%s: is cut off after packet %d. It is read up to there.", path, scanner.n_packets)
