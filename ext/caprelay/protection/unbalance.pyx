"""Conventional unbalance signals, nulled and restrained, as multiples of their three levels."""

cimport cython
from libc.math cimport NAN, isnan, sqrt

from caprelay.core.commands cimport NULL_UNBALANCE, REPAIRED
from caprelay.core.numbers cimport conjugate, dot, magnitude, positive_sequence, rectangular, scaled, squared
from caprelay.core.stage cimport Context, Stage
from caprelay.protection.sums cimport Addend, add_up, set_addend

cdef enum:
    MOST_TERMS = 6
    MOST_SECTORS = 12
    MOST_BLIND_SPOTS = 6
    NOISE_TICKS = 8
    # A comparator's signals.
    ALARM = 0
    SLOW = 1
    FAST = 2
    POINT = 3  # real and imaginary
    WATCHING = 5
    N_OUTPUTS = 6
    # Its kept signals are the null's real and imaginary parts, and then one of these.
    NO_NULL = 0
    NULLED = 1
    NULL_ASKED = 2  # the old null serves until the new one is taken

ALARM_SIGNAL, SLOW_SIGNAL, FAST_SIGNAL, POINT_SIGNAL, WATCHING_SIGNAL = ALARM, SLOW, FAST, POINT, WATCHING
SIGNALS_PER_COMPARATOR, KEPT_PER_COMPARATOR = N_OUTPUTS, 3

cdef double LIVE_PU = 0.25
# Beyond this much system unbalance, the errors that the null leaves begin to count.
cdef double CALM_PU = 0.1
cdef double CALM_ZERO_SEQUENCE_PU = 0.01
cdef double CALM_RESIDUAL_PU = 0.02  # of a phase current, from the CTs' errors
cdef double BLIND_RADIUS = 0.2
cdef double BLIND_COSINE = 0.87  # 30 degrees either side
cdef double SETTLE_S = 0.08
cdef double SETTLE_TRIPPING_S = 3.0  # a fault that is there at once must trip before it can be nulled
cdef double INRUSH_S = 0.1  # after closing, a reactor rings and upsets the phasors of the phase currents
cdef double AVERAGE_S = 0.15
# The system's usual unbalance is followed over this time, and a fault on it counts as no more than this.
cdef double USUAL_BUS_S = 30.0
cdef double USUAL_BUS_PU = 0.02
cdef double ABOVE_NOISE = 3.0  # times its rms noise, which a signal must exceed to trip
cdef double REST_MARGIN = 0.96  # of a level, which is below a timer's dropout
cdef double ROUNDING = 1e-9
# These two are in per unit of capacitance.
cdef double STEADY_PU = 0.02
cdef double LARGEST_NULL_PU = 0.25


cdef struct Term:
    int channel
    double complex weight  # at the present frequency
    double complex tuning[3]  # the weight, as a polynomial in the frequency's per-unit offset
    double dead_squared  # a channel below this has lost its source
    bint restrains  # it is among the bus's terms, whose sum a healthy system leaves near zero
    int lost  # its loss-of-potential signal, or -1


cdef struct Sector:
    double complex direction
    double per_alarm
    double per_slow


cdef struct Rest:
    # The outputs may stand for so many more ticks, while the nulled signal's squared size stays between two bounds.
    int ticks
    int skipped_ticks
    double above
    double below
    int n_addends
    Addend addends[MOST_TERMS + 3]  # of that signal, one for each channel
    Addend references[3]
    double complex nulling[MOST_TERMS + 3]  # the null's share of each weight


cdef struct Comparator:
    Rest rest
    double least_alarm_pu  # of its sectors
    double most_alarm_pu
    double least_trip_pu
    int n_terms
    Term terms[MOST_TERMS]
    int n_references
    int references[3]
    double complex reference_weights[3]
    int n_sectors
    Sector sectors[MOST_SECTORS]
    int n_blind_spots
    double complex blind_spots[MOST_BLIND_SPOTS]  # the fast stage ignores a point near one of these
    int n_blind_rays
    double complex blind_rays[MOST_SECTORS]  # and one on the way to any of these
    bint tunable  # some weight follows the frequency
    bint relative
    bint sees_inrush
    bint compensated  # it has terms besides the operating ones
    double per_fast
    double gain  # signal for each per unit of capacitance
    double system_slope
    double vt_slope
    double bus_slope  # of what those terms have lately added to the signal
    double complex usual_bus
    bint knows_bus
    double bus_restraint
    double ct_slope  # above 0 if the first three terms are phase currents that must add up to nothing
    double* outputs
    double* null
    double steady_s
    double complex first
    double complex total
    int n_summed
    bint refused
    double complex previous  # the nulled signal at the last tick
    double movement  # its squared steps from tick to tick, summed over this cycle
    double last_movement
    double noise  # its rms


