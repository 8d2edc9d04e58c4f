cimport cython
from libc.stdint cimport uint32_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.failures cimport Failures
from caprelay.locator.ledger cimport Ledger
from caprelay.locator.supervision cimport Supervision


@cython.final
cdef class Hindsight(Owner):
    cdef Ledger _ledger
    cdef Failures _failures
    cdef Baseline _baseline
    cdef Supervision _supervision
    cdef int _n_equations
    cdef double _confirm_s
    cdef double _floor_variance
    cdef double complex _total[MAX_EQUATIONS]  # of the steps in a run
    cdef double _variance[MAX_EQUATIONS]

    cdef uint32_t misread(self, int oldest) noexcept nogil
    cdef int _one_failure(self) noexcept nogil
    cdef double _product(self, const double complex* a, const double complex* b) noexcept nogil
    cdef bint _fits(self, double misfit) noexcept nogil
