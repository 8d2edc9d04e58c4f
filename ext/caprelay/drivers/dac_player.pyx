"""The paced loop that plays queued frames through one or two DAC8568s.

The slow SPI words go out ahead of each deadline, into the chips' input registers. Only the latch, one LDAC
pulse or one word, has to be on time, and it moves every output at once.

An LDAC pin that is not wired is grounded (datasheet, 8.3.2), and an output may then follow its own word. So there
all the words go in one burst that ends on the deadline.
"""

cimport cython
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t

import os

import numpy as np

from caprelay.core.atomic cimport load_acquire, store_release
from caprelay.drivers.dac_port cimport (
    ALL_CHANNELS, CHANNELS, CLEAR_CODE, LDAC_OVERRIDE, LOAD, LOAD_UPDATE, LOAD_UPDATE_ALL, MAX_CHIPS, MIDSCALE,
    POWER, REFERENCE, RESET, Port, dac_word,
)
from caprelay.core.memory cimport Owner

cdef enum:
    CAPACITY = 8192  # frames; a power of two
    LEAD_NS = 1000000  # from the start to the first deadline

QUEUE_FRAMES = CAPACITY


@cython.final
cdef class Player(Owner):
    """One thread calls `queue`, `finish` and `stop`; another may call `run`. Read the counters afterwards."""

    cdef readonly int64_t start_ns  # the first frame's deadline, on the port's clock
    cdef readonly int64_t n_updates  # deadlines that have passed
    cdef readonly int64_t n_late  # latched after the tolerance, or not at all
    cdef readonly int64_t worst_late_ns
    cdef readonly int error  # the errno that ended the run, or 0

    cdef Port _port
    cdef double _period_ns
    cdef int64_t _tolerance_ns
    cdef int64_t _missed_since_ns  # the deadline of the first frame in a row of missed ones, or -1
    cdef int64_t _burst_ns  # the shortest time that a frame's words have taken
    cdef int _n_outputs
    cdef int* _outputs  # for each column of a frame, its output from 0 to 15
    cdef uint16_t* _frames  # (CAPACITY, _n_outputs + 1): the codes, then the status bits
    cdef uint32_t _queued  # written by Python
    cdef uint32_t _played  # written by the loop
    cdef uint32_t _finished
    cdef uint32_t _stopped
    cdef bint _zeroed

    def __init__(self, Port port not None, outputs, double update_hz, double tolerance_s):
        if not outputs or len(set(outputs)) < len(outputs) or not all(
                0 <= output < CHANNELS * port.n_chips for output in outputs):
            raise ValueError("the outputs must differ and be on the port's chips")
        if port.n_chips > 1 and not port.ldac_mask:
            raise ValueError("two chips need a shared LDAC line to update together")
        self._port, self._period_ns, self._tolerance_ns = port, 1e9 / update_hz, round(tolerance_s * 1e9)
        self._n_outputs, self._outputs = len(outputs), self.ints(outputs)
        self._frames = <uint16_t*>self._allocate(CAPACITY * (len(outputs) + 1), np.uint16)
        self._missed_since_ns, self._burst_ns = -1, round(self._period_ns)

    def power_up(self):
        """Bring the chips from any state to zero volts."""
        cdef uint32_t words[6]
        cdef int chip
        words[0] = dac_word(RESET, 0, 0)
        # Midscale comes before the reference, so that a chip which starts at code 0 never shows it.
        words[1] = dac_word(LOAD_UPDATE, ALL_CHANNELS, MIDSCALE)
        words[2] = dac_word(CLEAR_CODE, 0, 0) | 1  # a CLR pulse gives midscale
        words[3] = dac_word(LDAC_OVERRIDE, 0, 0)  # no channel updates by itself
        words[4] = dac_word(POWER, 0, 0) | 0xFF
        words[5] = dac_word(REFERENCE, 0, 0) | 1
        for chip in range(self._port.n_chips):
            self._note(self._port.send(chip, words, 6))
        if self.error:
            raise OSError(self.error, os.strerror(self.error))

    def zero(self):
        """Zero volts and status off. Call it only while `run` is not running."""
        self._zero()

    def queue(self, const uint16_t[:, ::1] frames):
        """Add as many frames as there is room for, and return how many."""
        cdef int width = self._n_outputs + 1, row, column
        if frames.shape[1] != width:
            raise ValueError(f"a frame has {width} columns")
        cdef int n_frames = min(frames.shape[0], CAPACITY - max(0, self._waiting()))
        for row in range(n_frames):
            for column in range(width):
                self._frames[((self._queued + row) & (CAPACITY - 1)) * width + column] = frames[row, column]
        store_release(&self._queued, self._queued + n_frames)
        return n_frames

    def waiting(self):
        """Frames queued and not yet played; negative when the loop has run ahead of them."""
        return self._waiting()

    def finish(self):
        """No more frames will come: `run` ends after the last."""
        store_release(&self._finished, 1)

    def stop(self):
        """End `run` at the next deadline."""
        store_release(&self._stopped, 1)

    def run(self):
        """Play until finished, stopped or failed, and then zero the outputs."""
        with nogil:
            while not (self.error or load_acquire(&self._stopped)):
                if load_acquire(&self._finished) and self._waiting() <= 0:
                    self._port.wait_until(self._deadline_ns())
                    break
                self._update()
            self._zero()

    def run_queued(self):
        """Play what is queued and return, for a port whose clock waits for its caller."""
        with nogil:
            while self._waiting() > 0 and not self.error:
                self._update()

    cdef inline int _waiting(self) noexcept nogil:
        return <int>(load_acquire(&self._queued) - load_acquire(&self._played))

    cdef inline int64_t _deadline_ns(self) noexcept nogil:
        return self.start_ns + <int64_t>(self.n_updates * self._period_ns)

    cdef inline void _note(self, int error) noexcept nogil:
        if not self.error:
            self.error = error

    cdef void _update(self) noexcept nogil:
        cdef int64_t deadline_ns, late_ns
        if not self.n_updates:
            self.start_ns = self._port.now_ns() + LEAD_NS
        deadline_ns = self._deadline_ns()
        # A frame whose turn has passed is dropped, so that the later ones keep their times.
        if self._waiting() > 0 and self._port.now_ns() < deadline_ns + self._period_ns:
            self._play(&self._frames[(self._played & (CAPACITY - 1)) * (self._n_outputs + 1)], deadline_ns)
            late_ns = self._port.now_ns() - deadline_ns
            self.n_late += late_ns > self._tolerance_ns
            self._missed_since_ns = -1
        else:
            self._port.wait_until(deadline_ns)
            if self._waiting() <= 0 and not self._zeroed:
                self._zero()  # Python has stalled, and a held sample would be DC on the relay's inputs
            if self._missed_since_ns < 0:
                self._missed_since_ns = deadline_ns
            late_ns = self._port.now_ns() - self._missed_since_ns
            self.n_late += 1
        self.worst_late_ns = max(self.worst_late_ns, late_ns)
        self.n_updates += 1
        store_release(&self._played, self._played + 1)

    cdef void _play(self, const uint16_t* frame, int64_t deadline_ns) noexcept nogil:
        cdef uint32_t words[MAX_CHIPS][CHANNELS]
        cdef int n_words[MAX_CHIPS]
        cdef int64_t began_ns
        cdef uint64_t status = frame[self._n_outputs], ldac = self._port.ldac_mask
        cdef int column, chip
        n_words[0] = n_words[1] = 0
        for column in range(self._n_outputs):
            chip = self._outputs[column] // CHANNELS
            words[chip][n_words[chip]] = dac_word(LOAD, self._outputs[column] % CHANNELS, frame[column])
            n_words[chip] += 1
        if not ldac:
            words[0][n_words[0] - 1] |= dac_word(LOAD_UPDATE_ALL, 0, 0)
            self._port.wait_until(deadline_ns - self._burst_ns)
        began_ns = self._port.now_ns()
        for chip in range(self._port.n_chips):
            if n_words[chip]:
                self._note(self._port.send(chip, words[chip], n_words[chip]))
        if self.error:
            return
        self._burst_ns = min(self._burst_ns, self._port.now_ns() - began_ns)
        self._port.wait_until(deadline_ns)
        if self._port.status_mask | ldac:
            self._note(self._port.set_lines(self._port.status_mask | ldac, status))
        if ldac:
            self._note(self._port.set_lines(ldac, ldac))
        self._zeroed = False

    cdef void _zero(self) noexcept nogil:
        cdef uint32_t word = dac_word(LOAD_UPDATE, ALL_CHANNELS, MIDSCALE)
        cdef uint64_t lines = self._port.status_mask | self._port.ldac_mask
        cdef int chip
        for chip in range(self._port.n_chips):
            self._note(self._port.send(chip, &word, 1))
        if lines:
            self._note(self._port.set_lines(lines, self._port.ldac_mask))
        self._zeroed = True
