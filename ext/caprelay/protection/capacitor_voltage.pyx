"""The crest and true rms of the voltage on each phase's capacitors, harmonics included."""

cimport cython
from libc.math cimport INFINITY, M_PI, M_SQRT1_2, NAN, fabs, sqrt

from caprelay.core.lanes cimport Lanes, gather, lanes_of, set_lane
from caprelay.core.stage cimport Context, Stage
from caprelay.core.vectors cimport floats, four_times, if_greater, lane, larger, largest_of_four, quad, sum_of_four

cdef enum:
    MARGIN = 5  # samples beyond one cycle that the integration rule and the crest's neighbours need
    TICKS_PER_PASS = 2

cdef double REST_MARGIN = 0.96  # of a pickup, which is below a timer's dropout
cdef double ROUGH_SAMPLES = 3.0  # whole samples give a crest or an rms to within this many, per cycle


cdef struct Term:
    quad weights
    Lanes lanes
    bint is_common  # to the three phases, as a neutral's voltage is


cdef inline quad _mean(quad total, quad first, quad last, quad beyond, int whole, double fraction) noexcept nogil:
    """Over exactly one cycle, by the trapezoid rule. `total` is the sum of the samples before the last."""
    total += (last - first) * four_times(0.5)
    total += four_times(fraction) * (last + four_times(fraction / 2) * (beyond - last))
    return total * four_times(1 / (whole + fraction))


cdef quad _mean_of(const quad* wave, int whole, double fraction) noexcept nogil:
    cdef quad total = four_times(0.0)
    cdef Py_ssize_t i
    for i in range(whole):
        total += wave[i]
    return _mean(total, wave[0], wave[whole], wave[whole + 1], whole, fraction)


cdef double _crest(double before, double highest, double after, int whole) noexcept nogil:
    """The true crest lies between samples, on the parabola through the nearest three."""
    cdef double bend = 2 * highest - before - after, step_rad = 2 * M_PI / whole
    if bend > 0 and before <= highest and after <= highest:
        # A step at the crest is no parabola, so allow only four times the fundamental's curvature.
        highest += min((after - before) * (after - before) / (8 * bend), highest * step_rad * step_rad / 2)
    return highest


