"""An ungrounded bank that hangs on one pole, as in a restrike, follows that phase as a whole.

So does one whose phase is bridged, and on a neutral VT only time tells the two apart.
"""

cimport cython

from caprelay.core.numbers cimport squared
from caprelay.core.stage cimport Context, Stage

cdef double HANGING_PU = 0.6  # of the neutral: one open pole gives 0.5, and so do three quarters of a phase bridged
cdef double HANGING_S = 0.15  # for the restrike to clear, and the trapped charge to leave the filter
cdef double REARM_S = 0.5  # so an arc that keeps striking is held only once


@cython.final
cdef class HangingPole(Stage):
    """The slot is set for a moment when the neutral first moves so far."""

    cdef int _neutral  # a channel
    cdef double _level_squared
    cdef int _slot
    cdef double _left_s
    cdef double _unarmed_s

    def __init__(self, Context context, int neutral, double base_v, int slot):
        Stage.__init__(self, context)
        self._neutral, self._level_squared, self._slot = neutral, (HANGING_PU * base_v) ** 2, slot

    cdef void tick(self) noexcept nogil:
        self._left_s -= self.measurement.tick_s
        self._unarmed_s -= self.measurement.tick_s
        if squared(self.measurement.phasor[self._neutral]) > self._level_squared:
            if self._unarmed_s <= 0:
                self._left_s = HANGING_S
            self._unarmed_s = REARM_S
        self.signals[self._slot] = self._left_s > 0
