"""The rack fault stage that compares the bank with itself a moment ago, and so needs no margin for tolerances or drift.

The phasors are averaged over blocks of about 12 cycles. Each block is fitted as the reference block on any bus, plus a
step of capacitance at one place. That is a fault when it stands out of the measured noise and of the bus's own
movement, when it overstresses healthy units, and when no lesser failure elsewhere reads the same.
"""

cimport cython
from libc.math cimport INFINITY, fabs, fmax, fmin, isinf, isnan, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from caprelay.core.commands cimport NULL_UNBALANCE, REPAIRED
from caprelay.core.numbers cimport conjugate, dot, magnitude, scaled, squared
from caprelay.core.stage cimport Context, Stage
from caprelay.protection.circuit_fit cimport (
    ANY_UNBALANCE, CURRENT_GAIN, DEAD_PU, IN_LINE_COSINE, LEVEL, LIVE_PU, MOST_INPUTS, REVERSE_SEQUENCE,
    RIVAL_MARGIN, ZERO_SEQUENCE, CircuitFit, Fit, Input, bit,
)

cdef enum:
    TICKS_PER_READING = 10  # a cycle and a quarter, so that the ripple of a wrong frequency alternates and cancels
    READINGS_PER_BLOCK = 10
    TICKS_PER_SEARCH = 30  # the places are shared out over at most this many ticks
    SETTLING_BLOCKS = 4  # a reference that was taken afresh must outlast a loose contact's burst
    SILENT_BLOCKS = 3

cdef enum Task:
    IDLE, COMPARE, SEARCH, RESTRAIN, JUDGE, EXCUSE

# A block is its level, its frequency, and for each input the mean and the variance of that mean.
BLOCK_HEADER, BLOCK_PER_INPUT = 2, 3
# Sun moves a phase by 0.025 % in this time, and nobody repairs a bank in it.
cdef double LONGEST_BLIND_S = 60.0
MEMORY_S = LONGEST_BLIND_S
cdef double LONGEST_DOUBT_S = 5.0  # a change that is no fault becomes the reference after this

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
cdef double CALM_PU = 0.05  # a block that has moved more, or is three times as noisy, does not become the reference
cdef double CALM_FREQUENCY_PU = 0.003
cdef double CALM_VARIANCE = 9.0
cdef double SWITCHING_PU = 0.004  # of the bus's level, on a bus 250 times as strong as the bank
cdef double OWN_RISE = 0.06  # of a step, by which it moves a weak bus itself
# So much of the bus's change, per unit of the step's sequence current, may be the step's own doing and restrains less.
cdef double OWN_REACTION = 0.1
cdef double LEAST_RESTRAINT = 0.7
cdef double LIKELY_BUS_CHANGE_PU = 0.05
# An unbalance input is silent within its noise, or below a share of its standard error against the nameplate.
cdef double SILENT_VARIANCE = 12.0
cdef double CROSSTALK = 0.03
cdef double LEAST_CROSSTALK = 0.003
cdef double VANISHED = 0.1  # of what it read before


cdef struct Reading:
    double complex mean  # per unit of the block's level
    double variance  # negative for an input that is left out


cdef struct Block:
    double level  # 0 for no block
    double frequency_pu
    Reading readings[MOST_INPUTS]


cdef struct Shares:
    # Of the capacitance at one place.
    double least_short  # these trip
    double least_open
    double safe_short  # up to these, healthy units stay within the limit of [stress]
    double safe_open
    double fused_short  # up to this it may be a shorted unit, which its external fuse will clear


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


cdef inline bint _is_silent(const Reading* reading, double least) noexcept nogil:
    return squared(reading.mean) <= fmax(SILENT_VARIANCE * reading.variance, least * least)


