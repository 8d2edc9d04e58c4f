cimport cython

from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_WAVES
from caprelay.core.vectors cimport quad

cdef enum:
    MAX_QUADS = MAX_WAVES // 4
    FILTER_DELAY_SAMPLES = 2


cdef struct WaveFilter:
    # Of four waves
    int channel[4]
    bint delayed[4]
    quad taps[4]
    quad state[3]
    quad newest
    quad last_mid  # at the end of the chunk before
    quad last_rise


@cython.final
cdef class Residuals(Owner):
    cdef int n_waves
    cdef int n_equations
    cdef double value[MAX_EQUATIONS]  # the last chunk's residuals, less baseline and known failures
    cdef float level[MAX_WAVES]  # and its waves

    cdef Measurement _measurement
    cdef int _delay_samples  # to the first of the four that a delayed wave is interpolated from
    cdef double _delay_weights[4]
    cdef WaveFilter _filters[MAX_QUADS]
    cdef bint _is_current[MAX_WAVES]
    cdef bint _skewed
    cdef int _n_quads  # of waves
    cdef double _pole
    cdef int _chunk_samples
    cdef quad* _samples  # (chunk_samples, MAX_QUADS)
    cdef double _slope_scale
    cdef double _curve_scale
    cdef double* _equations  # (n_equations, n_waves)
    cdef float* _curvature  # (n_equations, 4 * n_quads), as are the next two; NULL where it is all zero
    cdef float* _on_level
    cdef float* _on_slope
    cdef double complex* _fold  # (2, n_equations, n_waves): gain + j delay that read 1, and j, on a normal bus

    cdef void set_skew(self, double skew_rad) noexcept nogil
    cdef float* _padded(self, rows) except NULL
    cdef double _delayed(self, int channel, int age) noexcept nogil
    cdef void _gather(self) noexcept nogil
    cdef void take_chunk(self) noexcept nogil
    cdef void refold(self, const double complex* baseline, const double* known) noexcept nogil
    cdef double complex baseline_move(self, int j, double complex step, const double complex* wave) noexcept nogil
    cdef double complex response(self, double complex turn) noexcept nogil

    cdef inline double weight(self, int j, int c) noexcept nogil:
        return self._equations[j * self.n_waves + c]
