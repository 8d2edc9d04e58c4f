"""Runs the comparators of one unbalance function, and lets each rest while its signal is clear of every level."""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport NAN, isnan, sqrt

from caprelay.core.commands cimport NULL_UNBALANCE, REPAIRED
from caprelay.core.numbers cimport magnitude, positive_sequence, squared
from caprelay.core.stage cimport Context, Stage
from caprelay.protection.sums cimport Addend, add_up, set_addend
from caprelay.protection.unbalance_comparator cimport (ALARM, FAST, MOST_TERMS, N_OUTPUTS, NOISE_TICKS, POINT, SLOW,
                                                       WATCHING, Comparator, Conditions)
from caprelay.protection.unbalance_null cimport KEPT_SIGNALS

ALARM_SIGNAL, SLOW_SIGNAL, FAST_SIGNAL, POINT_SIGNAL, WATCHING_SIGNAL = ALARM, SLOW, FAST, POINT, WATCHING
SIGNALS_PER_COMPARATOR, KEPT_PER_COMPARATOR = N_OUTPUTS, KEPT_SIGNALS

cdef double INRUSH_S = 0.1  # after closing, a reactor rings and upsets the phasors of the phase currents
cdef double REST_MARGIN = 0.96  # of a level, which is below a timer's dropout


cdef struct Rest:
    # The outputs may stand for so many more ticks, while the nulled signal's squared size stays between two bounds.
    PyObject* comparator
    int ticks
    int skipped_ticks
    double above
    double below
    int n_addends  # 0 until they are made for the present null
    Addend addends[MOST_TERMS + 3]  # of that signal, one for each channel
    Addend references[3]
    double complex nulling[MOST_TERMS + 3]  # the null's share of each weight


cdef inline bint _rests(Rest* rest) noexcept nogil:
    """Whether the signal has stayed clear of every level. Restraints and blocks only lower it, so nothing can have
    picked up."""
    cdef double complex nulled
    cdef double size, scale = 1.0
    if not rest.ticks:
        return False
    nulled = add_up(rest.addends, rest.n_addends)
    size = squared(nulled)
    if (<Comparator>rest.comparator).relative:
        scale = squared(add_up(rest.references, (<Comparator>rest.comparator).n_references))
    if not rest.above * scale <= size < rest.below * scale:
        return False
    (<Comparator>rest.comparator).note(nulled)
    rest.ticks -= 1
    rest.skipped_ticks += 1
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
    cdef int _rest_ticks  # with the next, within a cycle
    cdef bint _any_relative  # only those need the negative sequence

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
        self._any_relative = any([given.relative for given in comparators])
        self._worst_slot, self._refused_flag, self._energised = worst_slot, refused_flag, energised_flag
        self._bus, self._per_v = self.ints(bus or [-1]), 1 / base_v
        self._neutral, self._faulted = neutral, faulted_slot
        self._rest_ticks = <int>(1 / (self.measurement.nominal_hz * self.measurement.tick_s)) - 1

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int k
        if code == NULL_UNBALANCE or code == REPAIRED:
            for k in range(self._n_comparators):
                self._rests[k].ticks = self._rests[k].n_addends = 0
                (<Comparator>self._rests[k].comparator).null.interrupt()
                if (<Comparator>self._rests[k].comparator).n_references:
                    (<Comparator>self._rests[k].comparator).null.ask()

    cdef void _tune(self, Comparator comparator, Rest* rest) noexcept nogil:
        """It may wait for the end of a rest, since the frequency is estimated only once a cycle."""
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
        for i in range(n):
            channels[i], rest.nulling[i] = comparator.terms[i].channel, 0
        for i in range(comparator.n_references):
            channels[n], rest.nulling[n], k = comparator.references[i], 0, 0
            while channels[k] != channels[n]:
                k += 1
            rest.nulling[k] -= comparator.null.value() * comparator.reference_weights[i]
            n += k == n
            set_addend(&rest.references[i], &phasor[channels[k]], comparator.reference_weights[i])
        rest.n_addends = n
        for i in range(n):
            set_addend(&rest.addends[i], &phasor[channels[i]],
                       rest.nulling[i] + (comparator.terms[i].weight if i < comparator.n_terms else 0))

    cdef inline void _allow_rest(self, Comparator comparator, Rest* rest) noexcept nogil:
        cdef double above = 0.0, below = REST_MARGIN * min(comparator.least_alarm_pu, comparator.least_trip_pu)
        if comparator.level >= below:  # an alarm stands
            above, below = comparator.most_alarm_pu / REST_MARGIN, REST_MARGIN * comparator.least_trip_pu
        rest.above, rest.below, rest.skipped_ticks = above * above, below * below, 0
        rest.ticks = self._rest_ticks if above <= comparator.level < below else 0
        if rest.ticks and not rest.n_addends:
            self._prepare_rest(comparator, rest)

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

    cdef void _update(self, Py_ssize_t first, bint energised) noexcept nogil:
        """Work out the outputs of that comparator, and of those after it that cannot rest."""
        cdef Conditions conditions = self._conditions()
        cdef Rest* rest
        cdef Py_ssize_t k
        if self._tuned_hz != self.measurement.frequency_hz:
            self._tuned_hz = self.measurement.frequency_hz
            for k in range(self._n_comparators):
                self._tune(<Comparator>self._rests[k].comparator, &self._rests[k])
        for k in range(first, self._n_comparators):
            rest = &self._rests[k]
            if not energised or ((<Comparator>rest.comparator).sees_inrush and self._inrush_s > 0):
                (<Comparator>rest.comparator).block(0.0)
            elif k > first and not self.measurement.troubled and _rests(rest):
                continue
            else:
                (<Comparator>rest.comparator).watch(&conditions, 1 + rest.skipped_ticks)
            self._allow_rest(<Comparator>rest.comparator, rest)
        self._summarise()

    cdef void tick(self) noexcept nogil:
        cdef bint energised = self.signals[self._energised] != 0
        cdef Py_ssize_t k, n_resting = 0
        self._noise_countdown -= 1
        if self._noise_countdown <= 0:
            self._noise_countdown = NOISE_TICKS
            for k in range(self._n_comparators):
                (<Comparator>self._rests[k].comparator).measure_noise()
        if not energised:
            self._inrush_s = INRUSH_S
        elif self._inrush_s > 0:
            self._inrush_s -= self.measurement.tick_s
        elif not self.measurement.troubled:
            while _rests(&self._rests[n_resting]):
                n_resting += 1
                if n_resting == self._n_comparators:
                    return
        self._update(n_resting, energised)
