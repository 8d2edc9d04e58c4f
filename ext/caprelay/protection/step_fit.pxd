cimport cython
from libc.stdint cimport uint64_t

from caprelay.core.memory cimport Owner
from caprelay.protection.circuit_fit cimport MOST_INPUTS, CircuitFit, Fit

cdef extern from *:
    const double CALM_VARIANCE "9.0"  # a block is restless when it is three times as noisy as another

cdef enum Task:
    IDLE, COMPARE, SEARCH, RESTRAIN, JUDGE, EXCUSE


cdef struct Reading:
    double complex mean  # per unit of the block's level
    double variance  # negative for an input that is left out


cdef struct Block:
    double level  # 0 for no block
    double frequency_pu
    double shorted  # the most that shorted elements behind external fuses have added to a place's capacitance
    Reading readings[MOST_INPUTS]


cdef struct Shares:
    # Of the capacitance at one place.
    double least_short  # these trip
    double least_open
    double safe_short  # up to these, healthy units stay within the limit of [stress]
    double safe_open
    double fused_short  # up to this it may be a shorted unit, which its external fuse will clear


@cython.final
cdef class StepFit(Owner):
    cdef CircuitFit fit
    cdef double complex per_healthy[MOST_INPUTS]  # 0 for an unbalance input
    cdef Task task  # the stage sets IDLE to drop a comparison

    # The result
    cdef double multiple  # of the least step that trips; 0 for no fault
    cdef double size  # of that step
    cdef bint calm  # the block is fit to take the reference's place

    cdef Shares* _shares
    cdef double complex* _reactions  # (n_faults, 2) of the bus's two sequences, behind a source of one per unit
    cdef bint _switches_unseen
    cdef Block* _now
    cdef Block* _reference
    cdef int _next
    cdef uint64_t _left_out
    cdef double _variances[MOST_INPUTS]
    cdef bint _steady  # no noisier than the reference
    cdef double _bus_changes[2]
    cdef double _misfit  # of the best fault
    cdef bint _beyond_fuses  # that is a larger fall than blown fuses give
    cdef double _safe_misfit
    cdef double _fused_misfit

    cdef void compare(self, Block* now, Block* reference, uint64_t left_out) noexcept nogil
    cdef bint work(self) noexcept nogil
    cdef bint is_fused(self) noexcept nogil
    cdef double rise(self) noexcept nogil
    cdef void _allow_for_errors(self) noexcept nogil
    cdef double least_variance(self, int c, const Reading* reading) noexcept nogil
    cdef double _solve(self, uint64_t left_out, double restraint) noexcept nogil
    cdef Fit _fit_step(self, int k) noexcept nogil
    cdef double _off_safe(self, int k, const Fit* fit) noexcept nogil
    cdef void _try_place(self, int k) noexcept nogil
    cdef void _judge_place(self, int k) noexcept nogil
    cdef bint _has_shrunk(self, int c) noexcept nogil
    cdef void _begin(self, Task task) noexcept nogil
