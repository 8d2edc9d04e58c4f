"""What every ADC driver shares: the numbering of conversions by time, and the SPI and reset lines.

Neither chip counts its samples, and edges merge or go missing when a read is late. So edges only keep a
grid of conversion times in phase, and the time of a read says which conversion it returned.
"""

cimport cython
from libc.math cimport fabs, floor, fmax, fmin
from libc.stdint cimport uintptr_t

from caprelay.drivers.linux cimport crystal_ns, gpio_set, spi_message

cdef double INTERRUPT_LATENCY_NS = 50e3  # a conversion may end this long before its earliest timestamp
# A timestamp can be late but never early, so the grid moves back readily and forward slowly. The slow
# rate still follows 0.19 % between the two crystals.
cdef double MOST_BACK = 1.0 / 64
cdef double MOST_FORWARD = 1.0 / 512
cdef double ON_GRID = 1.0 / 4  # of a period
cdef double REGULAR = 1.0 / 16
cdef double FIRST_INTERVAL_SMOOTHING = 1.0 / 32, INTERVAL_SMOOTHING = 1.0 / 256
cdef double SMOOTHING = 1.0 / 64


@cython.final
cdef class SampleClock:
    def __init__(self, double rate_hz):
        self.period_ns = self.interval_ns = 1e9 / rate_hz
        self._margin_ns = fmin(INTERRUPT_LATENCY_NS, self.period_ns / 5)
        self._grid_ns, self.on_grid_share = crystal_ns(), 0.5
        self._smoothing, self.scatter_ns = FIRST_INTERVAL_SMOOTHING, self.period_ns / 8

    cdef void anchor(self, double edge_ns) noexcept nogil:
        """Take a new phase, and keep the count to the nearest sample."""
        self.edge_index += <int64_t>floor((edge_ns - self._grid_ns) / self.period_ns + 0.5)
        self._grid_ns = self._last_edge_ns = edge_ns

    cdef bint follow(self, double edge_ns, bint settling) noexcept nogil:
        cdef double period_ns = self.period_ns, interval_ns = edge_ns - self._last_edge_ns
        cdef double steps = floor((edge_ns - self._grid_ns) / period_ns + (0.5 if settling else 0.25))
        cdef double error_ns = edge_ns - self._grid_ns - steps * period_ns
        cdef bint on_grid = fabs(error_ns) < ON_GRID * period_ns
        cdef bint regular = fabs(interval_ns - period_ns) < REGULAR * period_ns
        self.on_grid_share += SMOOTHING * ((-REGULAR < error_ns / period_ns < ON_GRID) - self.on_grid_share)
        if not settling:
            # A stamp that is most of a period late looks early. Unlike a true one, it seldom comes in a row.
            error_ns = fmax(error_ns, -(MOST_BACK if regular else MOST_FORWARD) * period_ns)
        if on_grid or not settling:
            error_ns = fmin(error_ns, MOST_FORWARD * period_ns)
        self._grid_ns += steps * period_ns + error_ns
        self.edge_index += <int64_t>steps
        self._last_edge_ns = edge_ns
        if fabs(interval_ns - period_ns) < ON_GRID * period_ns:
            self._smoothing = fmax(INTERVAL_SMOOTHING, self._smoothing / (1 + self._smoothing))
            self.interval_ns += self._smoothing * (interval_ns - self.interval_ns)
            self.scatter_ns += SMOOTHING * (fabs(interval_ns - self.interval_ns) - self.scatter_ns)
        return on_grid

    cdef void doubt_edges(self) noexcept nogil:
        self._doubt_until_ns = crystal_ns() + self._margin_ns

    cdef bint trusts(self, double edge_ns) noexcept nogil:
        return edge_ns > self._doubt_until_ns

    cdef int64_t certain(self) noexcept nogil:
        return self.edge_index + <int64_t>floor((crystal_ns() - self._grid_ns) / self.period_ns)

    cdef int64_t possible(self) noexcept nogil:
        return self.edge_index + <int64_t>floor((crystal_ns() + self._margin_ns - self._grid_ns) / self.period_ns)


cdef class Converter(Owner):
    def __init__(self, int n_inputs, int32_t top_code, reset):
        self.n_inputs, self.top_code = n_inputs, top_code
        self._reset_fd, self._reset_mask = reset[0], 1 << reset[1]

    cdef Fault collect(self, SampleClock clock, int64_t delivered) noexcept nogil:
        """Read the conversions after `delivered`, and set codes, n_rows and newest."""
        return DEAD_BUS

    cdef bint restart(self) noexcept nogil:
        """Reset the chips and set them up; false if they do not answer as they should."""
        return False

    cdef bint exchange(self, int fd, const uint8_t* sent, uint8_t* received, int n_bytes) noexcept nogil:
        """One frame under one chip select; false if the bus is dead."""
        cdef int64_t began_ns = crystal_ns()
        cdef int n_moved
        self._transfer.tx_buf, self._transfer.rx_buf = <uintptr_t>sent, <uintptr_t>received
        self._transfer.len = n_bytes
        n_moved = spi_message(fd, &self._transfer, 1)
        self.transfer_ns += SMOOTHING * (crystal_ns() - began_ns - self.transfer_ns)
        return n_moved == n_bytes and not is_stuck(received, n_bytes)

    cdef void set_reset(self, bint high) noexcept nogil:
        gpio_set(self._reset_fd, self._reset_mask, self._reset_mask if high else 0)

    def set_up(self):
        cdef bint done
        with nogil:
            done = self.restart()
        return done
