"""Scaling, gap bridging, and phasors and rms values by a frequency-tracked full-cycle DFT."""

cimport cython
from libc.math cimport M_PI, M_SQRT2, cos, fabs, sin
from libc.string cimport memcpy

from caprelay.core.numbers cimport conjugate, rectangular, scaled, squared
from caprelay.core.vectors cimport (firsts, lane_0, lane_1, pair_of, pairs_for, positive_part, seconds, square_root,
                                    sum_of_two, twice)

cdef enum:
    TAPS = 6

cdef double LARGEST_SAMPLE = 1e12  # anything beyond is damage, and would swamp the running sums
cdef double[TAPS] LAGRANGE = [-1 / 120.0, 1 / 24.0, -1 / 12.0, 1 / 12.0, -1 / 24.0, 1 / 120.0]  # the denominators
cdef double LOSS_RECOVERY = 0.125  # so at most one sample in eight may be lost for long


cdef inline pair product(pair a, pair b) noexcept nogil:
    """Of two complex numbers."""
    return firsts(a, a) * b + seconds(a, a) * pair_of(-lane_1(b), lane_0(b))


cdef inline void accumulate(Sums* sums, const Sums* before, pair value, pair real, pair imag) noexcept nogil:
    sums.real = before.real + value * real
    sums.imag = before.imag + value * imag
    sums.square = before.square + value * value


