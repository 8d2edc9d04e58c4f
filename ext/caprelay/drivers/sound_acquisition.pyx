"""The real-time loop of a sound interface: read a period from ALSA, filter it down to the relay's rate, run the core.

Python loads libasound and hands over its functions, so that nothing here is linked against it.
"""

cimport cython
from libc.errno cimport EAGAIN, EINTR, EPIPE, ESTRPIPE
from libc.math cimport fmax, fmin, rint
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t, uintptr_t

import numpy as np

from caprelay.core.atomic cimport load_acquire
from caprelay.drivers.converter cimport DEAD_BUS, FIFO_OVERFLOW, MAX_INPUTS, SILENCE, Fault
from caprelay.drivers.decimator cimport Decimator
from caprelay.drivers.feed cimport Feed, note
from caprelay.drivers.linux cimport monotonic_ns, sleep_ns

ctypedef int (*Control)(void* pcm) noexcept nogil
ctypedef int (*Wait)(void* pcm, int timeout_ms) noexcept nogil
ctypedef long (*Available)(void* pcm) noexcept nogil
ctypedef long (*Read)(void* pcm, void* frames, unsigned long n_frames) noexcept nogil

cdef enum:
    TOP_CODE = 0x7FFFFF
    CLIPPING_CODE = 0x7FE000  # 0.1 % short of the top, since some converters never quite reach it
    WAIT_MS = 20

cdef int64_t SILENCE_NS = 250_000_000
cdef int64_t RETRY_NS = 20_000_000


@cython.final
cdef class SoundAcquisition(Feed):
    cdef void* _pcm
    cdef Control _drop, _prepare, _start
    cdef Wait _wait
    cdef Available _available
    cdef Read _read
    cdef int _n_channels  # of a frame
    cdef int _n_inputs  # the first of them, which are used
    cdef int _n_bytes  # of a sample
    cdef int _n_bits
    cdef int _period  # frames
    cdef uint8_t* _frames

    cdef int _factor  # frames to one of the relay's samples
    cdef int _n_taps
    cdef Decimator _decimator
    cdef int _n_held  # frames since the stream started, up to n_taps
    cdef uint64_t _clipped
    cdef bint _started

    cdef double _covered_ns  # the time that the frames so far, read or lost, reach to
    cdef double _first_ns  # the same after the first read since the stream started; 0 before it
    cdef int64_t _n_frames  # since then
    cdef int64_t _heard_ns

    def __init__(self, stream, int n_inputs, int factor, taps, *feed):
        Feed.__init__(self, *feed, converter_delay=len(taps) // 2 // factor)
        if not 0 < n_inputs <= min(MAX_INPUTS, stream.n_channels):
            raise ValueError("the stream lacks an input")
        self._pcm, self._period = <void*><uintptr_t>stream.handle, stream.period_frames
        self._n_channels, self._n_bytes, self._n_bits = stream.n_channels, stream.format.n_bytes, stream.format.n_bits
        self._drop = <Control><uintptr_t>stream.address("drop")
        self._prepare = <Control><uintptr_t>stream.address("prepare")
        self._start = <Control><uintptr_t>stream.address("start")
        self._wait = <Wait><uintptr_t>stream.address("wait")
        self._available = <Available><uintptr_t>stream.address("avail_update")
        self._read = <Read><uintptr_t>stream.address("readi")
        self._frames = <uint8_t*>self._allocate(self._period * self._n_channels * self._n_bytes, np.uint8)
        self._n_inputs, self._factor, self._n_taps = n_inputs, factor, len(taps)
        self._decimator = Decimator(taps, factor, n_inputs, factor - 1)

    def run(self):
        """Until stop()."""
        with nogil:
            self._covered_ns = monotonic_ns()
            self._restart()
            while not load_acquire(&self.stopping):
                self._serve()
                self.drive()

    def measured_rate_hz(self):
        span_ns = self._covered_ns - self._first_ns
        return 1e9 * self._n_frames / self._factor / span_ns if self._n_frames and span_ns > 0 else self.rate_hz

    cdef void _serve(self) noexcept nogil:
        cdef long n_frames, n_waiting, frame
        cdef int64_t woke_ns
        cdef double waited_ns
        self._wait(self._pcm, WAIT_MS)
        woke_ns, n_frames = monotonic_ns(), self._read(self._pcm, self._frames, self._period)
        self.poll()
        if n_frames in (0, -EAGAIN, -EINTR):
            if woke_ns - self._heard_ns > SILENCE_NS:
                self._recover(SILENCE)
            return
        if n_frames < 0:
            self._recover(FIFO_OVERFLOW if n_frames in (-EPIPE, -ESTRPIPE) else DEAD_BUS)
            return
        n_waiting = max(0, self._available(self._pcm))
        waited_ns = 1e9 * n_waiting / (self.rate_hz * self._factor)
        self._heard_ns, self._covered_ns = woke_ns, woke_ns - waited_ns
        if self._first_ns:
            self._n_frames += n_frames
        else:
            self._first_ns = self._covered_ns
        for frame in range(n_frames):
            self._take(&self._frames[frame * self._n_channels * self._n_bytes])
        note(&self.latency, <int64_t>waited_ns)
        note(&self.work, monotonic_ns() - woke_ns)

    cdef void _take(self, const uint8_t* frame) noexcept nogil:
        cdef int channel, byte
        cdef uint32_t word
        cdef double codes[MAX_INPUTS]
        for channel in range(self._n_inputs):
            word = 0
            for byte in range(self._n_bytes):
                word |= <uint32_t>frame[channel * self._n_bytes + byte] << 8 * byte
            codes[channel] = <int32_t>(word << (32 - self._n_bits)) / 256.0
            if not -CLIPPING_CODE < codes[channel] < CLIPPING_CODE:
                self._clipped |= <uint64_t>1 << channel
        self._n_held = min(self._n_held + 1, self._n_taps)
        if self._decimator.take(codes):
            self._sample()
            self._clipped = 0

    cdef void _sample(self) noexcept nogil:
        cdef int32_t codes[MAX_INPUTS]
        cdef double total
        cdef int channel
        if self._n_held < self._n_taps:
            if self._started:
                self.step(NULL, TOP_CODE)
            return
        for channel in range(self._n_inputs):
            total = self._decimator.filtered(channel)
            codes[channel] = <int32_t>rint(fmax(-TOP_CODE, fmin(TOP_CODE - 1, total)))
            if self._clipped >> channel & 1:  # the filter may have rounded the flat top off
                codes[channel] = TOP_CODE if total > 0 else -TOP_CODE - 1
        self._started = True
        self.step(codes, TOP_CODE)

    cdef void _recover(self, Fault fault) noexcept nogil:
        """ALSA does not say how many frames were lost, so the clock does. The filter's refill makes any gap long."""
        self.count(fault)
        self.n_restarts += 1
        self._started = True
        if fault == DEAD_BUS:
            sleep_ns(RETRY_NS)
        self._restart()
        while self._covered_ns + 0.5e9 / self.rate_hz < self._heard_ns and not load_acquire(&self.stopping):
            self._covered_ns += 1e9 / self.rate_hz
            self.step(NULL, TOP_CODE)

    cdef void _restart(self) noexcept nogil:
        self._drop(self._pcm)
        if self._prepare(self._pcm) < 0 or self._start(self._pcm) < 0:
            sleep_ns(RETRY_NS)
        self._heard_ns, self._first_ns, self._n_frames, self._n_held = monotonic_ns(), 0, 0, 0
