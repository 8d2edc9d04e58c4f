"""Counts the steps of an unbalance signal that has no phase quantity beside it to place them by.

Without a reference its phasor turns slowly, at the system's unknown offset from nominal frequency. The cycles before
a step and those after it are each taken to turn evenly, and are compared where they meet.
"""

cimport cython
from libc.math cimport atan2, cos, sin, sqrt
from libc.stdint cimport int64_t

from caprelay.core.commands cimport REPAIRED
from caprelay.core.numbers cimport conjugate, magnitude, rectangular, scaled, squared
from caprelay.core.reports cimport Report
from caprelay.core.stage cimport Context, Stage

cdef enum:
    WINDOW = 10  # cycles on each side of a step
    GUARD = 3  # cycles between the two windows, for the step itself and its transient
    LENGTH = 2 * WINDOW + GUARD
    LAG = WINDOW // 2  # over which the turning is measured

cpdef enum StepCode:
    COUNTED = 0
    UNDONE = 1  # a step that takes the last one back

# Sizes are in elements: the smallest failure reads 1.
cdef double LEAST_STEP = 0.6  # above half, since tolerances make no element that small
cdef double FOLLOWED = 0.6  # a step of this part of the least that counts is followed, so that its return is known
cdef double STEADY_SCATTER = 0.2  # a step of one element inside a window scatters it by 0.3 or more
cdef double RETURN_SCATTER = 0.15  # of a step: less than its return leaves, even at the edge of a window
cdef double SCATTER_OVER_USUAL = 2.5  # noise alone does not reach this over ten cycles
cdef double STEP_OVER_SCATTER = 4.0
cdef double BUS_SHARE = 0.12  # a lasting move of the bus changes the standing signal by less than this part
cdef double SILENT_SHARE = 0.15  # a bank that is switched out leaves less than this part of it
cdef double UNDO_ERROR = 0.3
cdef double CALM_S = 2.0  # a step this soon after a disturbance may be just its end
cdef double MEDIAN_STEP = 1.05


cdef struct Jump:
    double size  # 0 for none
    double complex before  # against the phasor after it, so that the turning drops out
    double complex after  # against the phasor before it
    double scatter
    bint is_failure
    int64_t onset


cdef inline double complex against(double complex phasor, double complex reference) noexcept nogil:
    return scaled(phasor * conjugate(reference), 1 / max(magnitude(reference), 1e-30))


