"""The published locators, kept for comparison. They make reports and touch no flag.

Each is a set of equations `base = k1 x1 + k2 x2`, whose three terms are weighted sums of phasors. The real and
imaginary parts give the two real k-factors. relay/published/equations.py says what the terms are.
"""

cimport cython
from libc.math cimport M_PI, cos, fabs, floor, sin
from libc.stdint cimport int64_t

from caprelay.core.commands cimport REPAIRED
from caprelay.core.numbers cimport conjugate, magnitude, rectangular, scaled
from caprelay.core.reports cimport Report
from caprelay.core.stage cimport Context, Stage

# As printed by Jouybari-Moghaddam.
cdef double PICKUP_ELEMENTS = 0.9
cdef double BLINDER_COSINE = cos(15 * M_PI / 180)
cdef double COUNT_CYCLES = 30.0 / 16  # 30 passes, at 16 a cycle
cdef double REFRESH_S = 1800.0

# Left open by the papers.
cdef double BLOCK_ELEMENTS = 30.0
cdef double LIVE_AREA_PU = 0.25  # what x1 and x2 span at half the nominal level
cdef double SETTLE_CYCLES = 12.0
cdef double LEARN_CYCLES = 12.0
cdef double AVERAGE_CYCLES = 0.25  # the time constant of the k-factors that a reset takes
cdef double FOLLOW_CYCLES = 4.0  # from a bus VT's return until its k-factors are reset
cdef double WINDOW_CYCLES = 0.36  # 6 ms at 60 Hz
cdef double STEADY_CYCLES = 0.18
cdef double STEADY_ELEMENTS = 0.25

cdef enum:
    LEARNING, WATCHING, BLOCKED


cdef inline double cross(double complex a, double complex b) noexcept nogil:
    return a.real * b.imag - a.imag * b.real


cdef class Equations(Stage):
    """Its signals are the state, then each location's total. Pairs of k-factors are held as complex numbers."""

    cdef int n_channels, n_equations, n_locations, breaker_slot
    cdef int* channels
    cdef double* shown
    cdef double complex* terms  # (n_equations, 3, n_channels)
    cdef double* nominal_area  # (n_equations,) of x1 and x2
    cdef double complex* phasor  # (n_channels,)
    cdef double complex* k  # (n_equations,) in force
    cdef double complex* k_now
    cdef double complex* residual
    cdef double* learned_cycles  # (n_equations,) counts up from -SETTLE_CYCLES; done at LEARN_CYCLES
    cdef double* age_s
    cdef int* live

    def __init__(self, Context context, channels, terms, nominal_area, int breaker_slot, int slot, int n_locations):
        Stage.__init__(self, context)
        self.n_channels, self.n_equations, self.n_locations = len(channels), len(terms), n_locations
        self.channels, self.terms = self.ints(channels), self.complexes(terms)
        self.nominal_area, self.phasor = self.doubles(nominal_area), self.complexes(len(channels))
        self.breaker_slot, self.shown = breaker_slot, &self.signals[slot]
        self.k, self.k_now = self.complexes(len(terms)), self.complexes(len(terms))
        self.residual, self.live = self.complexes(len(terms)), self.ints(len(terms))
        self.learned_cycles, self.age_s = self.doubles([-SETTLE_CYCLES] * len(terms)), self.doubles(len(terms))

    cdef double complex combine(self, const double complex* weights) noexcept nogil:
        cdef double complex total = 0
        cdef int c
        for c in range(self.n_channels):
            total += weights[c] * self.phasor[c]
        return total

    cdef void solve(self, int e, double cycles) noexcept nogil:
        """Find an equation's k-factors and residual from `phasor`; `cycles` have passed since the last time."""
        cdef const double complex* terms = &self.terms[3 * e * self.n_channels]
        cdef double complex base = self.combine(terms)
        cdef double complex x1 = self.combine(terms + self.n_channels), x2 = self.combine(terms + 2 * self.n_channels)
        cdef double area = cross(x1, x2), share
        cdef int c
        self.live[e] = fabs(area) > LIVE_AREA_PU * self.nominal_area[e] and (
            self.breaker_slot < 0 or self.signals[self.breaker_slot] != 0)
        for c in range(self.n_channels):
            if self.measurement.unusable_samples[self.channels[c]]:
                self.live[e] = False
        if not self.live[e]:
            if self.learned_cycles[e] < LEARN_CYCLES:
                self.learned_cycles[e] = -SETTLE_CYCLES
            return
        self.k_now[e] = rectangular(cross(base, x2) / area, cross(x1, base) / area)
        self.age_s[e] += cycles / self.measurement.nominal_hz
        if self.learned_cycles[e] < LEARN_CYCLES:
            self.learned_cycles[e] += cycles
            share = cycles / self.learned_cycles[e] if self.learned_cycles[e] > cycles else 1.0
            self.set_factors(e, self.k[e] + scaled(self.k_now[e] - self.k[e], share))
            self.live[e] = False
        self.residual[e] = base - scaled(x1, self.k[e].real) - scaled(x2, self.k[e].imag)

    cdef void set_factors(self, int e, double complex k) noexcept nogil:
        self.k[e], self.age_s[e] = k, 0.0

    cdef void show_state(self) noexcept nogil:
        cdef int e
        self.shown[0] = LEARNING
        for e in range(self.n_equations):
            if self.live[e]:
                self.shown[0] = WATCHING
                return
            if self.learned_cycles[e] >= LEARN_CYCLES:
                self.shown[0] = BLOCKED

    cdef void tell(self, int location, double count, int64_t onset_index) noexcept nogil:
        cdef Report* report = self.report(location, onset_index)
        self.shown[1 + location] += count
        report.values[0], report.values[1] = count, self.shown[1 + location]

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int i
        if code == REPAIRED:
            for i in range(self.n_locations):
                if argument < 0 or argument == i:
                    self.shown[1 + i] = 0.0
            for i in range(self.n_equations):
                self.learned_cycles[i] = -SETTLE_CYCLES


