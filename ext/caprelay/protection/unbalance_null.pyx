"""Takes the standing value of an unbalance signal, once it has settled, as that signal's zero."""

cimport cython

from caprelay.core.numbers cimport magnitude, scaled

cdef double SETTLE_S = 0.08
cdef double SETTLE_TRIPPING_S = 3.0  # a fault that is there at once must trip before it can be nulled
cdef double AVERAGE_S = 0.15
# These two are in per unit of capacitance.
cdef double STEADY_PU = 0.02
cdef double LARGEST_NULL_PU = 0.25


@cython.final
cdef class Null:
    """`gain` is the signal for each per unit of capacitance."""

    def __init__(self, double gain, double tick_s):
        self.largest, self._steady_within, self._tick_s = LARGEST_NULL_PU * gain, STEADY_PU * gain, tick_s

    cdef void use(self, double* kept, given) except *:
        """Take the signals to keep it in, and the null from the settings, or None."""
        self._kept = kept
        if given is not None:
            kept[0], kept[1], kept[2] = given.real, given.imag, NULLED

    cdef void ask(self) noexcept nogil:
        if self.is_current():
            self._kept[2] = NULL_ASKED

    cdef void learn(self, double complex standing, bint tripping) noexcept nogil:
        """Call it at each tick. It starts again if the signal moves."""
        cdef double settle_s = SETTLE_TRIPPING_S if tripping and self.exists() else SETTLE_S
        if self._steady_s < settle_s or magnitude(standing - self._first) > self._steady_within:
            self._steady_s = min(self._steady_s, settle_s)
            self._first, self._total, self._n_summed = standing, 0, 0
        self._steady_s += self._tick_s
        self._total += standing
        self._n_summed += 1
        if self._steady_s >= settle_s + AVERAGE_S:
            standing, self._steady_s = scaled(self._total, 1.0 / self._n_summed), 0.0
            # So much is a wiring error or a faulted bank, and must not become the normal state.
            self.refused = magnitude(standing) > self.largest
            if not self.refused:
                self._kept[0], self._kept[1], self._kept[2] = standing.real, standing.imag, NULLED
