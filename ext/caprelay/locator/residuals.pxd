cimport cython

from caprelay.core.lanes cimport Lanes, Phasors
from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_WAVES
from caprelay.core.vectors cimport quad

cdef enum:
    MAX_QUADS = MAX_WAVES // 4  # of waves, and also of rows
    BUS_WAVES = 3
    FILTER_DELAY_SAMPLES = 2


cdef struct WaveFilter:
    # Of four waves
    Lanes lanes
    bint delayed[4]
    quad taps[4]
    quad state[3]
    quad newest
    quad last_mid  # at the end of the chunk before
    quad last_rise


cdef struct Block:
    # The coefficients of four rows on four waves
    quad on_level[4]
    quad on_slope[4]
    quad on_curve[4]


@cython.final
cdef class Residuals(Owner):
    cdef int n_waves
    cdef int n_equations
    cdef int n_row_quads  # the rows are the residuals and then the driving waves, which are treated alike from here on
    cdef Phasors baseline[MAX_QUADS]  # as it is folded into the rows

    cdef Measurement _measurement
    cdef int _delay_samples  # to the first of the four that a delayed wave is interpolated from
    cdef double _delay_weights[4]
    cdef WaveFilter _filters[MAX_QUADS]
    cdef bint _is_current[MAX_WAVES]
    cdef bint _skewed
    cdef bint _in_place  # the measurement's rows serve as they are
    cdef bint _curved  # some equation has a reactor in it
    cdef int _n_quads  # of waves
    cdef double _pole
    cdef quad _poles
    cdef int _chunk_samples
    cdef quad* _samples  # (age, MAX_QUADS)
    cdef quad _level_scale
    cdef quad _slope_scale
    cdef quad _curve_scale
    cdef double* _equations  # (n_equations, n_waves)
    cdef Block* _blocks  # (n_row_quads, n_quads)
    cdef double complex* _fold  # (2, n_equations, n_waves): gain + j delay that read 1, and j, on a normal bus

    cdef void set_skew(self, double skew_rad) noexcept nogil
    cdef double _delayed(self, int channel, int age) noexcept nogil
    cdef void _gather(self) noexcept nogil
    cdef void take_chunk(self, quad* rows) noexcept nogil
    cdef void refold(self, const double complex* baseline, const double* known) noexcept nogil
    cdef double complex baseline_move(self, int j, double complex step, const double complex* wave) noexcept nogil
    cdef double complex response(self, double complex turn) noexcept nogil

    cdef inline double weight(self, int j, int c) noexcept nogil:
        return self._equations[j * self.n_waves + c]

    cdef inline Block* _block(self, int row, int c) noexcept nogil:
        return &self._blocks[(row >> 2) * self._n_quads + (c >> 2)]
