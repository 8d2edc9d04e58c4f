"""Tracks the system frequency from the rotation of a positive-sequence phasor."""

cimport cython
from libc.math cimport M_PI, atan2, fabs, fmax, fmin

from caprelay.core.numbers cimport conjugate, positive_sequence, squared

cdef double LIVE_PU = 0.25
cdef double RANGE_PU = 0.12
# A phase jump spoils two estimates in a row, so three must agree. This passes 3 Hz/s at 60 Hz.
cdef double AGREEMENT_PU = 0.002
cdef double SMOOTHING = 0.5


@cython.final
cdef class FrequencyTracker(Owner):
    def __init__(self, sets, nominal, double nominal_hz, double tick_s):
        self._n_sets, self._sets, self._nominal = len(sets), self.ints(sets), self.doubles(nominal)
        self.frequency_hz = self._previous_hz = self._nominal_hz = nominal_hz
        self._ticks_per_estimate = round(1 / (nominal_hz * tick_s))
        self._interval_s = self._ticks_per_estimate * tick_s
        self._set_in_use = -1
        self._positive = 1

    cdef void tick(self, const double complex* phasor, const int* unusable_samples) noexcept nogil:
        cdef int s, in_use = -1
        cdef const int* members
        cdef double complex positive
        for s in range(self._n_sets):
            members = &self._sets[3 * s]
            if unusable_samples[members[0]] or unusable_samples[members[1]] or unusable_samples[members[2]]:
                continue
            positive = positive_sequence(phasor[members[0]], phasor[members[1]], phasor[members[2]])
            if squared(positive) > (LIVE_PU * self._nominal[s]) ** 2:
                self._positive, in_use = positive, s
                break
        if in_use < 0 or in_use != self._set_in_use:
            self._set_in_use = in_use
            self._n_estimates = self._ticks = 0
            self._previous = self._positive
            self._previous_hz = self.frequency_hz
            self.locked, self.stray_hz = False, 0.0
            return
        self._ticks += 1
        if self._ticks == self._ticks_per_estimate:
            self._ticks = 0
            self._estimate()

    cdef void _estimate(self) noexcept nogil:
        cdef double complex turn = self._positive * conjugate(self._previous)
        cdef double* last = self._estimates_hz
        cdef double low_hz, high_hz, median_hz, allowed_hz = AGREEMENT_PU * self._nominal_hz
        last[2], last[1] = last[1], last[0]
        # A phasor is centred half a cycle back, so it has turned against the last two oscillator settings.
        last[0] = ((self.frequency_hz + self._previous_hz) / 2
                   + atan2(turn.imag, turn.real) / (2 * M_PI * self._interval_s))
        self._previous, self._previous_hz = self._positive, self.frequency_hz
        self._n_estimates = min(self._n_estimates + 1, 3)
        low_hz, high_hz = fmin(last[0], fmin(last[1], last[2])), fmax(last[0], fmax(last[1], last[2]))
        median_hz = last[0] + last[1] + last[2] - low_hz - high_hz
        if not self.locked:
            # Far from the true frequency the DFT leaks, and the estimates scatter with the distance.
            allowed_hz += 0.2 * fabs(median_hz - self.frequency_hz)
        if self._n_estimates < 3 or high_hz - low_hz > allowed_hz:
            return
        self.stray_hz = median_hz if fabs(median_hz - self._nominal_hz) > RANGE_PU * self._nominal_hz else 0.0
        if self.stray_hz:
            self.locked = False
            return
        self.frequency_hz += (SMOOTHING if self.locked else 1.0) * (median_hz - self.frequency_hz)
        self.locked = True
