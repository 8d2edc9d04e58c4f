"""The crest and true rms of the voltage on each phase's capacitors, harmonics included."""

cimport cython
from libc.math cimport M_PI, M_SQRT1_2, NAN, fabs, sqrt

from caprelay.core.stage cimport Context, Stage

cdef enum:
    MARGIN = 5  # samples beyond one cycle that the integration rule and the crest's neighbours need


@cython.final
cdef class CapacitorVoltage(Stage):
    """A phase's wave is a weighted sum of channels, which is integrated over samples if it is a current.

    The outputs are three crests divided by root 2, then three rms values. Each cycle is integrated afresh
    and its mean removed, so an input's offset cannot build up. One phase is done at each tick.
    """

    cdef int _n_terms
    cdef int* _channels  # (3, n_terms)
    cdef double* _weights  # (3, n_terms)
    cdef bint _integrate
    cdef int _first_slot
    cdef int _phase
    cdef double* _wave  # newest first

    def __init__(self, Context context, channels, weights, bint integrate, int first_slot):
        Stage.__init__(self, context)
        self._n_terms, self._channels, self._weights = len(channels[0]), self.ints(channels), self.doubles(weights)
        self._integrate, self._first_slot = integrate, first_slot
        self._wave = self.doubles(int(1.2 * self.measurement.rate_hz / self.measurement.nominal_hz) + MARGIN)

    cdef double _mean(self, int whole, double fraction, bint of_squares) noexcept nogil:
        """Over exactly one cycle, by the trapezoid rule."""
        cdef double* wave = self._wave
        cdef double total = 0.0, first = wave[0], last = wave[whole], beyond = wave[whole + 1]
        cdef int i
        if of_squares:
            first, last, beyond = first * first, last * last, beyond * beyond
            for i in range(whole):
                total += wave[i] * wave[i]
        else:
            for i in range(whole):
                total += wave[i]
        total += (last - first) / 2 + fraction * (last + fraction / 2 * (beyond - last))
        return total / (whole + fraction)

    cdef void _integrate_wave(self, int n_samples, double mean) noexcept nogil:
        """A four-point rule, since the trapezoid would lose 2 % of a fifth harmonic at 64 samples a cycle."""
        cdef double* wave = self._wave
        cdef double total = 0.0
        cdef int i
        for i in range(n_samples - 3):
            total += (13 * (wave[i + 1] + wave[i + 2]) - wave[i] - wave[i + 3]) * (1.0 / 24) - mean
            wave[i] = total

    cdef double _crest(self, int whole, double mean) noexcept nogil:
        cdef double* wave = self._wave
        cdef double highest = -1.0, before, after, bend, step_rad = 2 * M_PI / whole
        cdef int i, top = 1
        for i in range(1, whole + 1):
            if fabs(wave[i] - mean) > highest:
                highest, top = fabs(wave[i] - mean), i
        # The true crest lies between samples, on the parabola through the nearest three.
        before, after = fabs(wave[top - 1] - mean), fabs(wave[top + 1] - mean)
        bend = 2 * highest - before - after
        if bend > 0 and before <= highest and after <= highest:
            # A step at the crest is no parabola, so allow only four times the fundamental's curvature.
            highest += min((after - before) * (after - before) / (8 * bend), highest * step_rad * step_rad / 2)
        return highest

    cdef void tick(self) noexcept nogil:
        cdef int whole = <int>self.measurement.cycle_samples, i, term, channel
        cdef double fraction = self.measurement.cycle_samples - whole, weight, mean = 0.0, variance
        cdef double* outputs
        self._phase = (self._phase + 1) % 3
        outputs = &self.signals[self._first_slot + self._phase]
        for i in range(whole + MARGIN):
            self._wave[i] = 0.0
        for term in range(self._phase * self._n_terms, (self._phase + 1) * self._n_terms):
            channel, weight = self._channels[term], self._weights[term]
            if self.measurement.unusable_samples[channel]:
                outputs[0] = outputs[3] = NAN
                return
            for i in range(whole + MARGIN):
                self._wave[i] += weight * self.measurement.past(channel, i)
        if self._integrate:
            self._integrate_wave(whole + MARGIN, self._mean(whole, fraction, False))
            mean = self._mean(whole, fraction, False)
        variance = self._mean(whole, fraction, True) - mean * mean
        outputs[0] = self._crest(whole, mean) * M_SQRT1_2
        outputs[3] = sqrt(variance) if variance > 0 else 0.0
