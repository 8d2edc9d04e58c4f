"""Negative-sequence current that arises inside a reactor, as from shorted turns.

Unbalance in the system drives a current through the reactor, so V2 / I2 is the reactor's own reactance or
more. Unbalance in the reactor drives one into the system, so V2 / I2 is minus the system's small impedance.
"""

cimport cython
from libc.math cimport NAN, fabs

from caprelay.core.numbers cimport conjugate, magnitude, positive_sequence, squared
from caprelay.core.stage cimport Context, Stage

cdef double LIVE_PU = 0.75  # a lost VT leaves two thirds, and would otherwise point forward


@cython.final
cdef class NegativeSequenceDirection(Stage):
    """Sets two signals: the negative-sequence current while it points into the reactor, else 0; and the
    positive-sequence current while a low voltage blocks it, else 0."""

    cdef int* _channels  # va, vb, vc, ia, ib, ic
    cdef int _slot
    cdef double _reach_ohm
    cdef double _live_v

    def __init__(self, Context context, channels, int slot, double reach_ohm, double phase_v):
        Stage.__init__(self, context)
        self._channels, self._slot = self.ints(channels), slot
        self._reach_ohm, self._live_v = reach_ohm, LIVE_PU * phase_v

    cdef void tick(self) noexcept nogil:
        cdef double complex phasors[6]
        cdef int k
        for k in range(6):
            if self.measurement.unusable_samples[self._channels[k]]:
                self.signals[self._slot] = self.signals[self._slot + 1] = NAN
                return
            phasors[k] = self.measurement.phasor[self._channels[k]]
        cdef double complex current = positive_sequence(phasors[3], phasors[5], phasors[4])
        # V2 / I2, times |I2| squared, so that no current divides nothing.
        cdef double complex power = positive_sequence(phasors[0], phasors[2], phasors[1]) * conjugate(current)
        cdef double reach = self._reach_ohm * squared(current)
        # Thyristors that keep their firing times through a system fault turn V2 / I2 towards the real axis.
        cdef bint forward = power.imag < reach and fabs(power.real) < reach
        cdef bint live = magnitude(positive_sequence(phasors[0], phasors[1], phasors[2])) > self._live_v
        self.signals[self._slot] = magnitude(current) if forward and live else 0.0
        self.signals[self._slot + 1] = 0.0 if live else magnitude(positive_sequence(phasors[3], phasors[4], phasors[5]))
