"""Fits a bank's phasors to its circuit: a healthy bank on some bus, plus a change of capacitance at one place.

It is weighted least squares, by the normal equations. A misfit is a sum of squares, in standard errors.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt

from caprelay.core.numbers cimport conjugate, dot, magnitude, rectangular, scaled, squared
from caprelay.core.vectors cimport lane_0, lane_1, pair_of, sum_of_two, twice

INPUT_LIMIT = MOST_INPUTS

cdef enum:
    SOLVE_SUMS = 14  # over the inputs
    SIGNATURE_SUMS = 6

# Standard errors, per unit.
cdef double TRANSFORMER_ERROR = 0.02
cdef double CURRENT_ERROR = 0.1  # common to all currents: the nameplate, the frequency and a skew against the voltages

cdef double OPEN_POLE_RADIUS = 0.2  # on a weak bus the open phase's voltage falls
cdef double HIGHEST_BUS_PU = 2.0  # an earth fault gives 1.73
cdef double LEFT_OUT = 1e-12  # of its weight, for an input that is left out of a fit
cdef double ROUNDING = 1e-12  # of a signature's energy, where the healthy bank explains all of it
cdef double LEAST_PIVOT = 1e-6  # with less, no input shows the level


cdef struct Sum:
    # Of complex products, kept apart by the second factor's real and imaginary part.
    pair real
    pair imag


cdef inline void _add(Sum* total, pair factor, pair real, pair imag) noexcept nogil:
    total.real += factor * real
    total.imag += factor * imag


cdef inline double complex _value(const Sum* total) noexcept nogil:
    return rectangular(lane_0(total.real) - lane_1(total.imag), lane_1(total.real) + lane_0(total.imag))


cdef inline double complex _complex(pair parts) noexcept nogil:
    return rectangular(lane_0(parts), lane_1(parts))


cdef inline pair _parts(double complex z) noexcept nogil:
    return pair_of(z.real, z.imag)


@cython.final
cdef class CircuitFit(Owner):
    def __init__(self, design, channels):
        self.n_inputs, self.n_faults, self.n_poles = len(channels), len(design.faults), len(design.open_poles)
        if self.n_inputs > MOST_INPUTS:
            raise ValueError("too many inputs")
        self.most_misfit = CERTAINTY * CERTAINTY + 2 * self.n_inputs
        self.columns = self.complexes(design.columns)
        self.inputs = <Input*>self.structs(self.n_inputs, sizeof(Input))
        for c, channel in enumerate(channels):
            self.inputs[c] = Input(channel, 1 / design.bases[c], design.columns[LEVEL, c], design.floors[c],
                                   design.on_bus[c], design.has_ratio[c], design.is_current[c], 0.0)
            self.inputs[c].dead = (STOPPED_PU if design.has_ratio[c] else DEAD_PU) * magnitude(self.inputs[c].healthy)
            self.unbalance_inputs |= bit(c) if self.inputs[c].healthy == 0 else 0
            self.phase_inputs |= bit(c) if self.inputs[c].has_ratio else 0
        self.faults = <Fault*>self.structs(self.n_faults, sizeof(Fault))
        for k, fault in enumerate(design.faults):
            self.faults[k] = Fault(fault.least_short, fault.most_short, fault.least_open, fault.most_open,
                                   fault.most_fused, fault.unbalance, fault.like_system, fault.tolerated_short,
                                   fault.fused_short, fault.feedback, fault.whole_phase)
        self.signatures = self.complexes([*(fault.signature for fault in design.faults), *design.open_poles])
        in_bank = [c for c, on_bus in enumerate(design.on_bus) if not on_bus]
        self._n_in_bank, self._in_bank = len(in_bank), self.ints(in_bank)
        self._rows = <Row*>self.structs(self.n_inputs, sizeof(Row))
        self.take_columns()

    cdef void take_columns(self) noexcept nogil:
        cdef double complex column[N_COLUMNS]
        cdef Row* row
        cdef int c, j, k
        for c in range(self.n_inputs):
            row = &self._rows[c]
            for j in range(N_COLUMNS):
                column[j] = self.columns[j * self.n_inputs + c]
                row.conjugates[j] = _parts(conjugate(column[j]))
                for k in range(j):
                    row.crossed[j * (j - 1) // 2 + k] = _parts(conjugate(column[j]) * column[k])
            row.squares[0] = pair_of(squared(column[0]), squared(column[1]))
            row.squares[1] = pair_of(squared(column[2]), squared(column[3]))

    cdef inline double _orthonormalise(self, double complex* products) noexcept nogil:
        """Turn a vector's products with the columns into its parts along them. Returns the energy of those."""
        products[0] = scaled(products[0], self._per_pivot[0])
        products[1] = scaled(products[1] - self._lower[1][0] * products[0], self._per_pivot[1])
        products[2] = scaled(products[2] - self._lower[2][0] * products[0] - self._lower[2][1] * products[1],
                             self._per_pivot[2])
        products[3] = scaled(products[3] - self._lower[3][0] * products[0] - self._lower[3][1] * products[1]
                             - self._lower[3][2] * products[2], self._per_pivot[3])
        return squared(products[0]) + squared(products[1]) + squared(products[2]) + squared(products[3])

    cdef inline void _factorise(self, const double* diagonal) noexcept nogil:
        """Turn the products of the columns, in `_lower` and on this diagonal, into their Cholesky factor."""
        cdef double complex* row
        cdef double pivot
        self._per_pivot[0] = 1 / sqrt(diagonal[0])
        row = self._lower[1]
        row[0] = scaled(row[0], self._per_pivot[0])
        self._per_pivot[1] = 1 / sqrt(diagonal[1] - squared(row[0]))
        row = self._lower[2]
        row[0] = scaled(row[0], self._per_pivot[0])
        row[1] = scaled(row[1] - row[0] * conjugate(self._lower[1][0]), self._per_pivot[1])
        self._per_pivot[2] = 1 / sqrt(diagonal[2] - squared(row[0]) - squared(row[1]))
        row = self._lower[3]
        row[0] = scaled(row[0], self._per_pivot[0])
        row[1] = scaled(row[1] - row[0] * conjugate(self._lower[1][0]), self._per_pivot[1])
        row[2] = scaled(row[2] - row[0] * conjugate(self._lower[2][0]) - row[1] * conjugate(self._lower[2][1]),
                        self._per_pivot[2])
        pivot = diagonal[LEVEL] - squared(row[0]) - squared(row[1]) - squared(row[2])
        self.level_error = 1 / sqrt(max(pivot, 1e-30))
        self._per_pivot[LEVEL] = self.level_error if pivot >= LEAST_PIVOT else 0.0

    cdef double solve(self) noexcept nogil:
        """Fit the healthy bank with the weights and spreads as they stand."""
        cdef pair none = twice(0.0), weight, value, real, imag, energies = none
        cdef pair p10 = none, p20 = none, p21 = none, p30 = none, p31 = none, p32 = none
        cdef pair first = twice(1.0) / pair_of(self.spreads[0] * self.spreads[0], self.spreads[1] * self.spreads[1])
        cdef pair second = pair_of(1 / (self.spreads[2] * self.spreads[2]), 0.0)
        cdef Sum reverse = Sum(none, none), zero = reverse, gain = reverse, level = reverse
        cdef double diagonal[N_COLUMNS]
        cdef double energy
        cdef Row* row
        cdef Py_ssize_t n = self.n_inputs, c
        self.work += SOLVE_SUMS * n
        for c in range(n):
            row, weight = &self._rows[c], twice(self.weights[c])
            p10, p20, p21 = p10 + weight * row.crossed[0], p20 + weight * row.crossed[1], p21 + weight * row.crossed[2]
            p30, p31, p32 = p30 + weight * row.crossed[3], p31 + weight * row.crossed[4], p32 + weight * row.crossed[5]
            first, second = first + weight * row.squares[0], second + weight * row.squares[1]
        self._lower[1][0], self._lower[2][0], self._lower[2][1] = _complex(p10), _complex(p20), _complex(p21)
        self._lower[3][0], self._lower[3][1], self._lower[3][2] = _complex(p30), _complex(p31), _complex(p32)
        diagonal[0], diagonal[1] = lane_0(first), lane_1(first)
        diagonal[2], diagonal[3] = lane_0(second), lane_1(second)
        self._factorise(diagonal)
        for c in range(n):
            row, weight, value = &self._rows[c], twice(self.weights[c]), _parts(conjugate(self.measured[c]))
            real, imag = twice(self.measured[c].real), twice(self.measured[c].imag)
            row.weighted[0], row.weighted[1] = weight * row.conjugates[0], weight * row.conjugates[1]
            row.weighted[2], row.weighted[3] = weight * row.conjugates[2], weight * row.conjugates[3]
            row.weighted[N_COLUMNS] = weight * value
            _add(&reverse, row.weighted[REVERSE_SEQUENCE], real, imag)
            _add(&zero, row.weighted[ZERO_SEQUENCE], real, imag)
            _add(&gain, row.weighted[CURRENT_GAIN], real, imag)
            _add(&level, row.weighted[LEVEL], real, imag)
            energies += row.weighted[N_COLUMNS] * value
        self._along[REVERSE_SEQUENCE], self._along[ZERO_SEQUENCE] = _value(&reverse), _value(&zero)
        self._along[CURRENT_GAIN], self._along[LEVEL] = _value(&gain), _value(&level)
        self._factor, energy = 0, sum_of_two(energies)
        self.healthy_misfit = max(energy - self._orthonormalise(self._along), 1e-30)
        self.level = scaled(self._along[LEVEL], self._per_pivot[LEVEL])
        return self.healthy_misfit

    cdef double fit_healthy(self, uint64_t left_out, double bus_unbalance) noexcept nogil:
        """Fit it with the errors that a bank and its transformers may have against the nameplate."""
        cdef double size, floor
        cdef int i
        for i in range(self.n_inputs):
            size = max(squared(self.measured[i]), squared(self.inputs[i].healthy))
            floor = self.inputs[i].floor * (1 + min(self.fault_pu, self._largest_pu))
            self.weights[i] = 1 / (TRANSFORMER_ERROR * TRANSFORMER_ERROR * size + floor * floor)
            if (left_out | self.unusable) >> i & 1:
                self.weights[i] *= LEFT_OUT
        self.spreads[REVERSE_SEQUENCE] = self.spreads[ZERO_SEQUENCE] = bus_unbalance
        self.spreads[CURRENT_GAIN] = CURRENT_ERROR
        return self.solve()

    cdef bint is_sound(self, uint64_t left_out) noexcept nogil:
        self.fault_pu = 0.0
        return self.fit_healthy(left_out, BUS_UNBALANCE) < CERTAINTY * CERTAINTY

    cdef double allow_for_fault(self) noexcept nogil:
        """Set `fault_pu` from the last healthy fit. Returns the unbalance of the bus that goes with it."""
        cdef double least = INFINITY
        cdef Fit fit
        cdef int k, c
        # A fault that the inputs barely show must not widen their errors until it fits.
        self.fault_pu, self._largest_pu = 0.0, 1.0
        for c in range(self.n_inputs):
            self._largest_pu = max(self._largest_pu, magnitude(self.measured[c]))
        for k in range(self.n_faults):
            fit = self.fit_signature(k)
            # A filter's auxiliary capacitor reads as its main one does, but cannot draw as much.
            fit.misfit += RIVAL_MARGIN * (fit.size > self.faults[k].most_short)
            if fit.misfit < least and magnitude(fit.change) > CERTAINTY * fit.error:
                least, self.fault_pu = fit.misfit, min(fit.size, self.faults[k].most_short) * self.faults[k].unbalance
        return BUS_UNBALANCE + SOURCE_REACTANCE * self.fault_pu

    cdef void reduce(self, int k, Reduced* reduced) noexcept nogil:
        """Find what the last healthy fit leaves of signature `k`."""
        cdef const double complex* signature = &self.signatures[k * self.n_inputs]
        cdef pair energies = twice(0.0), value, real, imag
        cdef Sum reverse = Sum(energies, energies), zero = reverse, gain = reverse, level = reverse, inputs = reverse
        cdef const pair* weighted
        cdef double complex overlap
        cdef double energy
        cdef Py_ssize_t i, c
        self.work += SIGNATURE_SUMS * self.n_inputs
        for i in range(self._n_in_bank):
            c = self._in_bank[i]
            weighted, value = self._rows[c].weighted, (<const pair*>signature)[c]
            real, imag = twice(lane_0(value)), twice(lane_1(value))
            _add(&reverse, weighted[REVERSE_SEQUENCE], real, imag)
            _add(&zero, weighted[ZERO_SEQUENCE], real, imag)
            _add(&gain, weighted[CURRENT_GAIN], real, imag)
            _add(&level, weighted[LEVEL], real, imag)
            _add(&inputs, weighted[N_COLUMNS], real, imag)
            energies += twice(self.weights[c]) * value * value
        reduced.along[REVERSE_SEQUENCE], reduced.along[ZERO_SEQUENCE] = _value(&reverse), _value(&zero)
        reduced.along[CURRENT_GAIN], reduced.along[LEVEL], energy = _value(&gain), _value(&level), sum_of_two(energies)
        reduced.energy = max(energy - self._orthonormalise(reduced.along), ROUNDING * energy) + 1e-30
        overlap = (conjugate(_value(&inputs)) - conjugate(reduced.along[0]) * self._along[0]
                   - conjugate(reduced.along[1]) * self._along[1] - conjugate(reduced.along[2]) * self._along[2]
                   - conjugate(reduced.along[3]) * self._along[3])
        reduced.overlap, reduced.share = overlap, scaled(reduced.along[LEVEL], self._per_pivot[LEVEL])

    cdef double complex overlap(self, int k, const Reduced* first, int m, const Reduced* second) noexcept nogil:
        """The product of what the last healthy fit leaves of two signatures."""
        cdef double complex total = 0
        cdef Py_ssize_t n = self.n_inputs, c
        for c in range(n):
            total += scaled(conjugate(self.signatures[k * n + c]) * self.signatures[m * n + c], self.weights[c])
        for c in range(N_COLUMNS):
            total -= conjugate(first.along[c]) * second.along[c]
        return total

    cdef Fit fit_signature(self, int k, bint referenced=True) noexcept nogil:
        """Add signature `k` to the last healthy fit."""
        cdef double complex size, level
        cdef double variance, per_level
        cdef Fit fit
        self.reduce(k, &self._reduced)
        self._signature, variance = k, 1 / self._reduced.energy
        fit.factor = self._factor = size = scaled(self._reduced.overlap, variance)
        fit.misfit, fit.error = self.healthy_misfit - squared(size) * self._reduced.energy, sqrt(variance)
        fit.size = magnitude(size)
        if self.level_error > UNKNOWN_LEVEL_PU or not referenced:
            fit.change, fit.level = fit.size, NAN
        else:
            level = self.level - size * self._reduced.share
            fit.level = max(magnitude(level), 1e-9)
            per_level = 1 / fit.level
            fit.change = scaled(size * conjugate(level), per_level * per_level)
            fit.error *= per_level
        return fit

    cdef void _find_factors(self, double complex* factors) noexcept nogil:
        """Of the columns, in the last fit."""
        cdef double complex total
        cdef int j, i
        for j in range(LEVEL, -1, -1):
            total = self._along[j] - self._factor * self._reduced.along[j]
            for i in range(j + 1, N_COLUMNS):
                total -= conjugate(self._lower[i][j]) * factors[i]
            factors[j] = scaled(total, self._per_pivot[j])

    cdef double complex bus_change(self, int column) noexcept nogil:
        """A sequence's factor in the last fit."""
        cdef double complex factors[N_COLUMNS]
        self._find_factors(factors)
        return factors[column]

    cdef double complex expected(self, int c) noexcept nogil:
        """What the last fit says that input `c` should read."""
        cdef double complex factors[N_COLUMNS]
        cdef double complex total = self._factor * self.signatures[self._signature * self.n_inputs + c]
        cdef int j
        self._find_factors(factors)
        for j in range(N_COLUMNS):
            total += factors[j] * self.columns[j * self.n_inputs + c]
        return total

    cdef double gain_without(self, int c) noexcept nogil:
        """By how much the last healthy fit would improve without input `c`."""
        cdef double complex products[N_COLUMNS]
        cdef int j
        for j in range(N_COLUMNS):
            products[j] = _complex(self._rows[c].weighted[j])
        return (self.weights[c] * squared(self.measured[c] - self.expected(c))
                / max(1 - self._orthonormalise(products) / self.weights[c], 1e-6))

    cdef bint has_failed(self, int c) noexcept nogil:
        """Whether input `c`, left out of the last fit, reads as a failed one does. The bank's own inputs die or
        are reversed, but do not read high, and an unbalance input does not point elsewhere: that is the bank."""
        cdef double complex expected = self.expected(c), measured = self.measured[c]
        if (self.clipped | self.doubted) >> c & 1:
            return True
        if self.inputs[c].on_bus:
            return magnitude(expected) < HIGHEST_BUS_PU
        if (self.unbalance_inputs >> c & 1 and magnitude(measured) > CERTAINTY * self.inputs[c].floor
                and fabs(dot(measured, expected)) < FAULT_COSINE * magnitude(measured) * magnitude(expected)):
            return False
        return dot(measured, expected) < 0.5 * squared(expected) and squared(measured) < 2 * squared(expected)

    cdef bint reads_low(self, int c) noexcept nogil:
        """Whether a phase's CT or tap, left out of the last fit, is live and has its angle but not its size."""
        cdef double complex expected = self.expected(c)
        cdef double size = magnitude(self.measured[c])
        return (self.inputs[c].has_ratio and self.inputs[c].dead < size < magnitude(expected)
                and dot(self.measured[c], expected) > FAULT_COSINE * size * magnitude(expected))

    cdef bint is_open_pole(self, int k, const Fit* fit) noexcept nogil:
        """Whether the last fit, of open pole `k`, is a whole one, and the inputs that it stops have stopped."""
        cdef double least, short_of
        cdef int c
        for c in range(self.n_inputs):
            least = self.inputs[c].dead * self.inputs[c].dead
            if ((self.phase_inputs & ~self.unusable) >> c & 1 and squared(self.measured[c]) > least
                    and squared(self.inputs[c].healthy + self.signatures[k * self.n_inputs + c]) < 0.01 * least):
                return False
        # A group that is down to its last unit reads nearly as much, so only the bus and the errors excuse less.
        short_of = (STOPPED_PU + 2 * fit.error + magnitude(self.bus_change(REVERSE_SEQUENCE))
                    + magnitude(self.bus_change(ZERO_SEQUENCE)))
        return magnitude(fit.change - 1) < OPEN_POLE_RADIUS and magnitude(fit.change) > 1 - short_of

    cdef bint is_harmless(self, uint64_t left_out, double misfit, double bus_unbalance, bint may_sag=True,
                          uint64_t trusted=0) noexcept nogil:
        """Whether tolerated shorts, an open pole or one failed input explain the inputs as well as a fault with this
        misfit. Without `may_sag`, an input that only reads low has not failed. Nor has one that is `trusted`."""
        cdef Fit fit
        cdef int k, c
        misfit += RIVAL_MARGIN
        self.fit_healthy(left_out, bus_unbalance)
        for k in range(self.n_faults):
            if self.faults[k].tolerated_short:
                fit = self.fit_signature(k)
                if (fit.misfit < misfit and FAULT_COSINE * magnitude(fit.change) < fit.change.real
                        < self.faults[k].tolerated_short):
                    return True
        for k in range(self.n_faults, self.n_faults + self.n_poles):
            fit = self.fit_signature(k)
            if fit.misfit < misfit and self.is_open_pole(k, &fit):
                return True
        if self.unusable:
            # With two inputs left out and any bus allowed, nearly every fault would pass for harmless.
            bus_unbalance = BUS_UNBALANCE
        for c in range(self.n_inputs):
            if not trusted >> c & 1 and self.fit_healthy(bit(c), bus_unbalance) < misfit and self.has_failed(c):
                if may_sag or (self.clipped | self.doubted) >> c & 1 or not self.reads_low(c):
                    return True
        return False