cdef inline bint _rests(Comparator* comparator) noexcept nogil:
    """Whether the signal has stayed clear of every level. Restraints and blocks only lower it, so nothing can have
    picked up."""
    cdef Rest* rest = &comparator.rest
    cdef double complex nulled
    cdef double size, scale = 1.0
    if not rest.ticks:
        return False
    nulled = add_up(rest.addends, rest.n_addends)
    size = squared(nulled)
    if comparator.relative:
        scale = squared(add_up(rest.references, comparator.n_references))
    if not rest.above * scale <= size < rest.below * scale:
        return False
    comparator.movement += squared(nulled - comparator.previous)
    comparator.previous = nulled
    rest.ticks -= 1
    rest.skipped_ticks += 1
    return True


cdef bint _ignores(const Comparator* comparator, double complex point) noexcept nogil:
    cdef int i
    for i in range(comparator.n_blind_spots):
        if magnitude(point - comparator.blind_spots[i]) < BLIND_RADIUS * magnitude(comparator.blind_spots[i]):
            return True
    for i in range(comparator.n_blind_rays):
        if (squared(point) < squared(comparator.blind_rays[i])
                and dot(point, comparator.blind_rays[i])
                > BLIND_COSINE * magnitude(point) * magnitude(comparator.blind_rays[i])):
            return True
    return False


