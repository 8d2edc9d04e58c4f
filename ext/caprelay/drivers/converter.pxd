cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from caprelay.drivers.linux cimport spi_ioc_transfer
from caprelay.core.memory cimport Owner

cdef enum:
    MAX_INPUTS = 16
    MAX_ROWS = 8  # reads in one call of collect()

# In rising order of gravity. feed.pyx names them.
cdef enum Fault:
    NO_FAULT
    LATE_READ
    FIFO_OVERFLOW
    BAD_CRC
    DEAD_BUS
    WRONG_RATE
    SILENCE  # from here on, the chip is set up again
    OUT_OF_STEP
    CHIP_RESET
    N_FAULTS


@cython.final
cdef class SampleClock:
    cdef double period_ns
    cdef double interval_ns  # as measured between edges
    cdef double scatter_ns  # of those intervals
    cdef double on_grid_share  # of the recent edges
    cdef int64_t edge_index  # the conversion of the newest edge
    cdef double _smoothing
    cdef double _margin_ns
    cdef double _grid_ns  # when conversion `edge_index` ended, on the crystal clock
    cdef double _last_edge_ns
    cdef double _doubt_until_ns

    cdef void anchor(self, double edge_ns) noexcept nogil
    cdef bint follow(self, double edge_ns, bint settling) noexcept nogil  # false if the edge is off the grid
    cdef void doubt_edges(self) noexcept nogil  # those until now may not mark the end of a conversion
    cdef bint trusts(self, double edge_ns) noexcept nogil
    cdef int64_t certain(self) noexcept nogil  # the newest conversion that has surely ended by now
    cdef int64_t possible(self) noexcept nogil  # the newest that may have


cdef class Converter(Owner):
    cdef readonly int n_inputs
    cdef int32_t top_code  # the largest code; it and the smallest mean clipping

    # What collect() found
    cdef int32_t codes[MAX_ROWS][MAX_INPUTS]
    cdef int n_rows  # good conversions in `codes`, oldest first
    cdef int64_t newest  # the last conversion that is accounted for, good or lost

    cdef readonly double transfer_ns  # how long a frame takes, averaged

    cdef spi_ioc_transfer _transfer
    cdef int _reset_fd
    cdef uint64_t _reset_mask

    cdef Fault collect(self, SampleClock clock, int64_t delivered) noexcept nogil
    cdef bint restart(self) noexcept nogil
    cdef bint exchange(self, int fd, const uint8_t* sent, uint8_t* received, int n_bytes) noexcept nogil
    cdef void set_reset(self, bint high) noexcept nogil


cdef inline bint is_stuck(const uint8_t* received, int n_bytes) noexcept nogil:
    """A data line that stays low or high."""
    cdef int i
    for i in range(1, n_bytes):
        if received[i] != received[0]:
            return False
    return received[0] == 0 or received[0] == 0xFF
