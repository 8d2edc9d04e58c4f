"""The magnitudes that elements act on. Each is NaN while one of its channels is unusable."""

cimport cython
from libc.math cimport NAN

from caprelay.core.numbers cimport magnitude
from caprelay.core.stage cimport Context, Stage

cdef enum:
    TRUE_RMS = 0
    HARMONIC_TICKS = 4  # a harmonic costs a cycle's sum, so it is taken twice a cycle

RMS_ORDER = TRUE_RMS


@cython.final
cdef class Quantities(Stage):
    """Each output is the size of a weighted sum of phasors of one order, or one channel's true rms."""

    cdef int _first_slot
    cdef int _n_outputs
    cdef int _n_terms
    cdef int _order
    cdef int* _channels  # (n_outputs, n_terms)
    cdef double complex* _weights  # (n_terms,)
    cdef int _ticks

    def __init__(self, Context context, int first_slot, channels, weights, int order):
        Stage.__init__(self, context)
        self._first_slot, self._n_outputs, self._n_terms, self._order = first_slot, len(channels), len(weights), order
        self._channels, self._weights = self.ints(channels), self.complexes(weights)

    cdef inline double _measure(self, const int* channels, double last) noexcept nogil:
        cdef double complex total = 0
        cdef Py_ssize_t i
        for i in range(self._n_terms if self.measurement.troubled else 0):
            if self.measurement.unusable_samples[channels[i]]:
                return NAN
        if self._order == TRUE_RMS:
            return self.measurement.rms[channels[0]]
        if self._order == 1:
            for i in range(self._n_terms):
                total += self._weights[i] * self.measurement.phasor[channels[i]]
        elif self._ticks == (channels[0] + self._order) % HARMONIC_TICKS:
            for i in range(self._n_terms):
                total += self._weights[i] * self.measurement.harmonic(channels[i], self._order)
        else:
            return last
        return magnitude(total)

    cdef void tick(self) noexcept nogil:
        cdef double* outputs = &self.signals[self._first_slot]
        cdef Py_ssize_t k
        self._ticks = (self._ticks + 1) % HARMONIC_TICKS
        if self.measurement.troubled or self._n_terms > 1 or self._order > 1:
            for k in range(self._n_outputs):
                outputs[k] = self._measure(&self._channels[k * self._n_terms], outputs[k])
        elif self._order == TRUE_RMS:
            for k in range(self._n_outputs):
                outputs[k] = self.measurement.rms[self._channels[k]]
        else:
            for k in range(self._n_outputs):
                outputs[k] = magnitude(self._weights[0] * self.measurement.phasor[self._channels[k]])
