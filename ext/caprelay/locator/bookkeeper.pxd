cimport cython
from libc.stdint cimport int64_t, uint32_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_WAVES
from caprelay.core.stage cimport Stage
from caprelay.locator.announcer cimport Announcer
from caprelay.locator.baseline cimport Baseline, Expectation
from caprelay.locator.bus cimport Bus
from caprelay.locator.failures cimport Failures
from caprelay.locator.investigation cimport Investigation
from caprelay.locator.judge cimport Outcome
from caprelay.locator.ledger cimport MAX_ENTRIES, Entry, Ledger, Share
from caprelay.locator.packing cimport Ending
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.standby cimport Standby
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision


cdef struct Onset:
    int64_t sample
    bint unseen  # the step came while nothing watched, at that sample or later
    double ago_s


cdef struct Anchor:
    # The bus as it was before an entry.
    int64_t onset_sample
    double complex wave[MAX_WAVES]


@cython.final
cdef class Bookkeeper(Owner):
    cdef double calm_noise[MAX_EQUATIONS]  # as it was before steps began to come and go

    cdef Stage _stage
    cdef Investigation _investigation
    cdef Step _step
    cdef Baseline _baseline
    cdef Standby _standby
    cdef Residuals _residuals
    cdef Supervision _supervision
    cdef Failures _failures
    cdef Bus _bus
    cdef Ledger _ledger
    cdef Announcer _announcer
    cdef Anchor _anchors[MAX_ENTRIES]  # a ring
    cdef int _next_anchor
    cdef double _confirm_s

    # From prepare()
    cdef Outcome _outcome
    cdef bint bus_moved
    cdef Expectation _after  # the baseline
    cdef Share _shares[MAX_EQUATIONS]
    cdef double* _bridged_change  # (n_locations,) of capacitance, when an arc bridges one group

    cdef void prepare(self, Outcome outcome) noexcept nogil
    cdef void conclude(self, const Onset* onset, int64_t now) noexcept nogil
    cdef void take_back(self, uint32_t gone, Ending ending, double ago_s) noexcept nogil
    cdef void _take_in(self, Outcome outcome) noexcept nogil
    cdef void _undo(self, const Onset* onset, int64_t now) noexcept nogil
    cdef int _enter(self, Outcome outcome, const Onset* onset, const Share* shares) noexcept nogil
    cdef const double complex* _anchor_before(self, int i) noexcept nogil
    cdef void _end_creep(self, const Onset* onset) noexcept nogil
    cdef void _make_room(self) noexcept nogil
    cdef void _copy_answer(self, Entry* entry) noexcept nogil
    cdef void _report_unexplained(self, Outcome outcome, const Onset* onset) noexcept nogil
