cimport cython
from libc.stdint cimport uint32_t

from caprelay.core.memory cimport Owner
from caprelay.core.stage cimport Stage
from caprelay.locator.failures cimport Failures
from caprelay.locator.ledger cimport Entry, Ledger
from caprelay.locator.packing cimport EntryReport, Ending, News


@cython.final
cdef class Announcer(Owner):
    # Signals
    cdef double* unexplained
    cdef double* vt_ratio
    cdef double* leakage
    cdef double* intermittent
    cdef double* n_passing  # (n_locations,) kept: steps that came and went there
    cdef double* n_provisional  # (n_locations,) reported failures that are not confirmed yet

    cdef Stage _stage
    cdef Ledger _ledger
    cdef Failures _failures
    cdef int _n_repeats  # since the bank was last quiet for long
    cdef double _quiet_s
    cdef uint32_t _restless  # a bit for each location that they were at
    cdef Entry _last_repeat

    cdef void tick(self, double elapsed_s) noexcept nogil
    cdef bint has_repeats(self) noexcept nogil
    cdef bint is_restless(self, int k) noexcept nogil
    cdef bint is_muted(self, int i) noexcept nogil
    cdef void announce(self, int i) noexcept nogil
    cdef void settle(self, int i) noexcept nogil
    cdef void remove(self, uint32_t gone, Ending ending, double ago_s) noexcept nogil
    cdef void tally(self, const Entry* entry, uint32_t places) noexcept nogil
    cdef void show(self) noexcept nogil
    cdef EntryReport* _tell(self, News news, const Entry* entry) noexcept nogil
