cimport cython

from caprelay.core.memory cimport Owner
from caprelay.locator.windows cimport Fit, Windows


@cython.final
cdef class Scatter(Owner):
    cdef Windows _windows
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef double _half_cycle_chunks

    cdef void bound(self, const Fit* fit, double* disorder) noexcept nogil
