"""Level detectors with definite, inverse and thermal timing.

An element has one comparator for each phase that it watches. A comparator's input is a signal; NaN there means
"no measurement", which neither starts nor clears anything.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport NAN, exp, expm1, isnan, pow
from libc.stdint cimport INT64_MAX, int64_t

import numpy as np

from caprelay.core.stage cimport Context, Stage

cdef double DROPOUT = 0.97  # of pickup, so that ripple at the threshold cannot restart a timer
cdef double LONGEST_HOLD_S = 1.0  # after a longer gap, what a timer had gathered is stale
# An arc goes out and strikes again, so a timer for such faults runs back slowly, and forgets only after a pause.
RESTRIKE_RUN_BACK, RESTRIKE_RESET_S = 0.125, 0.5
# A long delay only rides through the system's faults, so the arc's short pauses count towards it.
cdef double LONG_DELAY_S = 1.0
cdef double SHORT_PAUSE_S = 0.1
cdef double FILTER_LAG_CYCLES = 0.6  # what a curve loses, on average, while the filter fills
cdef double THERMAL_DROPOUT = 0.9
cdef double MOST_HEAT = 2.0  # so that one wild sample cannot hold a trip for hours


cdef struct Comparator:
    int source  # the signal that it watches
    int flag  # the signal that it sets
    bint picked_up
    double per_pickup  # 1 / the setting
    double progress  # seconds for a definite timer; 0 to 1 for a curve
    double held_s
    double idle_s  # since it last was picked up
    double older  # the multiple one to two cycles ago, frozen at pickup
    double newer


cdef struct Watch:
    const double* source
    double scale  # the comparator picks up when the source times this exceeds the limit
    double limit
    Comparator* comparator
    PyObject* element
    Watch* first  # of that element


cdef inline void _remember(Comparator* comparator, double source) noexcept nogil:
    if not comparator.picked_up:
        comparator.older, comparator.newer = comparator.newer, source * comparator.per_pickup


cdef int _cycle_ticks(Stage stage):
    return round(1 / (stage.measurement.nominal_hz * stage.measurement.tick_s))


cdef class Element(Stage):
    """`comparators` holds (input signal, output flag, pickup). Any of `blocks` resets the element."""

    cdef int _n_comparators
    cdef Comparator* _comparators
    cdef int _pickup_flag
    cdef int _n_blocks
    cdef int* _blocks
    cdef double _sign  # -1 operates below the setting
    cdef double _dropout
    cdef double _tick_s
    cdef double _cycle_s
    cdef bint _at_rest  # until an input picks up, a tick would change nothing
    cdef int64_t _remember_index  # the sample at which the multiples are next noted

    def __init__(self, Context context, comparators, int pickup_flag, blocks, bint under=False):
        Stage.__init__(self, context)
        self._n_comparators, self._pickup_flag = len(comparators), pickup_flag
        self._comparators = <Comparator*>self.structs(len(comparators), sizeof(Comparator))
        for k, (source, flag, pickup) in enumerate(comparators):
            self._comparators[k].source, self._comparators[k].flag = source, flag
            self._comparators[k].per_pickup = 1 / pickup
        self._n_blocks, self._blocks = len(blocks), self.ints(blocks)
        self._sign, self._dropout = (-1.0, -1 / DROPOUT) if under else (1.0, DROPOUT)
        self._tick_s, self._cycle_s = self.measurement.tick_s, 1 / self.measurement.nominal_hz

    cdef inline bint _blocked(self) noexcept nogil:
        cdef int i
        for i in range(self._n_blocks):
            if self.signals[self._blocks[i]]:
                return True
        return False

    cdef inline double _compare(self, Comparator* comparator, bint blocked) noexcept nogil:
        """Update `picked_up`. Returns the multiple of pickup, or NaN when the timer must stand still."""
        cdef double multiple = self.signals[comparator.source] * comparator.per_pickup
        if blocked:
            comparator.picked_up = False
            comparator.progress = self.signals[comparator.flag] = 0.0
        elif isnan(multiple):
            comparator.held_s += self._tick_s
            if comparator.held_s > LONGEST_HOLD_S and not self.signals[comparator.flag]:
                comparator.picked_up, comparator.progress = False, 0.0
        else:
            comparator.held_s = 0.0
            comparator.picked_up = self._sign * multiple > (self._dropout if comparator.picked_up else self._sign)
        return multiple


@cython.final
cdef class DefiniteTime(Element):
    """With `from_onset`, the delay runs from when the input stepped, not from when the filter showed it.

    Below pickup the timer runs back at `run_back` times its speed, and is zero after `reset_s`. An operation
    also zeroes it at dropout, unless it `feeds` another timer that has yet to run.
    """

    cdef bint _feeds
    cdef bint _counts_pauses
    cdef double _run_back
    cdef double _reset_s
    cdef double _delay_s
    cdef bint _from_onset
    cdef int _cycle_samples

    def __init__(self, Context context, comparators, int pickup_flag, blocks, double delay_s, bint under=False,
                 bint from_onset=True, double run_back=0.0, double reset_s=0.0, bint feeds=False):
        Element.__init__(self, context, comparators, pickup_flag, blocks, under)
        self._delay_s, self._from_onset, self._run_back, self._reset_s = delay_s, from_onset, run_back, reset_s
        self._feeds, self._cycle_samples = feeds, _cycle_ticks(self) * self.measurement.tick_samples
        self._counts_pauses = delay_s >= LONG_DELAY_S and (run_back, reset_s) == (RESTRIKE_RUN_BACK, RESTRIKE_RESET_S)

    cdef void start(self) noexcept nogil:
        cdef int k
        for k in range(self._n_comparators):
            if self.signals[self._comparators[k].flag]:
                self._comparators[k].picked_up = True

    cdef double _lag_s(self, const Comparator* comparator, double multiple) noexcept nogil:
        """The filter ramps from the old level to the new in one cycle, and met the setting on the way."""
        cdef double to_pickup = self._sign * (1 - comparator.older), to_now = self._sign * (multiple - comparator.older)
        if not (self._from_onset and to_pickup > 0):
            return 0.0
        return self._cycle_s * to_pickup / max(to_pickup, to_now) + self._tick_s

    cdef void _run_down(self, Comparator* comparator) noexcept nogil:
        comparator.idle_s += self._tick_s
        comparator.progress = max(comparator.progress - self._run_back * self._tick_s, 0.0)
        if comparator.idle_s > self._reset_s or (self.signals[comparator.flag] and not self._feeds):
            comparator.progress = self.signals[comparator.flag] = 0.0

    cdef void tick(self) noexcept nogil:
        cdef bint blocked = self._blocked(), any_picked_up = False
        cdef Comparator* comparator
        cdef double multiple
        cdef bint remembers = self.measurement.sample_index >= self._remember_index, running = False
        cdef int k
        if remembers:
            self._remember_index = self.measurement.sample_index + self._cycle_samples
        for k in range(self._n_comparators):
            comparator = &self._comparators[k]
            multiple = self._compare(comparator, blocked)
            if not comparator.picked_up:
                if comparator.progress or self.signals[comparator.flag]:
                    self._run_down(comparator)
                    running = True
                if remembers:
                    _remember(comparator, self.signals[comparator.source])
            elif not isnan(multiple):
                if self._counts_pauses and comparator.progress and comparator.idle_s < SHORT_PAUSE_S:
                    comparator.progress += (1 + self._run_back) * comparator.idle_s
                if (not self.signals[comparator.flag]
                        and comparator.progress + self._lag_s(comparator, multiple) >= self._delay_s):
                    self.signals[comparator.flag] = 1.0
                comparator.progress += self._tick_s
                comparator.idle_s = 0.0
            any_picked_up |= comparator.picked_up
        self.signals[self._pickup_flag] = any_picked_up
        self._at_rest = not (any_picked_up or running)


cdef class Integrating(Element):
    """Sums time against a curve. Below pickup the sum runs down in `reset_s`, which for a `disc` is the
    time at zero input and grows as 1 / (1 - M^2)."""

    cdef double _reset_s
    cdef bint _disc
    cdef double _lag_cycles  # how late the measurement shows a step

    cdef double _operate_s(self, double multiple) noexcept nogil:
        return 0.0

    cdef void _run_down(self, Comparator* comparator, double multiple) noexcept nogil:
        if self._reset_s <= 0:
            comparator.progress = 0.0
        else:
            comparator.progress -= self._tick_s / self._reset_s * (1 - multiple * multiple if self._disc else 1.0)
            comparator.progress = max(comparator.progress, 0.0)

    cdef void tick(self) noexcept nogil:
        cdef bint blocked = self._blocked(), any_picked_up = False, running = False
        cdef Comparator* comparator
        cdef double multiple, per_s
        cdef int k
        for k in range(self._n_comparators):
            comparator = &self._comparators[k]
            multiple = self._compare(comparator, blocked)
            if not comparator.picked_up:
                self.signals[comparator.flag] = 0.0
                if comparator.progress and multiple < 1:
                    self._run_down(comparator, multiple)
            elif multiple > 1:
                per_s = 1 / max(self._operate_s(multiple), self._tick_s)
                comparator.progress = min(comparator.progress + per_s * self._tick_s, 1.0)
                if comparator.progress + per_s * self._lag_cycles * self._cycle_s >= 1:
                    self.signals[comparator.flag] = 1.0
            any_picked_up |= comparator.picked_up
            running |= comparator.progress != 0
        self.signals[self._pickup_flag] = any_picked_up
        self._at_rest = not (any_picked_up or running)


@cython.final
cdef class InverseTime(Integrating):
    """t = k / (M^a - 1) + c, as in IEC 60255-151 and IEEE C37.112."""

    cdef double _k_s
    cdef double _c_s
    cdef double _exponent

    def __init__(self, Context context, comparators, int pickup_flag, blocks, double k_s, double c_s, double exponent,
                 double reset_s, bint disc):
        Element.__init__(self, context, comparators, pickup_flag, blocks)
        self._k_s, self._c_s, self._exponent, self._reset_s, self._disc = k_s, c_s, exponent, reset_s, disc
        self._lag_cycles = FILTER_LAG_CYCLES

    cdef double _operate_s(self, double multiple) noexcept nogil:
        return self._k_s / max(pow(multiple, self._exponent) - 1, 1e-12) + self._c_s


@cython.final
cdef class TabulatedTime(Integrating):
    """The logarithm of the time is linear between rising multiples, and flat beyond the ends.

    A crest (`of_crest`) shows a step in half the time that a sum over a cycle does.
    """

    cdef int _n_points
    cdef double* _multiples
    cdef double* _log_times

    def __init__(self, Context context, comparators, int pickup_flag, blocks, multiples, times_s, double reset_s,
                 bint of_crest):
        Element.__init__(self, context, comparators, pickup_flag, blocks)
        self._n_points, self._reset_s = len(multiples), reset_s
        self._lag_cycles = FILTER_LAG_CYCLES / 2 if of_crest else FILTER_LAG_CYCLES
        self._multiples, self._log_times = self.doubles(multiples), self.doubles(np.log(times_s))

    cdef double _operate_s(self, double multiple) noexcept nogil:
        cdef int i = 0
        cdef double share
        while i < self._n_points and self._multiples[i] < multiple:
            i += 1
        if i == 0 or i == self._n_points:
            return exp(self._log_times[max(i - 1, 0)])
        share = (multiple - self._multiples[i - 1]) / (self._multiples[i] - self._multiples[i - 1])
        return exp(self._log_times[i - 1] + share * (self._log_times[i] - self._log_times[i - 1]))


@cython.final
cdef class ThermalReplica(Element):
    """The first-order model of IEC 60255-149. Heat 1 trips. A block stops the flags but not the heating."""

    cdef double* _heat  # (n_comparators,) kept signals
    cdef double _gain
    cdef double _lead  # the heating that the filter has yet to show
    cdef double _alarm_heat

    def __init__(self, Context context, comparators, int alarm_flag, blocks, int heat_slot, double time_constant_s,
                 double alarm_heat):
        Element.__init__(self, context, comparators, alarm_flag, blocks)
        self._heat, self._alarm_heat = &self.signals[heat_slot], alarm_heat
        self._gain = -expm1(-self._tick_s / time_constant_s)
        self._lead = self._cycle_s / 2 / time_constant_s

    cdef void tick(self) noexcept nogil:
        cdef double multiple, coming, limit, heat, hottest = 0.0
        cdef const Comparator* comparator
        cdef Py_ssize_t k
        for k in range(self._n_comparators):
            comparator = &self._comparators[k]
            multiple, heat = self.signals[comparator.source] * comparator.per_pickup, self._heat[k]
            if not isnan(multiple):
                heat = min(heat + (multiple * multiple - heat) * self._gain, MOST_HEAT)
                self._heat[k] = heat = heat if heat > 1e-30 else 0.0  # denormal numbers are slow
                coming = (multiple * multiple - heat) * self._lead
                if heat + coming >= 1 or self.signals[comparator.flag]:
                    self.signals[comparator.flag] = heat + coming >= THERMAL_DROPOUT and not self._blocked()
            hottest = max(hottest, heat)
        limit = self._alarm_heat * (DROPOUT if self.signals[self._pickup_flag] else 1.0)
        self.signals[self._pickup_flag] = hottest >= limit and not self._blocked()


@cython.final
cdef class Timers(Stage):
    """Runs `elements` in their order, but leaves out those at rest unless an input picks up."""

    cdef list _elements
    cdef Watch* _watches  # one for each comparator, and then one that ends the search
    cdef Watch* _end
    cdef int _cycle_ticks
    cdef int _countdown

    def __init__(self, Context context, elements):
        cdef Element element
        cdef Watch* first
        Stage.__init__(self, context)
        self._elements, self._cycle_ticks = list(elements), _cycle_ticks(self)
        self._watches = self._end = <Watch*>self.structs(
            sum([element._n_comparators for element in self._elements]) + 1, sizeof(Watch))
        for element in self._elements:
            first, element._remember_index = self._end, INT64_MAX  # this stage does that for it
            for k in range(element._n_comparators):
                self._end[0] = Watch(&self.signals[element._comparators[k].source],
                                     element._sign * element._comparators[k].per_pickup, element._sign,
                                     &element._comparators[k], <PyObject*>element, first)
                self._end += 1
            first.limit = NAN
        self._end[0] = Watch(self.signals, NAN, NAN, NULL, NULL, NULL)

    cdef void start(self) noexcept nogil:
        cdef const Watch* watch = self._watches
        while watch < self._end:
            (<Element>watch.element).start()
            watch += (<Element>watch.element)._n_comparators

    cdef void tick(self) noexcept nogil:
        cdef Watch* watch = self._watches
        while True:
            # A busy element has NaN for its first limit. That, or a source without a measurement, stops the search too.
            while watch.source[0] * watch.scale <= watch.limit:
                watch += 1
            if watch == self._end:
                break
            (<Element>watch.element).tick()
            watch = watch.first
            watch.limit = (<Element>watch.element)._sign if (<Element>watch.element)._at_rest else NAN
            watch += (<Element>watch.element)._n_comparators
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown, watch = self._cycle_ticks, self._watches
            while watch < self._end:
                _remember(watch.comparator, watch.source[0])
                watch += 1
