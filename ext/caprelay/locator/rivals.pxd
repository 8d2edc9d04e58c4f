cimport cython
from libc.stdint cimport uint32_t

from caprelay.locator.budget cimport Budget
from caprelay.locator.causes cimport Causes, Rival
from caprelay.locator.explainer cimport MAX_ROWS, Hypothesis
from caprelay.locator.ledger cimport MAX_ENTRIES


cdef struct Rest:
    # What is left of the step if some earlier ones have gone, while other causes are tried for it.
    Rival start
    double rows[MAX_ROWS]  # whitened
    int next_location  # for further failures; -1 until causes of any size have been tried


@cython.final
cdef class Rivals(Causes):
    cdef const double complex* _before
    cdef bint _abuts
    cdef int _n_untried  # of the ledger's entries
    cdef double _coincidence_penalty
    cdef uint32_t _seen_going
    cdef double _returns[MAX_ENTRIES][MAX_ROWS]  # whitened: the step if an entry went
    cdef Rest _rests[2]  # an entry leaves at most two
    cdef int _n_rests
    cdef int _n_causes_tried  # of the three kinds that leave the earlier steps standing
    cdef bint _recovered  # the best return is of a provisional step

    cdef bint search(self, Budget* budget) noexcept nogil
    cdef void begin_search(self, const double complex* before, bint abuts, bint after_outage,
                           uint32_t seen_going) noexcept nogil
    cdef bint undoes_creep(self, double error) noexcept nogil
    cdef bint is_alike(self, const Hypothesis* hypothesis) noexcept nogil
    cdef bint is_recent(self) noexcept nogil
    cdef bint takes_failures(self) noexcept nogil
    cdef bint has_settled_failures(self) noexcept nogil
    cdef bint _try_rests(self, Budget* budget) noexcept nogil
    cdef bint _try_causes(self, Budget* budget) noexcept nogil
    cdef void _try_misread_leak(self) noexcept nogil
    cdef void _try_returns(self, int i) noexcept nogil
    cdef void _try_return(self, uint32_t gone, bint abuts) noexcept nogil
    cdef void _try_parts(self, int i) noexcept nogil
    cdef void _try_further(self, const Rival* start, const double* step, int from_k, int to_k, int n_places,
                           uint32_t again) noexcept nogil
    cdef void _price_return(self, Rival* rival) noexcept nogil
    cdef double complex _return_step(self, int i, int j) noexcept nogil
