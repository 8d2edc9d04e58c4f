"""The rack fault stage that compares the bank with itself a moment ago, and so needs no margin for tolerances or drift.

It averages the phasors over blocks of about 12 cycles, keeps one of them as the reference, and times a step that the
fit takes for a fault.
"""

cimport cython
from libc.math cimport fmax, fmin
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from caprelay.core.commands cimport NULL_UNBALANCE, REPAIRED
from caprelay.core.numbers cimport conjugate, magnitude, scaled, squared
from caprelay.core.stage cimport Context, Stage
from caprelay.protection.arc_peaks cimport READINGS_PER_BLOCK, ArcPeaks
from caprelay.protection.circuit_fit cimport DEAD_PU, LIVE_PU, MOST_INPUTS, CircuitFit, bit
from caprelay.protection.step_fit cimport CALM_VARIANCE, IDLE, Block, Reading, StepFit

cdef enum:
    TICKS_PER_READING = 10  # a cycle and a quarter, so that the ripple of a wrong frequency alternates and cancels
    SETTLING_BLOCKS = 4  # a reference that was taken afresh must outlast a loose contact's burst
    SILENT_BLOCKS = 3

# A block is its level, its frequency, its shorts, and for each input the mean and the variance of that mean.
BLOCK_HEADER, BLOCK_PER_INPUT = 3, 3
# Sun moves a phase by 0.025 % in this time, and nobody repairs a bank in it.
cdef double LONGEST_BLIND_S = 60.0
MEMORY_S = LONGEST_BLIND_S
cdef double LONGEST_DOUBT_S = 5.0  # a change that is no fault becomes the reference after this

cdef double SWITCHING_PU = 0.004  # of the bus's level, on a bus 250 times as strong as the bank
cdef double OWN_RISE = 0.06  # of a step, by which it moves a weak bus itself
# An unbalance input is silent within its noise, or below a share of its standard error against the nameplate.
cdef double SILENT_VARIANCE = 12.0
cdef double CROSSTALK = 0.03
cdef double LEAST_CROSSTALK = 0.003
cdef double VANISHED = 0.1  # of what it read before


cdef inline bint _is_silent(const Reading* reading, double least) noexcept nogil:
    return squared(reading.mean) <= fmax(SILENT_VARIANCE * reading.variance, least * least)


