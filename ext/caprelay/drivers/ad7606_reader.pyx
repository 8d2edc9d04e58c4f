"""Reads an ADI AD7606 (datasheet Rev. F) or AD7606B in hardware mode, whose CONVST a PWM drives."""

cimport cython
from libc.stdint cimport int16_t, int64_t, uint8_t

from caprelay.drivers.converter cimport DEAD_BUS, LATE_READ, MAX_ROWS, NO_FAULT, Converter, Fault, SampleClock
from caprelay.drivers.linux cimport sleep_ns

cdef enum:
    CHANNELS = 8
    FRAME_BYTES = 16  # V1 to V8 on DOUTA, big-endian

# The AD7606B needs the longer times: 3 us high, then 253 us.
cdef int64_t RESET_HIGH_NS = 10_000
cdef int64_t RESET_RECOVERY_NS = 300_000


@cython.final
cdef class Ad7606(Converter):
    cdef int _fd
    cdef uint8_t _zeros[FRAME_BYTES]
    cdef uint8_t _frame[FRAME_BYTES]

    def __init__(self, int fd, reset):
        Converter.__init__(self, CHANNELS, 0x7FFF, reset)
        self._fd = fd

    cdef bint restart(self) noexcept nogil:
        self.set_reset(True)
        sleep_ns(RESET_HIGH_NS)
        self.set_reset(False)
        sleep_ns(RESET_RECOVERY_NS)
        return True

    cdef Fault collect(self, SampleClock clock, int64_t delivered) noexcept nogil:
        """The chip holds one result and cannot say that it is new. So a read counts only if it lies wholly in
        the period of the newest edge."""
        cdef int _attempt, channel
        cdef int64_t before
        self.n_rows, self.newest = 0, delivered
        for _attempt in range(MAX_ROWS):
            before = clock.certain()
            if not self.exchange(self._fd, self._zeros, self._frame, FRAME_BYTES):
                self.newest = before
                return DEAD_BUS
            if clock.possible() > clock.edge_index:
                self.newest = clock.edge_index
                return LATE_READ if self.newest > delivered else NO_FAULT
            if before == clock.edge_index > delivered:
                for channel in range(CHANNELS):
                    self.codes[0][channel] = <int16_t>(self._frame[2 * channel] << 8 | self._frame[2 * channel + 1])
                self.n_rows, self.newest = 1, before
                return LATE_READ if before > delivered + 1 else NO_FAULT
            if clock.edge_index <= delivered:
                break
        return NO_FAULT
