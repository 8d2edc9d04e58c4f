"""The harmonic spectrum for metering, a little at each tick so that none is long.

It takes two cycles under a Hann window. The one-cycle filter that protection needs for its speed would
leak a few tenths of a per cent of the fundamental into the highest orders.
"""

cimport cython
from libc.math cimport M_PI, M_SQRT2, NAN, cos, sin, sqrt

from caprelay.core.numbers cimport rectangular
from caprelay.core.stage cimport Context, Stage

cdef enum:
    TICKS_PER_ORDER = 2
    ORDERS_AT_ONCE = 8  # side by side they take little longer than one


@cython.final
cdef class Spectrum(Stage):
    """The outputs are (n_channels, n_orders) rms values from the second harmonic up; NaN until measured."""

    cdef int _n_channels
    cdef int* _channels
    cdef int _n_orders
    cdef double* _outputs
    cdef int _turn  # which of the channels
    cdef double _cycle_samples  # when its window began
    cdef double complex _turn_per_sample  # of the window's cosine
    cdef double complex _rotor
    cdef double* _window
    cdef int _n_samples
    cdef int _ticks  # since the window filled

    def __init__(self, Context context, channels, int n_orders, int first_slot):
        Stage.__init__(self, context)
        self._n_channels, self._channels, self._n_orders = len(channels), self.ints(channels), n_orders
        self._window = self.doubles(int(3 * self.measurement.rate_hz / self.measurement.nominal_hz) + 1)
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
            self._cycle_samples, self._rotor = self.measurement.cycle_samples, 1
            self._turn_per_sample = rectangular(cos(M_PI / self._cycle_samples), sin(M_PI / self._cycle_samples))
        for age in range(self.measurement.tick_samples - 1, -1, -1):
            if self._n_samples < 2 * self._cycle_samples:
                self._window[self._n_samples] = self.measurement.past(channel, age) * (1 - self._rotor.real)
                self._n_samples, self._rotor = self._n_samples + 1, self._rotor * self._turn_per_sample

    cdef void _analyse(self, int first) noexcept nogil:
        """The outputs from that one on, by Goertzel's recurrence. It takes two samples at a time, so that its last
        two values need not change places."""
        cdef double twice_cosine[ORDERS_AT_ONCE]
        cdef double last[ORDERS_AT_ONCE]
        cdef double before[ORDERS_AT_ONCE]
        cdef double even, odd, power
        cdef Py_ssize_t i, k
        for k in range(ORDERS_AT_ONCE):
            twice_cosine[k] = 2 * cos(2 * M_PI * (first + k + 2) / self._cycle_samples)
            last[k] = before[k] = 0.0
        self._window[self._n_samples] = 0.0
        for i in range((self._n_samples + 1) // 2):
            even, odd = self._window[2 * i], self._window[2 * i + 1]
            for k in range(ORDERS_AT_ONCE):
                before[k] = (even - before[k]) + twice_cosine[k] * last[k]
                last[k] = (odd - last[k]) + twice_cosine[k] * before[k]
        for k in range(min(ORDERS_AT_ONCE, self._n_orders - first)):
            power = last[k] * last[k] + before[k] * before[k] - twice_cosine[k] * last[k] * before[k]
            self._outputs[self._turn * self._n_orders + first + k] = (
                M_SQRT2 * sqrt(power) / (2 * self._cycle_samples) if power > 0 else 0.0)

    cdef void tick(self) noexcept nogil:
        if not self._n_samples or self._n_samples < 2 * self._cycle_samples:
            if self._n_samples or self.measurement.tracker.locked:
                self._gather()
            return
        if self._ticks % (TICKS_PER_ORDER * ORDERS_AT_ONCE) == 0:
            self._analyse(self._ticks // TICKS_PER_ORDER)
        self._ticks += 1
        if self._ticks == TICKS_PER_ORDER * self._n_orders:
            self._next_channel()
