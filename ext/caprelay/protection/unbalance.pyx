"""Runs the comparators of one unbalance function, and lets them rest while their signals are clear of every level."""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, NAN, isnan, sqrt
from libc.stdint cimport int64_t

from caprelay.core.commands cimport NULL_UNBALANCE, REPAIRED
from caprelay.core.lanes cimport Phasors, set_lane, squared_distance
from caprelay.core.numbers cimport magnitude, positive_sequence, squared
from caprelay.core.stage cimport Context, Stage
from caprelay.core.vectors cimport four_times, lane, quad, sum_of_four
from caprelay.protection.sums cimport Addend, add_up, set_addend
from caprelay.protection.unbalance_comparator cimport (ALARM, FAST, MOST_TERMS, N_OUTPUTS, NOISE_TICKS, POINT, SLOW,
                                                       WATCHING, Comparator, Conditions)
from caprelay.protection.unbalance_null cimport KEPT_SIGNALS

ALARM_SIGNAL, SLOW_SIGNAL, FAST_SIGNAL, POINT_SIGNAL, WATCHING_SIGNAL = ALARM, SLOW, FAST, POINT, WATCHING
SIGNALS_PER_COMPARATOR, KEPT_PER_COMPARATOR = N_OUTPUTS, KEPT_SIGNALS

cdef enum:
    STILL_CYCLES = 4  # the longest rest. Unless the inputs are still, it is one cycle

cdef double INRUSH_S = 0.1  # after closing, a reactor rings and upsets the phasors of the phase currents
cdef double REST_MARGIN = 0.96  # of a level, which is below a timer's dropout
cdef double WEIGHT_SLACK = 1.3  # on a weight, for what the frequency may make of it


cdef struct Rest:
    # A comparator's outputs may stand while its nulled signal's squared size stays between two bounds.
    PyObject* comparator
    int64_t watched_index  # the sample that they are from
    double above
    double below
    int n_addends  # 0 until they are made for the present null
    Addend addends[MOST_TERMS + 3]  # of that signal, one for each channel
    Addend references[3]
    double complex nulling[MOST_TERMS + 3]  # the null's share of each weight


cdef struct Mark:
    # Of four channels
    Phasors phasors
    quad weight  # from their squared moves to a bound on that of any signal


cdef inline bint _rests(Rest* rest) noexcept nogil:
    """Whether the signal has stayed clear of every level. Restraints and blocks only lower it, so nothing can have
    picked up."""
    cdef double complex nulled
    cdef double size, scale = 1.0
    nulled = add_up(rest.addends, rest.n_addends)
    size = squared(nulled)
    if (<Comparator>rest.comparator).relative:
        scale = squared(add_up(rest.references, (<Comparator>rest.comparator).n_references))
    if not rest.above * scale <= size < rest.below * scale:
        return False
    (<Comparator>rest.comparator).note(nulled)
    return True


