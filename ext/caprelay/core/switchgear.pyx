"""What follows from several status inputs: a breaker's three poles, and the steps behind one set of CTs."""

cimport cython

from caprelay.core.stage cimport Context, Stage


@cython.final
cdef class Poles(Stage):
    """The outputs are three signals: every pole is closed, any pole is closed, and the poles disagree."""

    cdef int* _poles  # three status signals
    cdef double* _outputs

    def __init__(self, Context context, poles, int first_slot):
        Stage.__init__(self, context)
        self._poles, self._outputs = self.ints(poles), &self.signals[first_slot]

    cdef void tick(self) noexcept nogil:
        cdef int k, n_closed = 0
        for k in range(3):
            n_closed += self.signals[self._poles[k]] != 0
        self._outputs[0], self._outputs[1], self._outputs[2] = n_closed == 3, n_closed > 0, 0 < n_closed < 3


@cython.final
cdef class StepShare(Stage):
    """Scales derived channels to the first step's share of the current that all the closed steps draw."""

    cdef int _n_steps
    cdef int* _breakers  # (n_steps,) status signals; -1 for a step that is always in
    cdef double* _sizes  # (n_steps,) in any one unit
    cdef int _n_channels
    cdef int* _channels

    def __init__(self, Context context, breakers, sizes, channels):
        Stage.__init__(self, context)
        self._n_steps, self._breakers, self._sizes = len(breakers), self.ints(breakers), self.doubles(sizes)
        self._n_channels, self._channels = len(channels), self.ints(channels)

    cdef bint _is_in(self, int step) noexcept nogil:
        return self._breakers[step] < 0 or self.signals[self._breakers[step]] != 0

    cdef void tick(self) noexcept nogil:
        cdef double total = 0.0, share
        cdef int k
        for k in range(self._n_steps):
            total += self._is_in(k) * self._sizes[k]
        share = self._sizes[0] / total if self._is_in(0) else 0.0
        for k in range(self._n_channels):
            self.measurement.derived[self._channels[k] - self.measurement.n_wired].gain = share
