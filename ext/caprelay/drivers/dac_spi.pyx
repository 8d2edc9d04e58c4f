"""The player's port on a board: spidev, the GPIO character device and the monotonic clock."""

cimport cython
from libc.errno cimport errno
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memset

from caprelay.drivers.dac_port cimport CHANNELS, Port
from caprelay.drivers.linux cimport gpio_set, monotonic_ns, sleep_until_ns, spi_ioc_transfer, spi_message


@cython.final
cdef class SpiPort(Port):
    """`places` gives each line's request descriptor and its bit there: the status lines, then LDAC if wired.

    Status lines must start low and LDAC high.
    """

    cdef int* _spi_fds
    cdef int* _places
    cdef int _n_lines
    cdef uint64_t _levels
    cdef int64_t _spin_ns

    def __init__(self, spi_fds, places, bint has_ldac, double spin_s):
        Port.__init__(self, len(spi_fds), len(places) - has_ldac, has_ldac)
        self._spi_fds, self._places, self._n_lines = self.ints(spi_fds), self.ints(places), len(places)
        self._levels, self._spin_ns = self.ldac_mask, round(spin_s * 1e9)

    cdef int64_t now_ns(self) noexcept nogil:
        return monotonic_ns()

    cdef void wait_until(self, int64_t deadline_ns) noexcept nogil:
        # Waking from sleep takes tens of microseconds and varies, and each one is 0.04 % of a 60 Hz wave.
        if monotonic_ns() < deadline_ns - self._spin_ns:
            sleep_until_ns(deadline_ns - self._spin_ns)
        while monotonic_ns() < deadline_ns:
            pass

    cdef int send(self, int chip, const uint32_t* words, int n_words) noexcept nogil:
        cdef spi_ioc_transfer transfers[CHANNELS]
        cdef uint8_t data[CHANNELS][4]
        cdef int k, byte
        memset(transfers, 0, sizeof(transfers))
        for k in range(n_words):
            for byte in range(4):
                data[k][byte] = words[k] >> (24 - 8 * byte) & 0xFF
            transfers[k].tx_buf, transfers[k].len = <uintptr_t>&data[k][0], 4
            # SYNC must rise between words. On the last transfer the same flag would hold it low.
            transfers[k].cs_change = k < n_words - 1
        return errno if spi_message(self._spi_fds[chip], transfers, n_words) < 0 else 0

    cdef int set_lines(self, uint64_t mask, uint64_t levels) noexcept nogil:
        cdef uint64_t changed = (self._levels ^ levels) & mask, line_mask, request_mask, request_bits
        cdef int first, line, error = 0
        self._levels ^= changed
        # Backwards, so that LDAC goes first; lines of one request change in one call.
        for first in range(self._n_lines - 1, -1, -1):
            if changed >> first & 1:
                request_mask = request_bits = 0
                for line in range(first + 1):
                    if changed >> line & 1 and self._places[2 * line] == self._places[2 * first]:
                        line_mask = <uint64_t>1 << self._places[2 * line + 1]
                        request_mask |= line_mask
                        request_bits |= line_mask * (levels >> line & 1)
                        changed &= ~(<uint64_t>1 << line)
                if gpio_set(self._places[2 * first], request_mask, request_bits) < 0:
                    error = errno
        return error
