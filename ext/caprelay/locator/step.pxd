cimport cython
from libc.stdint cimport int64_t

from caprelay.locator.baseline cimport Baseline, Expectation
from caprelay.core.memory cimport Owner
from caprelay.locator.frequency_response cimport FrequencyResponse, Swing
from caprelay.locator.noise cimport Noise
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.supervision cimport Supervision
from caprelay.locator.windows cimport Fit, Windows


@cython.final
cdef class Step(Owner):
    # After find_size(). The arrays hold one value for each residual, and variances are of each of its two parts.
    cdef int64_t onset  # chunk
    cdef int64_t end  # chunk: now, or where a later step may have begun
    cdef int64_t calm_to  # chunk: the step has surely not begun before it
    cdef int64_t stepped_from  # chunk: a step has been clearly seen after it, wherever the onset moves
    cdef int64_t first_start  # chunk: of the longest window that holds just this step
    cdef int64_t changed_by  # chunk, in: a later step had begun by then, so windows start after it
    cdef Fit fit  # of the window after the onset
    cdef int scale  # of that window
    cdef Swing swing  # in it
    cdef Expectation before  # the baseline just before the onset
    cdef double complex size[MAX_EQUATIONS]  # 0 where the residual is not usable
    cdef double disorder[MAX_EQUATIONS]  # variance of a chunk in that window, beyond the usual noise
    cdef double variance[MAX_EQUATIONS]  # of the size, from noise and disorder
    cdef double gain_variance[MAX_EQUATIONS]  # from transformer errors, which distort a signature
    cdef double swing_variance[MAX_EQUATIONS]  # the part of `before.variance` that comes from a change of frequency
    cdef double turn_variance[MAX_EQUATIONS]  # the part of that which lies along a swing's axis
    cdef double significance  # chi-square against the usual noise alone
    # After bus_has_moved()
    cdef double moved_variance[MAX_EQUATIONS]  # from transformer errors, which make a step of the bus's move

    cdef Windows _windows
    cdef Noise _noise
    cdef Baseline _baseline
    cdef FrequencyResponse _frequency
    cdef Supervision _supervision
    cdef const bint* _usable
    cdef int _n_equations
    cdef int _cycle_chunks
    cdef int _guard_chunks
    cdef int _deciding_chunks  # in the shortest window that may measure a step
    cdef double _floor_variance
    cdef double* _crosstalk  # (n_equations, n_equations)
    cdef int64_t _first  # the oldest chunk that may be used
    cdef int64_t _start  # of the longest window after the onset
    cdef int _n_rough  # looks in which the newest part of a cycle was no clean sine

    cdef void begin(self, int64_t first, int64_t onset) noexcept nogil
    cdef bint measure(self, int64_t onset, int64_t safe_start, int64_t not_before, int64_t end) noexcept nogil
    cdef bint measure_until(self, int64_t end) noexcept nogil
    cdef void find_size(self) noexcept nogil
    cdef int full_window_chunks(self) noexcept nogil
    cdef bint was_seen(self) noexcept nogil
    cdef void find_variance_of_move(self, const double complex* anchor, double* variance) noexcept nogil
    cdef bint bus_has_moved(self) noexcept nogil
    cdef bint dwarfs_the_move(self) noexcept nogil
    cdef bint is_after_absence(self) noexcept nogil
    cdef bint follows_an_outage(self) noexcept nogil
    cdef bint is_within(self, double size) noexcept nogil
    cdef bint could_be_within(self, double size) noexcept nogil
    cdef bint is_pure(self) noexcept nogil
    cdef bint could_hide_another(self) noexcept nogil
    cdef bint is_clear(self) noexcept nogil
    cdef bint awaits_the_slope(self) noexcept nogil
    cdef bint is_saturated(self) noexcept nogil
    cdef bint _measure(self) noexcept nogil
    cdef double _squared_error(self, int j) noexcept nogil
    cdef void _look_just_before(self, Swing after) noexcept nogil
    cdef double assess(self, const Fit* fit, double* disorder) noexcept nogil
    cdef double _largest(self, const Fit* fit) noexcept nogil
    cdef bint _is_rough(self, const Fit* fit) noexcept nogil
    cdef bint _traps_charge(self, const Fit* fit) noexcept nogil
    cdef bint _agree(self, const Fit* whole, const double* whole_disorder, const Fit* part,
                     const double* part_disorder) noexcept nogil
    cdef bint _choose_window(self) noexcept nogil
