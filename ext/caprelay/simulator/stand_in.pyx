"""Quantities that other makers' relays act on and caprelay does not, for the bench's stand-in relay."""

cimport cython
from libc.math cimport fmax

from caprelay.core.numbers cimport conjugate, magnitude
from caprelay.core.stage cimport Context, Stage

cdef double LEAST_FUNDAMENTAL = 0.05  # secondary V or A; below it a ratio or an angle is only noise


@cython.final
cdef class FrequencyExcess(Stage):
    """How far the frequency is above nominal, or below it for a `sign` of -1. Zero with nothing to measure."""

    cdef int _slot
    cdef double _sign

    def __init__(self, Context context, int slot, double sign):
        Stage.__init__(self, context)
        self._slot, self._sign = slot, sign

    cdef void tick(self) noexcept nogil:
        cdef double excess_hz = self._sign * (self.measurement.frequency_hz - self.measurement.nominal_hz)
        self.signals[self._slot] = fmax(excess_hz, 0.0) if self.measurement.tracker.locked else 0.0


@cython.final
cdef class ShareOfFundamental(Stage):
    cdef int _slot
    cdef int _source
    cdef int _channel

    def __init__(self, Context context, int slot, int source, int channel):
        Stage.__init__(self, context)
        self._slot, self._source, self._channel = slot, source, channel

    cdef void tick(self) noexcept nogil:
        cdef double fundamental = magnitude(self.measurement.phasor[self._channel])
        self.signals[self._slot] = self.signals[self._source] / fundamental if fundamental > LEAST_FUNDAMENTAL else 0.0


@cython.final
cdef class Forward(Stage):
    """A channel's magnitude while it is within 90 degrees of the polarizing channel turned by `turn`, else zero."""

    cdef int _slot
    cdef int _channel
    cdef int _polarizing
    cdef double complex _turn

    def __init__(self, Context context, int slot, int channel, int polarizing, double complex turn):
        Stage.__init__(self, context)
        self._slot, self._channel, self._polarizing, self._turn = slot, channel, polarizing, turn

    cdef void tick(self) noexcept nogil:
        cdef double complex own = self.measurement.phasor[self._channel]
        cdef double complex reference = self.measurement.phasor[self._polarizing] * self._turn
        cdef bint forward = magnitude(reference) > LEAST_FUNDAMENTAL and (own * conjugate(reference)).real > 0
        self.signals[self._slot] = magnitude(own) if forward else 0.0
