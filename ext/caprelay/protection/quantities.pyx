"""The magnitudes that elements act on. Each is NaN while one of its channels is unusable."""

cimport cython
from libc.math cimport NAN

from caprelay.core.numbers cimport magnitude
from caprelay.core.stage cimport Context, Stage
from caprelay.protection.sums cimport Addend, add_up, set_addend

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
    cdef double _gain  # if each output is one fundamental; else 0
    cdef int _ticks
    cdef Addend* _addends  # (n_outputs, n_terms) for the fundamental

    def __init__(self, Context context, int first_slot, channels, weights, int order):
        Stage.__init__(self, context)
        self._first_slot, self._n_outputs, self._n_terms, self._order = first_slot, len(channels), len(weights), order
        self._channels, self._weights = self.ints(channels), self.complexes(weights)
        self._gain = abs(weights[0]) if order == 1 and len(weights) == 1 else 0.0
        self._addends = <Addend*>self.structs(self._n_outputs * self._n_terms, sizeof(Addend))
        for k in range(self._n_outputs * self._n_terms):
            set_addend(&self._addends[k], &self.measurement.phasor[self._channels[k]], self._weights[k % self._n_terms])

    cdef void _measure_harmonics(self, double* outputs) noexcept nogil:
        cdef const int* channels
        cdef double complex total
        cdef int k, i
        self._ticks = (self._ticks + 1) % HARMONIC_TICKS
        for k in range(self._n_outputs):
            channels, total = &self._channels[k * self._n_terms], 0
            if self._ticks == (channels[0] + self._order) % HARMONIC_TICKS:
                for i in range(self._n_terms):
                    total += self._weights[i] * self.measurement.harmonic(channels[i], self._order)
                outputs[k] = magnitude(total)

    cdef void _mark_unusable(self, double* outputs) noexcept nogil:
        cdef int i
        for i in range(self._n_outputs * self._n_terms):
            if self.measurement.unusable_samples[self._channels[i]]:
                outputs[i // self._n_terms] = NAN

    cdef void tick(self) noexcept nogil:
        cdef double* outputs = &self.signals[self._first_slot]
        cdef Py_ssize_t n_terms = self._n_terms, k
        if self._gain:
            for k in range(self._n_outputs):
                outputs[k] = self._gain * magnitude(self.measurement.phasor[self._channels[k]])
        elif self._order == 1:
            for k in range(self._n_outputs):
                outputs[k] = magnitude(add_up(&self._addends[k * n_terms], n_terms))
        elif self._order == TRUE_RMS:
            for k in range(self._n_outputs):
                outputs[k] = self.measurement.rms[self._channels[k]]
        else:
            self._measure_harmonics(outputs)
        if self.measurement.troubled:
            self._mark_unusable(outputs)