@cython.final
cdef class RackStep(Stage):
    """`operate_slot` gets the multiple once a fault has stood for `step_s`, or for `fuse_s` if it may be a shorted
    unit. The reference is kept at `reference_slot`. The signals at `alive_slot` say which unbalance inputs carry a
    standing signal. An input whose flag among `ratio_flags` is up is left out of later references. `shorted_slot`
    has what the located shorts behind external fuses add to the capacitance of a place."""

    cdef StepFit _step
    cdef CircuitFit _fit
    cdef ArcPeaks _peaks
    cdef int* _ratio_flags
    cdef double* _alive
    cdef const double* _shorted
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
    cdef bint _arcing  # that holds only the peaks of its readings
    cdef Block _last  # it becomes the reference once the next block has shown that it holds no part of a step
    cdef Block* _reference
    cdef int _settling
    cdef double _blind_s
    cdef double _doubt_s
    cdef double _fault_s
    cdef double _fused_s

    def __init__(self, Context context, design, channels, double step_s, double fuse_s, int in_service_slot,
                 bint switches_unseen, ratio_flags, int reference_slot, int alive_slot, int shorted_slot,
                 int operate_slot):
        Stage.__init__(self, context)
        self._step = StepFit(design, channels, switches_unseen)
        self._peaks = ArcPeaks(self._step)
        self._fit, self._step_s, self._fuse_s = self._step.fit, step_s, fuse_s
        self._in_service, self._ratio_flags = in_service_slot, self.ints(ratio_flags)
        self._switches_unseen, self._shorted = switches_unseen, &self.signals[shorted_slot]
        self._reference = <Block*>&self.signals[reference_slot]
        self._block_size = (BLOCK_HEADER + BLOCK_PER_INPUT * len(channels)) * sizeof(double)
        self._alive, self._operate = &self.signals[alive_slot], &self.signals[operate_slot]

    cdef void _forget(self) noexcept nogil:
        self._reference.level = self._last.level = self._fault_s = self._fused_s = self._operate[0] = 0.0
        self._step.task, self._n_readings = IDLE, 0

    cdef void command(self, int code, int argument) noexcept nogil:
        if code == NULL_UNBALANCE or code == REPAIRED:
            self._forget()

    cdef bint _read(self, const double complex* values, uint64_t unusable) noexcept nogil:
        """Add per-unit phasors to the block, against the level and angle of the live ones. False if there are none."""
        cdef double complex along = 0, value
        cdef double total = 0.0
        cdef int n_live = 0, c
        for c in range(self._fit.n_inputs):
            value = values[c] * self._step.per_healthy[c]
            if squared(value) > DEAD_PU * DEAD_PU and not unusable >> c & 1:
                along, total, n_live = along + value, total + magnitude(value), n_live + 1
        if not magnitude(along) > LIVE_PU * fmax(total, n_live):
            return False
        if not self._n_readings:
            self._sums.level = self._sums.frequency_pu = self._sums.shorted = self._spoiled = 0
            for c in range(self._fit.n_inputs):
                self._sums.readings[c] = Reading(0, 0.0)
        along = scaled(conjugate(along), n_live / (total * magnitude(along)))
        for c in range(self._fit.n_inputs):
            value = self._peaks.readings[self._n_readings][c] = values[c] * along
            self._sums.readings[c].mean += value
            self._sums.readings[c].variance += squared(value)
        self._sums.level += total / n_live
        self._sums.frequency_pu += self.measurement.frequency_hz / self.measurement.nominal_hz
        self._sums.shorted = max(self._sums.shorted, self._shorted[0])
        self._spoiled |= unusable
        self._n_readings += 1
        return True

    cdef void _average(self) noexcept nogil:
        cdef double share = 1.0 / self._n_readings
        cdef Reading* reading
        cdef int c
        self._now.level, self._now.frequency_pu = share * self._sums.level, share * self._sums.frequency_pu
        self._now.shorted, self._fit.unusable = self._sums.shorted, self._spoiled
        for c in range(self._fit.n_inputs):
            reading = &self._now.readings[c]
            reading.mean = scaled(self._sums.readings[c].mean, share)
            reading.variance = (fmax(share * self._sums.readings[c].variance - squared(reading.mean), 0.0)
                                / (READINGS_PER_BLOCK - 1))
            if self._spoiled >> c & 1 or magnitude(reading.mean) < self._fit.inputs[c].dead:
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

    cdef void _refer_to(self, const Block* block) noexcept nogil:
        cdef int c
        memcpy(self._reference, block, self._block_size)
        for c in range(self._fit.n_inputs):
            if self._fit.inputs[c].has_ratio and self.signals[self._ratio_flags[c]]:
                self._reference.readings[c].variance = -1.0
        self._doubt_s = 0.0

    cdef bint _last_was_quiet(self) noexcept nogil:
        """An input that came back in that block was not compared, and only its scatter shows that."""
        cdef int c
        for c in range(self._fit.n_inputs):
            if self._last.readings[c].variance > CALM_VARIANCE * fmax(
                    self._step.least_variance(c, &self._now.readings[c]), 0.0):
                return False
        return True

    cdef void _conclude(self) noexcept nogil:
        """The first block of a step may hold only the end of it, and does not count."""
        cdef double block_s = READINGS_PER_BLOCK * TICKS_PER_READING * self.measurement.tick_s
        cdef bint fused, switched
        self._step.task, self._operate[0] = IDLE, 0.0
        if self._step.calm and not (self._step.multiple or self._arcing):
            if self._last.level and self._last_was_quiet():
                self._refer_to(&self._last)
            memcpy(&self._last, &self._now, self._block_size)
            self._fault_s, self._fused_s, self._settling = 0.0, 0.0, max(self._settling - 1, 0)
            return
        self._last.level = 0.0
        # Switching the bank moves the bus, and brings or takes the standing unbalance.
        switched = (self._switches_unseen and self._fault_s < 1.5 * block_s
                    and self._step.rise() > SWITCHING_PU + OWN_RISE * self._step.size)
        if self._step.multiple and not (self._settling or switched):
            fused = self._step.is_fused()
            if self._fault_s >= self._step_s and not (fused and self._fused_s < self._fuse_s):
                self._operate[0] = self._step.multiple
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
        cdef uint64_t unusable = 0, silent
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
                self._step.task, self._n_readings = IDLE, 0
                self._fault_s = self._operate[0] = 0.0
        elif self._n_readings == READINGS_PER_BLOCK:
            self._average()
            self._arcing = self._reference.level and self._peaks.take(&self._now, self._reference)
            silent, self._blind_s = self._silent(), 0.0
            if self._reference.level:
                self._step.compare(&self._now, self._reference, silent)
            else:
                self._refer_to(&self._now)
                self._settling = 1

    cdef void tick(self) noexcept nogil:
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown = TICKS_PER_READING
            self._take_reading()
        elif self._step.task != IDLE and self._step.work():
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
        self._step.compare(&self._now, self._reference, 0)
        while not self._step.work():
            pass
        return self._step.multiple, self._step.is_fused()
