"""The stage that needs no history: it fits the phasors to the circuit that the nameplate gives.

The inputs are fitted, by weighted least squares, as a healthy bank on a nearly balanced bus plus a change of
capacitance at one place. That is a fault when the change is large and nothing harmless fits as well: an
unbalanced system, one failed input, or an open pole. Swapped or reversed inputs fit no fault.
Flashovers at two places need more evidence, and the backup delay.
An input with a wrong ratio moves alone, where a fault moves others too; that is an alarm.
A misfit is a sum of squares, in standard errors.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isinf, isnan, sqrt
from libc.stdint cimport uint64_t

from caprelay.core.numbers cimport conjugate, dot, magnitude, scaled, squared
from caprelay.core.stage cimport Context, Stage

cdef enum:
    # The columns of the healthy bank. All but the last have a row that keeps their factor near zero.
    REVERSE_SEQUENCE = 0
    ZERO_SEQUENCE = 1
    CURRENT_GAIN = 2
    LEVEL = 3
    N_COLUMNS = 4
    MOST_INPUTS = 61
    MOST_ROWS = MOST_INPUTS + LEVEL
    TICKS_PER_PASS = 2

INPUT_LIMIT = MOST_INPUTS

# Standard errors, per unit.
cdef double TRANSFORMER_ERROR = 0.02
cdef double BUS_UNBALANCE = 0.015
cdef double CURRENT_ERROR = 0.1  # common to all currents: the nameplate, the frequency and a skew against the voltages
cdef double SOURCE_REACTANCE = 0.04  # of the bank's, so a large fault unbalances the bus itself
cdef double ANY_UNBALANCE = 1.5  # wide enough for any fault on the system

cdef double CERTAINTY = 3.5  # standard errors by which a change must stand out
cdef double RIVAL_MARGIN = 4.0  # a harmless explanation wins unless its misfit is this much worse
cdef double FAULT_COSINE = 0.9  # a change of capacitance lies within 25 degrees of its signature
cdef double PAIR_COSINE = 0.8  # each of two shifts the neutral, which turns the other by up to 30 degrees
cdef double RESONANT_CHANGE = 2.0  # beyond it the source or a reactor may turn the fault's current
cdef double BOLTED_PU = 1.5  # a fault that draws this sequence current leaves the bus in any state
cdef double LEVEL_RANGE_PU = 0.3
cdef double HIGHEST_PHASE_PU = 1.15  # where only its height tells the fault from the system's unbalance
cdef double UNKNOWN_LEVEL_PU = 0.2  # with a larger standard error there is no reference for an angle
cdef double OPEN_POLE_RADIUS = 0.2
cdef double OPENING_S = 0.2  # until the last pole has cleared, an ungrounded bank follows it as in a flashover
cdef double DEAD_PU = 0.2
cdef double RATIO_COSINE = 0.97  # a wrong ratio leaves the angle within 14 degrees
cdef double RATIO_ALARM_S = 1.0
cdef double PROVING_S = 0.2
cdef double LIVE_PU = 0.5
cdef double LEFT_OUT = 1e-6  # a weight that leaves an input out of a fit, but still gives its residual


cdef struct Input:
    int channel
    double per_unit
    double floor  # the standard error that the capacitors' tolerance and noise give
    bint on_bus  # no fault of the bank changes it
    int ratio_flag  # -1 for one on the bus, or one that a healthy bank leaves at zero


cdef struct Hold:
    uint64_t inputs
    int slot  # set while one of them reads too low


cdef struct Fault:
    # Changes are factors on the signature. Those that trip lie between a least and a most of the same sign.
    double least_short
    double most_short
    double least_open
    double most_open
    double unbalance  # the sequence current that a change of 1 draws from the bus
    bint like_system  # an unbalanced bus can give the very same inputs
    double tolerated_short  # a smaller one is left to [stress], even where it reads as a fault elsewhere


cdef struct Fit:
    double misfit
    double size  # the factor on the signature
    double complex change  # the same, per unit of the level
    double error  # its standard error
    double level  # of the bus; NaN when there is no reference


cdef struct Verdict:
    double fast  # multiples of the least change that trips
    double slow


@cython.final
cdef class Nameplate(Stage):
    """`operate_slot` gets the larger of `nulled_slot` and the fast multiple, or the slow one once it has timed out."""

    cdef int _n_inputs
    cdef int _n_rows
    cdef int _n_faults
    cdef int _n_poles
    cdef Input* _inputs
    cdef Fault* _faults
    cdef double complex* _columns  # (N_COLUMNS, n_inputs)
    cdef double complex* _signatures  # (n_faults + n_poles, n_inputs)
    cdef int _nulled_slot
    cdef int _timed_out_slot
    cdef int _slow_slot
    cdef int _operate_slot
    cdef int _energised
    cdef double _opening_s  # what is left of it
    cdef int _countdown
    cdef int _next_suspect
    cdef int _first_of_pair
    cdef uint64_t _suspect  # the inputs that were left out when a fault last fitted
    cdef Verdict _verdict
    cdef double _fault_pu  # the sequence current of the likeliest fault. Tolerances show in proportion to it
    cdef double _margin  # standard errors added to each level
    cdef int _n_holds
    cdef Hold* _holds
    cdef int _proven_slot  # set once the inputs have been seen to agree on a live bank
    cdef double _sound_s
    cdef int _misread  # the input that has a wrong ratio, or -1
    cdef bint _reads_low
    cdef double _misread_s
    cdef uint64_t _doubted  # the inputs whose ratio alarm is up

    cdef double complex _measured[MOST_INPUTS]
    cdef uint64_t _unusable
    cdef uint64_t _clipped
    # The last fit of the healthy bank, and then of a signature.
    cdef double _weights[MOST_INPUTS]
    cdef double complex _basis[N_COLUMNS][MOST_ROWS]
    cdef double complex _rest[MOST_ROWS]
    cdef double complex _signature_rest[MOST_ROWS]
    cdef double complex _residual[MOST_ROWS]
    cdef double complex _level
    cdef double _level_error
    cdef double _healthy_misfit

    def __init__(self, Context context, design, channels, int nulled_slot, int timed_out_slot, int slow_slot,
                 int operate_slot, int energised_flag, int proven_slot, ratio_flags, holds):
        Stage.__init__(self, context)
        self._n_inputs, self._n_faults, self._n_poles = len(channels), len(design.faults), len(design.open_poles)
        if self._n_inputs > MOST_INPUTS:
            raise ValueError("too many inputs")
        self._n_rows = self._n_inputs + LEVEL
        self._inputs = <Input*>self.doubles(self._n_inputs * (sizeof(Input) // sizeof(double) + 1))
        for c, channel in enumerate(channels):
            self._inputs[c] = Input(channel, 1 / design.bases[c], design.floors[c], design.on_bus[c], ratio_flags[c])
        self._n_holds, self._proven_slot, self._misread = len(holds), proven_slot, -1
        self._holds = <Hold*>self.doubles((self._n_holds + 1) * (sizeof(Hold) // sizeof(double) + 1))
        for k, (inputs, slot) in enumerate(holds):
            self._holds[k] = Hold(inputs, slot)
        self._faults = <Fault*>self.doubles(self._n_faults * (sizeof(Fault) // sizeof(double) + 1))
        for k, fault in enumerate(design.faults):
            self._faults[k] = Fault(fault.least_short, fault.most_short, fault.least_open, fault.most_open,
                                    fault.unbalance, fault.like_system, fault.tolerated_short)
        self._columns = self.complexes(design.columns)
        self._signatures = self.complexes([*(fault.signature for fault in design.faults), *design.open_poles])
        self._nulled_slot, self._timed_out_slot = nulled_slot, timed_out_slot
        self._slow_slot, self._operate_slot, self._energised = slow_slot, operate_slot, energised_flag

    cdef double complex _project(self, double complex* vector, int n_columns) noexcept nogil:
        """Take the first columns out of `vector`. Returns its factor on the last of them."""
        cdef double complex along = 0
        cdef int j, i
        for j in range(n_columns):
            along = 0
            for i in range(self._n_rows):
                along += conjugate(self._basis[j][i]) * vector[i]
            for i in range(self._n_rows):
                vector[i] -= along * self._basis[j][i]
        return along

    cdef void _weigh(self, const double complex* values, double complex* vector) noexcept nogil:
        cdef int i
        for i in range(self._n_rows):
            vector[i] = scaled(values[i], self._weights[i]) if i < self._n_inputs else 0

    cdef double _norm(self, const double complex* vector) noexcept nogil:
        cdef double total = 1e-30
        cdef int i
        for i in range(self._n_rows):
            total += squared(vector[i])
        return total

    cdef double _fit_healthy(self, uint64_t left_out, double bus_unbalance) noexcept nogil:
        cdef const double complex* healthy = &self._columns[LEVEL * self._n_inputs]
        cdef double size, floor, per_length = 0.0
        cdef int j, i
        for i in range(self._n_inputs):
            size = fmax(squared(self._measured[i]), squared(healthy[i]))
            floor = self._inputs[i].floor * (1 + self._fault_pu)
            self._weights[i] = 1 / sqrt(TRANSFORMER_ERROR * TRANSFORMER_ERROR * size + floor * floor)
            if (left_out | self._unusable) >> i & 1:
                self._weights[i] *= LEFT_OUT
        for j in range(N_COLUMNS):
            self._weigh(&self._columns[j * self._n_inputs], self._basis[j])
            if j < LEVEL:
                self._basis[j][self._n_inputs + j] = 1 / (CURRENT_ERROR if j == CURRENT_GAIN else bus_unbalance)
            self._project(self._basis[j], j)
            per_length = 1 / sqrt(self._norm(self._basis[j]))
            for i in range(self._n_rows):
                self._basis[j][i] = scaled(self._basis[j][i], 0.0 if j == LEVEL and per_length > 1e3 else per_length)
        self._level_error = per_length
        self._weigh(self._measured, self._rest)
        self._level = scaled(self._project(self._rest, N_COLUMNS), per_length)
        for i in range(self._n_inputs):
            self._residual[i] = self._rest[i]
        self._healthy_misfit = self._norm(self._rest)
        return self._healthy_misfit

    cdef bint _is_sound(self, uint64_t left_out) noexcept nogil:
        self._fault_pu = 0.0
        return self._fit_healthy(left_out, BUS_UNBALANCE) < CERTAINTY * CERTAINTY

    cdef Fit _fit_signature(self, int k, bint referenced=True) noexcept nogil:
        """Add signature `k` to the last healthy fit."""
        cdef double complex* rest = self._signature_rest
        cdef double complex size = 0, level, share
        cdef double energy
        cdef Fit fit
        cdef int i
        self._weigh(&self._signatures[k * self._n_inputs], rest)
        share = scaled(self._project(rest, N_COLUMNS), self._level_error)
        energy = self._norm(rest)
        for i in range(self._n_rows):
            size += conjugate(rest[i]) * self._rest[i]
        size = scaled(size, 1 / energy)
        for i in range(self._n_inputs):
            self._residual[i] = self._rest[i] - size * rest[i]
        fit.misfit, fit.error = self._healthy_misfit - squared(size) * energy, 1 / sqrt(energy)
        fit.size = magnitude(size)
        if self._level_error > UNKNOWN_LEVEL_PU or not referenced:
            fit.change, fit.level = fit.size, NAN
        else:
            level = self._level - size * share
            fit.level = fmax(magnitude(level), 1e-9)
            fit.change = scaled(size * conjugate(level), 1 / (fit.level * fit.level))
            fit.error /= fit.level
        return fit

    cdef double complex _expected(self, int c) noexcept nogil:
        """What input `c`, left out of the last fit, should read."""
        return self._measured[c] - scaled(self._residual[c], 1 / self._weights[c])

    cdef bint _has_failed(self, int c) noexcept nogil:
        """Whether input `c`, left out of the last fit, reads as a failed one does. The bank's own inputs die or
        are reversed, but do not read high: that is the bank."""
        cdef double complex expected = self._expected(c)
        if self._inputs[c].on_bus or (self._clipped | self._doubted) >> c & 1:
            return True
        return (dot(self._measured[c], expected) < 0.5 * squared(expected)
                and squared(self._measured[c]) < 2 * squared(expected))

    cdef double _multiple(self, const Fault* fault, const Fit* fit, double bus_unbalance) noexcept nogil:
        """The change over the least that trips; 0 for one that no such fault can give."""
        cdef double size = magnitude(fit.change), sure = CERTAINTY * fit.error, spare = self._margin * fit.error
        cdef double short = size / (fmax(fault.least_short, sure) + spare) if size < fault.most_short else 0.0
        cdef double opened = size / (fmax(fault.least_open, sure) + spare) if size < fault.most_open else 0.0
        if fit.misfit > CERTAINTY * CERTAINTY + 2 * self._n_inputs:
            return 0.0
        if bus_unbalance == ANY_UNBALANCE:
            return short if size * fault.unbalance > BOLTED_PU / 2 else 0.0
        if isnan(fit.level):
            return fmax(short, opened)
        if fabs(fit.level - 1) > LEVEL_RANGE_PU + 3 * (bus_unbalance - BUS_UNBALANCE):
            return 0.0
        if fit.change.real > FAULT_COSINE * size or (isinf(fault.most_short) and size > RESONANT_CHANGE):
            return short
        return opened if fit.change.real < -FAULT_COSINE * size else 0.0

    cdef double _likeliest_fault_pu(self) noexcept nogil:
        cdef double least = INFINITY, current_pu = 0.0
        cdef Fit fit
        cdef int k
        for k in range(self._n_faults):
            fit = self._fit_signature(k)
            if fit.misfit < least and magnitude(fit.change) > CERTAINTY * fit.error:
                least, current_pu = fit.misfit, fmin(fit.size, self._faults[k].most_short) * self._faults[k].unbalance
        return current_pu

    cdef bint _is_harmless(self, uint64_t left_out, double misfit, double bus_unbalance) noexcept nogil:
        """Whether tolerated shorts, an open pole or one failed input explain the inputs as well as a fault with this
        misfit."""
        cdef Fit fit
        cdef int k, c
        misfit += RIVAL_MARGIN
        self._fit_healthy(left_out, bus_unbalance)
        for k in range(self._n_faults):
            if self._faults[k].tolerated_short:
                fit = self._fit_signature(k)
                if (fit.misfit < misfit and FAULT_COSINE * magnitude(fit.change) < fit.change.real
                        < self._faults[k].tolerated_short):
                    return True
        for k in range(self._n_faults, self._n_faults + self._n_poles):
            fit = self._fit_signature(k)
            if fit.misfit < misfit and magnitude(fit.change - 1) < OPEN_POLE_RADIUS:
                return True
        if self._unusable:
            # With two inputs left out and any bus allowed, nearly every fault would pass for harmless.
            bus_unbalance = BUS_UNBALANCE
        for c in range(self._n_inputs):
            if self._fit_healthy(<uint64_t>1 << c, bus_unbalance) < misfit and self._has_failed(c):
                return True
        return False

    cdef Verdict _judge(self, uint64_t left_out) noexcept nogil:
        cdef double multiple, largest = 0.0, bus_unbalance
        cdef const Fault* fault = self._faults
        cdef bint credible, lacks_unbalance_input = False
        cdef Fit fit, best
        cdef int k, c
        if self._is_sound(left_out):
            return Verdict(0.0, 0.0)
        self._fault_pu = self._likeliest_fault_pu()
        bus_unbalance = BUS_UNBALANCE + SOURCE_REACTANCE * self._fault_pu
        if self._fault_pu > BOLTED_PU:
            bus_unbalance = ANY_UNBALANCE
        self._fit_healthy(left_out, bus_unbalance)
        best = Fit(INFINITY, 0.0, 0, 0.0, NAN)
        for k in range(self._n_faults):
            fit = self._fit_signature(k, bus_unbalance < ANY_UNBALANCE)
            multiple = self._multiple(&self._faults[k], &fit, bus_unbalance)
            credible = multiple > 1 and fit.misfit < best.misfit
            for c in range(self._n_inputs):
                if credible and left_out >> c & 1:
                    credible = self._has_failed(c)
            if credible:
                best, largest, fault = fit, multiple, &self._faults[k]
        if not largest or self._is_harmless(left_out, best.misfit, bus_unbalance):
            return Verdict(0.0, 0.0)
        if self._fit_healthy(left_out, ANY_UNBALANCE) > best.misfit + RIVAL_MARGIN:
            return Verdict(largest, largest)
        # These inputs cannot rule out the system, so only time can. An input that was left out may still do so,
        # but one without samples must not hold the trip back for ever.
        if self._unusable or self._fit_healthy(0, ANY_UNBALANCE) > best.misfit + RIVAL_MARGIN:
            return Verdict(0.0, largest)
        for c in range(self._n_inputs):
            if left_out >> c & 1 and self._columns[LEVEL * self._n_inputs + c] == 0:
                lacks_unbalance_input = True
        # A system's faults lower its voltages, and do not raise one alone for seconds.
        if (fault.like_system or lacks_unbalance_input) and (
                isnan(best.level) or best.level * (1 + 2 * fault.unbalance * best.change.real) > HIGHEST_PHASE_PU):
            return Verdict(0.0, largest)
        return Verdict(0.0, 0.0)

    cdef bint _is_shown_twice(self) noexcept nogil:
        """Whether the unbalance inputs and the phases' own inputs each show, without the others, that the bank is
        not sound. No error in one kind of input can do that."""
        cdef uint64_t unbalance = 0, phases = 0
        cdef int c
        for c in range(self._n_inputs):
            unbalance |= <uint64_t>(self._columns[LEVEL * self._n_inputs + c] == 0) << c
            phases |= <uint64_t>(self._inputs[c].ratio_flag >= 0) << c
        return not self._is_sound(unbalance) and self._fit_healthy(phases, ANY_UNBALANCE) > CERTAINTY * CERTAINTY

    cdef double _pair_multiple(self, int k, double complex change, double error) noexcept nogil:
        cdef double size = magnitude(change)
        if not (CERTAINTY * error < size < self._faults[k].most_short and change.real > PAIR_COSINE * size):
            return NAN
        return size / self._faults[k].least_short

    cdef double _judge_pairs(self, int k) noexcept nogil:
        """The multiple for flashovers at place `k` and at one other, or 0."""
        cdef double complex first[MOST_ROWS]
        cdef double complex* second = self._signature_rest
        cdef double complex share_k, share_m, overlap, along_k, along_m, size_k, size_m, level, per_level
        cdef double energy_k, energy_m, determinant, misfit, multiple_k, multiple_m, bus_unbalance, height
        cdef double least = CERTAINTY * CERTAINTY + 2 * self._n_inputs, largest = 0.0
        cdef Fit fit
        cdef int m, i
        for m in range(self._n_faults):
            if self._faults[m].tolerated_short:  # these read as flashovers elsewhere
                return 0.0
        if self._unusable or self._doubted or not self._is_shown_twice():
            return 0.0
        self._fit_healthy(0, BUS_UNBALANCE)
        self._fault_pu = self._likeliest_fault_pu()
        bus_unbalance = BUS_UNBALANCE + SOURCE_REACTANCE * self._fault_pu
        self._fit_healthy(0, bus_unbalance)
        if self._level_error > UNKNOWN_LEVEL_PU:
            return 0.0
        self._weigh(&self._signatures[k * self._n_inputs], first)
        share_k = scaled(self._project(first, N_COLUMNS), self._level_error)
        energy_k = self._norm(first)
        for m in range(self._n_faults):
            self._weigh(&self._signatures[m * self._n_inputs], second)
            share_m = scaled(self._project(second, N_COLUMNS), self._level_error)
            energy_m, overlap, along_k, along_m = self._norm(second), 0, 0, 0
            for i in range(self._n_rows):
                overlap += conjugate(first[i]) * second[i]
                along_k += conjugate(first[i]) * self._rest[i]
                along_m += conjugate(second[i]) * self._rest[i]
            determinant = energy_k * energy_m - squared(overlap)
            if determinant < 1e-6 * energy_k * energy_m:  # the inputs cannot tell the two places apart
                continue
            size_k = scaled(scaled(along_k, energy_m) - overlap * along_m, 1 / determinant)
            size_m = scaled(scaled(along_m, energy_k) - conjugate(overlap) * along_k, 1 / determinant)
            misfit = self._healthy_misfit - dot(size_k, along_k) - dot(size_m, along_m)
            level = self._level - size_k * share_k - size_m * share_m
            height = magnitude(level)
            if misfit > least or fabs(height - 1) > LEVEL_RANGE_PU:
                continue
            per_level = scaled(conjugate(level), 1 / (height * height))
            multiple_k = self._pair_multiple(k, size_k * per_level, sqrt(energy_m / determinant) / height)
            multiple_m = self._pair_multiple(m, size_m * per_level, sqrt(energy_k / determinant) / height)
            if not isnan(multiple_k + multiple_m) and fmax(multiple_k, multiple_m) > 1:
                least, largest = misfit, fmax(multiple_k, multiple_m)
        if not largest or self._is_harmless(0, least, bus_unbalance):
            return 0.0
        # One change of capacitance that fits as well has been judged already, and found too small.
        self._fit_healthy(0, bus_unbalance)
        for m in range(self._n_faults):
            fit = self._fit_signature(m)
            if fit.misfit < least + RIVAL_MARGIN and fabs(fit.change.real) > FAULT_COSINE * magnitude(fit.change):
                return 0.0
        return largest

    cdef int _worst_input(self) noexcept nogil:
        """Of the inputs that have a ratio to check, the one whose absence would improve the last healthy fit most."""
        cdef double freedom, gain, most = 0.0
        cdef int worst = -1, c, j
        for c in range(self._n_inputs):
            if self._inputs[c].ratio_flag >= 0 and not self._unusable >> c & 1:
                freedom = 1.0
                for j in range(N_COLUMNS):
                    freedom -= squared(self._basis[j][c])
                gain = squared(self._rest[c]) / fmax(freedom, 1e-6)
                if gain > most:
                    worst, most = c, gain
        return worst

    cdef bint _a_fault_fits(self, uint64_t dead, double misfit, double bus_unbalance) noexcept nogil:
        """Whether a change at one place fits as well as this misfit. With `dead` inputs, only one that can trip."""
        cdef Fit fit
        cdef int k
        self._fit_healthy(dead, bus_unbalance)
        for k in range(self._n_faults):
            fit = self._fit_signature(k)
            if fit.misfit < misfit + RIVAL_MARGIN and not (
                    dead and isinf(self._faults[k].least_open) and fit.change.real < 0):
                return True
        return False

    cdef int _find_misread(self, double bus_unbalance, bint proven) noexcept nogil:
        """The input whose ratio alone explains what no fault does, or -1."""
        cdef double complex expected
        cdef double misfit, size
        cdef int c, witness
        self._fault_pu = 0.0
        misfit = self._fit_healthy(0, bus_unbalance)
        c = self._worst_input()
        if c < 0 or misfit < RIVAL_MARGIN or self._clipped:
            return -1
        size, misfit = misfit, self._fit_healthy(<uint64_t>1 << c, bus_unbalance)
        if misfit > fmin(CERTAINTY * CERTAINTY, size - RIVAL_MARGIN):
            return -1
        expected, size = self._expected(c), magnitude(self._measured[c])
        self._reads_low = size < magnitude(expected)
        if (size < DEAD_PU * magnitude(expected)
                or dot(self._measured[c], expected) < RATIO_COSINE * size * magnitude(expected)):
            return -1
        # A transformer that was right does not start to read high, but a fault to ground adds current.
        if (proven and not self._reads_low) or self._a_fault_fits(0, misfit, bus_unbalance):
            return -1
        # An unbalance input that has died reads as on a sound bank, and must not excuse a fault in service.
        for witness in range(self._n_inputs if proven else 0):
            if self._columns[LEVEL * self._n_inputs + witness] == 0 and self._a_fault_fits(
                    <uint64_t>1 << witness, misfit, bus_unbalance):
                return -1
        return c

    cdef void _check_ratios(self, bint search, bint proven) noexcept nogil:
        self._misread = self._find_misread(BUS_UNBALANCE, proven) if search else -1
        if search and self._misread < 0:
            self._misread = self._find_misread(ANY_UNBALANCE, proven)
        if self._misread >= 0:
            self._unusable |= <uint64_t>1 << self._misread

    cdef void _supervise(self, bint sound) noexcept nogil:
        """Leave out an input with a wrong ratio, and keep its alarm up until all the inputs agree. It follows
        `_is_sound`, whose answer it takes."""
        cdef double pass_s = TICKS_PER_PASS * self.measurement.tick_s
        cdef bint live = magnitude(self._level) > LIVE_PU and not self._unusable
        cdef int before = self._misread, c, k
        # The stage with a null picks up on less than the nameplate can be sure of.
        self._check_ratios(not sound or before >= 0 or self.signals[self._nulled_slot] > 1,
                           self.signals[self._proven_slot] != 0)
        self._misread_s = self._misread_s + pass_s if self._misread == before and before >= 0 else 0.0
        self._sound_s = self._sound_s + pass_s if sound and live and self._misread < 0 else 0.0
        if self._misread_s > RATIO_ALARM_S:
            self.signals[self._inputs[self._misread].ratio_flag] = 1.0
        if self._sound_s > PROVING_S:
            self.signals[self._proven_slot] = 1.0
        self._doubted = 0
        for c in range(self._n_inputs):
            if self._inputs[c].ratio_flag >= 0:
                if self._sound_s > PROVING_S:
                    self.signals[self._inputs[c].ratio_flag] = 0.0
                self._doubted |= <uint64_t>(self.signals[self._inputs[c].ratio_flag] != 0) << c
        for k in range(self._n_holds):
            self.signals[self._holds[k].slot] = (self._misread >= 0 and self._reads_low
                                                 and self._holds[k].inputs >> self._misread & 1)

    cdef uint64_t _suspects(self, int turn) noexcept nogil:
        """Each input in turn, and after the last all the dead bus VTs together."""
        cdef uint64_t dead = 0
        cdef int c
        if turn < self._n_inputs:
            return <uint64_t>1 << turn
        for c in range(self._n_inputs):
            if self._inputs[c].on_bus and (magnitude(self._measured[c])
                                           < DEAD_PU * magnitude(self._columns[LEVEL * self._n_inputs + c])):
                dead |= <uint64_t>1 << c
        return dead

    cdef void _pass(self) noexcept nogil:
        """One more suspect is tried at each pass, which bounds the time that a pass takes."""
        cdef uint64_t suspect
        cdef bint sound = self._is_sound(0)
        self._supervise(sound)
        if sound or (self._misread >= 0 and self._is_sound(0)):
            self._verdict = Verdict(0.0, 0.0)
            return
        self._verdict = self._judge(0)
        if self._verdict.slow:
            return
        if self._suspect:
            # The dead VTs of a moment ago may be back, and must not be left out for nothing.
            suspect = self._suspect
            if suspect & (suspect - 1):
                suspect = self._suspects(self._n_inputs)
            self._verdict = self._judge(suspect)
        if not self._verdict.slow:
            self._next_suspect = (self._next_suspect + 1) % (self._n_inputs + 1)
            suspect = self._suspects(self._next_suspect)
            self._verdict = self._judge(suspect)
            if self._verdict.slow:
                self._suspect = suspect
        if not self._verdict.slow and self._n_faults:
            self._verdict.slow = self._judge_pairs(self._first_of_pair)
            if not self._verdict.slow:
                self._first_of_pair = (self._first_of_pair + 1) % self._n_faults

    cdef void _measure(self) noexcept nogil:
        cdef int c, channel
        self._unusable = self._clipped = 0
        for c in range(self._n_inputs):
            channel = self._inputs[c].channel
            self._measured[c] = scaled(self.measurement.phasor[channel], self._inputs[c].per_unit)
            self._unusable |= <uint64_t>(self.measurement.unusable_samples[channel] != 0) << c
            self._clipped |= <uint64_t>(self.measurement.clipped_samples[channel] != 0) << c

    cdef void tick(self) noexcept nogil:
        cdef double own, largest, nulled = self.signals[self._nulled_slot]
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown = TICKS_PER_PASS
            self._measure()
            if self._unusable == (<uint64_t>1 << self._n_inputs) - 1:
                self._verdict = Verdict(NAN, NAN)
            else:
                self._pass()
        self.signals[self._slow_slot] = self._verdict.slow
        own = self._verdict.slow if self.signals[self._timed_out_slot] else self._verdict.fast
        if self.signals[self._energised]:
            self._opening_s = OPENING_S
        elif self._opening_s > 0:
            self._opening_s -= self.measurement.tick_s
            own = 0.0
        largest = fmax(nulled, own)
        # A stage without a measurement holds the timer, unless the other has picked up.
        self.signals[self._operate_slot] = NAN if isnan(nulled + own) and not largest > 1 else largest

    def study(self, phasors, double margin, bint has_history):
        """The fast and the slow multiple for steady primary phasors, with each level `margin` standard errors up.

        It is for a stage that is not running.
        """
        cdef Verdict verdict
        cdef int turn
        for c, phasor in enumerate(phasors):
            self._measured[c] = phasor * self._inputs[c].per_unit
        self._unusable, self._clipped, self._margin = 0, 0, margin
        self._check_ratios(not self._is_sound(0), has_history)
        verdict = self._judge(0)
        for turn in range(self._n_inputs + 1):
            if not verdict.slow:
                verdict = self._judge(self._suspects(turn))
        self._margin = 0.0
        return verdict.fast, verdict.slow
