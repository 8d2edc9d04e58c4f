cimport cython

from caprelay.core.memory cimport Owner
from caprelay.locator.explainer cimport Explainer, Hypothesis
from caprelay.locator.failures cimport Failures
from caprelay.locator.noise cimport Noise
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision


@cython.final
cdef class Weighing(Owner):
    cdef Explainer _explainer
    cdef Step _step
    cdef Supervision _supervision
    cdef Failures _failures
    cdef Residuals _residuals
    cdef Noise _noise
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _short_wait_chunks
    cdef double _model_variance  # of a signature, however small the step
    cdef double* _unskewed  # (n_equations, n_waves) the weights of inputs whose skew cannot be learned

    cdef bint weigh(self, bint loose) noexcept nogil
    cdef void _load_covariance(self) noexcept nogil
    cdef void _loosen(self) noexcept nogil
    cdef void _load_signatures(self) noexcept nogil
    cdef bint could_be_skew(self, const Hypothesis* answer) noexcept nogil
