cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.budget cimport Budget
from caprelay.locator.noise cimport Noise
from caprelay.locator.step cimport Step
from caprelay.locator.windows cimport Fit, Windows


@cython.final
cdef class LaterStep(Owner):
    # After find()
    cdef int64_t alone_until  # chunk: the first step stood alone up to it; -1 if it still does
    cdef bint is_possible  # also where it is too soon to say
    cdef bint undoes_it  # it takes the first step back

    cdef Step _step
    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef const bint* _usable
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _guard_chunks
    cdef double _floor_variance
    cdef int _scale  # the next to try
    cdef int64_t _found  # the length of the window that differs most, or 0
    cdef double _most  # its chi-square

    cdef void begin(self) noexcept nogil
    cdef bint find(self, Budget* budget) noexcept nogil
    cdef double _change(self, const Fit* old, const Fit* new, double of_interest) noexcept nogil
    cdef double _apart(self, const Fit* old, const Fit* new, const double* disorder) noexcept nogil
    cdef bint _undoes(self, const Fit* old, const Fit* new) noexcept nogil
