cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.baseline cimport Baseline
from caprelay.locator.bus cimport Bus
from caprelay.locator.duty cimport Duty
from caprelay.locator.noise cimport MAX_SCALES, Noise
from caprelay.locator.screen cimport Screen
from caprelay.locator.step cimport Step
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Fit, Windows


cdef struct Shown:
    # One residual, among the signals.
    double complex step  # that is not concluded yet
    double chunk_variance  # of its noise
    double usable
    double baseline_variance
    double scale_variance[MAX_SCALES]  # of a chunk, as windows of each length show it; 0 past the longest


@cython.final
cdef class Detector(Owner):
    cdef Shown* shown  # (n_equations,)
    cdef double complex standing[MAX_EQUATIONS]  # the step that is not concluded yet
    cdef bint learnable[MAX_EQUATIONS]  # unmoved at one of the last two looks, since a hold starts after its cause

    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef Supervision _supervision
    cdef Step _step
    cdef Bus _bus
    cdef Screen _screen
    cdef Duty _duty
    cdef int _n_equations
    cdef double _floor_variance
    cdef double _pickup_chi2
    cdef bint _unmoved[MAX_EQUATIONS]  # usable, on a bus that had not moved, when last looked at

    cdef void restart(self) noexcept nogil
    cdef int64_t scan(self, int64_t first, bint armed, bint investigating) noexcept nogil
    cdef bint _studies(self, int s, int64_t start) noexcept nogil
    cdef int64_t _examine(self, int s, int64_t first, bint studies, bint watches, bint investigating) noexcept nogil
    cdef void _note_standing(self, int s, const Fit* fit) noexcept nogil
    cdef void _show_noise(self) noexcept nogil
    cdef bint _is_near_a_sure_baseline(self, int s, const Fit* fit) noexcept nogil
    cdef bint _suspect(self, int s, int64_t first, const Fit* fit) noexcept nogil
