cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.budget cimport Budget
from caprelay.locator.noise cimport Noise
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Windows


@cython.final
cdef class OnsetSearch(Owner):
    cdef int64_t chunk  # the likeliest onset
    cdef int64_t safe_start  # chunk

    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef const bint* _usable
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _guard_chunks
    cdef double _floor_variance
    cdef double _split_work
    cdef int64_t _earliest  # chunks, as are the next seven
    cdef int64_t _opened  # when the step was first suspected
    cdef int64_t _origin  # where the search starts
    cdef int64_t _end  # of the history that it uses
    cdef int64_t _age
    cdef int64_t _stride
    cdef int64_t _next  # to try
    cdef int64_t _latest  # that is plausible; -1 until the likeliest is known
    cdef double _cost  # of the likeliest
    cdef bint _forgotten
    cdef bint _kept  # the last tracking left `safe_start` where it was
    cdef bint _skipped

    cdef void begin_survey(self, int64_t earliest) noexcept nogil
    cdef bint survey(self, Budget* budget) noexcept nogil
    cdef void begin_tracking(self, int stride) noexcept nogil
    cdef bint track(self, Budget* budget) noexcept nogil
    cdef bint _try_later(self, Budget* budget) noexcept nogil
    cdef bint _forget(self, Budget* budget) noexcept nogil
    cdef double _try(self, int64_t split) noexcept nogil
    cdef double _split_cost(self, int64_t split) noexcept nogil
    cdef bint _is_own_step(self, int64_t split) noexcept nogil
