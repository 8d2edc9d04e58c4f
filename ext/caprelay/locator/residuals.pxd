cimport cython

from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_WAVES

cdef enum:
    FILTER_DELAY_SAMPLES = 2


cdef struct WaveFilter:
    int channel
    bint is_current
    bint delayed
    double taps[4]
    double state[3]
    double newest
    double before
    double total  # over this chunk, one sample late so that the differences are centred on it
    double last_mid  # at the end of the chunk before
    double last_rise


@cython.final
cdef class Residuals(Owner):
    cdef int n_waves
    cdef int n_equations
    cdef double value[MAX_EQUATIONS]  # the last chunk's residuals, less baseline and known failures
    cdef double level[MAX_WAVES]  # and its waves
    cdef double complex rotor  # the oscillator, averaged over that chunk

    cdef Measurement _measurement
    cdef int _delay_samples  # to the first of the four that a delayed wave is interpolated from
    cdef double _delay_weights[4]
    cdef WaveFilter _filters[MAX_WAVES]
    cdef double _pole
    cdef int _chunk_samples
    cdef int _countdown
    cdef double complex _rotor_total
    cdef double _slope_scale
    cdef double _curve_scale
    cdef double* _equations  # (n_equations, n_waves), as are the next three
    cdef double* _curvature
    cdef double* _on_level
    cdef double* _on_slope
    cdef double complex* _fold  # (2, n_equations, n_waves): gain + j delay that read 1, and j, on a normal bus

    cdef void set_skew(self, double skew_rad) noexcept nogil
    cdef bint push(self) noexcept nogil
    cdef void refold(self, const double complex* baseline, const double* known) noexcept nogil
    cdef double complex baseline_move(self, int j, double complex step, const double complex* wave) noexcept nogil
    cdef double complex response(self, double complex turn) noexcept nogil
    cdef double weight(self, int j, int c) noexcept nogil
