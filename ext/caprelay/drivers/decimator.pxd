cimport cython

from caprelay.core.memory cimport Owner


@cython.final
cdef class Decimator(Owner):
    cdef int _n_channels
    cdef int _factor  # frames to one sample
    cdef int _n_taps
    cdef double* _taps
    cdef double* _recent  # (n_channels, 2 * n_taps): a ring, written twice so that a window never wraps
    cdef int _slot
    cdef int _until_sample  # frames

    # `frame` has a value for each channel. True when a sample is due, which `filtered` then gives.
    cdef bint take(self, const double* frame) noexcept nogil
    cdef double filtered(self, int channel) noexcept nogil
