cimport cython

from caprelay.core.memory cimport Owner


@cython.final
cdef class FrequencyTracker(Owner):
    cdef double frequency_hz
    cdef bint locked  # three estimates have agreed, so frequency_hz is a measurement
    cdef double stray_hz  # a steady frequency too far from nominal to follow; else 0

    cdef int _n_sets
    cdef int* _sets  # (n_sets, 3) channel numbers, the preferred set first
    cdef double* _nominal  # (n_sets,) rms level of each
    cdef double _nominal_hz
    cdef double _interval_s
    cdef int _ticks_per_estimate
    cdef int _ticks
    cdef int _set_in_use
    cdef double complex _positive  # sequence of the set in use
    cdef double complex _previous
    cdef double _previous_hz
    cdef double _estimates_hz[3]
    cdef int _n_estimates

    cdef void tick(self, const double complex* phasor, const int* unusable_samples) noexcept nogil
    cdef void _estimate(self) noexcept nogil
