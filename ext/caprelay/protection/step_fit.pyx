"""Fits a block of averaged phasors as an earlier block on any bus, plus a step of capacitance at one place.

That is a fault when it stands out of the measured noise and of the bus's own movement, when it overstresses healthy
units, and when no lesser failure elsewhere reads the same.
"""

cimport cython
from libc.math cimport INFINITY, fabs, fmax, fmin, isinf, isnan, sqrt

from caprelay.core.numbers cimport conjugate, dot, magnitude, rectangular, scaled, squared
from caprelay.protection.circuit_fit cimport (
    ANY_UNBALANCE, CURRENT_GAIN, IN_LINE_COSINE, LEVEL, REVERSE_SEQUENCE, RIVAL_MARGIN, ZERO_SEQUENCE, Input, bit,
)

cdef enum:
    TICKS_PER_SEARCH = 30  # the places are shared out over at most this many ticks

# Standard errors, per unit of what each comment names.
cdef double GAIN_WANDER = 1.5e-4  # an input
cdef double LEAST_ERROR = 0.01  # an input's standard error against the nameplate
cdef double RATIO_ERROR = 0.03  # the input's own step
cdef double LINEARITY = 0.01  # a change of the bus's level
cdef double CVT_RESPONSE = 0.7  # a change of frequency, in a bus VT
cdef double REACTOR_RESPONSE = 0.3  # the same, in the bank's own inputs
cdef double CURRENT_RESPONSE = 1.5  # the same, common to all currents
cdef double BUS_RESTRAINT = 0.7  # a change of the bus's unbalance, which is also what a step in one VT looks like
cdef double SIZE_ERROR = 0.06  # the step
cdef double ANGLE_ERROR = 0.15  # the step, across it: currents may be recorded later than voltages

cdef double CERTAINTY = 5.0  # standard errors by which a step must stand out
cdef double MOST_OFF_SHAPE = 9.0  # the misfit that a step's size and angle may add
cdef double CALM_PU = 0.05  # a block that has moved more does not become the reference
cdef double CALM_FREQUENCY_PU = 0.003
# The weakest source, per unit of the bank's reactance. What the step's own current drops in it does not restrain.
cdef double SOURCE_PU = 0.1
cdef double ZERO_SEQUENCE_SOURCE_PU = 0.3
cdef double LIKELY_BUS_CHANGE_PU = 0.05


cdef double _off_shape(double complex change, double error, double complex feedback, double least,
                       double most) noexcept nogil:
    """The misfit between a change and the nearest that a share between these two, of one sign, can give."""
    cdef double size = magnitude(change), per_share
    cdef double complex off
    if not size > 1e-12 or not fabs(least) < fabs(most):
        return INFINITY
    per_share = (1 / change - feedback).real * (1 if most > 0 else -1)
    per_share = fmin(fmax(per_share, fmax(1 / fabs(most), 1e-6)), 1 / fmax(fabs(least), 1e-6))
    off = scaled((1 / (feedback + (per_share if most > 0 else -per_share)) - change) * conjugate(change), 1 / size)
    return (off.real * off.real / (error * error + SIZE_ERROR * SIZE_ERROR * size * size)
            + off.imag * off.imag / (error * error + ANGLE_ERROR * ANGLE_ERROR * size * size))


cdef double _beyond(double complex change, double complex most) noexcept nogil:
    """How far a change of the bus is from any that a source can give. `most` is the drop in its largest reactance."""
    cdef double complex source_pu, nearest
    if not squared(most) > 1e-24:
        return magnitude(change)
    source_pu = nearest = change / most
    if source_pu.imag > 0:
        nearest = fmax(source_pu.real, 0.0)
    elif source_pu.real + source_pu.imag < 0:  # it would have more resistance than reactance
        nearest = scaled(rectangular(1.0, -1.0), fmax(source_pu.real - source_pu.imag, 0.0) / 2)
    return magnitude(most * (source_pu - scaled(nearest, 1 / fmax(magnitude(nearest), 1.0))))


