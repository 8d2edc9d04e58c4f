cimport cython
from libc.stdint cimport int64_t

from caprelay.core.baseline cimport Baseline, Expectation
from caprelay.core.explainer cimport Explainer, Hypothesis
from caprelay.core.failures cimport Failures
from caprelay.core.memory cimport Owner
from caprelay.core.noise cimport Noise
from caprelay.core.residuals cimport Residuals
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.core.supervision cimport Supervision
from caprelay.core.windows cimport Fit, Windows

cdef enum Outcome:
    UNDECIDED
    NO_STEP  # it was noise
    HARMLESS  # a step too small to be a failure
    LOCATED  # see `answer`
    # The rest are unexplained steps, in the order of their texts in relay/location.py.
    NOTHING_FITS
    SEVERAL_FIT
    DRIFT_FITS
    BUS_MOVED
    ONE_VT_MOVED
    MAYBE_SWITCHED


@cython.final
cdef class Investigation(Owner):
    cdef int64_t onset  # chunk
    # After an outcome
    cdef Explainer explainer
    cdef Hypothesis answer
    cdef bint at_least  # larger counts at the same places fit too
    cdef Expectation before  # the baseline just before the step
    cdef double complex step[MAX_EQUATIONS]
    cdef double step_variance[MAX_EQUATIONS]  # from noise alone
    cdef double moved_variance[MAX_EQUATIONS]

    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef Supervision _supervision
    cdef Failures _failures
    cdef Residuals _residuals
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _guard_chunks
    cdef int _longest_wait_chunks
    cdef int _short_wait_chunks
    cdef double _floor_variance
    cdef double* _crosstalk  # (n_equations, n_equations)
    cdef int64_t _first  # the oldest chunk that may be used
    cdef int64_t _origin  # where the search for the onset starts
    cdef double _onset_cost
    cdef int64_t _opened
    cdef int64_t _due
    cdef int _n_rough  # looks in which the newest part of a cycle was no clean sine
    cdef int _glimpsed  # the place of a single failure that only a coincidence rivalled; else -1
    cdef double complex _glimpsed_step[MAX_EQUATIONS]
    cdef double _glimpsed_variance[MAX_EQUATIONS]
    cdef Hypothesis _standing  # the best explanation at every look since `_standing_from`
    cdef int64_t _standing_from  # chunk; -1 when the last look had none that fitted
    cdef bint _stood
    cdef Fit _fit
    cdef double _disorder[MAX_EQUATIONS]  # variance of a chunk, beyond the usual noise, in that fit

    cdef void open(self, int64_t first) noexcept nogil
    cdef void close(self) noexcept nogil
    cdef Outcome advance(self) noexcept nogil
    cdef bint bus_has_moved(self) noexcept nogil
    cdef int patience_chunks(self) noexcept nogil
    cdef double error_pu(self, int j) noexcept nogil
    cdef double gain_variance(self, int j) noexcept nogil
    cdef bint fits(self, double misfit) noexcept nogil
    cdef bint _step_dwarfs_the_move(self) noexcept nogil
    cdef double _split_cost(self, int64_t origin, int64_t split) noexcept nogil
    cdef void _forget_onset(self) noexcept nogil
    cdef void _try_onset(self, int64_t split) noexcept nogil
    cdef double _assess(self, const Fit* fit, double* disorder) noexcept nogil
    cdef bint _is_rough(self, const Fit* fit) noexcept nogil
    cdef bint _choose_window(self) noexcept nogil
    cdef double _load(self) noexcept nogil
    cdef void _glimpse(self) noexcept nogil
    cdef bint _step_has_grown(self) noexcept nogil
    cdef bint _has_stood(self) noexcept nogil
    cdef bint _is_saturated(self) noexcept nogil
    cdef bint _is_clear(self) noexcept nogil
    cdef bint _is_just_the_move(self) noexcept nogil
    cdef Outcome _judge(self, bint last_word) noexcept nogil
    cdef bint _settle_rivals(self) noexcept nogil
    cdef bint _one_vt_moved(self) noexcept nogil