@cython.final
cdef class CapacitorVoltage(Stage):
    """A phase's wave is a weighted sum of channels, which is integrated over samples if it is a current.

    The outputs are three crests divided by root 2, then three rms values. Each cycle is integrated afresh
    and its mean removed, so an input's offset cannot build up. The phases are the first three lanes of a vector.
    """

    cdef int _n_terms
    cdef Term* _terms
    cdef bint _integrate
    cdef double* _outputs
    cdef int _n_kept
    cdef int _newest
    cdef quad* _ring  # (2, n_kept) newest first, and each sample twice, so that a cycle lies in one piece
    cdef quad* _integral
    cdef int _idle_ticks  # since the last pass

    # A pass that finds the voltage well below the pickups is good for a cycle, unless new samples near them.
    cdef double _clear_share
    cdef double _clear_crest
    cdef double _clear_rms
    cdef int _rest_ticks
    cdef bint _resting
    cdef int _whole
    cdef quad _spare_energy  # what the cycle's sum of squares may still gain

    def __init__(self, Context context, channels, weights, bint integrate, int first_slot):
        cdef double per_cycle = context.measurement.rate_hz / context.measurement.nominal_hz
        Stage.__init__(self, context)
        self._n_terms, self._terms = len(channels[0]), <Term*>self.structs(len(channels[0]), sizeof(Term))
        for k in range(self._n_terms):
            self._terms[k].weights = floats(weights[0][k], weights[1][k], weights[2][k], 0.0)
            self._terms[k].lanes = lanes_of([phase[k] for phase in channels])
            self._terms[k].is_common = channels[0][k] == channels[1][k] == channels[2][k]
        self._integrate, self._outputs = integrate, &self.signals[first_slot]
        self._n_kept = (<int>(1.2 * per_cycle) + MARGIN) // self.measurement.tick_samples + 2
        self._n_kept *= self.measurement.tick_samples  # so that a tick's samples never wrap
        self._ring = <quad*>self.structs(2 * self._n_kept, sizeof(quad))
        self._integral = <quad*>self.structs(self._n_kept, sizeof(quad))
        self._clear_share = REST_MARGIN / (1 + ROUGH_SAMPLES / per_cycle)
        self._clear_crest = self._clear_rms = INFINITY
        self._idle_ticks = self._rest_ticks = <int>(per_cycle / self.measurement.tick_samples)

    def watch(self, double pickup_pu, bint of_crest):
        """Name a level at which the outputs must be prompt."""
        if of_crest:
            self._clear_crest = min(self._clear_crest, self._clear_share * pickup_pu)
        else:
            self._clear_rms = min(self._clear_rms, self._clear_share * pickup_pu)

    cdef bint _gather(self, int newest_age) noexcept nogil:
        """Add a tick's samples. True if they keep the crest and the rms clear of the pickups."""
        cdef Py_ssize_t n_new = self.measurement.tick_samples, stride = self.measurement.row_length, k, age
        cdef quad none = four_times(0.0), highest = none, spare = self._spare_energy, value, leaving
        cdef const float* samples = self.measurement.sample + newest_age * stride
        cdef quad* wave
        cdef Term term = self._terms[0]
        self._newest = (self._newest if self._newest else self._n_kept) - n_new
        wave = &self._ring[self._newest]
        for age in range(n_new):
            wave[age] = term.weights * gather(samples + age * stride, &term.lanes)
        for k in range(1, self._n_terms):
            term = self._terms[k]
            if term.is_common:
                for age in range(n_new):
                    wave[age] += term.weights * four_times(samples[age * stride + term.lanes.channels[0]])
            else:
                for age in range(n_new):
                    wave[age] += term.weights * gather(samples + age * stride, &term.lanes)
        for age in range(n_new):
            wave[age + self._n_kept] = wave[age]
            value, leaving = wave[age] * wave[age], wave[age + self._whole]
            spare += leaving * leaving - value
            highest = larger(highest, value)
        self._spare_energy = spare
        return (largest_of_four(highest) <= 2 * self._clear_crest * self._clear_crest
                and sum_of_four(if_greater(none, spare, four_times(1.0), none)) == 0)

    cdef void _integrate_wave(self, const quad* wave, int whole, double fraction) noexcept nogil:
        """A four-point rule, since the trapezoid would lose 2 % of a fifth harmonic at 64 samples a cycle."""
        cdef quad total = four_times(0.0), mean = _mean_of(wave, whole, fraction)
        cdef quad* integral = self._integral
        cdef Py_ssize_t i
        for i in range(whole + MARGIN - 3):
            total += ((four_times(13.0) * (wave[i + 1] + wave[i + 2]) - wave[i] - wave[i + 3]) * four_times(1.0 / 24)
                      - mean)
            integral[i] = total
        mean = _mean_of(integral, whole, fraction)
        for i in range(whole + MARGIN - 3):
            integral[i] -= mean

    cdef bint _is_usable(self, int phase) noexcept nogil:
        cdef int k, channel
        for k in range(self._n_terms):
            channel = self._terms[k].lanes.channels[phase]
            if self.measurement.unusable_samples[channel]:
                return False
        return True

    cdef void _measure(self) noexcept nogil:
        cdef int whole = <int>self.measurement.cycle_samples, phase
        cdef double fraction = self.measurement.cycle_samples - whole, crest, rms
        cdef const quad* wave = &self._ring[self._newest]
        cdef quad total = four_times(0.0), age = total, top = four_times(1.0), highest = total, square, first
        cdef Py_ssize_t i
        if self._integrate:
            self._integrate_wave(wave, whole, fraction)
            wave = self._integral
        square = first = wave[0] * wave[0]
        for i in range(1, whole + 1):
            total += square
            square, age = wave[i] * wave[i], age + four_times(1.0)
            top, highest = if_greater(square, highest, age, top), larger(square, highest)
        total = _mean(total, first, square, wave[whole + 1] * wave[whole + 1], whole, fraction)
        self._resting, self._whole, self._idle_ticks = not self._integrate, whole, 0
        for phase in range(3):
            crest = rms = NAN
            if self._is_usable(phase):
                i, rms = <int>lane(top, phase), sqrt(max(lane(total, phase), 0.0))
                crest = M_SQRT1_2 * _crest(fabs(lane(wave[i - 1], phase)), fabs(lane(wave[i], phase)),
                                           fabs(lane(wave[i + 1], phase)), whole)
            self._outputs[phase], self._outputs[3 + phase] = crest, rms
            self._resting &= crest < self._clear_crest and rms < self._clear_rms
            set_lane(&self._spare_energy, phase, whole * (self._clear_rms * self._clear_rms - rms * rms))

    cdef void tick(self) noexcept nogil:
        if self.measurement.tick_index < 2 * self.measurement.tick_samples:
            self._gather(self.measurement.tick_samples)  # the first tick may have come before its samples
        if not self._gather(0) or self.measurement.troubled:
            self._resting = False
        self._idle_ticks += 1
        if self._idle_ticks >= (self._rest_ticks if self._resting else TICKS_PER_PASS):
            self._measure()
