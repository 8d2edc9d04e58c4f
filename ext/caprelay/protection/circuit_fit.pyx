"""Fits a bank's phasors to its circuit: a healthy bank on some bus, plus a change of capacitance at one place.

It is weighted least squares. A misfit is a sum of squares, in standard errors.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fmax, fmin, sqrt

from caprelay.core.numbers cimport conjugate, dot, magnitude, scaled, squared

INPUT_LIMIT = MOST_INPUTS

# Standard errors, per unit.
cdef double TRANSFORMER_ERROR = 0.02
cdef double CURRENT_ERROR = 0.1  # common to all currents: the nameplate, the frequency and a skew against the voltages

cdef double OPEN_POLE_RADIUS = 0.2  # on a weak bus the open phase's voltage falls
cdef double OPEN_POLE_PU = 0.06  # what is left of its current
cdef double HIGHEST_BUS_PU = 2.0  # an earth fault gives 1.73
cdef double LEFT_OUT = 1e-6  # a weight that leaves an input out of a fit, but still gives its residual


@cython.final
cdef class CircuitFit(Owner):
    def __init__(self, design, channels):
        self.n_inputs, self.n_faults, self.n_poles = len(channels), len(design.faults), len(design.open_poles)
        if self.n_inputs > MOST_INPUTS:
            raise ValueError("too many inputs")
        self.n_rows, self.most_misfit = self.n_inputs + LEVEL, CERTAINTY * CERTAINTY + 2 * self.n_inputs
        self.columns = self.complexes(design.columns)
        self.inputs = <Input*>self.structs(self.n_inputs, sizeof(Input))
        for c, channel in enumerate(channels):
            self.inputs[c] = Input(channel, 1 / design.bases[c], design.columns[LEVEL, c], design.floors[c],
                                   design.on_bus[c], design.has_ratio[c], design.is_current[c])
            self.unbalance_inputs |= bit(c) if self.inputs[c].healthy == 0 else 0
            self.phase_inputs |= bit(c) if self.inputs[c].has_ratio else 0
        self.faults = <Fault*>self.structs(self.n_faults, sizeof(Fault))
        for k, fault in enumerate(design.faults):
            self.faults[k] = Fault(fault.least_short, fault.most_short, fault.least_open, fault.most_open,
                                   fault.unbalance, fault.like_system, fault.tolerated_short, fault.fused_short,
                                   fault.feedback, fault.whole_phase)
        self.signatures = self.complexes([*(fault.signature for fault in design.faults), *design.open_poles])

    cdef double complex _project(self, double complex* vector, int n_columns) noexcept nogil:
        """Take the first columns out of `vector`. Returns its factor on the last of them."""
        cdef double complex along = 0
        cdef int j, i
        for j in range(n_columns):
            along = 0
            for i in range(self.n_rows):
                along += conjugate(self.basis[j][i]) * vector[i]
            for i in range(self.n_rows):
                vector[i] -= along * self.basis[j][i]
        return along

    cdef void _weigh(self, const double complex* values, double complex* vector) noexcept nogil:
        cdef int i
        for i in range(self.n_rows):
            vector[i] = scaled(values[i], self.weights[i]) if i < self.n_inputs else 0

    cdef double norm(self, const double complex* vector) noexcept nogil:
        cdef double total = 1e-30
        cdef int i
        for i in range(self.n_rows):
            total += squared(vector[i])
        return total

    cdef double solve(self) noexcept nogil:
        """Fit the healthy bank with the weights and spreads as they stand."""
        cdef double per_length = 0.0
        cdef int j, i
        for j in range(N_COLUMNS):
            self._weigh(&self.columns[j * self.n_inputs], self.basis[j])
            if j < LEVEL:
                self.basis[j][self.n_inputs + j] = 1 / self.spreads[j]
            self._project(self.basis[j], j)
            per_length = 1 / sqrt(self.norm(self.basis[j]))
            for i in range(self.n_rows):
                self.basis[j][i] = scaled(self.basis[j][i], 0.0 if j == LEVEL and per_length > 1e3 else per_length)
        self.level_error, self._factor = per_length, 0
        self._weigh(self.measured, self.rest)
        self.level = scaled(self._project(self.rest, N_COLUMNS), per_length)
        self.healthy_misfit = self.norm(self.rest)
        return self.healthy_misfit

    cdef double fit_healthy(self, uint64_t left_out, double bus_unbalance) noexcept nogil:
        """Fit it with the errors that a bank and its transformers may have against the nameplate."""
        cdef double size, floor
        cdef int i
        for i in range(self.n_inputs):
            size = fmax(squared(self.measured[i]), squared(self.inputs[i].healthy))
            floor = self.inputs[i].floor * (1 + fmin(self.fault_pu, self._largest_pu))
            self.weights[i] = 1 / sqrt(TRANSFORMER_ERROR * TRANSFORMER_ERROR * size + floor * floor)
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
            self._largest_pu = fmax(self._largest_pu, magnitude(self.measured[c]))
        for k in range(self.n_faults):
            fit = self.fit_signature(k)
            if fit.misfit < least and magnitude(fit.change) > CERTAINTY * fit.error:
                least, self.fault_pu = fit.misfit, fmin(fit.size, self.faults[k].most_short) * self.faults[k].unbalance
        return BUS_UNBALANCE + SOURCE_REACTANCE * self.fault_pu

    cdef double complex reduce(self, int k, double complex* vector) noexcept nogil:
        """Give `vector` what the last healthy fit leaves of signature `k`. Returns what the level takes of it."""
        self._weigh(&self.signatures[k * self.n_inputs], vector)
        return scaled(self._project(vector, N_COLUMNS), self.level_error)

    cdef Fit fit_signature(self, int k, bint referenced=True) noexcept nogil:
        """Add signature `k` to the last healthy fit."""
        cdef double complex* rest = self._signature_rest
        cdef double complex size = 0, level, share = self.reduce(k, rest)
        cdef double energy = self.norm(rest)
        cdef Fit fit
        cdef int i
        for i in range(self.n_rows):
            size += conjugate(rest[i]) * self.rest[i]
        fit.factor = self._factor = size = scaled(size, 1 / energy)
        fit.misfit, fit.error = self.healthy_misfit - squared(size) * energy, 1 / sqrt(energy)
        fit.size = magnitude(size)
        if self.level_error > UNKNOWN_LEVEL_PU or not referenced:
            fit.change, fit.level = fit.size, NAN
        else:
            level = self.level - size * share
            fit.level = fmax(magnitude(level), 1e-9)
            fit.change = scaled(size * conjugate(level), 1 / (fit.level * fit.level))
            fit.error /= fit.level
        return fit

    cdef double bus_change(self, int column) noexcept nogil:
        """The size of a sequence's factor in the last fit."""
        cdef int row = self.n_inputs + column
        return self.spreads[column] * magnitude(self.rest[row] - self._factor * self._signature_rest[row])

    cdef double complex expected(self, int c) noexcept nogil:
        """What input `c`, left out of the last fit, should read."""
        return self.measured[c] - scaled(self.rest[c] - self._factor * self._signature_rest[c], 1 / self.weights[c])

    cdef bint has_failed(self, int c) noexcept nogil:
        """Whether input `c`, left out of the last fit, reads as a failed one does. The bank's own inputs die or
        are reversed, but do not read high: that is the bank."""
        cdef double complex expected = self.expected(c)
        if (self.clipped | self.doubted) >> c & 1:
            return True
        if self.inputs[c].on_bus:
            return magnitude(expected) < HIGHEST_BUS_PU
        return (dot(self.measured[c], expected) < 0.5 * squared(expected)
                and squared(self.measured[c]) < 2 * squared(expected))

    cdef bint is_open_pole(self, int k, double complex change) noexcept nogil:
        """Whether this change of signature `k`, an open pole's, is whole, and the inputs that it stops have stopped."""
        cdef double least
        cdef int c
        for c in range(self.n_inputs):
            least = OPEN_POLE_PU * OPEN_POLE_PU * squared(self.inputs[c].healthy)
            if ((self.phase_inputs & ~self.unusable) >> c & 1 and squared(self.measured[c]) > least
                    and squared(self.inputs[c].healthy + self.signatures[k * self.n_inputs + c]) < 0.01 * least):
                return False
        return magnitude(change - 1) < OPEN_POLE_RADIUS

    cdef bint is_harmless(self, uint64_t left_out, double misfit, double bus_unbalance) noexcept nogil:
        """Whether tolerated shorts, an open pole or one failed input explain the inputs as well as a fault with this
        misfit."""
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
            if fit.misfit < misfit and self.is_open_pole(k, fit.change):
                return True
        if self.unusable:
            # With two inputs left out and any bus allowed, nearly every fault would pass for harmless.
            bus_unbalance = BUS_UNBALANCE
        for c in range(self.n_inputs):
            if self.fit_healthy(bit(c), bus_unbalance) < misfit and self.has_failed(c):
                return True
        return False