@cython.final
cdef class Unbalance(Stage):
    """`worst_slot` gets the largest fast multiple. Before a null is taken it is zero, unless `without_null`."""

    cdef list _comparators
    cdef int _n_comparators
    cdef Rest* _rests  # (n_comparators,)
    cdef int _energised
    cdef int _faulted  # above 0 while the nameplate shows a fault
    cdef int _worst_slot
    cdef int _refused_flag
    cdef int* _bus  # three channels, or -1
    cdef int _neutral  # a channel, or -1
    cdef double _per_v
    cdef double _tuned_hz
    cdef double _inrush_s  # what is left of it
    cdef int _noise_countdown
    cdef int _cycle_ticks
    cdef int _age_ticks  # of this rest
    cdef bint _any_relative  # only those need the negative sequence

    # While the inputs stay near their phasors at the start of a rest, the signals need not even be worked out.
    cdef int _first_quad  # of the channels that they use
    cdef int _n_quads
    cdef Mark* _marks  # (n_quads,)
    cdef double _leeway  # the squared move that would take some signal to a bound

    def __init__(self, Context context, comparators, int output_slot, int null_slot, int worst_slot, int refused_flag,
                 int energised_flag, int faulted_slot, bus, int neutral, double base_v, bint without_null):
        Stage.__init__(self, context)
        if not comparators:
            raise ValueError("an unbalance stage needs a comparator")
        self._comparators = [Comparator(context, given, output_slot + N_OUTPUTS * k, null_slot + KEPT_SIGNALS * k,
                                        without_null) for k, given in enumerate(comparators)]
        self._n_comparators, self._rests = len(comparators), <Rest*>self.structs(len(comparators), sizeof(Rest))
        for k, comparator in enumerate(self._comparators):
            self._rests[k].comparator = <PyObject*>comparator
        channels = [channel for given in comparators for channel, *_ in (*given.terms, *given.references)]
        self._first_quad, self._n_quads = min(channels) // 4, max(channels) // 4 + 1 - min(channels) // 4
        self._marks = <Mark*>self.structs(self._n_quads, sizeof(Mark))
        self._any_relative = any([given.relative for given in comparators])
        self._worst_slot, self._refused_flag, self._energised = worst_slot, refused_flag, energised_flag
        self._bus, self._per_v = self.ints(bus or [-1]), 1 / base_v
        self._neutral, self._faulted = neutral, faulted_slot
        self._cycle_ticks = <int>(1 / (self.measurement.nominal_hz * self.measurement.tick_s))
        self._end_rest()

    cdef inline void _end_rest(self) noexcept nogil:
        self._age_ticks = STILL_CYCLES * self._cycle_ticks

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int k
        if code == NULL_UNBALANCE or code == REPAIRED:
            self._end_rest()
            for k in range(self._n_comparators):
                self._rests[k].n_addends = 0
                (<Comparator>self._rests[k].comparator).null.interrupt()
                if (<Comparator>self._rests[k].comparator).n_references:
                    (<Comparator>self._rests[k].comparator).null.ask()

    cdef void _tune(self, Comparator comparator, Rest* rest) noexcept nogil:
        """It may wait for the end of a rest, since a new frequency moves the inputs long before it is measured."""
        cdef int i
        if comparator.tunable:
            comparator.tune(self.measurement.frequency_hz / self.measurement.nominal_hz - 1)
            for i in range(comparator.n_terms):
                set_addend(&rest.addends[i], &self.measurement.phasor[comparator.terms[i].channel],
                           comparator.terms[i].weight + rest.nulling[i])

    cdef void _prepare_rest(self, Comparator comparator, Rest* rest) noexcept nogil:
        """Merge the terms with the null's share of the references."""
        cdef const double complex* phasor = self.measurement.phasor
        cdef int channels[MOST_TERMS + 3]
        cdef int n = comparator.n_terms, i, k
        cdef double sizes[MOST_TERMS + 3]
        cdef double complex weight
        for i in range(n):
            channels[i], rest.nulling[i], sizes[i] = comparator.terms[i].channel, 0, 0.0
        for i in range(comparator.n_references):
            channels[n], rest.nulling[n], sizes[n], k = comparator.references[i], 0, 0.0, 0
            while channels[k] != channels[n]:
                k += 1
            rest.nulling[k] -= comparator.null.value() * comparator.reference_weights[i]
            # The bounds of a relative signal move with its references.
            sizes[k] += comparator.relative * comparator.least_trip_pu * magnitude(comparator.reference_weights[i])
            n += k == n
            set_addend(&rest.references[i], &phasor[channels[k]], comparator.reference_weights[i])
        rest.n_addends = n
        for i in range(n):
            weight = rest.nulling[i] + (comparator.terms[i].weight if i < comparator.n_terms else 0)
            set_addend(&rest.addends[i], &phasor[channels[i]], weight)
            # The square of a sum of n terms is at most n times the sum of their squares.
            self._weigh(channels[i], n * (WEIGHT_SLACK * magnitude(weight) + sizes[i]) ** 2)

    cdef void _weigh(self, int channel, double least) noexcept nogil:
        cdef quad* weight = &self._marks[channel // 4 - self._first_quad].weight
        set_lane(weight, channel % 4, max(lane(weight[0], channel % 4), least))

    cdef inline double _allow_rest(self, Comparator comparator, Rest* rest) noexcept nogil:
        """Returns how far the signal is from the bounds that it gets; 0 if it may not rest."""
        cdef double above = 0.0, below = REST_MARGIN * min(comparator.least_alarm_pu, comparator.least_trip_pu)
        if comparator.level >= below:  # an alarm stands
            above, below = comparator.most_alarm_pu / REST_MARGIN, REST_MARGIN * comparator.least_trip_pu
        if not above <= comparator.level < below:
            rest.below = 0.0
            return 0.0
        rest.above, rest.below = above * above, below * below
        if not rest.n_addends:
            self._prepare_rest(comparator, rest)
        return (min(below - comparator.level, comparator.level - above if above else INFINITY)
                * (comparator.reference_pu if comparator.relative else 1.0))

    cdef inline Phasors _phasors(self, Py_ssize_t c) noexcept nogil:
        return Phasors((<const quad*>self.measurement.dft.real)[self._first_quad + c],
                       (<const quad*>self.measurement.dft.imag)[self._first_quad + c])

    cdef inline bint _is_still(self) noexcept nogil:
        cdef quad moves = four_times(0.0)
        cdef Py_ssize_t c
        for c in range(self._n_quads):
            moves += squared_distance(self._phasors(c), self._marks[c].phasors) * self._marks[c].weight
        return sum_of_four(moves) < self._leeway

    cdef Conditions _conditions(self) noexcept nogil:
        cdef const double complex* phasor = self.measurement.phasor
        cdef double complex va, vb, vc
        cdef Conditions conditions = Conditions(0.0, 0.0, 0.0, self.signals[self._faulted] > 0)
        if self._bus[0] >= 0:
            va, vb, vc = phasor[self._bus[0]], phasor[self._bus[1]], phasor[self._bus[2]]
            conditions.shift_pu = conditions.zero_sequence_pu = magnitude(va + vb + vc) * self._per_v / 3
            if self._any_relative:  # the smaller of the two, whichever way the bus turns
                conditions.negative_sequence_pu = self._per_v * sqrt(min(squared(positive_sequence(va, vb, vc)),
                                                                         squared(positive_sequence(va, vc, vb))))
        if self._neutral >= 0:
            conditions.shift_pu = magnitude(phasor[self._neutral]) * self._per_v
        return conditions

    cdef void _summarise(self) noexcept nogil:
        cdef double fast, worst = NAN
        cdef bint refused = False
        cdef int k
        for k in range(self._n_comparators):
            fast = (<Comparator>self._rests[k].comparator).outputs[FAST]
            if isnan(worst) or fast > worst:
                worst = fast
            refused |= (<Comparator>self._rests[k].comparator).null.refused
        self.signals[self._worst_slot], self.signals[self._refused_flag] = worst, refused

    cdef void _update(self, bint energised, bint may_rest) noexcept nogil:
        """Work out the outputs of each comparator that cannot rest. Unless `may_rest`, a new rest begins."""
        cdef Conditions conditions = Conditions(0.0, 0.0, 0.0, False)
        cdef double leeway = INFINITY
        cdef bint any_worked = False
        cdef Rest* rest
        cdef Py_ssize_t k
        if not may_rest and self._tuned_hz != self.measurement.frequency_hz:
            self._tuned_hz = self.measurement.frequency_hz
            for k in range(self._n_comparators):
                self._tune(<Comparator>self._rests[k].comparator, &self._rests[k])
        for k in range(self._n_comparators):
            rest = &self._rests[k]
            if may_rest and rest.below and _rests(rest):
                continue
            if not any_worked:
                conditions, any_worked = self._conditions(), True
            if not energised or ((<Comparator>rest.comparator).sees_inrush and self._inrush_s > 0):
                (<Comparator>rest.comparator).block(0.0)
            else:
                (<Comparator>rest.comparator).watch(
                    &conditions, (self.measurement.tick_index - rest.watched_index) / self.measurement.rate_hz)
            rest.watched_index = self.measurement.tick_index
            leeway = min(leeway, self._allow_rest(<Comparator>rest.comparator, rest))
        if any_worked:
            self._summarise()
            self._leeway = 0.0 if may_rest else leeway * leeway
        if not may_rest:
            self._age_ticks = 0
            for k in range(self._n_quads):
                self._marks[k].phasors = self._phasors(k)

    cdef void _work(self, bint is_still) noexcept nogil:
        cdef bint energised = self.signals[self._energised] != 0, blocked = not energised or self._inrush_s > 0
        cdef Py_ssize_t k
        if self._noise_countdown <= 0:
            self._noise_countdown = NOISE_TICKS
            for k in range(self._n_comparators):
                (<Comparator>self._rests[k].comparator).measure_noise()
        if blocked:
            self._inrush_s = self._inrush_s - self.measurement.tick_s if energised else INRUSH_S
        if blocked or not is_still:
            self._update(energised, self._age_ticks < self._cycle_ticks and not (blocked or self.measurement.troubled))

    cdef void tick(self) noexcept nogil:
        self._noise_countdown -= 1
        self._age_ticks += 1
        cdef bint is_still = (self._age_ticks < STILL_CYCLES * self._cycle_ticks and not self.measurement.troubled
                              and self._is_still())
        if not (is_still and self._noise_countdown > 0 and self.signals[self._energised] > 0 and self._inrush_s <= 0):
            self._work(is_still)
