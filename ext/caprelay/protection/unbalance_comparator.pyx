"""One conventional unbalance signal, nulled and restrained, as multiples of its three levels."""

cimport cython
from libc.math cimport NAN, sqrt

from caprelay.core.numbers cimport conjugate, dot, magnitude, scaled
from caprelay.core.stage cimport Context

cdef double LIVE_PU = 0.25
# Beyond this much system unbalance, the errors that the null leaves begin to count.
cdef double CALM_PU = 0.1
cdef double CALM_ZERO_SEQUENCE_PU = 0.01
cdef double CALM_RESIDUAL_PU = 0.02  # of a phase current, from the CTs' errors
cdef double BLIND_RADIUS = 0.2
cdef double BLIND_COSINE = 0.87  # 30 degrees either side
# The system's usual unbalance is followed over this time, and a fault on it counts as no more than this.
cdef double USUAL_BUS_S = 30.0
cdef double USUAL_BUS_PU = 0.02
cdef double ABOVE_NOISE = 3.0  # times its rms noise, which a signal must exceed to trip
cdef double ROUNDING = 1e-9


@cython.final
cdef class Comparator:
    def __init__(self, Context context, given, int output_slot, int null_slot, bint without_null):
        cdef int i
        if (len(given.terms) > MOST_TERMS or len(given.sectors) > MOST_SECTORS or len(given.references) > 3
                or len(given.blind_spots) > MOST_BLIND_SPOTS or len(given.blind_rays) > MOST_SECTORS):
            raise ValueError("an unbalance comparator has too many parts")
        self._measurement, self._signals = context.measurement, context.signals
        self.outputs, self.null = &context.signals[output_slot], Null(given.gain, context.measurement.tick_s)
        self.null.use(&context.signals[null_slot], given.null)
        self.n_terms, self.n_references = len(given.terms), len(given.references)
        self._n_sectors, self._n_blind_spots = len(given.sectors), len(given.blind_spots)
        for i, term in enumerate(given.terms):
            self.terms[i].channel, self.terms[i].lost = term.channel, term.lost
            self.terms[i].tuning[0], self.terms[i].tuning[1], self.terms[i].tuning[2] = term.tuning
            self.terms[i].weight = term.tuning[0]
            self.tunable |= abs(term.tuning[1]) + abs(term.tuning[2]) > ROUNDING * abs(term.tuning[0])
            self.terms[i].dead_squared, self.terms[i].restrains = term.dead_level ** 2, term.restrains
        for i, reference in enumerate(given.references):
            self.references[i], self.reference_weights[i] = reference
        for i, sector in enumerate(given.sectors):
            self._sectors[i].direction = sector.direction
            self._sectors[i].per_alarm, self._sectors[i].per_slow = 1 / sector.alarm_pu, 1 / sector.slow_pu
        alarms_pu = [sector.alarm_pu for sector in given.sectors]
        self.least_alarm_pu, self.most_alarm_pu = min(alarms_pu), max(alarms_pu)
        self.least_trip_pu = min([given.fast_pu] + [sector.slow_pu for sector in given.sectors])
        for i, spot in enumerate(given.blind_spots):
            self._blind_spots[i] = spot
        self._n_blind_rays = len(given.blind_rays)
        for i, spot in enumerate(given.blind_rays):
            self._blind_rays[i] = spot
        self.relative, self._compensated = given.relative, given.compensated
        self._per_fast = 1 / given.fast_pu
        self.sees_inrush, self._without_null = given.sees_inrush, without_null
        self._system_slope, self._vt_slope = given.system_slope, given.vt_slope
        self._ct_slope, self._bus_slope = given.ct_slope, given.bus_slope

    cdef void tune(self, double offset_pu) noexcept nogil:
        """For a frequency that far from nominal."""
        cdef Term* term
        cdef int i
        for i in range(self.n_terms):
            term = &self.terms[i]
            term.weight = term.tuning[0] + scaled(term.tuning[1] + scaled(term.tuning[2], offset_pu), offset_pu)

    cdef void block(self, double trips) noexcept nogil:
        """An alarm stands until the bank is seen healthy again. Trips hold on NaN and reset on 0."""
        self.outputs[ALARM], self.outputs[SLOW], self.outputs[FAST] = NAN, trips, trips
        self.outputs[WATCHING], self.level = 0.0, NAN
        self.null.interrupt()

    cdef void watch(self, const Conditions* conditions, double passed_s) noexcept nogil:
        cdef const double complex* phasor = self._measurement.phasor
        cdef double complex signal = 0, reference = 0, null = self.null.value(), bus = 0, per_reference, part
        cdef double complex parts[3]
        cdef double spread = 0.0, size, zero_sequence_pu = conditions.zero_sequence_pu
        cdef bint clipped = False, referenced = self.n_references > 0
        cdef const Term* term
        cdef Py_ssize_t i
        self.level = NAN
        for i in range(self.n_terms):
            term = &self.terms[i]
            if self._measurement.unusable_samples[term.channel]:
                self.block(NAN)
                return
            if squared(phasor[term.channel]) < term.dead_squared or (term.lost >= 0 and self._signals[term.lost]):
                self.block(0.0)
                return
            clipped |= self._measurement.clipped_samples[term.channel] != 0
            part = term.weight * phasor[term.channel]
            signal += part
            if term.restrains:
                bus += part
        for i in range(self.n_references):
            referenced &= not self._measurement.unusable_samples[self.references[i]]
            parts[i] = self.reference_weights[i] * phasor[self.references[i]]
            reference += parts[i]
        if self.n_references == 3:
            for i in range(3):
                spread = max(spread, squared(scaled(parts[i], 3.0) - reference))
            spread = sqrt(spread)
        else:
            spread = conditions.shift_pu
            if self.relative:  # a lost VT of another phase gives as much of each, and must not restrain
                spread = max(spread, conditions.negative_sequence_pu - zero_sequence_pu)
        size = magnitude(reference)
        self.note(signal - null * reference)
        if not (referenced and size > LIVE_PU):
            # Without an angle, all that is sure is how far the signal exceeds its null.
            self.null.interrupt()
            self._judge(0, magnitude(signal) - magnitude(null), 0.0, 0.0, zero_sequence_pu, clipped)
            return
        per_reference = scaled(conjugate(reference), 1 / (size * size))
        signal = signal * per_reference
        if self._bus_slope:
            self._follow_bus(bus * per_reference, passed_s)
        if not self.null.is_current():
            if spread < 1.5 * CALM_PU and self._measurement.tracker.locked and not (clipped or conditions.faulted):
                self.null.learn(signal, self.outputs[FAST] > 1)
            else:
                self.null.interrupt()
            # A repaired bank is near its old null or, if that held damage, near none at all.
            if squared(signal) < squared(signal - null):
                null = 0
        signal = scaled(signal - null, 1.0 if self.relative else size)
        self._judge(signal, magnitude(signal), size, spread, zero_sequence_pu, clipped)

    cdef void _follow_bus(self, double complex bus, double passed_s) noexcept nogil:
        """A wrong ratio or polarity hides in the null until the system's unbalance changes, and then fails to cancel
        it."""
        cdef double change
        if not self._knows_bus or not self.null.exists():
            self._usual_bus, self._knows_bus = bus, True
        change = magnitude(bus - self._usual_bus)
        self._bus_restraint = self._bus_slope * change
        self._usual_bus += scaled(bus - self._usual_bus,
                                  passed_s * USUAL_BUS_PU / (USUAL_BUS_S * max(USUAL_BUS_PU, change)))

    cdef void measure_noise(self) noexcept nogil:
        """Call it every NOISE_TICKS. A tick renews two shares of the filter's cycle, which gives the noise from the
        signal's steps. A fault moves the signal for one cycle and noise goes on, so the quieter of two cycles counts.
        """
        cdef double per_movement = self._measurement.cycle_samples / (2 * self._measurement.tick_samples * NOISE_TICKS)
        self._noise = sqrt(min(self._movement, self._last_movement) * per_movement)
        self._movement, self._last_movement = 0.0, self._movement

    cdef double _missing_current_a(self) noexcept nogil:
        """What one CT reads too low. A fault to ground leaves a residual too, but it adds current."""
        cdef double complex current[3]
        cdef double complex residual = 0
        cdef double missing_a, whole_a
        cdef int k
        for k in range(3):
            current[k] = self._measurement.phasor[self.terms[k].channel]
            residual += current[k]
        missing_a = magnitude(residual)
        for k in range(3):
            whole_a = magnitude(current[k] - residual)
            if missing_a < whole_a and dot(residual, residual - current[k]) > BLIND_COSINE * missing_a * whole_a:
                return max(missing_a - CALM_RESIDUAL_PU * whole_a, 0.0)
        return 0.0

    cdef bint _ignores(self, double complex point) noexcept nogil:
        cdef int i
        for i in range(self._n_blind_spots):
            if magnitude(point - self._blind_spots[i]) < BLIND_RADIUS * magnitude(self._blind_spots[i]):
                return True
        for i in range(self._n_blind_rays):
            if (squared(point) < squared(self._blind_rays[i])
                    and dot(point, self._blind_rays[i])
                    > BLIND_COSINE * magnitude(point) * magnitude(self._blind_rays[i])):
                return True
        return False

    cdef void _judge(self, double complex point, double level, double reference_pu, double spread,
                     double zero_sequence_pu, bint clipped) noexcept nogil:
        cdef double* outputs = self.outputs
        cdef double per_alarm = self._sectors[0].per_alarm, per_slow = self._sectors[0].per_slow
        cdef double restraint = self._system_slope * max(spread - CALM_PU, 0.0), nearest = -1e300, along
        cdef double vt_restraint = self._vt_slope * max(zero_sequence_pu - CALM_ZERO_SEQUENCE_PU, 0.0)
        cdef bint in_noise = level < ABOVE_NOISE * self._noise
        cdef int i
        for i in range(self._n_sectors):
            # With no angle, the highest level is the secure one.
            along = dot(point, self._sectors[i].direction) if reference_pu else -self._sectors[i].per_slow
            if along > nearest:
                nearest, per_alarm, per_slow = along, self._sectors[i].per_alarm, self._sectors[i].per_slow
        outputs[POINT], outputs[POINT + 1], outputs[WATCHING] = point.real, point.imag, 1.0
        if self.null.is_current() and not (restraint or clipped or (self.relative and not reference_pu)):
            self.level, self.reference_pu = level, reference_pu
        level -= restraint
        outputs[ALARM] = NAN if restraint else level * per_alarm
        if in_noise:
            level = 0.0
        outputs[SLOW] = level * per_slow
        if clipped and self._compensated and (restraint or vt_restraint):
            outputs[ALARM] = outputs[SLOW] = NAN
        # The fast stage does not wait for the VT supervision: whatever a failing VT could add is taken off.
        level -= max(vt_restraint / (reference_pu if self.relative and reference_pu else 1.0),
                     self._bus_restraint)
        if self._ct_slope:
            level -= self._ct_slope * self._missing_current_a()
        if not self.null.exists():
            outputs[ALARM] = outputs[SLOW] = 0.0
            level = level - self.null.largest if self._without_null else 0.0
        if level * self._per_fast > 0.5 and reference_pu and self._ignores(scaled(point, 1 / reference_pu)):
            level = 0.0
        outputs[FAST] = level * self._per_fast
