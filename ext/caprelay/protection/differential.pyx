"""Restrained current differential that stays secure when a CT saturates on a fault outside its zone.

A CT needs a millisecond or two to saturate. In that time an outside fault changes the currents a lot and
their sum hardly at all, which an inside fault never does. Seeing that makes the element cautious: it takes
the high slope, waits two cycles, and does not operate while a feeder that carried the fault still flows
against the largest current. A saturated CT's phasor shrinks and leads, but does not turn round.
"""

cimport cython
from libc.math cimport M_SQRT2, NAN, fabs

from caprelay.core.numbers cimport dot, magnitude, scaled
from caprelay.core.stage cimport Context, Stage

cdef double BALANCED = 0.2  # sum over restraint, below which a change counts as passing through
cdef double CARRIER_SHARE = 0.1  # of the restraint: such a feeder carries the through fault
cdef double LEAST_SHARE = 0.03  # of the largest current: a smaller one has no reliable angle
cdef double OPPOSED_COSINE = 0.34  # 70 degrees; sources that feed one fault lie closer together
cdef double CAUTION_S = 1.0  # outlasts the DC offset, and the flux that it leaves
cdef double CAUTIOUS_CYCLES = 2.0
cdef double ONSET_CYCLES = 0.05


@cython.final
cdef class Differential(Stage):
    """One phase. Sets three signals: the operating current if the restraint lets it pass, else 0; the
    operating current; and the restraint. `signs` turn every current into the zone."""

    cdef int _n
    cdef int* _channels
    cdef double* _signs
    cdef double* _outputs
    cdef int _through_flag
    cdef double _slope
    cdef double _high_slope
    cdef double _through_a

    cdef int _onset_samples
    cdef int _balanced_samples
    cdef int _inside_samples  # above 0 for a cycle after the sum has jumped
    cdef int* _carriers  # (n,) 1 for the feeders of the through fault
    cdef double _through_s  # what is left of the caution after a through fault,
    cdef double _doubt_s  # and after a lost or clipped sample
    cdef double _passed_s

    def __init__(self, Context context, channels, signs, int first_slot, int through_flag, double slope,
                 double high_slope, double through_a):
        Stage.__init__(self, context)
        self.every_sample = True
        self._n, self._channels, self._signs = len(channels), self.ints(channels), self.doubles(signs)
        self._carriers, self._outputs = self.ints(len(channels)), &self.signals[first_slot]
        self._through_flag, self._slope, self._high_slope, self._through_a = through_flag, slope, high_slope, through_a
        self._onset_samples = max(2, round(ONSET_CYCLES * self.measurement.cycle_samples))

    cdef inline double _change(self, int k, int cycle) noexcept nogil:
        return self.measurement.sample[self._channels[k]] - self.measurement.past(self._channels[k], cycle)

    cdef void sample(self) noexcept nogil:
        cdef int cycle = <int>(self.measurement.cycle_samples + 0.5), k
        cdef double total = 0.0, restraint = 0.0, change, level = M_SQRT2 * self._through_a
        for k in range(self._n):
            change = self._change(k, cycle)
            total += self._signs[k] * change
            restraint += fabs(change)
            # A sample bridged from the last cycle hides a fault's onset on that feeder alone.
            if self.measurement.bridged and self.measurement._loss[self._channels[k]]:
                self._doubt_s = CAUTIOUS_CYCLES / self.measurement.nominal_hz
        if fabs(total) > BALANCED * restraint and restraint > level:
            self._inside_samples, self._balanced_samples = cycle, 0
        elif self._inside_samples:
            self._inside_samples -= 1
        else:
            # The fault current counts twice in the restraint: on its way in and on its way out.
            self._balanced_samples = self._balanced_samples + 1 if restraint > level else 0
            if self._balanced_samples >= self._onset_samples and self.measurement.sample_index > cycle:
                self._through_s = CAUTION_S
                for k in range(self._n):
                    self._carriers[k] |= fabs(self._change(k, cycle)) > CARRIER_SHARE * restraint

    cdef bint _flows_through(self, double complex largest) noexcept nogil:
        cdef double complex current
        cdef double size_a, largest_a = magnitude(largest)
        cdef bint opposed = False, heavy
        cdef int k
        for k in range(self._n):
            current = scaled(self.measurement.phasor[self._channels[k]], self._signs[k])
            size_a = magnitude(current)
            heavy = size_a > self._through_a
            if ((heavy or (self._carriers[k] and size_a > LEAST_SHARE * largest_a))
                    and dot(current, largest) < OPPOSED_COSINE * size_a * largest_a):
                opposed = True
                if heavy and self._through_s > 0:
                    self._through_s = CAUTION_S
        return opposed

    cdef void tick(self) noexcept nogil:
        cdef double complex total = 0, largest = 0, current
        cdef double restraint_a = 0.0, largest_a = 0.0, size_a, tick_s = self.measurement.tick_s
        cdef double wait_s = CAUTIOUS_CYCLES / self.measurement.nominal_hz
        cdef bint usable = True, cautious, opposed
        cdef int k
        self._through_s, self._doubt_s = max(self._through_s - tick_s, 0.0), max(self._doubt_s - tick_s, 0.0)
        for k in range(self._n):
            current = scaled(self.measurement.phasor[self._channels[k]], self._signs[k])
            size_a = magnitude(current)
            total += current
            restraint_a += size_a
            if size_a > largest_a:
                largest, largest_a = current, size_a
            usable &= not self.measurement.unusable_samples[self._channels[k]]
            if self.measurement.clipped_samples[self._channels[k]]:
                self._doubt_s = wait_s
            if not self._through_s:
                self._carriers[k] = 0
        self.signals[self._through_flag] = self._through_s > 0
        if not usable:
            self._outputs[0] = self._outputs[1] = self._outputs[2] = NAN
            self._passed_s = 0.0
            return
        opposed, cautious = self._flows_through(largest), self._through_s > 0 or self._doubt_s > 0
        self._outputs[1], self._outputs[2] = magnitude(total), restraint_a
        if not opposed and self._outputs[1] > (self._high_slope if cautious else self._slope) * restraint_a:
            self._passed_s += tick_s
        else:
            self._passed_s = 0.0
        self._outputs[0] = self._outputs[1] if self._passed_s > (wait_s if cautious else 0.0) else 0.0
