cimport cython
from libc.stdint cimport int64_t

from caprelay.locator.baseline cimport Baseline, Expectation
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_WAVES
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Windows


@cython.final
cdef class Standby(Owner):
    cdef int64_t onset_sample  # of the step before which the baseline was stored

    cdef Baseline _baseline
    cdef Supervision _supervision
    cdef Windows _windows
    cdef int _n_equations
    cdef int _n_waves
    cdef int _cycle_chunks
    cdef double _chunk_s
    cdef bint _occupied
    cdef int64_t _since  # chunk
    cdef Expectation _stored
    cdef double complex _anchor[MAX_WAVES]

    cdef void store(self, int64_t onset_sample) noexcept nogil
    cdef void widen(self, int j, double variance) noexcept nogil
    cdef void drop(self) noexcept nogil
    cdef bint resume(self) noexcept nogil

    cdef inline bint is_due(self, int64_t chunk) noexcept nogil:
        return self._occupied and chunk % self._cycle_chunks == 0
