cimport cython

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS

cdef enum:
    TERMS = 16  # an offset, a spare, and the cosine and sine of seven harmonics


@cython.final
cdef class Ripple(Owner):
    cdef int _n_equations
    cdef double _variance[MAX_EQUATIONS]  # of what is left
    cdef double _shape[TERMS]  # each term's value at this chunk
    cdef double _amplitude[MAX_EQUATIONS][TERMS]
    cdef double _n_learned
    cdef double _memory_chunks

    cdef void remove(self, double* residual, double complex turn) noexcept nogil
    cdef void learn(self, const double* residual, const bint* usable, bint clip) noexcept nogil
    cdef void relearn(self) noexcept nogil
