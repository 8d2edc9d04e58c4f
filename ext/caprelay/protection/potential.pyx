"""Loss of potential: a VT reads low, and the bank's other inputs say that the system is not the cause."""

cimport cython

from caprelay.core.numbers cimport magnitude, positive_sequence, scaled, squared
from caprelay.core.stage cimport Context, Stage

cdef double SAG_OF_HIGHEST = 0.9
cdef double HIGHEST_PU = 1.05  # a phase that a fault has raised further does not make the others low
cdef double SAG_PU = 0.8
cdef double UNBALANCE_PU = 0.03  # a third of the smallest sag of one phase
cdef double ALIVE_PU = 0.7
cdef double OVERLOAD_PU = 1.3
cdef double DEAD_TAP = 0.5
cdef double SEAL_CYCLES = 3.0  # longer than the filters disagree at the start of a real fault


@cython.final
cdef class BusPotential(Stage):
    """`reference` is three channels that follow the bus, or one that follows its zero sequence; `reference_pu`
    turns them into per unit. A lost phase stays lost, through any fault, until its voltage returns."""

    cdef int* _bus
    cdef double _per_v
    cdef int _n_references
    cdef int* _reference
    cdef double _reference_pu
    cdef int _energised
    cdef int _first_slot  # three signals
    cdef double _lost_s[3]
    cdef bint _any_lost
    cdef double _sag_squared

    def __init__(self, Context context, bus, double base_v, reference, double reference_pu, int energised,
                 int first_slot):
        Stage.__init__(self, context)
        self._bus, self._per_v, self._energised, self._first_slot = self.ints(bus), 1 / base_v, energised, first_slot
        self._n_references, self._reference, self._reference_pu = len(reference), self.ints(reference), reference_pu
        self._sag_squared = (SAG_PU * base_v) ** 2

    cdef bint _contradicted(self, const double complex* v) noexcept nogil:
        cdef double complex w[3]
        cdef double own, seen
        cdef int i
        for i in range(self._n_references):
            if self.measurement.unusable_samples[self._reference[i]]:
                return False
            w[i] = scaled(self.measurement.phasor[self._reference[i]], self._reference_pu)
            if self._n_references == 3 and magnitude(w[i]) > OVERLOAD_PU:
                return False  # a fault in the bank, whose currents and taps no longer follow the bus
        if self._n_references == 1:
            own, seen = magnitude(v[0] + v[1] + v[2]) / 3, magnitude(w[0])
        else:
            seen = magnitude(positive_sequence(w[0], w[1], w[2]))
            if seen < ALIVE_PU:
                return False
            if magnitude(positive_sequence(v[0], v[1], v[2])) < SAG_PU * seen:
                return True
            own, seen = magnitude(positive_sequence(v[0], v[2], v[1])), magnitude(positive_sequence(w[0], w[2], w[1]))
        # A real unbalance of the bus drives as much through the bank, whatever its grounding.
        return own > UNBALANCE_PU and own > 2 * seen

    cdef void tick(self) noexcept nogil:
        cdef const double complex* phasor = self.measurement.phasor
        cdef double a = squared(phasor[self._bus[0]]), b = squared(phasor[self._bus[1]])
        cdef double c = squared(phasor[self._bus[2]])
        if self._any_lost or min(a, b, c) <= max(self._sag_squared, SAG_OF_HIGHEST * SAG_OF_HIGHEST * max(a, b, c)):
            self._supervise()

    cdef void _supervise(self) noexcept nogil:
        cdef double complex v[3]
        cdef double power[3]
        cdef double low
        cdef int k
        for k in range(3):
            if self.measurement.unusable_samples[self._bus[k]]:
                return
            v[k] = scaled(self.measurement.phasor[self._bus[k]], self._per_v)
            power[k] = squared(v[k])
        low = max(SAG_PU * SAG_PU,
                  SAG_OF_HIGHEST * SAG_OF_HIGHEST * min(max(power[0], power[1], power[2]), HIGHEST_PU * HIGHEST_PU))
        for k in range(3):
            if power[k] > low:
                self._lost_s[k] = 0.0
            elif self._lost_s[k] < SEAL_CYCLES / self.measurement.nominal_hz:
                if self.signals[self._energised] and self._contradicted(v):
                    self._lost_s[k] += self.measurement.tick_s
                else:
                    self._lost_s[k] = 0.0
            self.signals[self._first_slot + k] = self._lost_s[k] > 0
        self._any_lost = max(self._lost_s[0], self._lost_s[1], self._lost_s[2]) > 0


@cython.final
cdef class TapPotential(Stage):
    """A tap that collapses while `reference`, a channel for each tap, stays normal."""

    cdef int _n_taps
    cdef int* _channels  # (n_taps, 2): the tap and its reference
    cdef double* _per_unit  # (n_taps, 2)
    cdef int _energised
    cdef int _first_slot

    def __init__(self, Context context, channels, per_unit, int energised, int first_slot):
        Stage.__init__(self, context)
        self._n_taps, self._channels, self._per_unit = len(channels), self.ints(channels), self.doubles(per_unit)
        self._energised, self._first_slot = energised, first_slot

    cdef void tick(self) noexcept nogil:
        cdef const int* pair
        cdef double tap_pu, reference_pu
        cdef int k
        for k in range(self._n_taps):
            pair = &self._channels[2 * k]
            if self.measurement.unusable_samples[pair[0]] or self.measurement.unusable_samples[pair[1]]:
                continue
            tap_pu = magnitude(self.measurement.phasor[pair[0]]) * self._per_unit[2 * k]
            reference_pu = magnitude(self.measurement.phasor[pair[1]]) * self._per_unit[2 * k + 1]
            self.signals[self._first_slot + k] = (self.signals[self._energised] != 0 and tap_pu < DEAD_TAP
                                                  and ALIVE_PU < reference_pu < OVERLOAD_PU)
