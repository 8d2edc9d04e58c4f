cimport cython
from libc.stdint cimport int64_t

from caprelay.locator.explainer cimport Explainer, Hypothesis
from caprelay.locator.failures cimport Failures
from caprelay.core.memory cimport Owner
from caprelay.locator.noise cimport Noise
from caprelay.locator.residuals cimport Residuals
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision

cpdef enum Outcome:
    UNDECIDED
    NO_STEP  # it was noise
    HARMLESS  # a step too small to be a failure, or one that the bus made
    LOCATED  # see `answer`
    # Unexplained steps
    NOTHING_FITS
    SEVERAL_FIT
    DRIFT_FITS
    BUS_MOVED
    ONE_VT_MOVED
    MAYBE_SWITCHED
    REPAIR_FITS
    # Not of an investigation, but a report's code like the others
    INPUTS_REFUSED


@cython.final
cdef class Investigation(Owner):
    # After an outcome
    cdef Explainer explainer
    cdef Hypothesis answer
    cdef bint at_least  # larger counts at the same place fit too

    cdef Step _step
    cdef Noise _noise
    cdef Supervision _supervision
    cdef Failures _failures
    cdef Residuals _residuals
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _short_wait_chunks
    cdef int _longest_wait_chunks
    cdef double _model_variance  # of a signature, however small the step
    cdef int64_t _now  # chunks, as are the next two
    cdef int64_t _opened
    cdef int64_t _due
    cdef int _pending  # the place of a lone failure that only a coincidence rivalled; else -1
    cdef int _pending_n  # chunks in the window
    cdef double complex _pending_size[MAX_EQUATIONS]
    cdef double _pending_variance[MAX_EQUATIONS]
    cdef Hypothesis _standing  # the best explanation at every look since `_standing_from`
    cdef int64_t _standing_from  # chunk; -1 when the last look had none that fitted
    cdef bint _stood

    cdef void open(self, int64_t first, int64_t now) noexcept nogil
    cdef void close(self) noexcept nogil
    cdef Outcome advance(self, int64_t now) noexcept nogil
    cdef double size_elements(self) noexcept nogil
    cdef void _load_covariance(self) noexcept nogil
    cdef void _load_signatures(self) noexcept nogil
    cdef bint _is_just_the_move(self) noexcept nogil
    cdef Outcome _judge(self, bint final) noexcept nogil
    cdef Outcome _give_up(self, bint stands_out) noexcept nogil
    cdef bint _has_stood(self) noexcept nogil
    cdef bint _settle_rivals(self) noexcept nogil
    cdef void _note_pending(self) noexcept nogil
    cdef bint _has_grown(self) noexcept nogil
    cdef bint _undoes_failures(self) noexcept nogil
    cdef bint _one_vt_moved(self) noexcept nogil
