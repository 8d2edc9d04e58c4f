cimport cython

from caprelay.core.memory cimport Owner
from caprelay.locator.explainer cimport Explainer
from caprelay.locator.failures cimport Failures
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision


@cython.final
cdef class Lookalikes(Owner):
    cdef Explainer _explainer
    cdef Step _step
    cdef Supervision _supervision
    cdef Failures _failures
    cdef Residuals _residuals
    cdef int _n_equations

    cdef bint undoes_failures(self, double error) noexcept nogil
    cdef bint input_fell_silent(self) noexcept nogil
    cdef bint one_vt_moved(self) noexcept nogil
