cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.failures cimport Failures
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Windows
from caprelay.locator.wiring cimport Wiring

cdef enum Progress:
    LEARNING
    START_AGAIN  # the history so far is of no use
    WIRING_REFUSED  # so is the history
    ARMED


@cython.final
cdef class Startup(Owner):
    cdef Wiring wiring
    cdef bint wiring_passed
    cdef bint armed
    cdef int64_t steady_chunks  # since the start or the last block; it stops counting once armed

    # Among the kept signals
    cdef double* has_baseline
    cdef double* skew_rad  # by which the currents are recorded ahead of the voltages
    cdef double complex* first_baseline  # (n_equations,) as commissioned

    cdef Supervision _supervision
    cdef Windows _windows
    cdef Baseline _baseline
    cdef Residuals _residuals
    cdef Failures _failures
    cdef int _cycle_chunks

    cdef void start(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void interrupt(self) noexcept nogil
    cdef Progress advance(self, int64_t first) noexcept nogil
    cdef void _sharpen_baseline(self) noexcept nogil
    cdef bint _learn_skew(self) noexcept nogil
    cdef bint _take_baseline(self, int64_t first, bint final) noexcept nogil
