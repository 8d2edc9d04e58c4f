"""Checks that the inputs can belong to this bank, before a baseline is learned from them."""

cimport cython
from libc.math cimport cos, fabs, sin

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport conjugate, magnitude, rectangular, scaled, squared


@cython.final
cdef class Wiring(Owner):
    def __init__(self, Measurement measurement, design):
        self._measurement = measurement
        self._n_equations, self._n_waves = design.equations.shape
        self._drive, self._tolerance_pu = design.drive, self.doubles(design.wiring_tolerance_pu)
        self._channels, self._nominal = self.ints(design.channels), self.complexes(design.nominal)
        self._third_gain = self.complexes([1 / (base * complex(0, 3) if current else base)
                                           for current, base in zip(design.is_current, design.bases)])
        self._third_equations, self._is_on_bus = self.doubles(design.third_equations), self.ints(design.is_on_bus)
        self._is_current = self.ints(design.is_current)

    cdef void set_skew(self, double skew_rad) noexcept nogil:
        self._third_delay[0], self._third_delay[1] = 1, 1
        self._third_delay[<int>(skew_rad > 0)] = rectangular(cos(3 * skew_rad), -sin(3 * fabs(skew_rad)))

    cdef void restart(self) noexcept nogil:
        self._n_cycles = 0

    cdef Verdict add_cycle(self, const double complex* wave, double complex reference,
                           const double complex* learned) noexcept nogil:
        """`learned` holds the waves of a stored baseline, which show the bank's damage too; else NULL."""
        cdef int c, dead = -1, n_dead = 0
        cdef double complex third, common = 0, back = conjugate(reference * reference * reference)
        cdef bint plausible
        for c in range(self._n_waves):
            if not self._n_cycles:
                self._total[c] = self._third[c] = self._third_energy[c] = 0
            third = (self._measurement.harmonic(self._channels[c], 3) * self._third_gain[c] * back
                     * self._third_delay[self._is_current[c]])
            self._total[c] += wave[c]
            self._third[c] += scaled(third, 1.0 / tuning.WIRING_CYCLES)
            self._third_energy[c] += squared(third) / tuning.WIRING_CYCLES
        self._n_cycles += 1
        if self._n_cycles < tuning.WIRING_CYCLES:
            return TOO_EARLY
        self._n_cycles = 0
        for c in range(self._n_waves):
            self.mean[c] = scaled(self._total[c], 1.0 / tuning.WIRING_CYCLES)
            if self._nominal[c] == 0:
                self.ratio[c] = self._third_ratio(c)
            else:
                self.ratio[c] = self.mean[c] / (self._nominal[c] if learned == NULL else learned[c])
                if learned != NULL and magnitude(self.ratio[c]) < tuning.LOST_PU:
                    dead, n_dead = c, n_dead + 1
        # One input of a known bank may have died. The supervision then does without it, as it would have in service.
        if n_dead != 1:
            dead = -1
        for c in range(self._drive, self._drive + 3):
            if c != dead:
                common += scaled(self.ratio[c], 0.5 if self._drive <= dead < self._drive + 3 else 1.0 / 3)
        plausible = tuning.WIRING_LOWEST_PU < magnitude(common) < tuning.WIRING_HIGHEST_PU
        for c in range(self._n_waves):
            if dead >= 0 and (c == dead or self._nominal[c] == 0):
                continue
            if self._nominal[c] == 0:
                plausible &= (magnitude(self.mean[c]) < self._tolerance_pu[c]
                              and self.ratio[c].real > tuning.REVERSED_COSINE * magnitude(self.ratio[c])
                              and 1 / tuning.THIRD_RANGE < magnitude(self.ratio[c]) < tuning.THIRD_RANGE)
            else:
                plausible &= magnitude(self.ratio[c] - common) < self._tolerance_pu[c] * magnitude(common)
        return PLAUSIBLE if plausible else IMPLAUSIBLE

    cdef double complex _third_ratio(self, int c) noexcept nogil:
        """A neutral carries the bus's third harmonic, which shows its polarity and ratio.

        The equation in which least of it cancels is the one that the other transformers' errors disturb least.
        """
        cdef int j, other
        cdef const double* weights
        cdef double complex rest, on_bus, ratio = 1
        cdef double gross, scatter, heaviest, share = tuning.LEAST_THIRD_SHARE
        for j in range(self._n_equations):
            weights = &self._third_equations[j * self._n_waves]
            rest, on_bus, gross, scatter, heaviest = 0, 0, 0.0, 0.0, 0.0
            for other in range(self._n_waves):
                if other != c:
                    rest -= scaled(self._third[other], weights[other])
                    on_bus += scaled(self._third[other], weights[other] * self._is_on_bus[other])
                    gross += fabs(weights[other]) * magnitude(self._third[other])
                    heaviest = max(heaviest, fabs(weights[other]))
                scatter += weights[other] ** 2 * (self._third_energy[other] - squared(self._third[other]))
            if (weights[c] and magnitude(rest) > max(share * gross, tuning.LEAST_THIRD_PU * heaviest,
                                                     tuning.CVT_THIRD_ERROR * magnitude(on_bus))
                    and squared(rest) > tuning.THIRD_SIGMAS**2 * scatter / (tuning.WIRING_CYCLES - 1)):
                ratio, share = scaled(self._third[c], weights[c]) / rest, magnitude(rest) / gross
        return ratio
