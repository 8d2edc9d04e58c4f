cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.bus cimport Bus
from caprelay.locator.causes cimport Rival
from caprelay.locator.failures cimport Failures
from caprelay.locator.ledger cimport Ledger
from caprelay.locator.moves cimport Moves
from caprelay.locator.supervision cimport Supervision


cdef enum Finding:
    CLEAR  # the driving waves speak for the failures, or have nothing to say
    MAYBE_A_LINK  # longer windows may yet tell
    MAYBE_A_VT
    MIMICKED  # by `cause`
    CAME_AND_WENT  # by entry `last`


@cython.final
cdef class Recheck(Owner):
    cdef Rival cause
    cdef int last
    cdef double complex step[MAX_EQUATIONS]  # of the entry that was last asked about

    cdef Ledger _ledger
    cdef Failures _failures
    cdef Supervision _supervision
    cdef Baseline _baseline
    cdef Bus _bus
    cdef Moves _moves
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _chunk_samples
    cdef double _unrest  # by which the windows last compared drift more than noise makes them; at least 1

    cdef Finding ask(self, int i, bint is_due, bint at_last) noexcept nogil
    cdef double _evidence_of_return(self, int i) noexcept nogil
    cdef double _evidence_of_link(self, int i) noexcept nogil
    cdef double _evidence_of_vt(self, int i) noexcept nogil
    cdef bint _compare(self, int first, int last) noexcept nogil
    cdef int64_t _seen_from(self, int i) noexcept nogil
    cdef int64_t _still_for(self, int64_t chunk, int64_t length) noexcept nogil
