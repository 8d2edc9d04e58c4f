cimport cython

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.noise cimport Noise
from caprelay.locator.windows cimport Windows


cdef struct Response:
    # Of one residual. All doubles, because responses live among the kept signals.
    double complex per_hz
    double complex at_centre
    double centre_hz  # where the baseline last learned; 0 before the first time


cdef struct Filter:
    # The Kalman filter of one residual's level and of its slope against the frequency.
    double complex level
    double complex removed  # summed over the block so far
    double level_variance
    double covariance
    double slope_variance


@cython.final
cdef class FrequencyResponse(Owner):
    cdef Response* response  # (n_equations,)
    cdef double complex correction[MAX_EQUATIONS]  # what the frequency adds to each residual now
    cdef double variance[MAX_EQUATIONS]  # of that, since the baseline last learned
    cdef double lag_variance[MAX_EQUATIONS]  # from trailing a swing; a slow error, which no sudden step shares

    cdef Windows _windows
    cdef Noise _noise
    cdef int _n_equations
    cdef int _block_chunks
    cdef double _forgetting  # in one block
    cdef double _floor_variance
    cdef double* _prior_per_hz  # (n_equations,) one sigma
    cdef Filter _filters[MAX_EQUATIONS]
    cdef double _hz
    cdef double _measured_hz
    cdef double _travel_hz  # the mean change at a tick, regardless of sign
    cdef double _trend_hz  # and with it
    cdef double _total_hz
    cdef double _last_hz
    cdef int _n_chunks

    cdef void follow(self, double frequency_hz) noexcept nogil
    cdef void recentre(self) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void learn(self, const bint* usable) noexcept nogil
    cdef void _update(self, int j, double complex seen, double noise, double moved_hz) noexcept nogil
