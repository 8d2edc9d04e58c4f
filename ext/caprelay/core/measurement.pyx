"""Scaling, gap bridging, and phasors and rms values by a frequency-tracked full-cycle DFT."""

cimport cython
from libc.math cimport M_PI, M_SQRT2, cos, fabs, sin, sqrt
from libc.string cimport memcpy

from caprelay.core.numbers cimport conjugate, rectangular, scaled, squared

cdef enum:
    TAPS = 6

cdef double LARGEST_SAMPLE = 1e12  # anything beyond is damage, and would swamp the running sums
cdef double LOSS_RECOVERY = 0.125  # so at most one sample in eight may be lost for long


@cython.final
cdef class Measurement(Owner):
    def __init__(self, columns, scales, sets, set_levels, double rate_hz, double nominal_hz, derived=()):
        """Each of `derived` is a mapping from wired channels to weights, and a delay in cycles."""
        cdef int n = len(columns) + len(derived), c, i, ring = 64
        self.n_wired = len(columns)
        self.derived = <Derived*>self.doubles(len(derived) * (sizeof(Derived) // sizeof(double) + 1))
        for c, (weights, delay_cycles) in enumerate(derived):
            if len(weights) > MOST_SOURCES or not (delay_cycles == 0 or 0.25 <= delay_cycles <= 0.75):
                raise ValueError("a derived channel has too many sources, or a delay that the ring does not hold")
            self.derived[c].n_sources, self.derived[c].delay_cycles = len(weights), delay_cycles
            self.derived[c].gain = 1.0
            for i, (source, weight) in enumerate(weights.items()):
                self.derived[c].sources[i], self.derived[c].weights[i] = source, weight
        self.n_channels, self.rate_hz, self.nominal_hz = n, rate_hz, nominal_hz
        self.tick_samples = self._countdown = max(1, round(rate_hz / nominal_hz / 8))
        self.tick_s = self.tick_samples / rate_hz
        self.tracker = FrequencyTracker(sets, set_levels, nominal_hz, self.tick_s)
        self._column, self._scale = self.ints(columns), self.doubles(scales)
        while ring < 1.2 * rate_hz / nominal_hz + 2 * TAPS:
            ring *= 2
        self._mask = ring - 1
        self._raw, self._sums = self.doubles(ring * n), self.doubles(ring * 3 * n)
        self._carry, self._window = self.doubles(3 * n), self.doubles(3 * n)
        self._loss, self.rms = self.doubles(n), self.doubles(n)
        self._lost_at = self.doubles(2 * n)
        self._most_loss = max(1.0, rate_hz / nominal_hz / 16)
        self.phasor, self.previous_phasor = self.complexes(n), self.complexes(n)
        self.unusable_samples, self.clipped_samples = self.ints(n), self.ints(n)
        self.sample, self.sample_index = self._raw, -1
        self._tune(nominal_hz)
        self.rotor = conjugate(self._turn)
        for c in range(n):
            self.unusable_samples[c] = self._whole_samples + TAPS

    cdef void _tune(self, double frequency_hz) noexcept nogil:
        cdef int i, k
        cdef double fraction
        self.frequency_hz = frequency_hz
        self.cycle_samples = self.rate_hz / frequency_hz
        self._turn = rectangular(cos(2 * M_PI / self.cycle_samples), sin(2 * M_PI / self.cycle_samples))
        # Lagrange weights on the samples from 2 before the whole cycle to 3 after it.
        self._whole_samples = <int>self.cycle_samples
        fraction = self.cycle_samples - self._whole_samples
        for i in range(TAPS):
            self._weights[i] = 1.0
            for k in range(TAPS):
                if k != i:
                    self._weights[i] *= (fraction + 2 - k) / (i - k)

    cdef double past(self, int channel, int age_samples) noexcept nogil:
        """The sample that many back, up to a little over one cycle."""
        return self._raw[((self.sample_index - age_samples) & self._mask) * self.n_channels + channel]

    cdef double _cycle_before(self, int channel, int age_samples) noexcept nogil:
        cdef double value = 0.0
        cdef int i
        for i in range(TAPS):
            value += self._weights[i] * self.past(channel, age_samples + self._whole_samples - 2 + i)
        return value

    cdef double _bridge(self, int channel) noexcept nogil:
        cdef double value = self._cycle_before(channel, 0)
        cdef double* lost_at = &self._lost_at[2 * channel]
        if self.sample_index > lost_at[0] + 2:
            lost_at[1] = lost_at[0]
        lost_at[0] = self.sample_index
        self.bridged = True
        self._loss[channel] = min(self._loss[channel] + 1, self._most_loss + 1)
        if self._loss[channel] > self._most_loss:
            self.unusable_samples[channel] = self._whole_samples + self.tick_samples + TAPS
        elif self.sample_index - lost_at[1] < self._whole_samples + 2 * TAPS:
            # The cycle before may be a replacement too, and would be handed on for ever. So add how this cycle
            # differs from it, carried on from the last two samples as a sine wave.
            value += (2 * self._turn.real * (self.past(channel, 1) - self._cycle_before(channel, 1))
                      - (self.past(channel, 2) - self._cycle_before(channel, 2)))
        return value

    cdef double _derive(self, const Derived* derived) noexcept nogil:
        cdef double total = 0.0, delay = derived.delay_cycles * self.cycle_samples
        cdef int i, source, age = <int>delay
        cdef double x = delay - age
        for i in range(derived.n_sources):
            source = derived.sources[i]
            if not age:
                total += derived.weights[i] * self.sample[source]
                continue
            # The cubic through the four samples around the delay.
            total += derived.weights[i] * (
                (x + 1) * (x - 2) / 2 * ((x - 1) * self.past(source, age) - x * self.past(source, age + 1))
                + x * (x - 1) / 6 * ((x + 1) * self.past(source, age + 2) - (x - 2) * self.past(source, age - 1)))
        return derived.gain * total

    cdef void _inherit_faults(self) noexcept nogil:
        """A derived channel is unusable or clipped while a source is, and for its delay after that."""
        cdef const Derived* derived
        cdef int c, i, source, delay
        for c in range(self.n_wired, self.n_channels):
            derived = &self.derived[c - self.n_wired]
            delay = <int>(derived.delay_cycles * self.cycle_samples)
            for i in range(derived.n_sources):
                source = derived.sources[i]
                if self.unusable_samples[source]:
                    self.unusable_samples[c] = max(self.unusable_samples[c], self.unusable_samples[source] + delay)
                if self.clipped_samples[source]:
                    self.clipped_samples[c] = max(self.clipped_samples[c], self.clipped_samples[source] + delay)

    cdef bint push(self, const double* analog, uint64_t clipped) noexcept nogil:
        """Take one sample of every source column. True when it completes a tick."""
        cdef int n = self.n_channels, c, slot
        cdef double value, real, imag
        cdef double* sums
        cdef const double* before
        self.sample_index += 1
        slot = self.sample_index & self._mask
        self.rotor = self.rotor * self._turn
        real, imag = self.rotor.real, -self.rotor.imag
        self.sample = &self._raw[slot * n]
        self.bridged = False
        sums = &self._sums[slot * 3 * n]
        if slot == 0:
            # Starting afresh on each lap keeps the sums small, and so exact, over months.
            memcpy(self._carry, &self._sums[self._mask * 3 * n], 3 * n * sizeof(double))
            for c in range(3 * n):
                sums[c] = 0.0
        before = sums - 3 * n if slot else sums
        for c in range(n):
            if c < self.n_wired:
                value = analog[self._column[c]] * self._scale[c]
                if not fabs(value) < LARGEST_SAMPLE:
                    value = self._bridge(c)
            else:
                value = self._derive(&self.derived[c - self.n_wired])
            self.sample[c] = value
            sums[c] = before[c] + value * real
            sums[n + c] = before[n + c] + value * imag
            sums[2 * n + c] = before[2 * n + c] + value * value
        if clipped:
            for c in range(self.n_wired):
                if self._column[c] < 64 and clipped >> self._column[c] & 1:
                    self.clipped_samples[c] = self._whole_samples + self.tick_samples + TAPS
        self._countdown -= 1
        if self._countdown:
            return False
        self._countdown = self.tick_samples
        self._tick()
        return True

    cdef void _tick(self) noexcept nogil:
        cdef int n = self.n_channels, c, i, slot, now = self.sample_index & self._mask
        cdef double* window = self._window
        cdef const double* sums
        cdef double weight, wrapped = 0.0, per_sample = 1 / self.cycle_samples
        memcpy(window, &self._sums[now * 3 * n], 3 * n * sizeof(double))
        for i in range(TAPS):
            slot, weight = now - (self._whole_samples - 2 + i), self._weights[i]
            if slot < 0:
                wrapped += weight
            sums = &self._sums[(slot & self._mask) * 3 * n]
            for c in range(3 * n):
                window[c] -= weight * sums[c]
        if wrapped:
            for c in range(3 * n):
                window[c] += wrapped * self._carry[c]
        for c in range(n):
            self.previous_phasor[c] = self.phasor[c]
            self.phasor[c] = scaled(rectangular(window[c], window[n + c]), M_SQRT2 * per_sample)
            self.rms[c] = sqrt(window[2 * n + c] * per_sample) if window[2 * n + c] > 0 else 0.0
            if self._loss[c]:
                self._loss[c] = max(0.0, self._loss[c] - LOSS_RECOVERY * self.tick_samples)
            self.unusable_samples[c] = max(0, self.unusable_samples[c] - self.tick_samples)
            self.clipped_samples[c] = max(0, self.clipped_samples[c] - self.tick_samples)
        self._inherit_faults()
        # One Newton step keeps the oscillator on the unit circle.
        self.rotor = scaled(self.rotor, 1.5 - 0.5 * squared(self.rotor))
        self.tracker.tick(self.phasor, self.unusable_samples)
        if self.tracker.frequency_hz != self.frequency_hz:
            self._tune(self.tracker.frequency_hz)

    cdef double complex harmonic(self, int channel, int order) noexcept nogil:
        """The rms phasor of one harmonic over the last cycle, against rotor ** order. Costs a cycle's sum."""
        cdef double complex turn = 1, spin = 1, total = 0, result = 0
        cdef int age, i
        for i in range(order):
            turn, spin = turn * self._turn, spin * conjugate(self.rotor)
        for age in range(self._whole_samples + TAPS - 2):
            if age >= self._whole_samples - 2:
                result += scaled(total, self._weights[age - self._whole_samples + 2])
            total += scaled(spin, self.past(channel, age))
            spin = spin * turn
        return scaled(result, M_SQRT2 / self.cycle_samples)