cdef struct Zone:
    # One location's sector of an equation's plane.
    int location
    int equation
    int confirm  # a zone whose angle must agree too, or -1
    int divisor  # 1 or 2: that k-factor divides the signal
    int angle_only  # the reference gives only its angle, and the size is against the rating
    int counts  # 0 for a zone that only confirms


@cython.final
cdef class ThresholdLocator(Equations):
    """One-cycle phasors against a pickup and a blinder, with an up-down counter."""

    cdef int _n_zones
    cdef Zone* _zones
    cdef double complex* _references  # (n_zones, n_channels)
    cdef double* _one_element  # (n_zones,) signed
    cdef double complex* _signal  # (n_zones,) 1 for one element there
    cdef double* _counter_cycles
    cdef double* _onset_index
    cdef int* _backs_up  # (n_equations, 2): a backup works only while both of these are blocked; else -1
    cdef double complex* _k_mean
    cdef double* _stale_cycles  # (n_equations,) above 0 while it has yet to follow what its backup found

    def __init__(self, Context context, channels, terms, nominal_area, int breaker_slot, int slot, int n_locations,
                 zones, references, one_element, backs_up):
        Equations.__init__(self, context, channels, terms, nominal_area, breaker_slot, slot, n_locations)
        self._n_zones, self._zones = len(zones), <Zone*>self.ints(zones)
        self._references, self._one_element = self.complexes(references), self.doubles(one_element)
        self._signal, self._backs_up = self.complexes(len(zones)), self.ints(backs_up)
        self._counter_cycles, self._onset_index = self.doubles(len(zones)), self.doubles(len(zones))
        self._k_mean, self._stale_cycles = self.complexes(len(terms)), self.doubles(len(terms))

    cdef void tick(self) noexcept nogil:
        cdef double cycles = self.measurement.tick_s * self.measurement.nominal_hz
        cdef int c, e, z
        cdef bint suspect = False
        for c in range(self.n_channels):
            self.phasor[c] = self.measurement.phasor[self.channels[c]]
        for e in range(self.n_equations):
            self.solve(e, cycles)
        self._read_zones()
        for e in range(self.n_equations):
            self._k_mean[e] += scaled(self.k_now[e] - self._k_mean[e],
                                      cycles / (cycles + AVERAGE_CYCLES) if self.live[e] else 1.0)
            if self._stale_cycles[e] > 0:
                self._stale_cycles[e] = self._stale_cycles[e] - cycles if self.live[e] else FOLLOW_CYCLES
                if self._stale_cycles[e] <= 0:
                    self.set_factors(e, self._k_mean[e])
                self.live[e] = False
        for z in range(self._n_zones):
            if self._zones[z].counts:
                self._count(z, cycles)
                suspect |= self._counter_cycles[z] > 0
        for e in range(self.n_equations):
            if self.age_s[e] > REFRESH_S and self.live[e] and not suspect:
                self.set_factors(e, self._k_mean[e])
        self.show_state()

    cdef void _read_zones(self) noexcept nogil:
        cdef int z, e
        cdef double complex reference
        cdef double size
        for z in range(self._n_zones):
            e, reference = self._zones[z].equation, self.combine(&self._references[z * self.n_channels])
            size = magnitude(reference)
            size *= self._one_element[z] * (1.0 if self._zones[z].angle_only else size)
            if self._zones[z].divisor:
                size *= self.k[e].real if self._zones[z].divisor == 1 else self.k[e].imag
            self._signal[z] = scaled(self.residual[e] * conjugate(reference), 1 / size) if size else 0
            if not size or magnitude(self._signal[z]) > BLOCK_ELEMENTS:
                self.live[e] = False

    cdef bint _within_blinder(self, int z) noexcept nogil:
        return self.live[self._zones[z].equation] and self._signal[z].real > BLINDER_COSINE * magnitude(self._signal[z])

    cdef void _count(self, int z, double cycles) noexcept nogil:
        cdef Zone* zone = &self._zones[z]
        cdef const int* backed = &self._backs_up[2 * zone.equation]
        cdef double elements = magnitude(self._signal[z])
        cdef int e
        if not self.live[zone.equation] or (backed[0] >= 0 and (self.live[backed[0]] or self.live[backed[1]])):
            self._counter_cycles[z] = 0.0
            return
        if elements < PICKUP_ELEMENTS or not self._within_blinder(z) or (
                zone.confirm >= 0 and not self._within_blinder(zone.confirm)):
            self._counter_cycles[z] = max(0.0, self._counter_cycles[z] - cycles)
            return
        if not self._counter_cycles[z]:
            self._onset_index[z] = self.measurement.sample_index
        self._counter_cycles[z] += cycles
        if self._counter_cycles[z] < COUNT_CYCLES - 1e-9:
            return
        self._counter_cycles[z] = 0.0
        self.tell(zone.location, floor(elements + 0.5), <int64_t>self._onset_index[z])
        for e in range(self.n_equations):
            if e == backed[0] or e == backed[1]:
                self._stale_cycles[e] = FOLLOW_CYCLES
            elif (e == zone.equation or (zone.confirm >= 0 and e == self._zones[zone.confirm].equation)
                  or zone.equation == self._backs_up[2 * e] or zone.equation == self._backs_up[2 * e + 1]):
                self.set_factors(e, self._k_mean[e])


