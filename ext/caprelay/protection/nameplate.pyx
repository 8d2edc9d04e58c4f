"""The stage that needs no history: it fits the phasors to the circuit that the nameplate gives.

The inputs are fitted as a healthy bank on a nearly balanced bus plus a change of capacitance at one place. That is a
fault when the change is large and nothing harmless fits as well: an unbalanced system, one failed input, or an open
pole. Swapped or reversed inputs fit no fault. Flashovers at two places take the backup delay.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isinf, isnan, sqrt
from libc.stdint cimport INT64_MAX, uint64_t

from caprelay.core.numbers cimport dot, magnitude, rectangular, scaled, squared
from caprelay.core.stage cimport Context, Stage
from caprelay.core.vectors cimport lane_0, lane_1, pair, sum_of_two, twice
from caprelay.protection.circuit_fit cimport (
    ANY_UNBALANCE, BOLTED_CURRENT_PU, BUS_UNBALANCE, CERTAINTY, FAULT_COSINE, IN_LINE_COSINE, LEVEL_RANGE_PU, LIVE_PU,
    RIVAL_MARGIN, ZERO_SEQUENCE, CircuitFit, Fault, Fit, bit,
)
from caprelay.protection.ratio_check cimport RatioCheck
from caprelay.protection.tolerances cimport Tolerances
from caprelay.protection.two_places cimport TwoPlaces

cdef enum:
    TICKS_PER_PASS = 2
    REFRESH_PASSES = 64  # steady inputs are fitted this seldom, for what the ratio check has learned meanwhile
    FIRST_TICK_WORK = 1100  # a pass that has done this much leaves its other tasks to the samples that follow

cdef enum Task:
    DONE, CHECK_RATIOS, JUDGE, LAST_SUSPECT, NEXT_SUSPECT, TOLERANCES, PAIR

# A change that the racks' tolerances could add up to must stand out by more.
cdef double SMALL_CHANGE = 0.1
cdef double SMALL_CERTAINTY = 4.2
cdef double RESONANT_CHANGE = 2.0  # beyond it the source or a reactor may turn the fault's current
cdef double REVERSED_CHANGE = 4.5  # and beyond this reverse it. Two swapped CTs of a delta read as -3
cdef double HIGHEST_RISE_PU = 3.0
cdef double HIGH_VT_PU = 1.4  # of what it should read
cdef double LOW_VT_PU = 0.8
cdef double HIGHEST_PHASE_PU = 1.15  # where only its height tells the fault from the system's unbalance
cdef double OPENING_S = 0.2  # until the last pole has cleared, an ungrounded bank follows it as in a flashover
cdef double MISWIRED_S = 0.5  # inputs that have disagreed for so long, and have never agreed, are in doubt
cdef double STEADY_MISFIT = 0.1  # inputs that have moved by less keep their verdict
cdef double MISMATCH_MISFIT = 16.0
cdef double MAGNIFIED_ERRORS = 10.0  # two standard errors of the tolerances, read five times too high
cdef double COUNTED_ERROR = 0.2  # of their change, by which counted failures may read off
cdef double STANDING_ERRORS = 0.2  # a dead input reads less


cdef struct Verdict:
    double fast  # multiples of the least change that trips
    double slow
    bint fused  # a shorted unit reads the same, so its external fuse gets time to clear it


cdef struct Steady:
    const pair* phasor
    pair weight  # in both lanes
    pair real  # the parts of the weighted phasor, each in both lanes
    pair imag


cdef struct Slots:
    int nulled  # the multiple of the stage that has a null
    int stepped  # and that of the stage that measures steps, once it has timed out
    int timed_out
    int energised
    int hanging  # set while the bank may hang on one pole
    int slow  # the rest are outputs
    int operate
    int mismatch
    int outside  # -1 if no function needs it
    int counted  # an input: the change that counted failures make at each location; -1 with no locator


@cython.final
cdef class Nameplate(Stage):
    """The slot `operate` gets the largest of the other stages' multiples and the fast one, or the slow one once it
    has timed out. `mismatch` is set while a live bank is not sound, and nothing explains it. `outside` is set
    while the system's zero sequence or an open pole explains the inputs, and no fault of the bank does."""

    cdef CircuitFit _fit
    cdef RatioCheck _ratios
    cdef Tolerances _tolerances
    cdef TwoPlaces _pairs
    cdef Slots _slots
    cdef int* _locations  # of each fault; -1 for a whole phase
    cdef double _fuse_s
    cdef double _fused_s  # for how long the verdict has waited for a fuse
    cdef double _opening_s  # what is left of it
    cdef int _countdown
    cdef int _next_suspect
    cdef int _first_of_pair
    cdef uint64_t _suspect  # the inputs that were left out when a fault last fitted
    cdef Task _task
    cdef Verdict _verdict  # of the last pass that is done
    cdef bint _proven  # the inputs have once agreed
    cdef bint _switches_unseen  # no status, current or tap says whether the bank is in
    cdef bint _disagree  # they show no fault, and no sound bank with some of them dead
    cdef double _disagreed_s
    cdef bint _unexplained
    cdef bint _mismatch
    cdef bint _outside
    cdef double _margin  # standard errors added to each level

    # The inputs as they were when they last moved, times their weights, and what else the verdict follows.
    cdef Steady* _steady
    cdef double _steady_energy
    cdef uint64_t _steady_unusable
    cdef uint64_t _steady_clipped
    cdef bint _steady_suspicious
    cdef int _passes_due  # until all has been tried on those inputs
    cdef int _idle_passes
    cdef readonly long long n_fitted_passes

    def __init__(self, Context context, design, channels, slots, double fuse_s, ratio_flags, holds, int proven_slot,
                 int alive_slot, bint switches_unseen):
        Stage.__init__(self, context)
        self._fit, self._slots, self._fuse_s = CircuitFit(design, channels), slots._asdict(), fuse_s
        self._ratios = RatioCheck(context, self._fit, ratio_flags, holds, proven_slot, alive_slot)
        self._locations = self.ints(design.locations)
        self._pairs = TwoPlaces(self._fit, design.coupling)
        self._tolerances, self._switches_unseen = Tolerances(self._fit, design), switches_unseen
        self._fit.is_sound(0)
        self._steady = <Steady*>self.structs(len(channels), sizeof(Steady))
        for c in range(len(channels)):
            self._steady[c].phasor = <const pair*>&self.measurement.phasor[self._fit.inputs[c].channel]
            self._steady[c].weight = twice(self._fit.inputs[c].per_unit * sqrt(self._fit.weights[c]))
        self._passes_due, self.every_sample = 1, True

    cdef double _highest_bus_pu(self) noexcept nogil:
        """A bolted fault's current can raise its own phase, on a weak bus by half. 0 if every phase is far too high,
        which is the VTs' ratio. With no VT, or a dead one, the rise may be hidden."""
        cdef double highest = 1.0, lowest = INFINITY
        cdef uint64_t vts = ~(self._fit.phase_inputs | self._fit.unbalance_inputs)
        cdef int c
        for c in range(self._fit.n_inputs):
            if self._fit.inputs[c].on_bus and self._fit.inputs[c].healthy != 0:
                highest = max(highest, magnitude(self._fit.measured[c]))
                lowest = min(lowest, magnitude(self._fit.measured[c]))
        if isinf(lowest) or (self._dead() | self._fit.unusable) & vts:
            return HIGHEST_RISE_PU
        return 0.0 if HIGHEST_RISE_PU < lowest else min(highest, HIGHEST_RISE_PU)

    cdef double _multiple(self, const Fault* fault, const Fit* fit, double bus_unbalance) noexcept nogil:
        """The change over the least that trips; 0 for one that no such fault can give."""
        cdef double size = magnitude(fit.change), spare = self._margin * fit.error
        cdef double sure = max(CERTAINTY * fit.error, min(SMALL_CERTAINTY * fit.error, SMALL_CHANGE))
        cdef double bus_pu = self._highest_bus_pu() if bus_unbalance == ANY_UNBALANCE else 1.0
        cdef double short = size / (max(fault.least_short, sure) + spare) if size < fault.most_short * bus_pu else 0.0
        cdef double opened = size / (max(fault.least_open, sure) + spare) if size < fault.most_open else 0.0
        if fit.misfit > self._fit.most_misfit or not bus_pu:
            return 0.0
        if bus_unbalance == ANY_UNBALANCE:
            return short if size * fault.unbalance > BOLTED_CURRENT_PU / 2 else 0.0
        if isnan(fit.level):
            return max(short, opened)
        if fabs(fit.level - 1) > LEVEL_RANGE_PU + 3 * (bus_unbalance - BUS_UNBALANCE):
            return 0.0
        if fit.change.real < -FAULT_COSINE * size:
            return short if isinf(fault.most_short) and size > REVERSED_CHANGE else opened
        if fit.change.real > FAULT_COSINE * size or (isinf(fault.most_short) and size > RESONANT_CHANGE):
            return short
        return 0.0

    cdef bint _may_be_a_shorted_unit(self, double misfit) noexcept nogil:
        """Whether one fits the last healthy fit as well as a fault with this misfit."""
        cdef Fit fit
        cdef int k
        for k in range(self._fit.n_faults):
            if self._fit.faults[k].fused_short:
                fit = self._fit.fit_signature(k)
                if (fit.misfit < misfit + RIVAL_MARGIN and not isnan(fit.level)
                        and FAULT_COSINE * magnitude(fit.change) < fit.change.real < self._fit.faults[k].fused_short):
                    return True
        return False

    cdef bint _is_counted(self, double misfit) noexcept nogil:
        """Whether failures that the locator has counted, and that overstress nothing, fit the last healthy fit as well.

        In an H-bridge, a short quadrant's failures read much as a fault in the opposite one does.
        """
        cdef double counted, change
        cdef Fit fit
        cdef int k
        for k in range(self._fit.n_faults if self._slots.counted >= 0 else 0):
            counted = self.signals[self._slots.counted + self._locations[k]] if self._locations[k] >= 0 else 0.0
            if counted and -self._fit.faults[k].least_open < counted < self._fit.faults[k].least_short:
                fit = self._fit.fit_signature(k)
                change = fabs(counted) if isnan(fit.level) else counted
                if (fit.misfit < misfit + RIVAL_MARGIN
                        and magnitude(fit.change - change) < COUNTED_ERROR * fabs(counted) + fit.error):
                    return True
        return False

    cdef bint _is_high_vt(self, int c, double bus_unbalance) noexcept nogil:
        """A VT that fails reads low. One that is live over a dead tap shows a bank that is out, not a failed VT. Where
        the bus may be in any state, one of two that are swapped must not pass for failed either."""
        cdef double most = LOW_VT_PU if bus_unbalance == ANY_UNBALANCE else HIGH_VT_PU
        return (self._fit.inputs[c].on_bus and self._fit.inputs[c].healthy != 0
                and magnitude(self._fit.measured[c]) > most * magnitude(self._fit.expected(c)))

    cdef bint _may_be_another_input(self, double misfit) noexcept nogil:
        """Whether a fault on the system fits as well, with one wrong VT or one wrong ratio of an unbalance input. That
        asks no more of chance than a fault of the bank beside a failed input does."""
        cdef double complex expected, measured
        cdef int c
        for c in range(self._fit.n_inputs):
            if self._fit.inputs[c].has_ratio or self._fit.fit_healthy(bit(c), ANY_UNBALANCE) > misfit + RIVAL_MARGIN:
                continue
            expected, measured = self._fit.expected(c), self._fit.measured[c]
            if (self._fit.has_failed(c) if self._fit.inputs[c].on_bus else magnitude(expected) > LIVE_PU
                    and dot(measured, expected) > IN_LINE_COSINE * magnitude(measured) * magnitude(expected)):
                return True
        return False

    cdef bint _is_magnified(self, uint64_t left_out, double misfit) noexcept nogil:
        """Whether one unbalance input reads what too high a ratio makes of the tolerances, and the others speak
        against a fault with this misfit. So does one that the fault must leave out, unless it may be dead."""
        cdef double margin = -RIVAL_MARGIN
        cdef int c
        for c in range(self._fit.n_inputs):
            if left_out >> c & 1 and (self._fit.inputs[c].on_bus or magnitude(self._fit.measured[c])
                                      > STANDING_ERRORS * self._fit.inputs[c].floor):
                margin = RIVAL_MARGIN
        for c in range(self._fit.n_inputs):
            if (self._fit.unbalance_inputs >> c & 1 and not self._fit.inputs[c].on_bus
                    and magnitude(self._fit.measured[c]) < MAGNIFIED_ERRORS * self._fit.inputs[c].floor
                    and self._fit.fit_healthy(bit(c), BUS_UNBALANCE) < misfit + margin):
                return True
        return False

    cdef bint _is_switched_out(self) noexcept nogil:
        """Whether the bank's currents and taps have all stopped, and no unbalance input shows anything."""
        cdef int c
        if not self._fit.phase_inputs or self._fit.phase_inputs & ~self._dead():
            return False
        for c in range(self._fit.n_inputs):
            if (self._fit.unbalance_inputs >> c & 1 and not self._fit.inputs[c].on_bus
                    and magnitude(self._fit.measured[c]) > self._fit.inputs[c].floor):
                return False
        return True

    cdef Verdict _judge(self, uint64_t left_out) noexcept nogil:
        cdef double multiple, largest = 0.0, bus_unbalance
        cdef const Fault* fault = self._fit.faults
        cdef bint credible, fused, beyond_fuses
        cdef Fit fit, best
        cdef int k, c
        if self._is_switched_out() or self._fit.is_sound(left_out):
            return Verdict(0.0, 0.0, False)
        bus_unbalance = self._fit.allow_for_fault()
        # With an input lacking, the rest may show nothing of a fault once any bus is allowed.
        if self._fit.fault_pu > BOLTED_CURRENT_PU and not (
                self._fit.unusable and self._fit.fit_healthy(left_out, ANY_UNBALANCE) < CERTAINTY * CERTAINTY):
            bus_unbalance = ANY_UNBALANCE
        self._fit.fit_healthy(left_out, bus_unbalance)
        best = Fit(INFINITY, 0, 0.0, 0, 0.0, NAN)
        for k in range(self._fit.n_faults):
            fit = self._fit.fit_signature(k, bus_unbalance < ANY_UNBALANCE)
            if not fit.misfit < best.misfit:
                continue
            multiple = self._multiple(&self._fit.faults[k], &fit, bus_unbalance)
            credible = multiple > 1
            for c in range(self._fit.n_inputs if credible and left_out else 0):
                if credible and left_out >> c & 1:
                    credible = self._fit.has_failed(c) and not self._is_high_vt(c, bus_unbalance)
            if credible:
                best, largest, fault = fit, multiple, &self._fit.faults[k]
        if largest and self._is_counted(best.misfit):
            return Verdict(0.0, 0.0, False)
        fused = largest > 0 and self._may_be_a_shorted_unit(best.misfit)
        beyond_fuses = best.change.real < 0 and magnitude(best.change) > fault.most_fused
        if not largest or self._fit.is_harmless(left_out, best.misfit, bus_unbalance, beyond_fuses):
            return Verdict(0.0, 0.0, False)
        if not self._proven and self._is_magnified(left_out, best.misfit):
            return Verdict(0.0, 0.0, False)
        if self._fit.fit_healthy(left_out, ANY_UNBALANCE) > best.misfit + RIVAL_MARGIN:
            return Verdict(0.0 if left_out and self._may_be_another_input(best.misfit) else largest, largest, fused)
        # These inputs cannot rule out the system, so only time can. An input that was left out may still do so,
        # but one without samples must not hold the trip back for ever.
        if self._fit.unusable or self._fit.fit_healthy(0, ANY_UNBALANCE) > best.misfit + RIVAL_MARGIN:
            return Verdict(0.0, largest, fused)
        # A system's faults lower its voltages, and do not raise one alone for seconds.
        if (fault.like_system or left_out & self._fit.unbalance_inputs) and (
                isnan(best.level) or best.level * (1 + 2 * fault.unbalance * best.change.real) > HIGHEST_PHASE_PU):
            return Verdict(0.0, largest, fused)
        return Verdict(0.0, 0.0, False)

    cdef bint _is_beyond_tolerances(self) noexcept nogil:
        """It is for the state that a bank is first found in. Once it has been seen sound, its steps show more."""
        return (self._switches_unseen or not self._proven) and self._tolerances.judge(self._margin) > 0

    cdef Verdict _judge_tolerances(self) noexcept nogil:
        """A dead broken delta reads as on a balanced bus, and so would excuse every small fault."""
        cdef double multiple, misfit
        cdef bint fused
        if not self._is_beyond_tolerances():
            return Verdict(0.0, 0.0, False)
        multiple, misfit = self._tolerances.judge(self._margin), self._tolerances.misfit
        fused = self._may_be_a_shorted_unit(misfit)
        if self._is_magnified(0, misfit) or self._fit.is_harmless(0, misfit, BUS_UNBALANCE, False,
                                                                  self._fit.unbalance_inputs):
            return Verdict(0.0, 0.0, False)
        return Verdict(0.0, multiple, fused)

    cdef uint64_t _suspects(self, int turn) noexcept nogil:
        """Each input in turn, and after the last all the dead bus VTs together."""
        return bit(turn) if turn < self._fit.n_inputs else self._dead() & ~self._fit.phase_inputs

    cdef uint64_t _dead(self) noexcept nogil:
        cdef uint64_t dead = 0
        cdef int c
        for c in range(self._fit.n_inputs):
            dead |= bit(c) if magnitude(self._fit.measured[c]) < self._fit.inputs[c].dead else 0
        return dead

    cdef bint _is_earth_fault(self) noexcept nogil:
        """Whether a shift of the system's neutral fits, and clearly better than any fault of the bank. That shift
        leaves the phase currents balanced, and can take the neutral further against a phase than open units can."""
        cdef const Fault* fault
        cdef double misfit, size
        cdef Fit fit
        cdef int k
        self._fit.is_sound(0)
        self._fit.spreads[ZERO_SEQUENCE] = ANY_UNBALANCE
        misfit = self._fit.solve()
        if misfit > CERTAINTY * CERTAINTY:
            return False
        self._fit.is_sound(0)
        self._fit.fit_healthy(0, self._fit.allow_for_fault())
        for k in range(self._fit.n_faults):
            fault, fit = &self._fit.faults[k], self._fit.fit_signature(k)
            size = magnitude(fit.change)
            if fit.misfit < misfit + 2 * RIVAL_MARGIN and (size < fault.most_open
                                                           or fit.change.real > FAULT_COSINE * size):
                return False
        return True

    cdef bint _is_open_pole(self) noexcept nogil:
        """Only a current or tap that has stopped is sure to show one."""
        cdef Fit fit
        cdef int k
        if not self._dead() & self._fit.phase_inputs & ~self._fit.unusable or self._fit.is_sound(0):
            return False
        self._fit.fit_healthy(0, self._fit.allow_for_fault())
        for k in range(self._fit.n_faults, self._fit.n_faults + self._fit.n_poles):
            fit = self._fit.fit_signature(k)
            if fit.misfit < self._fit.most_misfit and self._fit.is_open_pole(k, &fit):
                return True
        return False

    cdef bint _is_mismatch(self) noexcept nogil:
        self._fit.fault_pu = 0.0
        return (self._fit.fit_healthy(self._suspects(self._fit.n_inputs), ANY_UNBALANCE) > MISMATCH_MISFIT
                and not self._fit.is_harmless(0, CERTAINTY * CERTAINTY, BUS_UNBALANCE))

    cdef Task _check_ratios(self) noexcept nogil:
        cdef bint sound
        self.n_fitted_passes += 1
        self._proven = self._ratios.is_proven()
        sound = not self._is_beyond_tolerances()
        sound &= self._fit.is_sound(0)
        self._ratios.update(sound, self._steady_suspicious)
        if sound or (self._ratios.misread >= 0 and self._fit.is_sound(0)):
            return self._settle(Verdict(0.0, 0.0, False))
        return JUDGE

    cdef Task _settle(self, Verdict verdict) noexcept nogil:
        self._verdict = verdict
        self._passes_due = self._mismatch = self._outside = self._disagree = 0
        return DONE

    cdef Task _carry_out(self, Task task) noexcept nogil:
        """Returns the next. One more suspect and one more pair are tried at each pass, which bounds its work."""
        cdef Verdict verdict = Verdict(0.0, 0.0, False)
        cdef uint64_t suspect = self._suspect
        if task == CHECK_RATIOS:
            return self._check_ratios()
        if task == JUDGE:
            verdict = self._judge(0)
        elif task == LAST_SUSPECT and suspect:
            # The dead VTs of a moment ago may be back, and must not be left out for nothing.
            verdict = self._judge(self._suspects(self._fit.n_inputs) if suspect & (suspect - 1) else suspect)
        elif task == NEXT_SUSPECT:
            self._next_suspect = (self._next_suspect + 1) % (self._fit.n_inputs + 1)
            suspect = self._suspects(self._next_suspect)
            verdict = self._judge(suspect)
            if verdict.slow:
                self._suspect = suspect
        elif task == TOLERANCES:
            verdict = self._judge_tolerances()
        elif task == PAIR and self._fit.n_faults:
            verdict.slow = self._pairs.judge(self._first_of_pair, self._proven)
            if not verdict.slow:
                self._first_of_pair = (self._first_of_pair + 1) % self._fit.n_faults
        if verdict.slow:
            return self._settle(verdict)
        if task < PAIR:
            return <Task>(task + 1)
        self._verdict, self._unexplained = verdict, True
        return DONE

    cdef void _classify(self) noexcept nogil:
        """What neither trips nor is sound. It is looked at once in each round of the suspects."""
        self._unexplained = False
        if self._next_suspect == 0:
            self._mismatch = self._is_mismatch()
            self._disagree = not (self._proven or self._fit.is_sound(self._dead()))
        elif self._next_suspect == 1 and self._slots.outside >= 0:
            self._outside = self._is_earth_fault() or self._is_open_pole()

    cdef void _find_trouble(self) noexcept nogil:
        cdef uint64_t unusable = 0, clipped = 0
        cdef int c, channel
        for c in range(self._fit.n_inputs if self.measurement.troubled else 0):
            channel = self._fit.inputs[c].channel
            unusable |= <uint64_t>(self.measurement.unusable_samples[channel] != 0) << c
            clipped |= <uint64_t>(self.measurement.clipped_samples[channel] != 0) << c
        self._fit.unusable, self._fit.clipped = unusable, clipped

    cdef void _measure(self) noexcept nogil:
        cdef int c
        for c in range(self._fit.n_inputs):
            self._fit.measured[c] = scaled(self.measurement.phasor[self._fit.inputs[c].channel],
                                           self._fit.inputs[c].per_unit)

    cdef bint _has_moved(self, bint suspicious) noexcept nogil:
        """Whether the inputs differ from the steady ones by more than a common angle. If so, they take their place."""
        cdef pair real = twice(0.0), imag = real, energy = real, now
        cdef Steady* steady = self._steady
        cdef double overlap
        cdef Py_ssize_t c
        for c in range(self._fit.n_inputs):
            now = steady[c].phasor[0] * steady[c].weight
            real += steady[c].real * now
            imag += steady[c].imag * now
            energy += now * now
        overlap = magnitude(rectangular(lane_0(real) + lane_1(imag), lane_1(real) - lane_0(imag)))
        if (self._steady_energy + sum_of_two(energy) - 2 * overlap < STEADY_MISFIT
                and suspicious == self._steady_suspicious
                and self._fit.unusable == self._steady_unusable and self._fit.clipped == self._steady_clipped):
            return False
        for c in range(self._fit.n_inputs):
            now = steady[c].phasor[0] * steady[c].weight
            steady[c].real, steady[c].imag = twice(lane_0(now)), twice(lane_1(now))
        self._steady_energy = sum_of_two(energy)
        self._steady_unusable, self._steady_clipped = self._fit.unusable, self._fit.clipped
        self._steady_suspicious = suspicious
        return True

    cdef void _follow(self, bint energised) noexcept nogil:
        cdef double pass_s = TICKS_PER_PASS * self.measurement.tick_s
        # The stage with a null picks up on less than the nameplate can be sure of.
        cdef bint suspicious = self.signals[self._slots.nulled] > 1
        self._find_trouble()
        if self._has_moved(suspicious):
            self._passes_due = max(self._fit.n_inputs + 1, self._fit.n_faults)
        if self._fit.unusable == bit(self._fit.n_inputs) - 1:
            self._verdict.fast = self._verdict.slow = NAN
            return
        self._idle_passes += 1
        # Failures may be counted while the trip is timing.
        if self._passes_due or self._idle_passes >= REFRESH_PASSES or (self._verdict.fast > 0
                                                                       and self._slots.counted >= 0):
            self._passes_due, self._idle_passes = max(self._passes_due - 1, 0), 0
            self._measure()
            self._task, self._fit.work = CHECK_RATIOS, 0
            # The first pass after a gap or the start is left wholly to the samples, as every stage is busy then.
            while DONE < self._task <= JUDGE and self._fit.work < FIRST_TICK_WORK and not isnan(self._verdict.fast):
                self._task = self._carry_out(self._task)
            self.due_index = self.measurement.sample_index
        self._ratios.time(pass_s, energised)
        if self._disagreed_s < MISWIRED_S or self._proven:
            self._disagreed_s = self._disagreed_s + pass_s if self._disagree and energised and not self._proven else 0.0
        self._fused_s = self._fused_s + pass_s if self._verdict.fused else 0.0

    cdef void sample(self) noexcept nogil:
        """The pass goes on between its two ticks, with one task at each sample."""
        if self._task != DONE:
            self._task = self._carry_out(self._task)
        elif self._unexplained:
            self._classify()
        if self._task == DONE and not self._unexplained:
            self.due_index = INT64_MAX

    cdef void tick(self) noexcept nogil:
        cdef double own, largest, nulled = self.signals[self._slots.nulled]
        cdef bint energised = self.signals[self._slots.energised] != 0, waiting
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown = TICKS_PER_PASS
            self._follow(energised)
            self.signals[self._slots.mismatch] = self._mismatch and energised
            if self._slots.outside >= 0:
                self.signals[self._slots.outside] = self._outside
        else:
            while self._task != DONE:
                self._task = self._carry_out(self._task)
            if self._unexplained:
                self._classify()
        waiting = self._verdict.fused and self._fused_s < self._fuse_s
        self.signals[self._slots.slow] = self._verdict.slow
        # With a wiring error, a fault on the system can make the inputs fit a fault of the bank.
        own = self._verdict.fast if self._disagreed_s < MISWIRED_S else 0.0
        own = 0.0 if waiting else self._verdict.slow if self.signals[self._slots.timed_out] else own
        if energised:
            self._opening_s = OPENING_S
        elif self._opening_s > 0:
            self._opening_s -= self.measurement.tick_s
            own = 0.0
        largest = max(self.signals[self._slots.stepped], nulled, own)  # which passes over a NaN that is not the first
        # A stage without a measurement holds the timer, unless another has picked up.
        waiting = (isnan(nulled + own) and not largest > 1) or self.signals[self._slots.hanging]
        self.signals[self._slots.operate] = NAN if waiting else largest

    def study(self, phasors, double margin, bint has_history, int missing=-1):
        """The verdict on steady primary phasors, with each level `margin` standard errors up: the fast multiple, the
        slow one, and whether it waits for a fuse. An unbalance input that is exactly 0 is taken to be dead.
        The input numbered `missing` has no samples.

        It is for a stage that is not running.
        """
        cdef uint64_t silent = 0
        cdef Verdict verdict
        cdef int turn
        for c, phasor in enumerate(phasors):
            self._fit.measured[c] = phasor * self._fit.inputs[c].per_unit
            silent |= 0 if phasor else bit(c)
        self._fit.unusable, self._margin, self._proven = bit(missing) if missing >= 0 else 0, margin, has_history
        if self._is_beyond_tolerances() or not self._fit.is_sound(0):
            self._ratios.search(has_history, silent & self._fit.unbalance_inputs)
        verdict = self._judge(0)
        for turn in range(self._fit.n_inputs + 1):
            if not verdict.slow:
                verdict = self._judge(self._suspects(turn))
        if not verdict.slow:
            verdict = self._judge_tolerances()
        return verdict.fast, verdict.slow, verdict.fused

    def is_outside(self, phasors):
        """Whether steady primary phasors set the slot `outside`. It is for a stage that is not running."""
        self.study(phasors, 0.0, False)
        return not self._fit.is_sound(0) and (self._is_earth_fault() or self._is_open_pole())
