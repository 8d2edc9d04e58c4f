cimport cython

from caprelay.core.memory cimport Owner
from caprelay.locator.budget cimport Budget
from caprelay.locator.explainer cimport Explainer
from caprelay.locator.failures cimport Failures
from caprelay.locator.noise cimport Noise
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision


@cython.final
cdef class Weighing(Owner):
    cdef Explainer _explainer
    cdef Step _step
    cdef Supervision _supervision
    cdef Failures _failures
    cdef Noise _noise
    cdef int _n_equations
    cdef bint _has_skew  # that cannot be learned
    cdef int _cycle_chunks
    cdef int _short_wait_chunks
    cdef double _model_variance  # of a signature, however small the step
    cdef double* _skew_rad  # (n_equations,) one sigma of a skew that cannot be learned; else 0
    cdef double* _turn_correlation  # (n_equations, n_equations) of what a swing leaves along each axis
    cdef bint _loose
    cdef bint _skewed
    cdef int _n_loaded  # of the equations

    cdef void begin(self, bint loose, bint skewed) noexcept nogil
    cdef bint load(self, Budget* budget) noexcept nogil
    cdef double _before_variance(self, int j) noexcept nogil
    cdef void _load_rows(self, int j) noexcept nogil
    cdef void _add_turns(self, int j, int other, int row, int column) noexcept nogil
    cdef void _load_skew(self, double* turn) noexcept nogil
    cdef void _widen(self, double factor) noexcept nogil
    cdef void _load_signatures(self) noexcept nogil
    cdef bint could_be_skew(self) noexcept nogil
    cdef bint _fits_turned(self, const double* start, int k, double size, const double* turn,
                           double limit) noexcept nogil
