cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.locator.frequency_response cimport FrequencyResponse, Swing
from caprelay.locator.noise cimport Noise
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.scatter cimport Scatter
from caprelay.locator.windows cimport Fit, Windows


cdef struct Expectation:
    double complex phasor[MAX_EQUATIONS]
    double variance[MAX_EQUATIONS]  # of the real part, and of the imaginary
    Swing swing[MAX_EQUATIONS]  # of the data that it rests on
    double complex missed[MAX_EQUATIONS]  # the window less the baseline, where there was a window
    double missed_variance[MAX_EQUATIONS]  # what noise and drift account for of that


@cython.final
cdef class Baseline(Owner):
    # Among the kept signals, (n_equations,) each
    cdef double complex* phasor  # the standing residual, known failures aside
    cdef double* variance
    cdef double* age_s  # since the data that it rests on, as of `learned_to`

    cdef const double complex* in_the_bank  # (n_equations,) the part of `phasor` that is not the transformers'
    cdef FrequencyResponse frequency
    cdef Scatter scatter
    cdef double wander[MAX_EQUATIONS]  # the variance by which updates have missed it, beyond noise and drift
    cdef int64_t learned_to  # chunk
    cdef bint restored  # from storage, and not updated since

    cdef Windows _windows
    cdef Noise _noise
    cdef int _n_equations
    cdef double _n_updates
    cdef double _surprise[MAX_EQUATIONS]  # the mean that `wander` is the positive part of
    cdef double _chunk_s
    cdef double _floor_variance
    cdef double* _drift_per_s  # (n_equations,) one sigma

    cdef void age(self, double away_s) noexcept nogil
    cdef double drift_variance(self, int j, int64_t chunk) noexcept nogil
    cdef double drift_over(self, int j, int64_t n_chunks) noexcept nogil
    cdef double unwatched_s(self, int64_t chunk, const bint* usable) noexcept nogil
    cdef bint is_stale(self, int64_t chunk) noexcept nogil
    cdef Swing sight(self, Fit* fit, const bint* usable, double* variance) noexcept nogil
    cdef int chunks_to_match(self, double least_variance, const bint* usable) noexcept nogil
    cdef bint expect(self, int64_t start, int64_t end, const bint* usable, Expectation* expected) noexcept nogil
    cdef void note_wander(self, const double complex* missed, const double* variance,
                          const bint* usable) noexcept nogil
    cdef void adopt(self, const Expectation* expected, int64_t chunk, const bint* usable) noexcept nogil
    cdef void learn(self, int64_t start, int64_t end, const bint* usable) noexcept nogil
