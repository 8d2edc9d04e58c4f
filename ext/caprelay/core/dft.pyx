"""Phasors and rms values over exactly one cycle, by a DFT against an oscillator that follows the frequency.

Each tick sums its own block of samples. A cycle is the last few blocks, and an edge that adds or takes off the rest.
Nothing is a running sum, so neither rounding nor a wild sample outlasts a cycle.
"""

cimport cython
from libc.math cimport M_PI, M_SQRT2, cos, sin

from caprelay.core.lanes cimport spread_out, times, unpack
from caprelay.core.numbers cimport conjugate, rectangular, scaled, squared
from caprelay.core.vectors cimport four_times, larger, pair, square_root, widen

cdef double[NODES] LAGRANGE = [-1 / 120.0, 1 / 24.0, -1 / 12.0, 1 / 12.0, -1 / 24.0, 1 / 120.0]  # the denominators


cdef inline Sums correlate(const quad* sample, Py_ssize_t stride, const Weights* weights, Py_ssize_t n,
                           Phasors back) noexcept nogil:
    """The sums over n samples, of which there is at least one, turned by `back`."""
    cdef const Weights* last = weights + n - 1
    cdef quad x = sample[0], real = x * weights.wave.real, imag = x * weights.wave.imag, square = x * x * weights.square
    cdef Sums sums
    while weights != last:
        weights, sample = weights + 1, sample + stride
        x = sample[0]
        real += x * weights.wave.real
        imag += x * weights.wave.imag
        square += x * x * weights.square
    sums.wave, sums.square = times(Phasors(real, imag), back), square
    return sums


cdef inline void weigh(Weights* weights, double complex turn, double share) noexcept nogil:
    weights.wave, weights.square = spread_out(scaled(turn, share)), four_times(share)


@cython.final
cdef class Dft(Owner):
    def __init__(self, int n_quads, int tick_samples, double cycle_samples, int longest_samples):
        self._n_quads, self._tick_samples = n_quads, tick_samples
        self.phasor, self.rms = self.complexes(4 * n_quads), self.doubles(4 * n_quads)
        self.real = <float*>self.structs(n_quads + 1, sizeof(quad))
        self.imag = <float*>self.structs(n_quads + 1, sizeof(quad))
        self.turns = self.complexes(tick_samples + NODES)
        self._n_kept = longest_samples // tick_samples + 2
        self._blocks = <Sums*>self.structs(n_quads * 2 * self._n_kept, sizeof(Sums))
        self._rotors = self.complexes(2 * self._n_kept)
        self._block_weights = <Weights*>self.structs(tick_samples, sizeof(Weights))
        self._edge_weights = <Weights*>self.structs(tick_samples + NODES, sizeof(Weights))
        self.tune(cycle_samples)
        self.rotor = self._rotors[0] = self._rotors[self._n_kept] = conjugate(self.turns[1])

    cdef void tune(self, double cycle_samples) noexcept nogil:
        """Call it just after a tick."""
        cdef double complex turn = rectangular(cos(2 * M_PI / cycle_samples), sin(2 * M_PI / cycle_samples))
        cdef double weight, fraction = cycle_samples - <int>cycle_samples
        cdef int i, k
        self.cycle_samples, self.whole_samples, self._per_sample = cycle_samples, <int>cycle_samples, 1 / cycle_samples
        for i in range(NODES):
            weight = LAGRANGE[i]
            for k in range(NODES):
                if k != i:
                    weight *= fraction + 2 - k
            self.node_weights[i] = weight
        self.turns[0] = 1
        for i in range(self._tick_samples + NODES - 1):
            self.turns[i + 1] = self.turns[i] * turn
        for i in range(self._tick_samples):
            weigh(&self._block_weights[i], self.turns[i], 1.0)
        self._weigh_edge()

    cdef void _weigh_edge(self) noexcept nogil:
        """The sum over a fraction of a sample is interpolated between the sums over whole ones."""
        cdef int first_node = self.whole_samples - 2, age, past_blocks
        cdef double share = 1.0
        self._n_blocks = (self.whole_samples + self._tick_samples // 2) // self._tick_samples
        self._edge_age = min(first_node, self._n_blocks * self._tick_samples)
        self._n_edge = max(first_node + NODES - 1, self._n_blocks * self._tick_samples) - self._edge_age
        for age in range(self._edge_age, self._edge_age + self._n_edge):
            if first_node <= age < first_node + NODES:
                share -= self.node_weights[age - first_node]
            past_blocks = age - self._n_blocks * self._tick_samples
            weigh(&self._edge_weights[age - self._edge_age],
                  conjugate(self.turns[-past_blocks]) if past_blocks < 0 else self.turns[past_blocks],
                  share - (past_blocks < 0))

    cdef void tick(self, const quad* samples) noexcept nogil:
        """`samples` is (age, n_quads), and reaches back past a cycle."""
        cdef Py_ssize_t c, i, n_quads = self._n_quads, n_kept = self._n_kept
        cdef Py_ssize_t newest = (self._newest if self._newest else n_kept) - 1
        cdef Sums* block = &self._blocks[newest]
        cdef double complex rotor = self.rotor * self.turns[self._tick_samples]
        cdef quad per_sample = four_times(self._per_sample), gain = per_sample * four_times(M_SQRT2)
        cdef Phasors block_back, edge_back, phasors
        cdef Sums total
        # One Newton step keeps the oscillator on the unit circle.
        rotor = scaled(rotor, 1.5 - 0.5 * squared(rotor))
        self._newest = newest
        self.rotor = self._rotors[newest] = self._rotors[newest + n_kept] = rotor
        block_back = spread_out(conjugate(rotor))
        edge_back = spread_out(conjugate(self._rotors[newest + self._n_blocks]))
        for c in range(n_quads):
            block[0] = block[n_kept] = correlate(samples + c, n_quads, self._block_weights, self._tick_samples,
                                                 block_back)
            total = correlate(samples + self._edge_age * n_quads + c, n_quads, self._edge_weights, self._n_edge,
                              edge_back)
            for i in range(self._n_blocks):
                total.wave.real += block[i].wave.real
                total.wave.imag += block[i].wave.imag
                total.square += block[i].square
            phasors = Phasors(total.wave.real * gain, total.wave.imag * gain)
            (<quad*>self.real)[c], (<quad*>self.imag)[c] = phasors.real, phasors.imag
            unpack(phasors, &self.phasor[4 * c])
            widen(square_root(larger(total.square * per_sample, four_times(0.0))), <pair*>&self.rms[4 * c])
            block += 2 * n_kept

    cdef double complex harmonic(self, const float* samples, int order) noexcept nogil:
        """The rms phasor of one channel over the last cycle, against the oscillator of its newest sample.

        Goertzel's recurrence runs from the oldest sample to the newest.
        """
        cdef Py_ssize_t age, stride = 4 * self._n_quads, first_node = self.whole_samples - 2
        cdef double complex turn = 1
        cdef double share = 0.0, last = 0.0, before = 0.0, twice_cosine
        for age in range(order):
            turn = turn * self.turns[1]
        twice_cosine = 2 * turn.real
        for age in range(first_node + NODES - 2, first_node - 1, -1):
            share += self.node_weights[age - first_node + 1]
            last, before = (share * samples[age * stride] - before) + twice_cosine * last, last
        for age in range(first_node - 1, -1, -1):
            last, before = (samples[age * stride] - before) + twice_cosine * last, last
        return scaled(last - scaled(conjugate(turn), before), M_SQRT2 / self.cycle_samples)