@cython.final
cdef class StepFit(Owner):
    def __init__(self, design, channels, bint switches_unseen):
        self.fit, self._switches_unseen = CircuitFit(design, channels), switches_unseen
        self._shares = <Shares*>self.doubles([fault.shares for fault in design.faults])
        self._reactions = self.complexes([fault.reaction for fault in design.faults])
        for c in range(len(channels)):
            self.per_healthy[c] = 1 / self.fit.inputs[c].healthy if self.fit.inputs[c].healthy != 0 else 0

    cdef void compare(self, Block* now, Block* reference, uint64_t left_out) noexcept nogil:
        """Start a comparison, which `work` carries out."""
        self.task, self._now, self._reference, self._left_out = COMPARE, now, reference, left_out

    cdef double rise(self) noexcept nogil:
        """Of the bus's level, by the live inputs that both blocks have."""
        cdef double now = 1e-30, before = 1e-30
        cdef int c
        for c in range(self.fit.n_inputs):
            if self._switches_unseen and not self.fit.inputs[c].on_bus:  # a step must not pass for switching
                continue
            if self._now.readings[c].variance >= 0 and self._reference.readings[c].variance >= 0:
                now += magnitude(self._now.readings[c].mean * self.per_healthy[c]) * self._now.level
                before += magnitude(self._reference.readings[c].mean * self.per_healthy[c]) * self._reference.level
        return fabs(now / before - 1)

    cdef double least_variance(self, int c, const Reading* reading) noexcept nogil:
        """That of a reading, with what even a quiet input wanders."""
        return (reading.variance + GAIN_WANDER * GAIN_WANDER * squared(reading.mean)
                + LEAST_ERROR * LEAST_ERROR * self.fit.inputs[c].floor * self.fit.inputs[c].floor)

    cdef void _allow_for_errors(self) noexcept nogil:
        """Set the fit's columns and the inputs' variances, and find whether the block is calm."""
        cdef double slip = fabs(self._now.frequency_pu - self._reference.frequency_pu), moved = 0.0, gain, least
        cdef double rise = self.rise()
        cdef const Reading* now
        cdef const Reading* before
        cdef const Input* given
        cdef int n = self.fit.n_inputs, c
        for c in range(n):
            now, before = &self._now.readings[c], &self._reference.readings[c]
            if now.variance < 0 or before.variance < 0:
                self._left_out |= bit(c)
            else:
                moved = fmax(moved, squared((now.mean - before.mean) * self.per_healthy[c]))
        self._steady = slip < CALM_FREQUENCY_PU
        for c in range(n):
            given, now, before = &self.fit.inputs[c], &self._now.readings[c], &self._reference.readings[c]
            gain = GAIN_WANDER + LINEARITY * rise + slip * (CVT_RESPONSE if given.on_bus else REACTOR_RESPONSE)
            least = gain * gain * squared(before.mean) + given.floor * given.floor * (LEAST_ERROR * LEAST_ERROR + moved)
            self._variances[c] = (least + now.variance + before.variance
                                  + RATIO_ERROR * RATIO_ERROR * squared(now.mean - before.mean))
            self._steady &= before.variance < 0 or now.variance <= CALM_VARIANCE * (before.variance + least)
            if given.healthy != 0:
                self.fit.measured[c], self.fit.columns[LEVEL * n + c] = now.mean, before.mean
            else:  # with VTs lacking the level is free, and must not take a step away with the standing unbalance
                self.fit.measured[c] = now.mean - before.mean
                self._variances[c] += moved * squared(before.mean)
                if given.on_bus:  # a dead broken delta would deny what the step itself does to the bus
                    self._variances[c] += moved * SOURCE_PU * SOURCE_PU
            self.fit.columns[CURRENT_GAIN * n + c] = before.mean if given.is_current else 0
        self.fit.take_columns()
        self.calm = self._steady and fmax(sqrt(moved), rise) < CALM_PU
        self.fit.spreads[REVERSE_SEQUENCE] = self.fit.spreads[ZERO_SEQUENCE] = ANY_UNBALANCE
        self.fit.spreads[CURRENT_GAIN] = GAIN_WANDER + CURRENT_RESPONSE * slip

    cdef double _solve(self, uint64_t left_out, double restraint) noexcept nogil:
        cdef int n = self.fit.n_inputs, c
        for c in range(n):
            self.fit.weights[c] = 0.0 if left_out >> c & 1 else 1 / (self._variances[c] + restraint * restraint * (
                squared(scaled(self.fit.columns[REVERSE_SEQUENCE * n + c], self._bus_changes[REVERSE_SEQUENCE]))
                + squared(scaled(self.fit.columns[ZERO_SEQUENCE * n + c], self._bus_changes[ZERO_SEQUENCE]))))
        return self.fit.solve()

    cdef Fit _fit_step(self, int k) noexcept nogil:
        """Where the fit cannot find the bus's level, as with one VT, the blocks' own level and angle serve."""
        cdef Fit fit = self.fit.fit_signature(k)
        fit.change = scaled(fit.factor if isnan(fit.level) else fit.change, self._reference.level)
        return fit

    cdef double _off_safe(self, int k, const Fit* fit) noexcept nogil:
        """An external fuse that blows also takes away what its unit's shorted elements had added."""
        cdef double complex feedback = self.fit.faults[k].feedback
        cdef double safe_open = fmin(self._shares[k].safe_open + self._reference.shorted, 1.0)
        return fmin(_off_shape(fit.change, fit.error, feedback, 0.0, self._shares[k].safe_short),
                    _off_shape(fit.change, fit.error, feedback, 0.0, -safe_open))

    cdef void _try_place(self, int k) noexcept nogil:
        """Note how far the bus has moved, if a step at `k` is the likeliest so far. A failure that overstresses nothing
        is left to the locator, and must not add up with the next."""
        cdef Fit fit = self._fit_step(k)
        cdef double complex feedback = self.fit.faults[k].feedback
        cdef double complex reverse = self.fit.bus_change(REVERSE_SEQUENCE), zero = self.fit.bus_change(ZERO_SEQUENCE)
        cdef double other_reverse = _beyond(reverse, scaled(fit.factor * self._reactions[2 * k], SOURCE_PU))
        cdef double other_zero = _beyond(zero, scaled(fit.factor * self._reactions[2 * k + 1], ZERO_SEQUENCE_SOURCE_PU))
        cdef double moved = squared(reverse) + squared(zero) + 1e-30
        # A step is likelier if it also explains why the bus moved with it.
        cdef double misfit = (fit.misfit + moved / LIKELY_BUS_CHANGE_PU ** 2
                              + RIVAL_MARGIN * (other_reverse * other_reverse + other_zero * other_zero) / moved
                              + fmin(_off_shape(fit.change, fit.error, feedback, 0.0, INFINITY),
                                     _off_shape(fit.change, fit.error, feedback, 0.0, -1.0)))
        if (self._steady and fmax(magnitude(reverse), magnitude(zero)) < CALM_PU
                and fit.misfit + self._off_safe(k, &fit) < self.fit.most_misfit):
            self.calm = True
        # The restraint that follows would also excuse an input that contradicts the step.
        if misfit < self._misfit and fit.misfit < 2 * self.fit.most_misfit:
            self._misfit = misfit
            self._bus_changes[REVERSE_SEQUENCE], self._bus_changes[ZERO_SEQUENCE] = other_reverse, other_zero

    cdef void _judge_place(self, int k) noexcept nogil:
        cdef Fit fit = self._fit_step(k)
        cdef double complex feedback
        cdef const Shares* shares
        cdef double size = magnitude(fit.change), least, most, off
        if k >= self.fit.n_faults:
            if self.fit.is_open_pole(k, &fit):
                self._safe_misfit = fmin(self._safe_misfit, fit.misfit)
            return
        shares, feedback = &self._shares[k], self.fit.faults[k].feedback
        self._safe_misfit = fmin(self._safe_misfit, fit.misfit + self._off_safe(k, &fit))
        self._fused_misfit = fmin(self._fused_misfit,
                                  fit.misfit + _off_shape(fit.change, fit.error, feedback, 0.0, shares.fused_short))
        if size < CERTAINTY * fit.error or fit.misfit > self.fit.most_misfit:
            return
        least, most = shares.least_short, INFINITY
        off = _off_shape(fit.change, fit.error, feedback, least, most)
        if not off < MOST_OFF_SHAPE:
            least, most = -shares.least_open - self._reference.shorted, -1.0
            off = _off_shape(fit.change, fit.error, feedback, least, most)
        if off < MOST_OFF_SHAPE and fit.misfit + off < self._misfit:
            size *= magnitude(feedback + 1 / least)
            if size > 1:
                self._misfit, self.multiple, self.size = fit.misfit + off, size, magnitude(fit.change)
                self._beyond_fuses = most < 0 and self.size > self.fit.faults[k].most_fused

    cdef bint _has_shrunk(self, int c) noexcept nogil:
        """Whether an unbalance input has only lost a part of its standing signal, as one that sags does. So may a
        phase's CT or tap, if it has lost more than blown fuses take."""
        cdef uint64_t inputs = self.fit.unbalance_inputs | (self.fit.phase_inputs if self._beyond_fuses else 0)
        cdef double complex now = self._now.readings[c].mean, before = self._reference.readings[c].mean
        return ((inputs & ~self._left_out) >> c & 1 and dot(now, before) > 0
                and dot(before - now, before) > IN_LINE_COSINE * magnitude(before - now) * magnitude(before))

    cdef void _begin(self, Task task) noexcept nogil:
        self.task, self._next = task, 0
        self._misfit = self._safe_misfit = self._fused_misfit = INFINITY

    cdef bint work(self) noexcept nogil:
        """The next small part of the comparison. True when it is over, and `multiple` is 0 or that of a fault."""
        cdef int n_places = self.fit.n_faults + (self.fit.n_poles if self.task == JUDGE else 0), k
        cdef int end = min(self._next + n_places // TICKS_PER_SEARCH + 1, n_places)
        if self.task == COMPARE:
            self._allow_for_errors()
            self.multiple = self._bus_changes[REVERSE_SEQUENCE] = self._bus_changes[ZERO_SEQUENCE] = 0.0
            if self._solve(self._left_out, 0.0) < self.fit.most_misfit:
                return True
            self.calm = False
            self._begin(SEARCH)
        elif self.task == SEARCH:
            for k in range(self._next, end):
                self._try_place(k)
            self._next, self.task = end, SEARCH if end < n_places else RESTRAIN
        elif self.task == RESTRAIN:
            if isinf(self._misfit):
                return True
            self._solve(self._left_out, BUS_RESTRAINT)
            self._begin(JUDGE)
        elif self.task == JUDGE:
            for k in range(self._next, end):
                self._judge_place(k)
            self._next = end
            if end == n_places:
                if isinf(self._misfit) or self._safe_misfit < self._misfit + RIVAL_MARGIN:
                    self.multiple = 0.0
                    return True
                self.task, self._next = EXCUSE, 0
        else:
            while self._next < self.fit.n_inputs and not self._has_shrunk(self._next):
                self._next += 1
            if self._next == self.fit.n_inputs:
                return True
            if self._solve(self._left_out | bit(self._next), BUS_RESTRAINT) < self._misfit + RIVAL_MARGIN:
                self.multiple = 0.0
                return True
            self._next += 1
        return False

    cdef bint is_fused(self) noexcept nogil:
        return self._fused_misfit < self._misfit + RIVAL_MARGIN
