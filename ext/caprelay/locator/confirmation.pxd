cimport cython
from libc.stdint cimport int64_t, uint32_t

from caprelay.core.memory cimport Owner
from caprelay.locator.announcer cimport Announcer
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.bookkeeper cimport Bookkeeper
from caprelay.locator.bus cimport Bus
from caprelay.locator.hindsight cimport Hindsight
from caprelay.locator.ledger cimport Ledger
from caprelay.locator.moves cimport Moves
from caprelay.locator.noise cimport Noise
from caprelay.locator.recheck cimport Recheck
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Windows


@cython.final
cdef class Confirmation(Owner):
    cdef bint is_due  # a review
    cdef double overdue_s  # since a review, while a failure has been due for one
    cdef int64_t reopened_from  # out of review(): the chunk at which a step began that is now to be found again; or -1

    cdef Ledger _ledger
    cdef Hindsight _hindsight
    cdef Announcer _announcer
    cdef Bookkeeper _bookkeeper
    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef Supervision _supervision
    cdef Bus _bus
    cdef Recheck _recheck
    cdef uint32_t _reread  # a mask of the entries that this review has read again
    cdef uint32_t _doubted  # and of those among them that may not be confirmed yet
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef double _confirm_s
    cdef double _floor_variance

    cdef void age(self, double elapsed_s, bint watching, uint32_t doubted) noexcept nogil
    cdef void cancel(self) noexcept nogil
    cdef bint review(self, int64_t first) noexcept nogil
    cdef bint _take_back_misread(self, int oldest) noexcept nogil
    cdef bint _still_chatters(self, int i) noexcept nogil
    cdef bint _take_back_faded(self) noexcept nogil
    cdef int _undone_by(self, int i) noexcept nogil
    cdef double _evidence(self, int i, int64_t first) noexcept nogil
    cdef void _replace(self, int i) noexcept nogil
