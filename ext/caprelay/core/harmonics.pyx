"""The harmonic spectrum for metering, a little at each tick so that none is long.

It takes two cycles under a Hann window. The one-cycle filter that protection needs for its speed would
leak a few tenths of a per cent of the fundamental into the highest orders.
"""

cimport cython
from libc.math cimport M_PI, M_SQRT2, NAN, cos, sqrt

from caprelay.core.stage cimport Context, Stage

cdef enum:
    TICKS_PER_ORDER = 2


@cython.final
cdef class Spectrum(Stage):
    """The outputs are (n_channels, n_orders) rms values from the second harmonic up; NaN until measured."""

    cdef int _n_channels
    cdef int* _channels
    cdef int _n_orders
    cdef double* _outputs
    cdef int _turn  # which of the channels
    cdef double _cycle_samples  # when its window began
    cdef double* _window
    cdef int _n_samples
    cdef int _ticks  # since the window filled

    def __init__(self, Context context, channels, int n_orders, int first_slot):
        Stage.__init__(self, context)
        self._n_channels, self._channels, self._n_orders = len(channels), self.ints(channels), n_orders
        self._window = self.doubles(int(3 * self.measurement.rate_hz / self.measurement.nominal_hz))
        self._outputs = &self.signals[first_slot]
        for i in range(self._n_channels * n_orders):
            self._outputs[i] = NAN

    cdef void _next_channel(self) noexcept nogil:
        self._turn, self._n_samples, self._ticks = (self._turn + 1) % self._n_channels, 0, 0

    cdef void _gather(self) noexcept nogil:
        cdef int channel = self._channels[self._turn], age
        if self.measurement.unusable_samples[channel]:
            self._next_channel()
            return
        if not self._n_samples:
            self._cycle_samples = self.measurement.cycle_samples
        for age in range(self.measurement.tick_samples - 1, -1, -1):
            if self._n_samples < 2 * self._cycle_samples:
                self._window[self._n_samples] = (self.measurement.past(channel, age)
                                                 * (1 - cos(M_PI * self._n_samples / self._cycle_samples)))
                self._n_samples += 1

    cdef double _rms(self, int order) noexcept nogil:
        """By Goertzel's recurrence."""
        cdef double twice_cosine = 2 * cos(2 * M_PI * order / self._cycle_samples), last = 0.0, before = 0.0, power
        cdef int i
        for i in range(self._n_samples):
            last, before = (self._window[i] - before) + twice_cosine * last, last
        power = last * last + before * before - twice_cosine * last * before
        return M_SQRT2 * sqrt(power) / (2 * self._cycle_samples) if power > 0 else 0.0

    cdef void tick(self) noexcept nogil:
        cdef int index = self._ticks // TICKS_PER_ORDER
        if not self._n_samples or self._n_samples < 2 * self._cycle_samples:
            if self._n_samples or self.measurement.tracker.locked:
                self._gather()
            return
        if self._ticks % TICKS_PER_ORDER == 0:
            self._outputs[self._turn * self._n_orders + index] = self._rms(index + 2)
        self._ticks += 1
        if self._ticks == TICKS_PER_ORDER * self._n_orders:
            self._next_channel()