@cython.final
cdef class Measurement(Owner):
    def __init__(self, columns, scales, sets, set_levels, double rate_hz, double nominal_hz, derived=()):
        """Each of `derived` is a mapping from wired channels to weights, and a delay in cycles."""
        cdef int n = len(columns) + len(derived), c, i, ring = 64, width = 2 * pairs_for(n)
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
        self._n_pairs, padding = width // 2, [0] * (width - self.n_wired)
        self._column, self._scale = self.ints([*columns, *padding]), self.doubles([*scales, *padding])
        while ring < 1.2 * rate_hz / nominal_hz + 2 * TAPS:
            ring *= 2
        self._mask = ring - 1
        self._raw, self._sums = self.doubles(ring * width), <Sums*>self.doubles(ring * 3 * width)
        self._carry, self._zeros = <Sums*>self.doubles(3 * width), <Sums*>self.doubles(3 * width)
        self._loss, self.rms = self.doubles(n), self.doubles(width)
        self._lost_at = self.doubles(2 * n)
        self._most_loss = max(1.0, rate_hz / nominal_hz / 16)
        self.phasor, self.previous_phasor = self.complexes(width), self.complexes(width)
        self.unusable_samples, self.clipped_samples = self.ints(n), self.ints(n)
        self.sample, self.sample_index, self.troubled = self._raw, -1, True
        self._tune(nominal_hz)
        self.rotor = conjugate(self._turn)
        for c in range(n):
            self.unusable_samples[c] = self._whole_samples + TAPS

    cdef void _tune(self, double frequency_hz) noexcept nogil:
        cdef int i, k
        cdef double fraction, weight
        self.frequency_hz = frequency_hz
        self.cycle_samples = self.rate_hz / frequency_hz
        self._turn = rectangular(cos(2 * M_PI / self.cycle_samples), sin(2 * M_PI / self.cycle_samples))
        # Lagrange weights on the samples from 2 before the whole cycle to 3 after it.
        self._whole_samples = <int>self.cycle_samples
        fraction = self.cycle_samples - self._whole_samples
        for i in range(TAPS):
            weight = LAGRANGE[i]
            for k in range(TAPS):
                if k != i:
                    weight *= fraction + 2 - k
            self._weights[i] = weight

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
        self.bridged = self.troubled = True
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
        cdef Py_ssize_t n_pairs = self._n_pairs, c, slot = (self.sample_index + 1) & self._mask
        cdef pair* sample = <pair*>self._raw + slot * n_pairs
        cdef const pair* scale = <const pair*>self._scale
        cdef const int* column = self._column
        cdef Sums* sums = &self._sums[slot * n_pairs]
        cdef const Sums* before = sums - n_pairs if slot else self._zeros
        cdef pair rotor = product((<pair*>&self.rotor)[0], (<pair*>&self._turn)[0])
        cdef pair real = firsts(rotor, rotor), imag = -seconds(rotor, rotor), energy = twice(0.0), value
        self.sample_index += 1
        self.sample, self.bridged, (<pair*>&self.rotor)[0] = <double*>sample, False, rotor
        if slot == 0:
            # Starting afresh on each lap keeps the sums small, and so exact, over months.
            memcpy(self._carry, &self._sums[self._mask * n_pairs], n_pairs * sizeof(Sums))
        for c in range(n_pairs):
            value = pair_of(analog[column[2 * c]], analog[column[2 * c + 1]]) * scale[c]
            sample[c] = value
            energy += value * value
            accumulate(&sums[c], &before[c], value, real, imag)
        if self.n_wired < self.n_channels or not sum_of_two(energy) < LARGEST_SAMPLE * LARGEST_SAMPLE:
            self._complete()
            for c in range(n_pairs):
                accumulate(&sums[c], &before[c], sample[c], real, imag)
        if clipped:
            self.troubled = True
            for c in range(self.n_wired):
                if self._column[c] < 64 and clipped >> self._column[c] & 1:
                    self.clipped_samples[c] = self._whole_samples + self.tick_samples + TAPS
        self._countdown -= 1
        if self._countdown:
            return False
        self._countdown = self.tick_samples
        self._tick()
        return True

    cdef void _complete(self) noexcept nogil:
        """Replace what was lost of the newest sample, and derive the other channels."""
        cdef int c
        for c in range(self.n_wired):
            if not fabs(self.sample[c]) < LARGEST_SAMPLE:
                self.sample[c] = self._bridge(c)
        for c in range(self.n_wired, 2 * self._n_pairs):
            self.sample[c] = self._derive(&self.derived[c - self.n_wired]) if c < self.n_channels else 0.0

    cdef void _count_down(self) noexcept nogil:
        cdef int c
        self.troubled = False
        for c in range(self.n_channels):
            if self._loss[c]:
                self._loss[c] = max(0.0, self._loss[c] - LOSS_RECOVERY * self.tick_samples)
            self.unusable_samples[c] = max(0, self.unusable_samples[c] - self.tick_samples)
            self.clipped_samples[c] = max(0, self.clipped_samples[c] - self.tick_samples)
            self.troubled |= self._loss[c] > 0 or self.unusable_samples[c] > 0 or self.clipped_samples[c] > 0
        self._inherit_faults()

    cdef void _tick(self) noexcept nogil:
        cdef Py_ssize_t n_pairs = self._n_pairs, c, i, slot, now = self.sample_index & self._mask
        cdef const Sums* taps[TAPS]
        cdef const Sums* sums = &self._sums[now * n_pairs]
        cdef pair* phasor = <pair*>self.phasor
        cdef pair* previous = <pair*>self.previous_phasor
        cdef pair* rms = <pair*>self.rms
        cdef double wrapped = 0.0, per_sample = 1 / self.cycle_samples
        cdef pair real, imag, square, weight, gain = twice(M_SQRT2 * per_sample)
        for i in range(TAPS):
            slot = now - (self._whole_samples - 2 + i)
            if slot < 0:
                wrapped += self._weights[i]
            taps[i] = &self._sums[(slot & self._mask) * n_pairs]
        for c in range(n_pairs):
            real, imag, square = sums[c].real, sums[c].imag, sums[c].square
            for i in range(TAPS):
                weight = twice(self._weights[i])
                real -= weight * taps[i][c].real
                imag -= weight * taps[i][c].imag
                square -= weight * taps[i][c].square
            weight = twice(wrapped)
            real = (real + weight * self._carry[c].real) * gain
            imag = (imag + weight * self._carry[c].imag) * gain
            rms[c] = square_root(positive_part(square + weight * self._carry[c].square) * twice(per_sample))
            previous[2 * c] = phasor[2 * c]
            previous[2 * c + 1] = phasor[2 * c + 1]
            phasor[2 * c] = firsts(real, imag)
            phasor[2 * c + 1] = seconds(real, imag)
        if self.troubled:
            self._count_down()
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
