"""Each channel's recent samples, scaled, with gaps bridged and missing phases derived, and its phasor."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from caprelay.core.dft cimport NODES
from caprelay.core.lanes cimport set_lane
from caprelay.core.numbers cimport conjugate
from caprelay.core.vectors cimport quads_for

cdef double LARGEST_SAMPLE = 1e12  # anything beyond is damage, and its square could overflow
cdef double LOSS_RECOVERY = 0.125  # so at most one sample in eight may be lost for long
cdef double LONGEST_CYCLE = 1.2  # of the nominal one, which is beyond the range that the frequency is followed in


@cython.final
cdef class Measurement(Owner):
    def __init__(self, columns, scales, sets, set_levels, double rate_hz, double nominal_hz, derived=()):
        """Each of `derived` is a mapping from wired channels to weights, and a delay in cycles."""
        cdef int n = len(columns) + len(derived), c, i, n_rows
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
        self.frequency_hz, self.cycle_samples = nominal_hz, rate_hz / nominal_hz
        self.tick_samples = max(1, round(self.cycle_samples / 8))
        self.tick_s = self.tick_samples / rate_hz
        self.tracker = FrequencyTracker(sets, set_levels, nominal_hz, self.tick_s)
        self.row_length = 4 * quads_for(n)
        n_rows = <int>(LONGEST_CYCLE * self.cycle_samples) + 2 * NODES + self.tick_samples
        self.dft = Dft(quads_for(n), self.tick_samples, self.cycle_samples, n_rows)
        self.phasor, self.rms = self.dft.phasor, self.dft.rms
        self._column = self.ints([*columns, *[0] * (self.row_length - self.n_wired)])
        self._scale = <quad*>self.structs(quads_for(n), sizeof(quad))
        for c, scale in enumerate(scales):
            set_lane(self._scale, c, scale)
        self._most_energy = -1.0 if derived else LARGEST_SAMPLE * LARGEST_SAMPLE
        self._ring_length = n_rows * self.row_length
        self.sample = self._ring = <float*>self.structs(2 * n_rows * quads_for(n) + 1, sizeof(quad))
        self._loss, self._lost_at = self.doubles(n), self.doubles(2 * n)
        self._most_loss = max(1.0, self.cycle_samples / 16)
        self.unusable_samples, self.clipped_samples = self.ints([self.dft.whole_samples + NODES] * n), self.ints(n)
        self.sample_index, self.tick_index, self.troubled = -1, -1, True

    cdef double _cycle_before(self, int channel, int age_samples) noexcept nogil:
        cdef double value = 0.0
        cdef int i
        for i in range(NODES):
            value += self.dft.node_weights[i] * self.past(channel, age_samples + self.dft.whole_samples - 2 + i)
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
            self.unusable_samples[channel] = self.dft.whole_samples + self.tick_samples + NODES
        elif self.sample_index - lost_at[1] < self.dft.whole_samples + 2 * NODES:
            # The cycle before may be a replacement too, and would be handed on for ever. So add how this cycle
            # differs from it, carried on from the last two samples as a sine wave.
            value += (2 * self.dft.turns[1].real * (self.past(channel, 1) - self._cycle_before(channel, 1))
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

    cdef void _complete(self, uint64_t clipped) noexcept nogil:
        """Replace what was lost of the newest sample, derive the other channels, and note which were clipped."""
        cdef int c
        for c in range(self.n_wired):
            if not fabs(self.sample[c]) < LARGEST_SAMPLE:
                self.sample[c] = self._bridge(c)
        for c in range(self.n_wired, self.row_length):
            self.sample[c] = self._derive(&self.derived[c - self.n_wired]) if c < self.n_channels else 0.0
        memcpy(self.sample + self._ring_length, self.sample, self.row_length * sizeof(float))
        for c in range(self.n_wired if clipped else 0):
            if self._column[c] < 64 and clipped >> self._column[c] & 1:
                self.clipped_samples[c], self.troubled = self.dft.whole_samples + self.tick_samples + NODES, True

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

    cdef void tick(self) noexcept nogil:
        self.tick_index = self.sample_index
        self.dft.tick(<const quad*>self.sample)
        if self.troubled:
            self._count_down()
        self.tracker.tick(self.phasor, self.unusable_samples)
        if self.tracker.frequency_hz != self.frequency_hz:
            self.frequency_hz = self.tracker.frequency_hz
            self.cycle_samples = self.rate_hz / self.frequency_hz
            self.dft.tune(self.cycle_samples)

    cdef double complex harmonic(self, int channel, int order) noexcept nogil:
        """The rms phasor of one harmonic over the last cycle, against rotor ** order. Costs a cycle's sum."""
        cdef double complex phasor = self.dft.harmonic(self.sample + channel, order), back = conjugate(self.rotor())
        cdef int _
        for _ in range(order):
            phasor = phasor * back
        return phasor
