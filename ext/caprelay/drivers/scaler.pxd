cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from caprelay.core.memory cimport Owner
from caprelay.drivers.converter cimport MAX_INPUTS

cdef enum:
    REACH = 3  # samples on either side that shape the harmonics
    N_WEIGHTS = 7  # of the code, of the one before, and of the five second differences around them


@cython.final
cdef class Scaler(Owner):
    cdef readonly int n_columns
    cdef readonly int delay  # samples from a code to its value: REACH, or 0 when there are only plain gains
    cdef int* _inputs  # (n_columns,) of the ADC
    cdef double* _weights  # (n_columns, N_WEIGHTS)
    cdef double _twice_cosine  # of the fundamental's step
    cdef bint _turns
    cdef double _codes[MAX_INPUTS][2 * REACH + 1]  # newest first; NaN where lost
    cdef uint64_t _clipped[REACH + 1]
    cdef int64_t n_clipped[MAX_INPUTS]

    # `codes` is NULL for a lost conversion. It fills `values`, and returns a bit for each clipped column.
    cdef uint64_t scale(self, const int32_t* codes, int32_t top_code, double* values) noexcept nogil
    cdef double _shaped(self, const double* codes, const double* weights) noexcept nogil
