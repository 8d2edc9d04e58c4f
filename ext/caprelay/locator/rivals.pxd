cimport cython
from libc.stdint cimport uint32_t

from caprelay.core.memory cimport Owner
from caprelay.locator.bus cimport BUS_WAVES, Bus
from caprelay.locator.explainer cimport MAX_ROWS, Explainer, Hypothesis
from caprelay.locator.failures cimport Failures
from caprelay.locator.ledger cimport MAX_ENTRIES, Cause, Ledger
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.supervision cimport Supervision


cdef struct Rival:
    # An explanation other than new failures: earlier steps that have gone, or else a cause at a place.
    uint32_t gone  # a mask of the ledger's entries
    bint leaves_a_step  # something else came as they went, and is left to be found
    bint corrects  # they were never there: the step was misread
    Cause cause
    int place
    double complex amount
    double misfit  # chi-square in the residuals
    double penalty
    double bus_misfit  # and in the driving waves
    double complex bus_move[BUS_WAVES]


@cython.final
cdef class Rivals(Owner):
    # After search()
    cdef bint found  # one fits
    cdef Rival best
    cdef double lead  # of the best over the next that says something else
    cdef double bus_misfit_of_none  # where a VT is among the rivals

    cdef Explainer _explainer
    cdef Failures _failures
    cdef Ledger _ledger
    cdef Bus _bus
    cdef Residuals _residuals
    cdef Supervision _supervision
    cdef double* _moves  # (n_locations, BUS_WAVES) times the change of capacitance and the branch voltage
    cdef double* _phase_share  # (n_locations,) of a phase's capacitance
    cdef int _n_inputs
    cdef int* _input_waves  # the live ones that are no VT on the bus
    cdef int _n_vts
    cdef int* _vt_waves
    cdef double* _vt_moves  # (n_vts, BUS_WAVES) how much of each VT is in each driving wave
    cdef const double complex* _before
    cdef double _coincidence_penalty
    cdef double _best_cost
    cdef double _second_cost
    cdef double _returns[MAX_ENTRIES][MAX_ROWS]  # whitened: the step if an entry went

    cdef void search(self, const double complex* before, bint abuts, bint after_outage) noexcept nogil
    cdef bint undoes_creep(self, double error) noexcept nogil
    cdef bint mimicking_link(self, const Hypothesis* hypothesis, Rival* link) noexcept nogil
    cdef void bus_move(self, const Hypothesis* hypothesis, double complex* move) noexcept nogil
    cdef double change_pu(self, const Hypothesis* hypothesis) noexcept nogil
    cdef double bus_misfit(self, const Hypothesis* hypothesis) noexcept nogil
    cdef double bus_lead(self, const Hypothesis* hypothesis) noexcept nogil
    cdef bint is_alike(self, const Hypothesis* hypothesis) noexcept nogil
    cdef bint bus_could_tell(self, const Hypothesis* hypothesis) noexcept nogil
    cdef bint is_recent(self) noexcept nogil
    cdef bint has_settled_failures(self) noexcept nogil
    cdef double vt_evidence(self, const double complex* step, Rival* rival) noexcept nogil
    cdef void _add_move(self, int k, double complex change, double complex* move) noexcept nogil
    cdef void _vt_move(self, int i, double complex error, double complex* move) noexcept nogil
    cdef void _offer(self, Rival* rival) noexcept nogil
    cdef void _try_places(self, const Rival* start, const double* step) noexcept nogil
    cdef uint32_t _leaking(self, uint32_t gone) noexcept nogil
    cdef void _try_two_leaks(self) noexcept nogil
    cdef void _try_misread_leak(self) noexcept nogil
    cdef bint _failures_fit_at(self, int k) noexcept nogil
    cdef void _input_rows(self, int c, double* rows) noexcept nogil
    cdef void _try_inputs(self) noexcept nogil
    cdef void _try_vts(self) noexcept nogil
    cdef void _try_returns(self, bint abuts) noexcept nogil
    cdef void _try_return(self, uint32_t gone, bint abuts) noexcept nogil
    cdef void _try_parts(self, int i) noexcept nogil
    cdef void _try_further(self, const Rival* start, const double* step, int from_k, int n_places,
                           uint32_t again) noexcept nogil
    cdef double _return_penalty(self, uint32_t gone) noexcept nogil
    cdef double complex _return_step(self, int i, int j) noexcept nogil
