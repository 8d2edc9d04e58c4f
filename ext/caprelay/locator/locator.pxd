cimport cython
from libc.stdint cimport int64_t

from caprelay.locator.announcer cimport Announcer
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.bookkeeper cimport Bookkeeper
from caprelay.locator.bus cimport Bus
from caprelay.locator.confirmation cimport Confirmation
from caprelay.locator.failures cimport Failures
from caprelay.locator.frequency_response cimport FrequencyResponse
from caprelay.locator.investigation cimport Investigation
from caprelay.locator.judge cimport Outcome
from caprelay.locator.ledger cimport Ledger
from caprelay.locator.noise cimport MAX_SCALES, Noise
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.ripple cimport Ripple, Terms
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_WAVES
from caprelay.core.stage cimport Stage
from caprelay.locator.standby cimport Standby
from caprelay.locator.startup cimport Startup
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Fit, Windows

cpdef enum State:
    LEARNING
    WATCHING
    INVESTIGATING
    HOLDING  # blocked by the supervision
    MISWIRED


cdef struct Shown:
    # One residual, among the signals.
    double complex step  # that is not concluded yet
    double chunk_variance  # of its noise
    double usable
    double baseline_variance
    double scale_variance[MAX_SCALES]  # of a chunk, as windows of each length show it; 0 past the longest


@cython.final
cdef class Locator(Stage):
    cdef Supervision supervision
    cdef Failures failures

    cdef Residuals _residuals
    cdef Ripple _ripple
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
    cdef Shown* _shown  # (n_equations,)

    cdef int _n_equations
    cdef int _chunk_samples
    cdef int _countdown  # samples to the end of the chunk
    cdef double complex _rotor_total  # the oscillator, summed over it
    cdef int _cycle_chunks
    cdef double _chunk_s
    cdef double _floor_variance
    cdef double _pickup_chi2
    cdef double _work_per_sample
    cdef double complex _carrier  # turns that into the waves' phase
    cdef double complex _response
    cdef double _response_hz
    cdef bint _held
    cdef bint _unmoved[MAX_EQUATIONS]  # usable, on a bus that had not moved, when last looked at
    cdef bint _learnable[MAX_EQUATIONS]  # so at one of the last two looks, since a hold starts after its cause
    cdef double complex _standing[MAX_EQUATIONS]  # the step that is not concluded yet
    cdef double _blind_s
    cdef bint _investigating
    cdef int64_t _first  # chunk: the history holds one state of the bank from here
    cdef int64_t _suspended_until  # chunk: a block has cut an investigation short, and the step may still stand
    cdef int64_t _unseen_from  # chunk: where watching stopped before `first`; -1 when it did not
    cdef int64_t _calm_from  # chunk: tails have died by then
    cdef int64_t _mark  # chunk: the end of the next update of the baseline
    cdef int64_t _mark_due
    cdef int64_t _review_due
    cdef double complex _mark_wave[MAX_WAVES]

    cdef bint trusted(self) noexcept nogil
    cdef _use(self, slots)
    cdef State _state_now(self) noexcept nogil
    cdef void _work(self) noexcept nogil
    cdef void _chunk(self) noexcept nogil
    cdef void _learn_ripple(self, double complex basis, const Terms* shape) noexcept nogil
    cdef void _start_up(self) noexcept nogil
    cdef void _scan(self) noexcept nogil
    cdef void _show_noise(self) noexcept nogil
    cdef void _investigate(self, int64_t onset) noexcept nogil
    cdef bint _suspect(self, int s, const Fit* fit) noexcept nogil
    cdef void _follow_drift(self) noexcept nogil
    cdef void _conclude(self, Outcome outcome) noexcept nogil
    cdef void _learn_again(self) noexcept nogil
    cdef void _hold(self) noexcept nogil
    cdef void _restart(self, int64_t first) noexcept nogil
    cdef void _refold(self) noexcept nogil