@cython.final
cdef class RackStep(Stage):
    """`operate_slot` gets the multiple once a fault has stood for `step_s`, or for `fuse_s` if it may be a shorted
    unit. The reference is kept at `reference_slot`. The signals at `alive_slot` say which unbalance inputs carry a
    standing signal. An input whose flag among `ratio_flags` is up is left out of later references."""

    cdef CircuitFit _fit
    cdef Shares* _shares
    cdef double complex _per_healthy[MOST_INPUTS]
    cdef int* _ratio_flags
    cdef double* _alive
    cdef double* _operate
    cdef int _in_service
    cdef bint _switches_unseen  # no status, current or tap says whether the bank is in
    cdef double _step_s
    cdef double _fuse_s
    cdef size_t _block_size

    cdef int _countdown
    cdef int _n_readings
    cdef Block _sums
    cdef uint64_t _spoiled  # inputs that some reading of this block lacked
    cdef Block _now
    cdef Block _last  # it becomes the reference once the next block has shown that it holds no part of a step
    cdef Block* _reference
    cdef int _settling
    cdef double _blind_s
    cdef double _doubt_s
    cdef double _fault_s
    cdef double _fused_s

    # The comparison, which does a little at each tick
    cdef Task _task
    cdef int _next
    cdef uint64_t _left_out
    cdef double _variances[MOST_INPUTS]
    cdef bint _steady  # no noisier than the reference
    cdef bint _calm  # and fit to take its place
    cdef double _bus_changes[2]
    cdef double _misfit  # of the best fault
    cdef double _safe_misfit
    cdef double _fused_misfit
    cdef double _multiple
    cdef double _size

    def __init__(self, Context context, design, channels, double step_s, double fuse_s, int in_service_slot,
                 bint switches_unseen, ratio_flags, int reference_slot, int alive_slot, int operate_slot):
        Stage.__init__(self, context)
        self._fit, self._step_s, self._fuse_s = CircuitFit(design, channels), step_s, fuse_s
        self._shares = <Shares*>self.doubles([fault.shares for fault in design.faults])
        for c in range(len(channels)):
            self._per_healthy[c] = 1 / self._fit.inputs[c].healthy if self._fit.inputs[c].healthy != 0 else 0
        self._in_service, self._ratio_flags = in_service_slot, self.ints(ratio_flags)
        self._switches_unseen = switches_unseen
        self._reference = <Block*>&self.signals[reference_slot]
        self._block_size = (BLOCK_HEADER + BLOCK_PER_INPUT * len(channels)) * sizeof(double)
        self._alive, self._operate = &self.signals[alive_slot], &self.signals[operate_slot]

    cdef void _forget(self) noexcept nogil:
        self._reference.level = self._last.level = self._fault_s = self._fused_s = self._operate[0] = 0.0
        self._task, self._n_readings = IDLE, 0

    cdef void command(self, int code, int argument) noexcept nogil:
        if code == NULL_UNBALANCE or code == REPAIRED:
            self._forget()

    cdef bint _read(self, const double complex* values, uint64_t unusable) noexcept nogil:
        """Add per-unit phasors to the block, against the level and angle of the live ones. False if there are none."""
        cdef double complex along = 0, value
        cdef double total = 0.0
        cdef int n_live = 0, c
        for c in range(self._fit.n_inputs):
            value = values[c] * self._per_healthy[c]
            if squared(value) > DEAD_PU * DEAD_PU and not unusable >> c & 1:
                along, total, n_live = along + value, total + magnitude(value), n_live + 1
        if not magnitude(along) > LIVE_PU * fmax(total, n_live):
            return False
        if not self._n_readings:
            self._sums.level = self._sums.frequency_pu = self._spoiled = 0
            for c in range(self._fit.n_inputs):
                self._sums.readings[c] = Reading(0, 0.0)
        along = scaled(conjugate(along), n_live / (total * magnitude(along)))
        for c in range(self._fit.n_inputs):
            value = values[c] * along
            self._sums.readings[c].mean += value
            self._sums.readings[c].variance += squared(value)
        self._sums.level += total / n_live
        self._sums.frequency_pu += self.measurement.frequency_hz / self.measurement.nominal_hz
        self._spoiled |= unusable
        self._n_readings += 1
        return True

    cdef void _average(self) noexcept nogil:
        cdef double share = 1.0 / self._n_readings
        cdef Reading* reading
        cdef int c
        self._now.level, self._now.frequency_pu = share * self._sums.level, share * self._sums.frequency_pu
        for c in range(self._fit.n_inputs):
            reading = &self._now.readings[c]
            reading.mean = scaled(self._sums.readings[c].mean, share)
            reading.variance = (fmax(share * self._sums.readings[c].variance - squared(reading.mean), 0.0)
                                / (READINGS_PER_BLOCK - 1))
            if self._spoiled >> c & 1 or magnitude(reading.mean) < DEAD_PU * magnitude(self._fit.inputs[c].healthy):
                reading.variance = -1.0
        self._n_readings = 0

    cdef uint64_t _silent(self) noexcept nogil:
        """The unbalance inputs that may be dead, or were. Their step may be their standing signal going or coming."""
        cdef const Reading* now
        cdef const Reading* before
        cdef uint64_t silent = 0
        cdef double floor
        cdef bint stepped
        cdef int c
        for c in range(self._fit.n_inputs):
            if self._fit.unbalance_inputs >> c & 1 and not self._fit.inputs[c].on_bus:
                now, before, floor = &self._now.readings[c], &self._reference.readings[c], self._fit.inputs[c].floor
                if _is_silent(now, CROSSTALK * floor):
                    self._alive[c] = fmax(self._alive[c] - 1, 0.0)
                    silent |= bit(c)
                else:
                    self._alive[c] = SILENT_BLOCKS
                stepped = squared(now.mean - before.mean) > SILENT_VARIANCE * (now.variance + before.variance)
                if stepped and (_is_silent(before, LEAST_CROSSTALK * floor)
                                or _is_silent(now, VANISHED * magnitude(before.mean))):
                    silent |= bit(c)
        return silent

    cdef double _rise(self) noexcept nogil:
        """Of the bus's level, by the live inputs that both blocks have."""
        cdef double now = 1e-30, before = 1e-30
        cdef int c
        for c in range(self._fit.n_inputs):
            if self._switches_unseen and not self._fit.inputs[c].on_bus:  # a step must not pass for switching
                continue
            if self._now.readings[c].variance >= 0 and self._reference.readings[c].variance >= 0:
                now += magnitude(self._now.readings[c].mean * self._per_healthy[c]) * self._now.level
                before += magnitude(self._reference.readings[c].mean * self._per_healthy[c]) * self._reference.level
        return fabs(now / before - 1)

    cdef void _allow_for_errors(self) noexcept nogil:
        """Set the fit's columns and the inputs' variances, and find whether the block is calm."""
        cdef double slip = fabs(self._now.frequency_pu - self._reference.frequency_pu), moved = 0.0, gain, least
        cdef double rise = self._rise()
        cdef const Reading* now
        cdef const Reading* before
        cdef const Input* given
        cdef int n = self._fit.n_inputs, c
        for c in range(n):
            now, before = &self._now.readings[c], &self._reference.readings[c]
            if now.variance < 0 or before.variance < 0:
                self._left_out |= bit(c)
            else:
                moved = fmax(moved, squared((now.mean - before.mean) * self._per_healthy[c]))
        self._fit.unusable = self._spoiled
        self._steady = slip < CALM_FREQUENCY_PU
        for c in range(n):
            given, now, before = &self._fit.inputs[c], &self._now.readings[c], &self._reference.readings[c]
            gain = GAIN_WANDER + LINEARITY * rise + slip * (CVT_RESPONSE if given.on_bus else REACTOR_RESPONSE)
            least = gain * gain * squared(before.mean) + given.floor * given.floor * (LEAST_ERROR * LEAST_ERROR + moved)
            self._variances[c] = (least + now.variance + before.variance
                                  + RATIO_ERROR * RATIO_ERROR * squared(now.mean - before.mean))
            self._steady &= before.variance < 0 or now.variance <= CALM_VARIANCE * (before.variance + least)
            if given.healthy != 0:
                self._fit.measured[c], self._fit.columns[LEVEL * n + c] = now.mean, before.mean
            else:  # with VTs lacking the level is free, and must not take a step away with the standing unbalance
                self._fit.measured[c] = now.mean - before.mean
                self._variances[c] += moved * squared(before.mean)
            self._fit.columns[CURRENT_GAIN * n + c] = before.mean if given.is_current else 0
        self._calm = self._steady and fmax(sqrt(moved), rise) < CALM_PU
        self._fit.spreads[REVERSE_SEQUENCE] = self._fit.spreads[ZERO_SEQUENCE] = ANY_UNBALANCE
        self._fit.spreads[CURRENT_GAIN] = GAIN_WANDER + CURRENT_RESPONSE * slip

    cdef double _solve(self, uint64_t left_out, double restraint) noexcept nogil:
        cdef int n = self._fit.n_inputs, c
        for c in range(n):
            self._fit.weights[c] = 0.0 if left_out >> c & 1 else 1 / sqrt(self._variances[c] + restraint * restraint * (
                squared(scaled(self._fit.columns[REVERSE_SEQUENCE * n + c], self._bus_changes[REVERSE_SEQUENCE]))
                + squared(scaled(self._fit.columns[ZERO_SEQUENCE * n + c], self._bus_changes[ZERO_SEQUENCE]))))
        return self._fit.solve()

    cdef Fit _fit_step(self, int k) noexcept nogil:
        """Where the fit cannot find the bus's level, as with one VT, the blocks' own level and angle serve."""
        cdef Fit fit = self._fit.fit_signature(k)
        fit.change = scaled(fit.factor if isnan(fit.level) else fit.change, self._reference.level)
        return fit

    cdef double _off_safe(self, int k, const Fit* fit) noexcept nogil:
        cdef double complex feedback = self._fit.faults[k].feedback
        return fmin(_off_shape(fit.change, fit.error, feedback, 0.0, self._shares[k].safe_short),
                    _off_shape(fit.change, fit.error, feedback, 0.0, -self._shares[k].safe_open))

    cdef void _try_place(self, int k) noexcept nogil:
        """Note how far the bus has moved, if a step at `k` is the likeliest so far. A failure that overstresses nothing
        is left to the locator, and must not add up with the next."""
        cdef Fit fit = self._fit_step(k)
        cdef double complex feedback = self._fit.faults[k].feedback
        cdef double reverse = self._fit.bus_change(REVERSE_SEQUENCE), zero = self._fit.bus_change(ZERO_SEQUENCE)
        cdef double own
        cdef double misfit = (fit.misfit + (reverse * reverse + zero * zero) / LIKELY_BUS_CHANGE_PU ** 2
                              + fmin(_off_shape(fit.change, fit.error, feedback, 0.0, INFINITY),
                                     _off_shape(fit.change, fit.error, feedback, 0.0, -1.0)))
        if (self._steady and fmax(reverse, zero) < CALM_PU
                and fit.misfit + self._off_safe(k, &fit) < self._fit.most_misfit):
            self._calm = True
        # The restraint that follows would also excuse an input that contradicts the step.
        if misfit < self._misfit and fit.misfit < 2 * self._fit.most_misfit:
            own = OWN_REACTION * magnitude(fit.change) * self._fit.faults[k].unbalance
            self._misfit = misfit
            self._bus_changes[REVERSE_SEQUENCE] = fmax(reverse - own, LEAST_RESTRAINT * reverse)
            self._bus_changes[ZERO_SEQUENCE] = fmax(zero - own, LEAST_RESTRAINT * zero)

    cdef void _judge_place(self, int k) noexcept nogil:
        cdef Fit fit = self._fit_step(k)
        cdef double complex feedback
        cdef const Shares* shares
        cdef double size = magnitude(fit.change), least, most, off
        if k >= self._fit.n_faults:
            if self._fit.is_open_pole(k, fit.change):
                self._safe_misfit = fmin(self._safe_misfit, fit.misfit)
            return
        shares, feedback = &self._shares[k], self._fit.faults[k].feedback
        self._safe_misfit = fmin(self._safe_misfit, fit.misfit + self._off_safe(k, &fit))
        self._fused_misfit = fmin(self._fused_misfit,
                                  fit.misfit + _off_shape(fit.change, fit.error, feedback, 0.0, shares.fused_short))
        if size < CERTAINTY * fit.error or fit.misfit > self._fit.most_misfit:
            return
        least, most = shares.least_short, INFINITY
        off = _off_shape(fit.change, fit.error, feedback, least, most)
        if not off < MOST_OFF_SHAPE:
            least, most = -shares.least_open, -1.0
            off = _off_shape(fit.change, fit.error, feedback, least, most)
        if off < MOST_OFF_SHAPE and fit.misfit + off < self._misfit:
            size *= magnitude(feedback + 1 / least)
            if size > 1:
                self._misfit, self._multiple, self._size = fit.misfit + off, size, magnitude(fit.change)

    cdef bint _has_shrunk(self, int c) noexcept nogil:
        """Whether an unbalance input has only lost a part of its standing signal, as one that sags does."""
        cdef double complex now = self._now.readings[c].mean, before = self._reference.readings[c].mean
        return ((self._fit.unbalance_inputs & ~self._left_out) >> c & 1 and dot(now, before) > 0
                and dot(before - now, before) > IN_LINE_COSINE * magnitude(before - now) * magnitude(before))

    cdef void _begin(self, Task task) noexcept nogil:
        self._task, self._next = task, 0
        self._misfit = self._safe_misfit = self._fused_misfit = INFINITY

    cdef bint _work(self) noexcept nogil:
        """The next small part of the comparison. True when it is over, and `_multiple` is 0 or that of a fault."""
        cdef int n_places = self._fit.n_faults + (self._fit.n_poles if self._task == JUDGE else 0), k
        cdef int end = min(self._next + n_places // TICKS_PER_SEARCH + 1, n_places)
        if self._task == COMPARE:
            self._allow_for_errors()
            self._multiple = self._bus_changes[REVERSE_SEQUENCE] = self._bus_changes[ZERO_SEQUENCE] = 0.0
            if self._solve(self._left_out, 0.0) < self._fit.most_misfit:
                return True
            self._calm = False
            self._begin(SEARCH)
        elif self._task == SEARCH:
            for k in range(self._next, end):
                self._try_place(k)
            self._next, self._task = end, SEARCH if end < n_places else RESTRAIN
        elif self._task == RESTRAIN:
            if isinf(self._misfit):
                return True
            self._solve(self._left_out, BUS_RESTRAINT)
            self._begin(JUDGE)
        elif self._task == JUDGE:
            for k in range(self._next, end):
                self._judge_place(k)
            self._next = end
            if end == n_places:
                if isinf(self._misfit) or self._safe_misfit < self._misfit + RIVAL_MARGIN:
                    self._multiple = 0.0
                    return True
                self._task, self._next = EXCUSE, 0
        else:
            while self._next < self._fit.n_inputs and not self._has_shrunk(self._next):
                self._next += 1
            if self._next == self._fit.n_inputs:
                return True
            if self._solve(self._left_out | bit(self._next), BUS_RESTRAINT) < self._misfit + RIVAL_MARGIN:
                self._multiple = 0.0
                return True
            self._next += 1
        return False

    cdef bint _is_fused(self) noexcept nogil:
        return self._fused_misfit < self._misfit + RIVAL_MARGIN

    cdef void _refer_to(self, const Block* block) noexcept nogil:
        cdef int c
        memcpy(self._reference, block, self._block_size)
        for c in range(self._fit.n_inputs):
            if self._fit.inputs[c].has_ratio and self.signals[self._ratio_flags[c]]:
                self._reference.readings[c].variance = -1.0
        self._doubt_s = 0.0

    cdef void _conclude(self) noexcept nogil:
        """The first block of a step may hold only the end of it, and does not count."""
        cdef double block_s = READINGS_PER_BLOCK * TICKS_PER_READING * self.measurement.tick_s
        cdef bint fused, switched
        self._task, self._operate[0] = IDLE, 0.0
        if self._calm and not self._multiple:
            if self._last.level:
                self._refer_to(&self._last)
            memcpy(&self._last, &self._now, self._block_size)
            self._fault_s, self._fused_s, self._settling = 0.0, 0.0, max(self._settling - 1, 0)
            return
        self._last.level = 0.0
        # Switching the bank moves the bus, and brings or takes the standing unbalance.
        switched = (self._switches_unseen and self._fault_s < 1.5 * block_s
                    and self._rise() > SWITCHING_PU + OWN_RISE * self._size)
        if self._multiple and not (self._settling or switched):
            fused = self._is_fused()
            if self._fault_s >= self._step_s and not (fused and self._fused_s < self._fuse_s):
                self._operate[0] = self._multiple
            self._fault_s, self._fused_s = fmin(self._fault_s, self._step_s) + block_s, self._fused_s + block_s
            self._doubt_s = 0.0
            return
        self._fault_s = fmax(self._fault_s - block_s, 0.0)
        self._doubt_s += block_s
        if self._settling or self._doubt_s > LONGEST_DOUBT_S:
            self._refer_to(&self._now)
            self._fault_s, self._fused_s, self._settling = 0.0, 0.0, SETTLING_BLOCKS

    cdef void _take_reading(self) noexcept nogil:
        cdef double complex values[MOST_INPUTS]
        cdef uint64_t unusable = 0
        cdef int c, channel
        for c in range(self._fit.n_inputs):
            channel = self._fit.inputs[c].channel
            values[c] = scaled(self.measurement.phasor[channel], self._fit.inputs[c].per_unit)
            if self.measurement.unusable_samples[channel] or self.measurement.clipped_samples[channel]:
                unusable |= bit(c)
        if not (self.signals[self._in_service] and self._read(values, unusable)):
            self._blind_s += TICKS_PER_READING * self.measurement.tick_s
            if self._blind_s > LONGEST_BLIND_S:
                self._forget()
            if not (unusable and self.signals[self._in_service]):  # a gap neither trips nor clears
                self._task, self._n_readings = IDLE, 0
                self._fault_s = self._operate[0] = 0.0
        elif self._n_readings == READINGS_PER_BLOCK:
            self._average()
            self._left_out, self._blind_s = self._silent(), 0.0
            if self._reference.level:
                self._task = COMPARE
            else:
                self._refer_to(&self._now)

    cdef void tick(self) noexcept nogil:
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown = TICKS_PER_READING
            self._take_reading()
        elif self._task != IDLE and self._work():
            self._conclude()

    cdef bint _set_block(self, phasors, noise_pu):
        cdef double complex values[MOST_INPUTS]
        cdef uint64_t lost = 0
        for c, phasor in enumerate(phasors):
            values[c] = (phasor or 0) * self._fit.inputs[c].per_unit
            lost |= bit(c) if phasor is None else 0
        if not self._read(values, lost):
            return False
        self._average()
        for c, noise in enumerate(noise_pu):
            if self._now.readings[c].variance >= 0:
                self._now.readings[c].variance = noise * noise
        return True

    def study(self, before, after, noise_pu):
        """The multiple for a step between steady primary phasors, and whether it waits for a fuse. A lost input is
        None. `noise_pu` is the standard error of each input in a block.

        It is for a stage that is not running.
        """
        if not self._set_block(before, noise_pu):
            return 0.0, False
        self._refer_to(&self._now)
        if not self._set_block(after, noise_pu):
            return 0.0, False
        self._task, self._left_out = COMPARE, 0
        while not self._work():
            pass
        return self._multiple, self._is_fused()
