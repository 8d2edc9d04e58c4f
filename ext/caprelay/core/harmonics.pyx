"""The harmonic spectrum for metering, a little at each tick so that none is long.

It takes two cycles under a Hann window. The one-cycle filter that protection needs for its speed would
leak a few tenths of a per cent of the fundamental into the highest orders.
"""

cimport cython
from libc.math cimport M_PI, M_SQRT2, NAN, ceil, cos, sin, sqrt

from caprelay.core.numbers cimport rectangular
from caprelay.core.stage cimport Context, Stage
from caprelay.core.vectors cimport pair, pair_of, twice

cdef enum:
    TICKS_PER_ORDER = 2
    ORDERS_AT_ONCE = 8  # side by side they take little longer than one


cdef struct Goertzel:
    # The recurrence, for two orders.
    pair twice_cosine
    pair last
    pair before


cdef inline Goertzel _tuned(int order, double cycle_samples) noexcept nogil:
    cdef double step_rad = 2 * M_PI / cycle_samples
    return Goertzel(pair_of(2 * cos(order * step_rad), 2 * cos((order + 1) * step_rad)), twice(0.0), twice(0.0))


cdef inline void _feed(Goertzel* state, pair even, pair odd) noexcept nogil:
    """Two samples at a time, so that the last two values need not change places."""
    state.before = (even - state.before) + state.twice_cosine * state.last
    state.last = (odd - state.last) + state.twice_cosine * state.before


cdef inline pair _power(const Goertzel* state) noexcept nogil:
    return state.last * state.last + state.before * state.before - state.twice_cosine * state.last * state.before


@cython.final
cdef class Spectrum(Stage):
    """The outputs are (n_channels, n_orders) rms values from the second harmonic up; NaN until measured."""

    cdef int _n_channels
    cdef int* _channels
    cdef int _n_orders
    cdef double* _outputs
    cdef int _turn  # which of the channels
    cdef double _cycle_samples  # when its window began
    cdef double complex _turn_per_sample  # of the window's cosine
    cdef double complex _rotor
    cdef double* _window
    cdef int _n_samples
    cdef int _n_wanted
    cdef int _ticks  # since the window filled

    def __init__(self, Context context, channels, int n_orders, int first_slot):
        Stage.__init__(self, context)
        self._n_channels, self._channels, self._n_orders = len(channels), self.ints(channels), n_orders
        self._window = self.doubles(int(3 * self.measurement.rate_hz / self.measurement.nominal_hz) + 1)
        self._outputs = &self.signals[first_slot]
        for i in range(self._n_channels * n_orders):
            self._outputs[i] = NAN

    cdef void _next_channel(self) noexcept nogil:
        self._turn, self._n_samples, self._ticks = (self._turn + 1) % self._n_channels, 0, 0

    cdef void _gather(self) noexcept nogil:
        cdef int channel = self._channels[self._turn], n = self._n_samples, n_new, i
        cdef double complex rotor
        if self.measurement.unusable_samples[channel]:
            self._next_channel()
            return
        if not self._n_samples:
            self._cycle_samples, self._rotor = self.measurement.cycle_samples, 1
            self._n_wanted = <int>ceil(2 * self._cycle_samples)
            self._turn_per_sample = rectangular(cos(M_PI / self._cycle_samples), sin(M_PI / self._cycle_samples))
        rotor, n_new = self._rotor, min(self.measurement.tick_samples, self._n_wanted - n)
        for i in range(n_new):
            self._window[n + i] = (self.measurement.past(channel, self.measurement.tick_samples - 1 - i)
                                   * (1 - rotor.real))
            rotor = rotor * self._turn_per_sample
        self._n_samples, self._rotor = n + n_new, rotor

    cdef void _analyse(self, int first) noexcept nogil:
        """The outputs from that one on."""
        cdef Goertzel a = _tuned(first + 2, self._cycle_samples), b = _tuned(first + 4, self._cycle_samples)
        cdef Goertzel c = _tuned(first + 6, self._cycle_samples), d = _tuned(first + 8, self._cycle_samples)
        cdef pair powers[4]
        cdef pair even, odd
        cdef double power
        cdef Py_ssize_t i, k
        self._window[self._n_samples] = 0.0
        for i in range((self._n_samples + 1) // 2):
            even, odd = twice(self._window[2 * i]), twice(self._window[2 * i + 1])
            _feed(&a, even, odd)
            _feed(&b, even, odd)
            _feed(&c, even, odd)
            _feed(&d, even, odd)
        powers[0], powers[1], powers[2], powers[3] = _power(&a), _power(&b), _power(&c), _power(&d)
        for k in range(min(ORDERS_AT_ONCE, self._n_orders - first)):
            power = (<const double*>powers)[k]
            self._outputs[self._turn * self._n_orders + first + k] = (
                M_SQRT2 * sqrt(power) / (2 * self._cycle_samples) if power > 0 else 0.0)

    cdef void tick(self) noexcept nogil:
        if not self._n_samples or self._n_samples < self._n_wanted:
            if self._n_samples or self.measurement.tracker.locked:
                self._gather()
            return
        if self._ticks % (TICKS_PER_ORDER * ORDERS_AT_ONCE) == 0:
            self._analyse(self._ticks // TICKS_PER_ORDER)
        self._ticks += 1
        if self._ticks == TICKS_PER_ORDER * self._n_orders:
            self._next_channel()
