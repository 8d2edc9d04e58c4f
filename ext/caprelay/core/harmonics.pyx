"""The harmonic spectrum for metering, one value at a time so that no tick is long."""

cimport cython
from libc.math cimport NAN

from caprelay.core.numbers cimport magnitude
from caprelay.core.stage cimport Context, Stage

cdef enum:
    TICKS_PER_VALUE = 3


@cython.final
cdef class Spectrum(Stage):
    """The outputs are (n_channels, n_orders) rms values from the second harmonic up; NaN until measured."""

    cdef int _n_channels
    cdef int* _channels
    cdef int _n_orders
    cdef double* _outputs
    cdef int _next
    cdef int _ticks

    def __init__(self, Context context, channels, int n_orders, int first_slot):
        Stage.__init__(self, context)
        self._n_channels, self._channels, self._n_orders = len(channels), self.ints(channels), n_orders
        self._outputs = &self.signals[first_slot]
        for i in range(self._n_channels * n_orders):
            self._outputs[i] = NAN

    cdef void tick(self) noexcept nogil:
        cdef int channel
        self._ticks += 1
        if self._ticks < TICKS_PER_VALUE or not self.measurement.tracker.locked:
            self._ticks = min(self._ticks, TICKS_PER_VALUE)
            return
        self._ticks, channel = 0, self._channels[self._next // self._n_orders]
        if not self.measurement.unusable_samples[channel]:
            self._outputs[self._next] = magnitude(self.measurement.harmonic(channel, 2 + self._next % self._n_orders))
        self._next = (self._next + 1) % (self._n_channels * self._n_orders)
