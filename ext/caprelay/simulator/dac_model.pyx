"""The DAC8568 as its pins see it, and a port that drives such chips on a clock of its own."""

cimport cython
from libc.errno cimport ENOBUFS
from libc.stdint cimport int64_t, uint32_t, uint64_t

import numpy as np

from caprelay.drivers.dac_port cimport (
    ALL_CHANNELS, CHANNELS, LDAC_OVERRIDE, LOAD, LOAD_UPDATE, LOAD_UPDATE_ALL, MAX_CHIPS, MIDSCALE,
    POWER, REFERENCE, RESET, UPDATE, Port,
)

cdef enum:
    LOG_CAPACITY = 4096
    LOG_WIDTH = 2 + MAX_CHIPS * CHANNELS
    # What Linux takes on a Raspberry Pi, by published measurements.
    IOCTL_NS = 20000
    WORD_NS = 2000  # 32 bits at 16 MHz
    SYNC_PAUSE_NS = 10000
    GPIO_NS = 2000

LOG_ROWS = LOG_CAPACITY


@cython.final
cdef class Chip:
    """Grade B: it starts at midscale, with its reference off."""

    cdef int _inputs[CHANNELS]
    cdef int _outputs[CHANNELS]
    cdef int _powered  # a bit for each channel
    cdef int _updates_itself  # likewise
    cdef bint _reference_on

    def __init__(self):
        self._reset()

    def write(self, uint32_t word):
        """One word, framed by SYNC."""
        self._write(word)

    def pulse_ldac(self):
        self._update_all()

    def levels(self):
        """Behind the bipolar stage, each output from -1 to 1 of full scale."""
        return [self._level(channel) for channel in range(CHANNELS)]

    cdef void _reset(self) noexcept nogil:
        cdef int channel
        for channel in range(CHANNELS):
            self._inputs[channel] = self._outputs[channel] = MIDSCALE
        self._powered, self._updates_itself, self._reference_on = 0xFF, 0, False

    cdef void _update_all(self) noexcept nogil:
        cdef int channel
        for channel in range(CHANNELS):
            self._outputs[channel] = self._inputs[channel]

    cdef void _write(self, uint32_t word) noexcept nogil:
        # The top four bits count as part of the command, since the chip obeys nothing that sets them.
        cdef int command = word >> 24, address = word >> 20 & 15, channel
        if command <= LOAD_UPDATE and (address < CHANNELS or address == ALL_CHANNELS):
            for channel in range(CHANNELS):
                if address == channel or address == ALL_CHANNELS:
                    if command != UPDATE:
                        self._inputs[channel] = word >> 4 & 0xFFFF
                    if command != LOAD or self._updates_itself >> channel & 1:
                        self._outputs[channel] = self._inputs[channel]
            if command == LOAD_UPDATE_ALL:
                self._update_all()
        elif command == POWER:
            self._powered = self._powered & ~(word & 0xFF) if word & 0x300 else self._powered | word & 0xFF
        elif command == LDAC_OVERRIDE:
            self._updates_itself = word & 0xFF
        elif command == RESET:
            self._reset()
        elif command == REFERENCE:
            self._reference_on = word & 1

    cdef double _level(self, int channel) noexcept nogil:
        # The stage gives twice the DAC's voltage less the reference, so both off is zero and one off is -1.
        if not self._reference_on:
            return 0.0
        return (self._outputs[channel] if self._powered >> channel & 1 else 0) / <double>MIDSCALE - 1


@cython.final
cdef class ModelPort(Port):
    """Each wait ends late by the next of `delays_ns`, which repeat."""

    cdef Chip _first
    cdef Chip _second
    cdef int64_t _now_ns
    cdef uint64_t _lines
    cdef double* _delays_ns
    cdef int _n_delays
    cdef int _next_delay
    cdef object _log_array
    cdef double* _log  # rows of: seconds, status bits, each output's level
    cdef int _n_logged
    cdef double _state[LOG_WIDTH]

    def __init__(self, int n_chips, int n_status, bint has_ldac, delays_ns):
        Port.__init__(self, n_chips, n_status, has_ldac)
        self._first, self._second, self._lines = Chip(), Chip(), self.ldac_mask
        self._n_delays, self._delays_ns = max(1, len(delays_ns)), self.doubles(delays_ns)
        self._log = self.doubles(LOG_CAPACITY * LOG_WIDTH)
        self._log_array = self._arrays[len(self._arrays) - 1].reshape(LOG_CAPACITY, LOG_WIDTH)

    def take(self):
        """The changes since the last call: when (s), the status bits, and the levels of all 16 outputs."""
        rows = self._log_array[: self._n_logged].copy()
        self._n_logged = 0
        return rows[:, 0], rows[:, 1].astype(np.int64), rows[:, 2:]

    def elapsed_s(self):
        return self._now_ns * 1e-9

    cdef int64_t now_ns(self) noexcept nogil:
        return self._now_ns

    cdef void wait_until(self, int64_t deadline_ns) noexcept nogil:
        if deadline_ns > self._now_ns:
            self._now_ns = deadline_ns + <int64_t>self._delays_ns[self._next_delay]
            self._next_delay = (self._next_delay + 1) % self._n_delays

    cdef int send(self, int chip, const uint32_t* words, int n_words) noexcept nogil:
        cdef int k, error = 0
        self._now_ns += IOCTL_NS
        for k in range(n_words):
            self._now_ns += WORD_NS + (SYNC_PAUSE_NS if k else 0)
            if chip:
                self._second._write(words[k])
            else:
                self._first._write(words[k])
            error |= self._log_change()
        return error

    cdef int set_lines(self, uint64_t mask, uint64_t levels) noexcept nogil:
        self._now_ns += GPIO_NS
        self._lines = self._lines & ~mask | levels & mask
        return self._log_change()

    cdef int _log_change(self) noexcept nogil:
        cdef double state[LOG_WIDTH]
        cdef bint changed = False
        cdef int k
        if self.ldac_mask & ~self._lines:  # while LDAC is low, outputs follow their input registers
            self._first._update_all()
            self._second._update_all()
        state[0], state[1] = self._now_ns * 1e-9, self._lines & self.status_mask
        for k in range(CHANNELS):
            state[2 + k], state[2 + CHANNELS + k] = self._first._level(k), self._second._level(k)
        for k in range(1, LOG_WIDTH):
            changed |= state[k] != self._state[k]
        if not changed:
            return 0
        if self._n_logged == LOG_CAPACITY:
            return ENOBUFS
        for k in range(LOG_WIDTH):
            self._log[self._n_logged * LOG_WIDTH + k] = self._state[k] = state[k]
        self._n_logged += 1
        return 0