@cython.final
cdef class Unbalance(Stage):
    """`worst_slot` gets the largest fast multiple. Before a null is taken it is zero, unless `without_null`."""

    cdef int _n_comparators
    cdef Comparator* _comparators
    cdef int _energised
    cdef int _faulted  # above 0 while the nameplate shows a fault, which must not become the null
    cdef int _worst_slot
    cdef int _refused_flag
    cdef bint _without_null
    cdef int* _bus  # three channels, or -1
    cdef int _neutral  # a channel, or -1
    cdef double _per_v
    cdef double _tuned_hz
    cdef double _inrush_s  # what is left of it
    cdef int _noise_countdown
    cdef int _rest_ticks  # with the next, within a cycle
    cdef double _negative_sequence_pu  # of the bus
    cdef bint _any_relative  # only those need it

    def __init__(self, Context context, comparators, int output_slot, int null_slot, int worst_slot, int refused_flag,
                 int energised_flag, int faulted_slot, bus, int neutral, double base_v, bint without_null):
        Stage.__init__(self, context)
        if not comparators:
            raise ValueError("an unbalance stage needs a comparator")
        self._n_comparators = len(comparators)
        self._comparators = <Comparator*>self.structs(len(comparators), sizeof(Comparator))
        for k, given in enumerate(comparators):
            self._fill(&self._comparators[k], given)
            self._any_relative |= given.relative
            self._comparators[k].outputs = &self.signals[output_slot + N_OUTPUTS * <int>k]
            self._comparators[k].null = &self.signals[null_slot + 3 * <int>k]
            if given.null is not None:
                self._comparators[k].null[0], self._comparators[k].null[1] = given.null.real, given.null.imag
                self._comparators[k].null[2] = NULLED
        self._worst_slot, self._refused_flag, self._energised = worst_slot, refused_flag, energised_flag
        self._bus, self._per_v, self._without_null = self.ints(bus or [-1]), 1 / base_v, without_null
        self._neutral, self._faulted = neutral, faulted_slot
        self._rest_ticks = <int>(1 / (self.measurement.nominal_hz * self.measurement.tick_s)) - 1

    cdef void _fill(self, Comparator* comparator, given) except *:
        cdef int i
        if (len(given.terms) > MOST_TERMS or len(given.sectors) > MOST_SECTORS or len(given.references) > 3
                or len(given.blind_spots) > MOST_BLIND_SPOTS or len(given.blind_rays) > MOST_SECTORS):
            raise ValueError("an unbalance comparator has too many parts")
        comparator.n_terms, comparator.n_references = len(given.terms), len(given.references)
        comparator.n_sectors, comparator.n_blind_spots = len(given.sectors), len(given.blind_spots)
        for i, term in enumerate(given.terms):
            comparator.terms[i].channel, comparator.terms[i].lost = term.channel, term.lost
            comparator.terms[i].tuning[0], comparator.terms[i].tuning[1], comparator.terms[i].tuning[2] = term.tuning
            comparator.terms[i].weight = term.tuning[0]
            comparator.tunable |= abs(term.tuning[1]) + abs(term.tuning[2]) > ROUNDING * abs(term.tuning[0])
            comparator.terms[i].dead_squared, comparator.terms[i].restrains = term.dead_level ** 2, term.restrains
        for i, reference in enumerate(given.references):
            comparator.references[i], comparator.reference_weights[i] = reference
        for i, sector in enumerate(given.sectors):
            comparator.sectors[i].direction = sector.direction
            comparator.sectors[i].per_alarm, comparator.sectors[i].per_slow = 1 / sector.alarm_pu, 1 / sector.slow_pu
        alarms_pu = [sector.alarm_pu for sector in given.sectors]
        comparator.least_alarm_pu, comparator.most_alarm_pu = min(alarms_pu), max(alarms_pu)
        comparator.least_trip_pu = min([given.fast_pu] + [sector.slow_pu for sector in given.sectors])
        for i, spot in enumerate(given.blind_spots):
            comparator.blind_spots[i] = spot
        comparator.n_blind_rays = len(given.blind_rays)
        for i, spot in enumerate(given.blind_rays):
            comparator.blind_rays[i] = spot
        comparator.relative, comparator.compensated = given.relative, given.compensated
        comparator.per_fast = 1 / given.fast_pu
        comparator.gain, comparator.sees_inrush = given.gain, given.sees_inrush
        comparator.system_slope, comparator.vt_slope = given.system_slope, given.vt_slope
        comparator.ct_slope, comparator.bus_slope = given.ct_slope, given.bus_slope

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int k
        if code == NULL_UNBALANCE or code == REPAIRED:
            for k in range(self._n_comparators):
                self._comparators[k].steady_s = self._comparators[k].rest.ticks = 0
                if self._comparators[k].null[2] == NULLED and self._comparators[k].n_references:
                    self._comparators[k].null[2] = NULL_ASKED

    cdef void _tune(self) noexcept nogil:
        """It may wait for the end of a rest, since the frequency is estimated only once a cycle."""
        cdef double offset = self.measurement.frequency_hz / self.measurement.nominal_hz - 1
        cdef Term* term
        cdef Rest* rest
        cdef int k, i
        self._tuned_hz = self.measurement.frequency_hz
        for k in range(self._n_comparators):
            rest = &self._comparators[k].rest
            for i in range(self._comparators[k].n_terms if self._comparators[k].tunable else 0):
                term = &self._comparators[k].terms[i]
                term.weight = term.tuning[0] + scaled(term.tuning[1] + scaled(term.tuning[2], offset), offset)
                set_addend(&rest.addends[i], &self.measurement.phasor[term.channel], term.weight + rest.nulling[i])

    cdef void _learn(self, Comparator* comparator, double complex standing) noexcept nogil:
        """Average the standing unbalance once it has settled; start again if it moves."""
        cdef bint tripping = comparator.outputs[FAST] > 1 and comparator.null[2] != NO_NULL
        cdef double settle_s = SETTLE_TRIPPING_S if tripping else SETTLE_S
        if comparator.steady_s < settle_s or magnitude(standing - comparator.first) > STEADY_PU * comparator.gain:
            comparator.steady_s = min(comparator.steady_s, settle_s)
            comparator.first, comparator.total, comparator.n_summed = standing, 0, 0
        comparator.steady_s += self.measurement.tick_s
        comparator.total += standing
        comparator.n_summed += 1
        if comparator.steady_s >= settle_s + AVERAGE_S:
            standing, comparator.steady_s = scaled(comparator.total, 1.0 / comparator.n_summed), 0.0
            # So much is a wiring error or a faulted bank, and must not become the normal state.
            comparator.refused = magnitude(standing) > LARGEST_NULL_PU * comparator.gain
            if not comparator.refused:
                comparator.null[0], comparator.null[1], comparator.null[2] = standing.real, standing.imag, NULLED
                comparator.rest.n_addends = 0

    cdef inline void _block(self, Comparator* comparator, double trips) noexcept nogil:
        """An alarm stands until the bank is seen healthy again. Trips hold on NaN and reset on 0."""
        comparator.outputs[ALARM], comparator.outputs[SLOW], comparator.outputs[FAST] = NAN, trips, trips
        comparator.outputs[WATCHING] = comparator.steady_s = comparator.rest.ticks = 0

    cdef void _prepare_rest(self, Comparator* comparator) noexcept nogil:
        """Merge the terms with the null's share of the references."""
        cdef const double complex* phasor = self.measurement.phasor
        cdef Rest* rest = &comparator.rest
        cdef int channels[MOST_TERMS + 3]
        cdef int n = comparator.n_terms, i, k
        for i in range(n):
            channels[i], rest.nulling[i] = comparator.terms[i].channel, 0
        for i in range(comparator.n_references):
            channels[n], rest.nulling[n], k = comparator.references[i], 0, 0
            while channels[k] != channels[n]:
                k += 1
            rest.nulling[k] -= rectangular(comparator.null[0], comparator.null[1]) * comparator.reference_weights[i]
            n += k == n
            set_addend(&rest.references[i], &phasor[channels[k]], comparator.reference_weights[i])
        rest.n_addends = n
        for i in range(n):
            set_addend(&rest.addends[i], &phasor[channels[i]],
                       rest.nulling[i] + (comparator.terms[i].weight if i < comparator.n_terms else 0))

    cdef inline void _allow_rest(self, Comparator* comparator, double level) noexcept nogil:
        cdef double above = 0.0, below = REST_MARGIN * min(comparator.least_alarm_pu, comparator.least_trip_pu)
        if level >= below:  # an alarm stands
            above, below = comparator.most_alarm_pu / REST_MARGIN, REST_MARGIN * comparator.least_trip_pu
        if above <= level < below:
            comparator.rest.above, comparator.rest.below = above * above, below * below
            comparator.rest.ticks = self._rest_ticks
            if not comparator.rest.n_addends:
                self._prepare_rest(comparator)

    cdef void _watch(self, Comparator* comparator, double zero_sequence_pu) noexcept nogil:
        cdef const double complex* phasor = self.measurement.phasor
        cdef double complex signal = 0, reference = 0, null = 0, bus = 0, per_reference, part
        cdef double complex parts[3]
        cdef double spread = 0.0, size
        cdef bint clipped = False, referenced = comparator.n_references > 0
        cdef const Term* term
        cdef Py_ssize_t i
        comparator.rest.ticks = 0
        for i in range(comparator.n_terms):
            term = &comparator.terms[i]
            if self.measurement.unusable_samples[term.channel]:
                self._block(comparator, NAN)
                return
            if squared(phasor[term.channel]) < term.dead_squared or (term.lost >= 0 and self.signals[term.lost]):
                self._block(comparator, 0.0)
                return
            clipped |= self.measurement.clipped_samples[term.channel] != 0
            part = term.weight * phasor[term.channel]
            signal += part
            if term.restrains:
                bus += part
        for i in range(comparator.n_references):
            referenced &= not self.measurement.unusable_samples[comparator.references[i]]
            parts[i] = comparator.reference_weights[i] * phasor[comparator.references[i]]
            reference += parts[i]
        if comparator.n_references == 3:
            for i in range(3):
                spread = max(spread, squared(scaled(parts[i], 3.0) - reference))
            spread = sqrt(spread)
        else:
            spread = zero_sequence_pu
            if self._neutral >= 0:
                spread = magnitude(phasor[self._neutral]) * self._per_v
            if comparator.relative:  # a lost VT of another phase gives as much of each, and must not restrain
                spread = max(spread, self._negative_sequence_pu - zero_sequence_pu)
        size = magnitude(reference)
        null.real, null.imag = comparator.null[0], comparator.null[1]
        part = signal - null * reference
        comparator.movement += squared(part - comparator.previous)
        comparator.previous = part
        if not (referenced and size > LIVE_PU):
            # Without an angle, all that is sure is how far the signal exceeds its null.
            comparator.steady_s = 0.0
            self._judge(comparator, 0, magnitude(signal) - magnitude(null), 0.0, 0.0, zero_sequence_pu, clipped)
            return
        per_reference = scaled(conjugate(reference), 1 / (size * size))
        signal = signal * per_reference
        if comparator.bus_slope:
            self._follow_bus(comparator, bus * per_reference)
        if comparator.null[2] != NULLED:
            if spread < 1.5 * CALM_PU and self.measurement.tracker.locked and not (
                    clipped or self.signals[self._faulted] > 0):
                self._learn(comparator, signal)
            else:
                comparator.steady_s = 0.0
            # A repaired bank is near its old null or, if that held damage, near none at all.
            if squared(signal) < squared(signal - null):
                null = 0
        signal = scaled(signal - null, 1.0 if comparator.relative else size)
        self._judge(comparator, signal, magnitude(signal), size, spread, zero_sequence_pu, clipped)

    cdef void _follow_bus(self, Comparator* comparator, double complex bus) noexcept nogil:
        """A wrong ratio or polarity hides in the null until the system's unbalance changes, and then fails to cancel
        it."""
        cdef double change, passed_s = (1 + comparator.rest.skipped_ticks) * self.measurement.tick_s
        if not comparator.knows_bus or comparator.null[2] == NO_NULL:
            comparator.usual_bus, comparator.knows_bus = bus, True
        change = magnitude(bus - comparator.usual_bus)
        comparator.bus_restraint = comparator.bus_slope * change
        comparator.usual_bus += scaled(bus - comparator.usual_bus,
                                       passed_s * USUAL_BUS_PU / (USUAL_BUS_S * max(USUAL_BUS_PU, change)))

    cdef void _measure_noise(self) noexcept nogil:
        """A tick renews two shares of the filter's cycle, which gives the noise from the signal's steps. A fault moves
        the signal for one cycle and noise goes on, so the quieter of two cycles counts."""
        cdef double per_movement = self.measurement.cycle_samples / (2 * self.measurement.tick_samples * NOISE_TICKS)
        cdef Comparator* comparator
        cdef int k
        for k in range(self._n_comparators):
            comparator = &self._comparators[k]
            comparator.noise = sqrt(min(comparator.movement, comparator.last_movement) * per_movement)
            comparator.movement, comparator.last_movement = 0.0, comparator.movement

    cdef double _missing_current_a(self, const Comparator* comparator) noexcept nogil:
        """What one CT reads too low. A fault to ground leaves a residual too, but it adds current."""
        cdef double complex current[3]
        cdef double complex residual = 0
        cdef double missing_a, whole_a
        cdef int k
        for k in range(3):
            current[k] = self.measurement.phasor[comparator.terms[k].channel]
            residual += current[k]
        missing_a = magnitude(residual)
        for k in range(3):
            whole_a = magnitude(current[k] - residual)
            if missing_a < whole_a and dot(residual, residual - current[k]) > BLIND_COSINE * missing_a * whole_a:
                return max(missing_a - CALM_RESIDUAL_PU * whole_a, 0.0)
        return 0.0

    cdef void _judge(self, Comparator* comparator, double complex point, double level, double reference_pu,
                     double spread, double zero_sequence_pu, bint clipped) noexcept nogil:
        cdef double* outputs = comparator.outputs
        cdef double per_alarm = comparator.sectors[0].per_alarm, per_slow = comparator.sectors[0].per_slow
        cdef double restraint = comparator.system_slope * max(spread - CALM_PU, 0.0), nearest = -1e300, along
        cdef double vt_restraint = comparator.vt_slope * max(zero_sequence_pu - CALM_ZERO_SEQUENCE_PU, 0.0)
        cdef bint in_noise = level < ABOVE_NOISE * comparator.noise
        cdef int i
        for i in range(comparator.n_sectors):
            # With no angle, the highest level is the secure one.
            along = dot(point, comparator.sectors[i].direction) if reference_pu else -comparator.sectors[i].per_slow
            if along > nearest:
                nearest, per_alarm, per_slow = along, comparator.sectors[i].per_alarm, comparator.sectors[i].per_slow
        outputs[POINT], outputs[POINT + 1], outputs[WATCHING] = point.real, point.imag, 1.0
        if comparator.null[2] == NULLED and not (restraint or clipped or (comparator.relative and not reference_pu)):
            self._allow_rest(comparator, level)
        level -= restraint
        outputs[ALARM] = NAN if restraint else level * per_alarm
        if in_noise:
            level = 0.0
        outputs[SLOW] = level * per_slow
        if clipped and comparator.compensated and (restraint or vt_restraint):
            outputs[ALARM] = outputs[SLOW] = NAN
        # The fast stage does not wait for the VT supervision: whatever a failing VT could add is taken off.
        level -= max(vt_restraint / (reference_pu if comparator.relative and reference_pu else 1.0),
                     comparator.bus_restraint)
        if comparator.ct_slope:
            level -= comparator.ct_slope * self._missing_current_a(comparator)
        if comparator.null[2] == NO_NULL:
            outputs[ALARM] = outputs[SLOW] = 0.0
            level = level - LARGEST_NULL_PU * comparator.gain if self._without_null else 0.0
        if level * comparator.per_fast > 0.5 and reference_pu and _ignores(comparator, scaled(point, 1 / reference_pu)):
            level = 0.0
        outputs[FAST] = level * comparator.per_fast

    cdef double _measure_bus(self) noexcept nogil:
        """Returns its zero sequence."""
        cdef const double complex* phasor = self.measurement.phasor
        if self._bus[0] < 0:
            return 0.0
        cdef double complex va = phasor[self._bus[0]], vb = phasor[self._bus[1]], vc = phasor[self._bus[2]]
        # The smaller of the two, whichever way the bus turns.
        if self._any_relative:
            self._negative_sequence_pu = self._per_v * sqrt(min(squared(positive_sequence(va, vb, vc)),
                                                                squared(positive_sequence(va, vc, vb))))
        return magnitude(va + vb + vc) * self._per_v / 3

    cdef void _summarise(self) noexcept nogil:
        cdef double worst = NAN
        cdef bint refused = False
        cdef int k
        for k in range(self._n_comparators):
            if isnan(worst) or self._comparators[k].outputs[FAST] > worst:
                worst = self._comparators[k].outputs[FAST]
            refused |= self._comparators[k].refused
        self.signals[self._worst_slot], self.signals[self._refused_flag] = worst, refused

    cdef void _update(self, Py_ssize_t first, bint energised) noexcept nogil:
        """Work out the outputs of that comparator, and of those after it that cannot rest."""
        cdef double zero_sequence_pu = self._measure_bus()
        cdef Comparator* comparator
        cdef Py_ssize_t k
        if self._tuned_hz != self.measurement.frequency_hz:
            self._tune()
        for k in range(first, self._n_comparators):
            comparator = &self._comparators[k]
            if not energised or (comparator.sees_inrush and self._inrush_s > 0):
                self._block(comparator, 0.0)
            elif k > first and not self.measurement.troubled and _rests(comparator):
                continue
            else:
                self._watch(comparator, zero_sequence_pu)
            comparator.rest.skipped_ticks = 0
        self._summarise()

    cdef void tick(self) noexcept nogil:
        cdef bint energised = self.signals[self._energised] != 0
        cdef Py_ssize_t k = 0
        self._noise_countdown -= 1
        if self._noise_countdown <= 0:
            self._noise_countdown = NOISE_TICKS
            self._measure_noise()
        if not energised:
            self._inrush_s = INRUSH_S
        elif self._inrush_s > 0:
            self._inrush_s -= self.measurement.tick_s
        elif not self.measurement.troubled:
            while _rests(&self._comparators[k]):
                k += 1
                if k == self._n_comparators:
                    return
        self._update(k, energised)
