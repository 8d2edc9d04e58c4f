cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t

from caprelay.core.memory cimport Owner


@cython.final
cdef class SampleRing(Owner):
    cdef readonly int n_analog
    cdef readonly int n_status
    cdef readonly uint32_t capacity  # rows; a power of two
    cdef readonly int64_t overruns  # rows overwritten before Python took them

    cdef object _analog_rows
    cdef object _status_rows
    cdef double* _analog  # (capacity, n_analog)
    cdef uint8_t* _status  # (capacity, n_status)
    cdef uint32_t _pushed  # written by the real-time thread
    cdef uint32_t _taken  # written by Python

    cdef void push(self, const double* analog, const uint8_t* status) noexcept nogil
