"""Decides when a bank's residuals can be trusted: not in faults, switching, a lost VT or lost samples."""

cimport cython
from libc.math cimport atan2, cos, fabs, sin
from libc.string cimport memcpy

cimport caprelay.locator.tuning as tuning
from caprelay.core.lanes cimport (gather, lanes_of, set_lane, set_phasor, spread_out, squared_distance, times,
                                  unpack)
from caprelay.core.numbers cimport conjugate, dot, magnitude, rectangular, scaled, squared
from caprelay.core.vectors cimport (four_times, lane_0, lane_1, larger, largest_of_four, pair, pair_of, quads_for,
                                    sum_of_four, sum_of_two, twice)

cdef enum:
    MOST_TICKS = 10000  # counters stop here, past every limit that they are held against


cdef inline double median(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline double complex middle(const double complex* z) noexcept nogil:
    return rectangular(median(z[0].real, z[1].real, z[2].real), median(z[0].imag, z[1].imag, z[2].imag))


cdef inline bint is_near(double complex ratio, double complex common, double limit) noexcept nogil:
    """With no limit, anything that failures could make of a wave counts as near."""
    if limit:
        return squared(ratio - common) <= limit * limit
    return (dot(ratio, common) >= tuning.LOST_PU * squared(common)
            and squared(ratio) <= tuning.RUNAWAY_PU**2 * squared(common))


@cython.final
cdef class Supervision(Owner):
    def __init__(self, Measurement measurement, design):
        cdef Followed* four
        cdef int c, j
        self._measurement = measurement
        self._n_equations, self._n_waves = design.equations.shape
        for c in range(self._n_waves):
            nominal = complex(design.watched[c])
            self._watch[c] = Watch(design.channels[c], design.is_current[c], 1 / design.bases[c], 1,
                                   1 / nominal if nominal else 0, 0)
        self._drive, self._drive_is_bus = design.drive, design.drive_is_bus
        self._broken_delta, self._reference_range_pu = design.broken_delta, design.reference_range_pu
        self.unsure_of_breaker = design.unsure_of_breaker
        self._weights = self.doubles(design.gross**2)
        self._common_mode, self._zero_sequence = self.doubles(design.common_mode), self.doubles(design.zero_sequence)
        for j in range(self._n_equations):
            self._needs[j] = sum([1 << c for c in range(self._n_waves) if design.gross[j, c]])
        self._ticks_per_cycle = 1 / (measurement.nominal_hz * measurement.tick_s)
        self._floats = design.zero_sequence.any()
        self._n_quads = quads_for(self._n_waves)
        for c in range(self._n_quads):
            self._followed[c].lanes = lanes_of(design.channels[4 * c : 4 * c + 4])
        for c in range(self._n_waves):
            four, weight = &self._followed[c // 4], squared(self._watch[c].inverse_nominal)
            set_phasor(&four.inverse_nominal, c % 4, self._watch[c].inverse_nominal)
            set_lane(&four.weight, c % 4, weight or 1.0)  # an arc that has gone out must leave a neutral's mean too
            set_lane(&four.per_change, c % 4, (1 / 9.0 if c == self._broken_delta else weight)
                     * (self._watch[c].per_unit * self._ticks_per_cycle) ** 2)
            set_lane(&four.per_activity, c % 4, 1 / design.activity_limits_pu[c] ** 2)
        self._usual_activity = 1 / tuning.NOISY_ACTIVITY
        self.reference = 1
        self.holding = True

    cdef void use(self, double complex* anchor, const double* breaker, const double* poles_disagree) noexcept:
        """Take the signals to work on; a status is NULL when it is not wired."""
        self.anchor, self._breaker, self._poles_disagree = anchor, breaker, poles_disagree

    cdef void set_skew(self, double skew_rad) noexcept nogil:
        """As in Residuals."""
        cdef int c
        for c in range(self._n_waves):
            self._watch[c].delay = (rectangular(cos(skew_rad), -fabs(sin(skew_rad)))
                                    if self._watch[c].is_current == (skew_rad > 0) else 1)
        self._gain_hz = 0.0

    cdef double skew_left_rad(self) noexcept nogil:
        """How far the currents still lead where the voltages put them; 0 unless each kind agrees within itself."""
        cdef double complex total[2]
        cdef double complex ratio
        cdef double length = 0.0
        cdef int c
        total[0] = total[1] = 0
        for c in range(self._n_waves):
            ratio = self.wave[c] * self._watch[c].inverse_nominal
            total[self._watch[c].is_current] += ratio
            length += magnitude(ratio)
        if magnitude(total[0]) + magnitude(total[1]) < tuning.SKEW_AGREEMENT * length:
            return 0.0
        ratio = total[1] * conjugate(total[0])
        return atan2(ratio.imag, ratio.real) if squared(ratio) else 0.0

    cdef void set_anchor(self, const double complex* wave) noexcept nogil:
        cdef int c, j
        cdef double complex* unshifted = self.unshifted_anchor
        self._unshift(wave, unshifted)
        for c in range(self._n_waves):
            self.anchor[c] = wave[c]
            self._watch[c].inverse_anchor = scaled(conjugate(unshifted[c]), 1 / max(squared(unshifted[c]), 1e-30))
        for j in range(self._n_equations):
            self.gross[j] = 1e-30
            for c in range(self._n_waves):
                self.gross[j] += self._weights[j * self._n_waves + c] * squared(wave[c])
        self.anchored, self._unchecked_ticks = True, tuning.CALM_CHECK_TICKS

    cdef void _unshift(self, const double complex* wave, double complex* unshifted) noexcept nogil:
        """On an ungrounded system a ground fault moves all phases alike, and may stand for hours. Unlike a lost VT,
        it leaves them balanced once that shift is taken off."""
        cdef double complex shift = 0, common
        cdef double complex ratio[3]
        cdef bint balanced = True
        cdef int c
        for c in range(self._n_waves if self._floats else 0):
            shift += scaled(wave[c], self._zero_sequence[c])
        if squared(shift) < tuning.LEAST_SHIFT_PU**2:
            memcpy(unshifted, wave, self._n_waves * sizeof(double complex))
            return
        for c in range(self._drive, self._drive + 3):
            common = wave[c] - scaled(shift, self._common_mode[c])
            ratio[c - self._drive] = common * self._watch[c].inverse_nominal
        common = middle(ratio)
        for c in range(3):
            balanced &= is_near(ratio[c], common, tuning.SHIFTED_UNBALANCE_PU)
        for c in range(self._n_waves):
            unshifted[c] = wave[c] - scaled(shift, balanced * self._common_mode[c])

    cdef void _tune(self) noexcept nogil:
        cdef double slow = self._measurement.nominal_hz / self._measurement.frequency_hz
        cdef Watch* watch
        cdef int c
        self._gain_hz = self._measurement.frequency_hz
        for c in range(self._n_waves):
            watch = &self._watch[c]
            set_phasor(&self._followed[c >> 2].gain, c & 3,
                       scaled(watch.delay * (rectangular(0.0, -slow) if watch.is_current else 1), watch.per_unit))

    cdef void _measure(self) noexcept nogil:
        cdef Followed* four
        cdef Phasors phasors, against_nominal, back, totals = spread_out(0)
        cdef quad changes[MAX_QUADS]
        cdef const float* drive_change = <const float*>changes + self._drive
        cdef quad worsts = four_times(0.0)
        cdef double complex total
        cdef double size, worst
        cdef bint disturbed
        cdef Py_ssize_t c
        if self._gain_hz != self._measurement.frequency_hz:
            self._tune()
        for c in range(self._n_quads):
            four = &self._followed[c]
            phasors = Phasors(gather(self._measurement.dft.real, &four.lanes),
                              gather(self._measurement.dft.imag, &four.lanes))
            four.wave = times(phasors, four.gain)
            against_nominal = times(four.wave, four.inverse_nominal)
            totals = Phasors(totals.real + against_nominal.real, totals.imag + against_nominal.imag)
            # A full-cycle phasor moves by the difference between this cycle and the last.
            changes[c] = squared_distance(phasors, four.previous) * four.per_change
            worsts, four.previous = larger(worsts, changes[c] * four.per_activity), phasors
        self.activity, worst = max(drive_change[0], drive_change[1], drive_change[2]), largest_of_four(worsts)
        total = rectangular(sum_of_four(totals.real), sum_of_four(totals.imag))
        size = magnitude(total)
        if size > tuning.LIVE_PU:
            self.reference = scaled(total, 1 / size)
        back = spread_out(conjugate(self.reference))
        for c in range(self._n_quads):
            self._followed[c].wave = times(self._followed[c].wave, back)
            unpack(self._followed[c].wave, &self.wave[4 * c])
        disturbed = worst > tuning.NOISY_ACTIVITY * self._usual_activity
        self._quiet_ticks = 0 if disturbed else min(self._quiet_ticks + 1, MOST_TICKS)
        self._usual_activity = max(1 / tuning.NOISY_ACTIVITY, self._usual_activity * (
            tuning.MEDIAN_STEP if worst > self._usual_activity else 1 / tuning.MEDIAN_STEP))
        self.settled = self._quiet_ticks >= tuning.SETTLE_CYCLES * self._ticks_per_cycle

    cdef void _average(self) noexcept nogil:
        cdef Followed* four
        cdef quad share, distances = four_times(0.0)
        cdef double distance, ticks = tuning.MEAN_CYCLES * self._ticks_per_cycle
        cdef double limit = tuning.MEAN_JUMP * self._usual_distance + tuning.LEAST_MEAN_JUMP_PU**2
        cdef Py_ssize_t c
        for c in range(self._n_quads):
            four = &self._followed[c]
            distances += squared_distance(four.wave, four.mean) * four.weight
        distance = sum_of_four(distances)
        self._n_averaged = min(self._n_averaged + 1, ticks)
        if distance > limit or self.holding:
            self._n_averaged = 1
        if not self.holding:
            # A step counts only as far as the limit, so it barely widens it.
            self._usual_distance += (min(distance, limit) - self._usual_distance) / ticks
        share = four_times(1 / self._n_averaged)
        for c in range(self._n_quads):
            four = &self._followed[c]
            four.mean.real += (four.wave.real - four.mean.real) * share
            four.mean.imag += (four.wave.imag - four.mean.imag) * share
            unpack(four.mean, &self.mean[4 * c])

    cdef uint32_t _find_abnormal(self, const double complex* wave, const double complex* anchor,
                                 double bus_move_pu) noexcept nogil:
        cdef uint32_t abnormal = 0
        cdef double complex against_anchor[3]
        cdef double complex against_nominal[3]
        cdef double complex common, balanced
        cdef const Watch* watch
        cdef double limit = bus_move_pu if self._drive_is_bus else tuning.DRIVING_MOVE_PU
        cdef bint drives, senses_nothing = True, carries_nothing = True, has_currents = False
        cdef int c
        for c in range(3):
            against_anchor[c] = wave[self._drive + c] * self._watch[self._drive + c].inverse_anchor
            against_nominal[c] = wave[self._drive + c] * self._watch[self._drive + c].inverse_nominal
        common, balanced = middle(against_anchor), middle(against_nominal)
        self._level, self.bus_pu = magnitude(common), magnitude(balanced)
        for c in range(self._n_waves):
            watch = &self._watch[c]
            if self._measurement.unusable_samples[watch.channel] or self._measurement.clipped_samples[watch.channel]:
                abnormal |= 1u << c
            if c == self._broken_delta and self.anchored and squared(wave[c] - anchor[c]) > (3 * bus_move_pu) ** 2:
                abnormal |= 1u << c
            if watch.inverse_nominal == 0:
                # An anchor taken in a ground fault holds transformer errors, which go with the fault.
                senses_nothing &= (squared(wave[c] * watch.inverse_anchor) < tuning.SILENT_SHARE**2
                                   and self.anchor[c] == self.unshifted_anchor[c])
                continue
            drives = self._drive <= c < self._drive + 3
            if not (drives and self._drive_is_bus):
                has_currents = True
                carries_nothing &= squared(wave[c] * watch.inverse_nominal) < tuning.NO_CURRENT_PU**2
            if self.anchored and not (is_near(wave[c] * watch.inverse_anchor, common, limit * drives)
                                      or is_near(wave[c] * watch.inverse_nominal, balanced, limit * drives)):
                abnormal |= 1u << c
        if self.anchored and not (tuning.LIVE_PU < self.bus_pu < tuning.HIGHEST_PU
                                  and fabs(self.bus_pu - 1) < self._reference_range_pu):
            abnormal |= 7u << self._drive
        # A neutral that falls silent as the bus dips is a bank switched out, not a bank in perfect balance.
        self._presumed_off = (self.unsure_of_breaker and self.anchored and senses_nothing
                              and (self._presumed_off or self._level < (
                                  tuning.SURELY_OUT_LEVEL if self.may_fall_silent else tuning.SWITCHED_OUT_LEVEL)))
        if self._poles_disagree != NULL and self._poles_disagree[0]:
            # The closed poles carry current, but no equation holds. If that lasts, the locator says that it is blind.
            self.energised, self.breaker_contradicted = False, True
        elif self._breaker != NULL:
            # A broken status wire must not blind the locator.
            self.breaker_contradicted = not self._breaker[0] and has_currents and not carries_nothing
            self.energised = self._breaker[0] != 0 or (self.breaker_contradicted and self.anchored)
        else:
            self.energised = not (self._presumed_off or (has_currents and carries_nothing))
        return abnormal

    cdef bint _needs_checking(self) noexcept nogil:
        """Sound waves that keep to their mean cannot have become abnormal since the last few ticks."""
        self._unchecked_ticks += 1
        return (self._unchecked_ticks >= tuning.CALM_CHECK_TICKS or self._n_averaged == 1 or self.abnormal
                or self._moved_ticks or self._measurement.troubled or self.unsure_of_breaker or not self.energised
                or (self._breaker != NULL and not self._breaker[0])
                or (self._poles_disagree != NULL and self._poles_disagree[0]))

    cdef void tick(self) noexcept nogil:
        cdef uint32_t abnormal = 0
        cdef int j
        self._measure()
        self._average()
        if self._needs_checking():
            self._unchecked_ticks = 0
            self._unshift(self.wave, self.unshifted)
            abnormal = self._find_abnormal(self.wave, self.anchor, tuning.BUS_MOVE_PU)
        self._moved_ticks = min(self._moved_ticks + 1, MOST_TICKS) if abnormal else 0
        if self._moved_ticks > tuning.LASTING_CYCLES * self._ticks_per_cycle:
            abnormal = self._find_abnormal(self.unshifted, self.unshifted_anchor, tuning.LASTING_MOVE_PU)
        self._same_ticks = min(self._same_ticks + 1, MOST_TICKS) if abnormal == self.abnormal else 0
        self.abnormal = abnormal
        if not self.energised or self._measurement.tracker.stray_hz:
            self._quiet_ticks, self.settled = 0, False
        if not (self._same_ticks and self._any_usable):
            self._any_usable = False
            for j in range(self._n_equations):
                self.usable[j] = not abnormal & self._needs[j]
                self._any_usable |= self.usable[j]
        self.holding = not (self.settled and self._any_usable and self._same_ticks > (
            tuning.PARTIAL_CYCLES if abnormal else tuning.SETTLE_CYCLES) * self._ticks_per_cycle)

    cdef void find_moves(self, const double complex* anchor, double* moved) noexcept nogil:
        """The squared step in each residual that errors of 100 % would make of the bus's move from `anchor`.

        Waves that all grow or turn together do not count, because the baseline scales with them.
        """
        cdef pair cross[MAX_WAVES]
        cdef pair energies[MAX_WAVES]
        cdef pair crossed, energy
        cdef double complex product
        cdef const double* weight = self._weights
        cdef Py_ssize_t c, j
        for c in range(self._n_waves):
            product = self.mean[c] * conjugate(anchor[c])
            cross[c] = pair_of(product.real, product.imag)
            energies[c] = pair_of(squared(anchor[c]), squared(self.mean[c]))
        for j in range(self._n_equations):
            crossed, energy = twice(0.0), pair_of(1e-30, 0.0)
            for c in range(self._n_waves):
                crossed += twice(weight[c]) * cross[c]
                energy += twice(weight[c]) * energies[c]
            moved[j] = max(0.0, lane_1(energy) - sum_of_two(crossed * crossed) / lane_0(energy))
            weight += self._n_waves

    cdef double distortion(self) noexcept nogil:
        """The squared harmonic content of the driving waves, per unit."""
        cdef double worst = 0.0
        cdef int c, channel
        for c in range(self._drive, self._drive + 3):
            channel = self._watch[c].channel
            worst = max(worst, self._measurement.rms[channel] ** 2
                        / max(squared(self._measurement.phasor[channel]), 1e-30) - 1)
        return min(worst / tuning.USUAL_HARMONIC**2 if self._watch[self._drive].is_current else worst, 1.0)

    cdef bint maybe_switched(self) noexcept nogil:
        """The bus rose as a silent neutral came alive: the baseline may be that of a bank switched out."""
        cdef int c
        for c in range(self._n_waves):
            if (self._watch[c].inverse_nominal == 0
                    and squared(self.anchor[c]) > tuning.CAME_ALIVE_ENERGY * squared(self.wave[c])):
                return False
        return self.unsure_of_breaker and self._level > tuning.SWITCHED_IN_LEVEL

    cdef double complex lone_bus_move(self, int phase) noexcept nogil:
        """How far one bus voltage, wave number `phase`, has moved against the other two."""
        cdef double complex common = 0
        cdef int c
        if not self._drive_is_bus:
            return 0
        for c in range(3):
            if c != phase:
                common += scaled(self.wave[c] * self._watch[c].inverse_anchor, 0.5)
        return self.wave[phase] - common * self.anchor[phase]
