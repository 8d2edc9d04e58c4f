cimport cython
from libc.stdint cimport int64_t

from caprelay.locator.announcer cimport Announcer
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.bookkeeper cimport Bookkeeper
from caprelay.locator.budget cimport Budget
from caprelay.locator.bus cimport Bus
from caprelay.locator.confirmation cimport Confirmation
from caprelay.locator.detector cimport Detector
from caprelay.locator.failures cimport Failures
from caprelay.locator.frequency_response cimport FrequencyResponse
from caprelay.locator.intake cimport Intake
from caprelay.locator.investigation cimport Investigation
from caprelay.locator.judge cimport Outcome
from caprelay.locator.ledger cimport Ledger
from caprelay.locator.noise cimport Noise
from caprelay.locator.residuals cimport Residuals
from caprelay.core.sizes cimport MAX_WAVES
from caprelay.core.stage cimport Stage
from caprelay.locator.standby cimport Standby
from caprelay.locator.startup cimport Startup
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Windows

cpdef enum State:
    LEARNING
    WATCHING
    INVESTIGATING
    HOLDING  # blocked by the supervision
    MISWIRED


@cython.final
cdef class Locator(Stage):
    cdef Supervision supervision
    cdef Failures failures

    cdef Residuals _residuals
    cdef Intake _intake
    cdef Detector _detector
    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef Standby _standby
    cdef Startup _startup
    cdef Step _step
    cdef Investigation _investigation
    cdef FrequencyResponse _frequency
    cdef Bus _bus
    cdef Ledger _ledger
    cdef Announcer _announcer
    cdef Bookkeeper _bookkeeper
    cdef Confirmation _confirmation

    # Signals
    cdef double* _away_s
    cdef double* _trended
    cdef double* _state
    cdef double* _armed_shown
    cdef double* _holding
    cdef double* _blind
    cdef double* _miswired
    cdef const double* _gross_fault  # the protection sees one, which must not be learned as normal

    cdef int _n_equations
    cdef int _chunk_samples
    cdef int64_t _chunk_due  # the sample that completes it
    cdef int _cycle_chunks
    cdef double _chunk_s
    cdef double _work_per_sample
    cdef bint _held
    cdef double _blind_s
    cdef bint _investigating
    cdef bint _prepared  # for the conclusion
    cdef int64_t _first  # chunk: the history holds one state of the bank from here
    cdef int64_t _suspended_until  # chunk: a block has cut an investigation short, and the step may still stand
    cdef int64_t _unseen_from  # chunk: where watching stopped before `first`; -1 when it did not
    cdef int64_t _calm_from  # chunk: tails have died by then
    cdef bint _has_calm  # before a hold, that has yet to be learned from
    cdef int64_t _calm_to  # chunk: its end
    cdef bint _may_learn  # the baseline may, too
    cdef int64_t _mark  # chunk: the end of the next update of the baseline
    cdef int64_t _mark_due
    cdef int64_t _review_due
    cdef double complex _mark_wave[MAX_WAVES]

    cdef bint trusted(self) noexcept nogil
    cdef _use(self, slots)
    cdef State _state_now(self) noexcept nogil
    cdef bint _has_work(self) noexcept nogil
    cdef void _work(self, bint ends_chunk) noexcept nogil
    cdef void _chunk(self) noexcept nogil
    cdef void _start_up(self) noexcept nogil
    cdef void _scan(self) noexcept nogil
    cdef void _investigate(self, int64_t onset) noexcept nogil
    cdef void _follow_drift(self) noexcept nogil
    cdef void _wind_up(self, Outcome outcome, Budget* budget) noexcept nogil
    cdef void _conclude(self, Outcome outcome) noexcept nogil
    cdef void _learn_again(self) noexcept nogil
    cdef void _hold(self) noexcept nogil
    cdef void _learn_from_calm(self) noexcept nogil
    cdef void _restart(self, int64_t first) noexcept nogil
    cdef void _refold(self) noexcept nogil
