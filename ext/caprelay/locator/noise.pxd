cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t

cimport caprelay.locator.tuning as tuning
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.windows cimport Fit, Spread

cdef enum:
    MAX_SCALES = 13
    CORRELATED_SCALES = 3  # longer windows borrow the correlation of the last of these


cdef struct Scale:
    int chunks
    double n_seen
    double error  # of the measured variance, per unit
    int n_clipped  # in a row
    int n_quiet[MAX_EQUATIONS]  # in a row
    int64_t last_end  # of the window that the next one is compared with; -1 for none
    Spread last_spread
    double complex last_phasor[MAX_EQUATIONS]
    double measured[MAX_EQUATIONS]
    double relative[MAX_EQUATIONS]  # past one cycle: the same, as a multiple of the variance there at the time
    double variance[MAX_EQUATIONS]  # of the white noise that would scatter this window's phasor as much
    double settled_colour[MAX_EQUATIONS]  # `measured` over `misfit`, up to 1, when both were last well known
    double misfit[MAX_EQUATIONS]  # the usual misfit for each degree of freedom


@cython.final
cdef class Noise(Owner):
    cdef int n_scales
    cdef int cycle_scale  # the scale nearest one cycle
    cdef Scale scales[MAX_SCALES]  # each twice as long as the one before

    cdef int _n_equations
    cdef double _least
    cdef double _products[CORRELATED_SCALES][MAX_EQUATIONS][MAX_EQUATIONS]

    cdef void forget_windows(self) noexcept nogil
    cdef void learn(self, int s, const Fit* fit, const bint* usable, int64_t step_chunk) noexcept nogil
    cdef double correlation(self, int s, int j, int k) noexcept nogil
    cdef int chunks_to_reach(self, const double* variance, const bint* usable) noexcept nogil
    cdef double _long_variance(self, int s, int j, double* growth) noexcept nogil
    cdef void _blend(self, int first_scale) noexcept nogil

    cdef inline int scale_of(self, int n_chunks) noexcept nogil:
        """The longest scale that is no longer than the window."""
        cdef int s = 0
        while s + 1 < self.n_scales and self.scales[s + 1].chunks <= n_chunks:
            s += 1
        return s

    cdef inline double variance(self, int s, int j) noexcept nogil:
        """For any window from scale `s` up to the next."""
        return max(self.scales[s].variance[j], self.scales[min(s + 1, self.n_scales - 1)].variance[j])

    cdef inline double excess(self, int s, int j, const Fit* fit) noexcept nogil:
        """The misfit, for each chunk, that the usual noise cannot account for."""
        cdef double usual = max(self.scales[s].misfit[j], self.scales[min(s + 1, self.n_scales - 1)].misfit[j])
        cdef double misfit = fit.misfit[j] / (fit.n - 3)
        if misfit <= usual * tuning.MISFIT_SLACK:
            return 0.0
        return max(0.0, misfit - usual * (tuning.MISFIT_SLACK + tuning.MISFIT_SIGMAS * sqrt(2.0 / (fit.n - 3))))

    cdef inline double colour(self, int s, int j) noexcept nogil:
        """How much more the usual noise scatters the phasor than its misfit would suggest."""
        return min(self.scales[s].variance[j] / max(self.scales[s].misfit[j], self._least), tuning.MOST_COLOUR)
