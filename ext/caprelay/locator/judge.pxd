from libc.stdint cimport int64_t, uint32_t

from caprelay.locator.bus cimport Bus
from caprelay.locator.causes cimport Rival
from caprelay.locator.explainer cimport Explainer, Hypothesis
from caprelay.locator.failures cimport Failures
from caprelay.core.memory cimport Owner
from caprelay.locator.lookalikes cimport Lookalikes
from caprelay.locator.rivals cimport Rivals
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision

cpdef enum Outcome:
    UNDECIDED
    NO_STEP  # it was noise
    HARMLESS  # a step too small to be a failure, or one that the bus made
    DRIFTED  # while nothing watched
    LOCATED  # see `answer`
    RETURNED  # earlier steps have gone: see `rivals.best`
    OTHER_CAUSE  # see `rivals.best`
    # Unexplained steps
    NOTHING_FITS
    SEVERAL_FIT
    DRIFT_FITS
    BUS_MOVED
    ONE_VT_MOVED
    VT_FITS
    MAYBE_SWITCHED
    REPAIR_FITS
    CREEP_GONE
    EITHER_WAY  # reported beside LOCATED or RETURNED
    INPUT_SILENT
    OLD_REPAIR_FITS  # of failures that were never counted


cdef class Judge(Owner):
    # After an outcome
    cdef Explainer explainer
    cdef Hypothesis answer
    cdef bint at_least  # larger counts at the same place fit too
    cdef bint is_rough_count  # no count fits, and `answer` is the most that the step surely holds
    cdef bint fits_loosely  # an input's ratio fitted where `answer` did not, until the errors were widened
    cdef bint skewed  # a skew that cannot be learned may have turned the step
    cdef Rivals rivals
    cdef bint either_way  # `answer` and the return in `rivals.best` cannot be told apart
    cdef bint failures_fit_too  # beside another cause

    cdef int64_t decided_at  # in: the chunk at which the newest step in the ledger was decided
    cdef bint interrupted  # in: the bank or the relay has been off since the last step could have been seen
    cdef bint trended  # in: the slow estimator has seen this baseline, and will find what drift hides
    cdef uint32_t doubted  # out, at each look: the ledger's entries that may be going

    cdef Bus _bus
    cdef Step _step
    cdef Lookalikes _lookalikes
    cdef Supervision _supervision
    cdef Failures _failures
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _short_wait_chunks
    cdef int _longest_wait_chunks
    cdef double _element_pu
    cdef int64_t _now  # chunks, as are the next two
    cdef int64_t _opened
    cdef int64_t _first
    cdef int64_t _closed_at  # where a later step has cut this one's window short; else -1
    cdef int _pending  # the place of a lone failure that only a coincidence rivalled; else -1
    cdef int64_t _pending_at  # chunk
    cdef int _pending_n  # chunks in the window
    cdef double complex _pending_size[MAX_EQUATIONS]
    cdef double _pending_variance[MAX_EQUATIONS]
    cdef Hypothesis _standing  # the best explanation at every look since `_standing_from`
    cdef int64_t _standing_from  # chunk; -1 when the last look had none that fitted
    cdef double _bus_unrest  # by which the bus has been more restless than usual since the onset; at least 1
    cdef bint _stood
    cdef bint _loose  # nothing has fitted within the usual errors
    cdef Rival _standing_rival  # the best rival at every look since `_rival_from`
    cdef int64_t _rival_from
    cdef uint32_t _seen_going  # entries other than failures, whose going alone explained the step at some look

    cdef void close(self) noexcept nogil
    cdef double size_elements(self) noexcept nogil
    cdef bint abuts(self) noexcept nogil
    cdef double complex modelled(self, int j, const double complex* wave) noexcept nogil
    cdef bint _is_surely_harmless(self) noexcept nogil
    cdef bint _needs_looser_errors(self, bint fits) noexcept nogil
    cdef bint _undoes_creep(self, bint fits) noexcept nogil
    cdef bint _could_be_an_odd_failure(self) noexcept nogil
    cdef double _size_pu(self) noexcept nogil
    cdef bint _count_roughly(self) noexcept nogil
    cdef void _consult_bus(self, double margin) noexcept nogil
    cdef Outcome _judge(self, bint final) noexcept nogil
    cdef double _lead_over_rivals(self, bint fits, bint waited) noexcept nogil
    cdef bint _is_unproven_vt(self) noexcept nogil
    cdef bint _input_fell_silent(self) noexcept nogil
    cdef bint _stands_out(self, double misfit, double penalty) noexcept nogil
    cdef Outcome _accept_rival(self, bint fits, bint final, bint waited) noexcept nogil
    cdef bint _looks_like_a_repair(self, bint fits) noexcept nogil
    cdef bint _swing_may_tell(self) noexcept nogil
    cdef Outcome _give_up(self, bint stands_out) noexcept nogil
    cdef bint _has_stood(self) noexcept nogil
    cdef bint _settle_rivals(self) noexcept nogil
    cdef void _note_pending(self) noexcept nogil
    cdef bint _has_grown(self) noexcept nogil
