cimport cython
from libc.stdint cimport int64_t

from caprelay.core.lanes cimport Phasors
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.noise cimport Noise
from caprelay.locator.residuals cimport MAX_QUADS
from caprelay.locator.windows cimport Fit, Windows

cdef enum:
    HISTORY_BLOCKS = 2048  # as far back as the windows reach


cdef struct Response:
    # Of one residual. All doubles, because responses live among the kept signals.
    double complex per_hz
    double complex at_centre
    double centre_hz  # of the data that the baseline rests on; 0 before the first time


cdef struct Swing:
    # The frequency, averaged over a window.
    double hz  # that the correction was made for
    double lag_hz  # by which that may have trailed the true one


cdef inline Swing towards(Swing start, Swing end, double share) noexcept nogil:
    return Swing(start.hz + share * (end.hz - start.hz), start.lag_hz + share * (end.lag_hz - start.lag_hz))


cdef struct Filter:
    # The Kalman filter of a residual's level and of its slope against the frequency, in one direction.
    double level
    double prior_variance  # of the slope
    double level_variance
    double covariance
    double slope_variance


@cython.final
cdef class FrequencyResponse(Owner):
    cdef Response* response  # (n_equations,)
    cdef Phasors correction[MAX_QUADS]  # what the frequency adds to each residual now
    cdef double complex* axis  # (n_equations,) the direction in which it mostly does so

    cdef Windows _windows
    cdef Noise _noise
    cdef int _n_equations
    cdef int _block_chunks
    cdef double _forgetting  # in one block
    cdef double _floor_variance
    cdef Filter _filters[MAX_EQUATIONS][2]  # along the axis, and across it
    cdef double complex _correction[MAX_EQUATIONS]
    cdef bint _is_outdated  # a slope has changed since that was worked out
    cdef double complex _removed[MAX_EQUATIONS]  # summed over the block's first `n_summed` chunks, as is `total_hz`
    cdef Swing* _swings  # (HISTORY_BLOCKS,) a ring of running sums, one term for each block
    cdef double complex* _corrections  # (HISTORY_BLOCKS, n_equations) the same
    cdef int64_t _n_blocks
    cdef double _centre_lag_hz[MAX_EQUATIONS]
    cdef double _hz
    cdef double _measured_hz
    cdef double _travel_hz  # the mean change at a tick, regardless of sign
    cdef double _trend_hz  # and with it
    cdef double _total_hz
    cdef double _last_hz
    cdef int _n_chunks
    cdef int _n_summed

    cdef void follow(self, double frequency_hz) noexcept nogil
    cdef Swing now(self) noexcept nogil
    cdef Swing centre(self, int j) noexcept nogil
    cdef void recentre(self, int j, Swing swing) noexcept nogil
    cdef Swing correct(self, Fit* fit) noexcept nogil
    cdef double variance(self, int j, Swing one, Swing other) noexcept nogil
    cdef double variance_along(self, int j, Swing one, Swing other) noexcept nogil
    cdef void _record(self) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void _sum_up(self) noexcept nogil
    cdef void _learn_block(self, const bint* usable) noexcept nogil
    cdef void _update(self, int j, double complex seen, double noise, double moved_hz) noexcept nogil

    cdef inline void learn(self, const bint* usable) noexcept nogil:
        """Call it for each steady chunk."""
        self._n_chunks += 1
        if self._n_chunks >= self._block_chunks:
            self._learn_block(usable)
