cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.locator.noise cimport MAX_SCALES, Noise
from caprelay.locator.residuals cimport BUS_WAVES
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Spread, Windows


cdef struct Sight:
    # The driving waves over one window.
    int n  # chunks; 0 for no window
    Spread spread
    double doubt  # variance from moves that were added to it
    double complex phasor[BUS_WAVES]


cdef struct Scatter:
    # Of windows of one length
    double n_seen
    int n_clipped  # in a row, as is the next
    int n_quiet
    double measured
    int64_t last_end
    Sight last


@cython.final
cdef class Bus(Owner):
    cdef int first_wave  # the driving waves are this one and the next two
    cdef int64_t steady_from  # chunk: the last step or block was before it
    cdef bint compared  # misfit() has two windows to go by

    cdef Supervision _supervision
    cdef Noise _noise
    cdef Windows _windows
    cdef int _first_row  # of the driving waves, in the windows
    cdef int _cycle_chunks
    cdef double _nominal_energy
    cdef Scatter _scatter[MAX_SCALES]
    cdef Sight _kept  # from before the last step or block
    cdef double complex _last_move[BUS_WAVES]  # that was added to it
    cdef Sight _before
    cdef Sight _after
    cdef Spread _covariance
    cdef double _doubt

    cdef void learn(self, int s, int64_t first, bint on_duty) noexcept nogil
    cdef double level(self, const double complex* wave) noexcept nogil
    cdef void keep(self, int64_t start, int64_t end) noexcept nogil
    cdef void carry_over(self, const double complex* move) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void compare(self, int64_t first, int64_t before_end, int64_t after_start, int64_t end,
                      double size_pu) noexcept nogil
    cdef void compare_windows(self, int64_t start, int64_t before_end, int64_t after_start, int64_t end,
                              double size_pu) noexcept nogil
    cdef void _weigh(self, double size_pu) noexcept nogil
    cdef double unrest(self, int64_t start, int64_t end) noexcept nogil
    cdef double misfit(self, const double complex* move) noexcept nogil
    cdef double apart(self, const double complex* a, const double complex* b) noexcept nogil
    cdef void _look(self, int64_t start, int64_t end, Sight* sight) noexcept nogil
    cdef Spread _between(self, const Sight* one, const Sight* other, double doubt) noexcept nogil
    cdef bint _last_move_was_reversed(self) noexcept nogil
    cdef double _variance(self, int n_chunks) noexcept nogil

    cdef inline bint is_due(self, int s, int64_t start) noexcept nogil:
        """Whether a window of scale `s` from chunk `start` follows the last that was learned from."""
        return start >= self._scatter[s].last_end
