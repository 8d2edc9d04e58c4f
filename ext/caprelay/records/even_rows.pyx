"""Checks that a binary data file has lost no row, as fast as the file can be read."""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from posix.unistd cimport pread

from cpython.exc cimport PyErr_CheckSignals

cdef enum:
    PIECE_BYTES = 1 << 17  # stays in the processor's cache
    HEAD_BYTES = 8  # the sample number and the timestamp

cdef uint32_t NO_STAMP = 0xFFFFFFFFU


cdef struct Counters:
    uint32_t number
    uint32_t stamp


cdef inline uint32_t _little32(const uint8_t* at) noexcept nogil:
    return at[0] | at[1] << 8 | at[2] << 16 | <uint32_t>at[3] << 24


cdef bint _follow_on(const uint8_t* row, Py_ssize_t n_rows, Py_ssize_t row_bytes, Counters* last,
                     uint32_t least_ticks, uint32_t most_ticks) noexcept nogil:
    """`last` is in and out. Timestamps may wrap."""
    cdef uint32_t number = last.number, stamp = last.stamp, before
    for _ in range(n_rows):
        number, before, stamp = number + 1, stamp, _little32(row + 4)
        if _little32(row) != number:
            return False
        if stamp - before - least_ticks > most_ticks - least_ticks and stamp != NO_STAMP and before != NO_STAMP:
            return False
        row += row_bytes
    last[0] = Counters(number, stamp)
    return True


def are_even(int descriptor, int64_t offset, int64_t n_rows, Py_ssize_t row_bytes, uint32_t least_ticks,
             uint32_t most_ticks):
    """Whether the sample numbers count up by one, without wrapping, and the timestamps step within these limits.

    A row may lack its timestamp. A file that cannot be read to the end gives False.
    """
    if row_bytes < HEAD_BYTES or least_ticks > most_ticks:
        raise ValueError("a row holds two counters, and the limits are in order")
    cdef Py_ssize_t piece_rows = max(1, PIECE_BYTES // row_bytes), n_taken
    cdef uint8_t[::1] piece = bytearray(piece_rows * row_bytes)
    cdef uint8_t* data = &piece[0]
    cdef int64_t done = 0
    cdef bint even = pread(descriptor, data, HEAD_BYTES, offset) == HEAD_BYTES
    cdef Counters last = Counters(_little32(data) - 1, NO_STAMP)
    even = even and _little32(data) + n_rows <= <int64_t>1 << 32
    while even and done < n_rows:
        n_taken = min(piece_rows, n_rows - done)
        with nogil:
            even = (pread(descriptor, data, n_taken * row_bytes, offset + done * row_bytes) == n_taken * row_bytes
                    and _follow_on(data, n_taken, row_bytes, &last, least_ticks, most_ticks))
        done += n_taken
        PyErr_CheckSignals()
    return even
