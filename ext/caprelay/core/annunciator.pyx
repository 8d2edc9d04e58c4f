"""Reports each change of the alarm and trip flags."""

cimport cython

from caprelay.core.stage cimport Context, Stage


@cython.final
cdef class Annunciator(Stage):
    cdef int _n_flags
    cdef int* _slots  # (n_flags, 2): the flag, and what was last reported of it

    def __init__(self, Context context, slots):
        Stage.__init__(self, context)
        self._n_flags, self._slots = len(slots), self.ints(slots)

    cdef void tick(self) noexcept nogil:
        cdef int i
        cdef double state
        for i in range(self._n_flags):
            state = self.signals[self._slots[2 * i]]
            if state != self.signals[self._slots[2 * i + 1]]:
                self.signals[self._slots[2 * i + 1]] = state
                self.report(i, self.measurement.sample_index).values[0] = state
