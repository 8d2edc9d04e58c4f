from libc.stdint cimport uint32_t
from libc.string cimport memset

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_LOCATIONS
from caprelay.locator.bus cimport BUS_WAVES, Bus
from caprelay.locator.explainer cimport MAX_ROWS, Explainer, Hypothesis, Row
from caprelay.locator.failures cimport Failures
from caprelay.locator.ledger cimport Cause, Ledger
from caprelay.locator.moves cimport Moves
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.supervision cimport Supervision


cdef struct Rival:
    # An explanation other than new failures: earlier steps that have gone, or else a cause at a place.
    uint32_t gone  # a mask of the ledger's entries
    bint leaves_a_step  # something else came as they went, and is left to be found
    bint provisional  # the oldest of them was, and nothing else is needed
    bint recent  # it was within RECENT_S, and nothing else is needed
    bint corrects  # they were never there: the step was misread
    Cause cause
    int place
    double complex amount
    double misfit  # chi-square in the residuals
    double penalty
    double bus_misfit  # and in the driving waves
    double complex bus_move[BUS_WAVES]


cdef inline Rival blank() noexcept nogil:
    cdef Rival rival
    memset(&rival, 0, sizeof(Rival))
    return rival


cdef class Causes(Owner):
    # After a search
    cdef bint found  # one fits
    cdef Rival best
    cdef double lead  # of the best over the next that says something else
    cdef double bus_misfit_of_none  # where a VT is among the rivals

    cdef Moves moves

    cdef Explainer _explainer
    cdef Failures _failures
    cdef Ledger _ledger
    cdef Bus _bus
    cdef Residuals _residuals
    cdef Supervision _supervision
    cdef int _n_inputs
    cdef int* _input_waves  # the live ones, but for VTs that the others on the bus can check
    cdef int* _input_masks  # a bit for each wave that is made from that input alone
    cdef double _best_cost
    cdef double _second_cost

    cdef void _offer(self, Rival* rival) noexcept nogil
    cdef void _try_places(self, const Rival* start, const double* step) noexcept nogil
    cdef uint32_t _leaking(self, uint32_t gone) noexcept nogil
    cdef void _try_two_leaks(self) noexcept nogil
    cdef bint mimicking_link(self, const Hypothesis* hypothesis, Rival* link) noexcept nogil
    cdef bint _failures_fit_at(self, int k) noexcept nogil
    cdef void _input_rows(self, uint32_t waves, double* rows) noexcept nogil
    cdef void _try_inputs(self) noexcept nogil
    cdef void _try_vts(self) noexcept nogil
    cdef double bus_lead(self, const Hypothesis* hypothesis) noexcept nogil
    cdef bint bus_could_tell(self, const Hypothesis* hypothesis) noexcept nogil
