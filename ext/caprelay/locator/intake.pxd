cimport cython
from libc.stdint cimport int64_t

from caprelay.core.lanes cimport Phasors
from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport quad
from caprelay.locator.duty cimport Duty
from caprelay.locator.frequency_response cimport FrequencyResponse
from caprelay.locator.residuals cimport MAX_QUADS, Residuals
from caprelay.locator.ripple cimport Ripple
from caprelay.locator.screen cimport Screen
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Windows


@cython.final
cdef class Intake(Owner):
    cdef Ripple ripple
    cdef Duty duty
    cdef Screen screen

    cdef Measurement _measurement
    cdef Supervision _supervision
    cdef Residuals _residuals
    cdef FrequencyResponse _frequency
    cdef Windows _windows
    cdef int _chunk_samples
    cdef int _drive  # the first of the driving waves
    cdef double _tuned_hz
    cdef double complex _shift  # from the oscillator at a chunk's end to that chunk's waves, less the reference
    cdef double _gain  # from a phasor to the crest of those
    cdef double complex _carrier  # the shift with the reference
    cdef int64_t _prepared_at  # the tick that the next two are from
    cdef quad _usable[MAX_QUADS]  # 1 or 0, for each row
    cdef Phasors _fundamental[MAX_QUADS]  # that the ripple must not learn from

    cdef void tick(self) noexcept nogil
    cdef void take(self, bint calm, bint armed, const double complex* step) noexcept nogil
    cdef void _prepare(self, const double complex* step) noexcept nogil