@cython.final
cdef class SubCycleLocator(Equations):
    """Tajdinian and others: short-window phasors give CA / CC and CB / CC, and their changes give the counts."""

    cdef double _one_element  # the relative change of a phase's capacitance
    cdef int _window_samples, _stride, _countdown
    cdef double complex _steady_k, _steady_sum  # where the k-factors last came to rest, and their sum since
    cdef double _steady_passes
    cdef int64_t _moved_index

    def __init__(self, Context context, channels, terms, nominal_area, int breaker_slot, int slot,
                 double one_element):
        Equations.__init__(self, context, channels, terms, nominal_area, breaker_slot, slot, 3)
        per_cycle = self.measurement.rate_hz / self.measurement.nominal_hz
        self._one_element, self._window_samples = one_element, round(WINDOW_CYCLES * per_cycle)
        self._stride = self._countdown = max(1, round(per_cycle / 32))
        self.every_sample = True

    cdef void _fit(self) noexcept nogil:
        """Least squares of a cosine and a sine, with time counted from the middle of the window."""
        cdef double angle = 2 * M_PI / self.measurement.cycle_samples, middle = (self._window_samples - 1) / 2.0
        cdef double complex back = rectangular(cos(angle), sin(angle))
        cdef double complex wave = rectangular(cos(angle * middle), -sin(angle * middle))
        cdef double cosines = 0, sines = 0
        cdef int age, c
        for c in range(self.n_channels):
            self.phasor[c] = 0
        for age in range(self._window_samples):
            for c in range(self.n_channels):
                self.phasor[c] += scaled(wave, self.measurement.past(self.channels[c], age))
            cosines, sines = cosines + wave.real * wave.real, sines + wave.imag * wave.imag
            wave = wave * back
        for c in range(self.n_channels):
            self.phasor[c] = scaled(rectangular(self.phasor[c].real / cosines, self.phasor[c].imag / sines), 0.5**0.5)

    cdef void sample(self) noexcept nogil:
        cdef double cycles = self._stride * self.measurement.nominal_hz / self.measurement.rate_hz
        cdef double complex moved
        self._countdown -= 1
        if self._countdown:
            return
        self._countdown = self._stride
        self._fit()
        self.solve(0, cycles)
        if magnitude(self.k_now[0] - self.k[0]) > BLOCK_ELEMENTS * fabs(self._one_element):
            self.live[0] = False
        self.show_state()
        moved = self.k_now[0] - self._steady_k
        if not self.live[0] or max(fabs(moved.real), fabs(moved.imag)) > STEADY_ELEMENTS * fabs(self._one_element):
            self._steady_k, self._steady_sum, self._steady_passes = self.k_now[0], 0, 0
            return
        self._steady_sum += self.k_now[0]
        self._steady_passes += 1
        if self._steady_passes * cycles >= STEADY_CYCLES:
            self._decide(scaled(self._steady_sum, 1 / self._steady_passes))
            self._steady_k, self._steady_sum, self._steady_passes = self.k_now[0], 0, 0

    cdef void _decide(self, double complex k) noexcept nogil:
        cdef double ratios[3]
        cdef double unchanged, count
        cdef int phase
        cdef bint found = False
        if self.k[0].real <= 0 or self.k[0].imag <= 0 or k.real <= 0 or k.imag <= 0:
            return
        ratios[0], ratios[1], ratios[2] = k.real / self.k[0].real, k.imag / self.k[0].imag, 1.0
        # All failures move capacitance the same way, and one phase is taken to have none.
        unchanged = min(ratios[0], ratios[1], 1.0) if self._one_element > 0 else max(ratios[0], ratios[1], 1.0)
        for phase in range(3):
            count = floor((ratios[phase] / unchanged - 1) / self._one_element + 0.5)
            if count >= 1:
                self.tell(phase, count, self._moved_index)
                found = True
        if found or self.age_s[0] > REFRESH_S:
            self.set_factors(0, k)
        self._moved_index = self.measurement.sample_index