@cython.final
cdef class StepCounter(Stage):
    """`weights` make the signal in elements. Larger steps than `largest` are faults, for the protection to judge.

    `knows_switching` says that `energised` follows the bank's breaker.
    """

    cdef int _n_terms
    cdef int* _channels
    cdef double complex* _weights
    cdef double _largest
    cdef bint _knows_switching
    cdef const double* _energised
    cdef double* _total  # kept
    cdef double* _flag
    cdef int _cycle_ticks
    cdef int _countdown
    cdef int _confirm_cycles
    cdef int _calm_cycles
    cdef double complex _cycles[LENGTH]  # oldest first
    cdef int _n_cycles
    cdef int _wait  # cycles until the last disturbance is far enough back
    cdef double _usual_scatter
    cdef Jump _best  # the sharpest view so far of the step that is passing through the guard
    cdef Jump _last
    cdef int _unconfirmed  # cycles until `_last` is counted; 0 once it is

    def __init__(self, Context context, channels, weights, double largest, double confirm_s, bint knows_switching,
                 int energised_slot, int total_slot, int flag_slot):
        Stage.__init__(self, context)
        self._n_terms, self._channels, self._weights = len(channels), self.ints(channels), self.complexes(weights)
        self._largest, self._knows_switching = largest, knows_switching
        self._energised, self._total = &self.signals[energised_slot], &self.signals[total_slot]
        self._flag = &self.signals[flag_slot]
        self._cycle_ticks = round(1 / (self.measurement.nominal_hz * self.measurement.tick_s))
        self._confirm_cycles = round(confirm_s * self.measurement.nominal_hz) + WINDOW
        self._calm_cycles = round(CALM_S * self.measurement.nominal_hz)

    cdef void command(self, int code, int argument) noexcept nogil:
        if code == REPAIRED:
            self._total[0] = self._last.size = self._best.size = 0.0
            self._n_cycles = self._unconfirmed = 0

    cdef void tick(self) noexcept nogil:
        cdef double complex phasor = 0
        cdef bint usable = self._energised[0] != 0
        cdef int i
        self._flag[0] = self._total[0] > 0
        for i in range(self._n_terms):
            usable &= not self.measurement.unusable_samples[self._channels[i]]
            phasor += self._weights[i] * self.measurement.phasor[self._channels[i]]
        if not usable:
            self._n_cycles, self._best.size = 0, 0.0
            return
        self._countdown -= 1
        if self._countdown > 0:
            return
        self._countdown = self._cycle_ticks
        for i in range(LENGTH - 1):
            self._cycles[i] = self._cycles[i + 1]
        self._cycles[LENGTH - 1], self._n_cycles = phasor, min(self._n_cycles + 1, LENGTH)
        if self._n_cycles == LENGTH:
            self._look()

    cdef double _fit(self, int first, double complex turning, double complex* mean) noexcept nogil:
        """A window's phasor, turned back to the oldest cycle. Returns the rms scatter about it."""
        cdef double turn_rad = atan2(turning.imag, turning.real) / LAG
        cdef double complex back = rectangular(cos(turn_rad), -sin(turn_rad)), phasor
        cdef double complex spin = rectangular(cos(first * turn_rad), -sin(first * turn_rad))
        cdef double energy = 0.0
        cdef int i
        mean[0] = 0
        for i in range(first, first + WINDOW):
            phasor, spin = self._cycles[i] * spin, spin * back
            mean[0] += scaled(phasor, 1.0 / WINDOW)
            energy += squared(phasor) / WINDOW
        return sqrt(max(energy - squared(mean[0]), 0.0))

    cdef double complex _turning(self, int first) noexcept nogil:
        """Its angle is how far a window turns in LAG cycles, and its size how sure that is."""
        cdef double complex total = 0
        cdef int i
        for i in range(first, first + WINDOW - LAG):
            total += self._cycles[i + LAG] * conjugate(self._cycles[i])
        return total

    cdef double _multiple(self, double size, double before, double after) noexcept nogil:
        """A step between these magnitudes, over the most that noise or the bus could make; 0 for switching or a fault.
        """
        if size > self._largest or (not self._knows_switching
                                    and min(before, after) < SILENT_SHARE * max(before, after)):
            return 0.0
        return size / max(LEAST_STEP, STEP_OVER_SCATTER * self._usual_scatter, BUS_SHARE * max(before, after))

    cdef void _look(self) noexcept nogil:
        cdef double complex before, after, turning = self._turning(0)
        # On its own turning, the older window is steady while a step is still on its way to the guard.
        cdef double older = self._fit(0, turning, &before), size, scatter, steady, multiple
        turning += self._turning(WINDOW + GUARD)
        scatter = max(self._fit(0, turning, &before), self._fit(WINDOW + GUARD, turning, &after))
        size = magnitude(after - before)
        if not self._usual_scatter:
            self._usual_scatter = older
        self._usual_scatter *= MEDIAN_STEP if older > self._usual_scatter else 1 / MEDIAN_STEP
        steady = max(STEADY_SCATTER, SCATTER_OVER_USUAL * self._usual_scatter, BUS_SHARE / 4 * size)
        multiple = self._multiple(size, magnitude(before), magnitude(after))
        if (scatter < steady and not self._wait and multiple > FOLLOWED
                and (not self._best.size or scatter < self._best.scatter)):
            self._best = Jump(size, against(before, after), against(after, before), scatter, multiple > 1,
                              self.measurement.sample_index
                              - (WINDOW + GUARD - 1) * self._cycle_ticks * self.measurement.tick_samples)
        elif self._best.size:
            self._take()
        elif older > steady or (self._unconfirmed and older > max(RETURN_SCATTER * self._last.size,
                                                                  SCATTER_OVER_USUAL * self._usual_scatter)):
            # Something has passed through the guard that was no clean step.
            self._wait = self._calm_cycles
            if self._unconfirmed:
                self._unconfirmed, self._last.size = 0, 0.0
        else:
            self._wait = max(self._wait - 1, 0)
            if self._unconfirmed == 1:
                self._count()
            self._unconfirmed = max(self._unconfirmed - 1, 0)

    cdef bint _undoes_the_last(self) noexcept nogil:
        cdef double error = magnitude(self._best.after - self._last.before)
        # A phasor near zero gives no angle to compare by.
        if magnitude(self._last.after) < UNDO_ERROR * self._last.size:
            error = abs(magnitude(self._best.after) - magnitude(self._last.before))
        return error < UNDO_ERROR * self._last.size

    cdef void _take(self) noexcept nogil:
        if self._undoes_the_last():
            if self._last.is_failure and not self._unconfirmed:
                self._tell(UNDONE, &self._best)
            self._unconfirmed, self._last.size = 0, 0.0
        else:
            if self._unconfirmed:
                self._count()
            self._last, self._unconfirmed = self._best, self._confirm_cycles
        self._best.size, self._n_cycles = 0.0, WINDOW

    cdef void _count(self) noexcept nogil:
        if self._last.is_failure:
            self._total[0] += 1
            self._tell(COUNTED, &self._last)

    cdef void _tell(self, StepCode code, const Jump* jump) noexcept nogil:
        cdef Report* report = self.report(code, jump.onset)
        report.values[0], report.values[1] = jump.size, self._total[0]
