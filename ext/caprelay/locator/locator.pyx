"""The locator of one bank: learn, watch for a step, investigate it, report, and hold through disturbances."""

cimport cython
from libc.math cimport M_SQRT2, sqrt

from caprelay.core.commands cimport REPAIRED, RESET
from caprelay.locator.baseline cimport Expectation
from caprelay.locator.explainer cimport Hypothesis
from caprelay.locator.failures cimport Tally
from caprelay.locator.investigation cimport HARMLESS, LOCATED, NO_STEP, UNDECIDED
from caprelay.core.numbers cimport magnitude, rectangular, scaled, squared
from caprelay.core.reports cimport Report
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_LOCATIONS
from caprelay.core.stage cimport Context
from caprelay.locator.windows cimport LONGEST_WINDOW, distance
from caprelay.locator.wiring cimport IMPLAUSIBLE, PLAUSIBLE, Verdict

cdef enum:
    # Cycles of steady signal before each part of the learning starts
    RIPPLE_FROM = 3
    NOISE_FROM = 5
    ARMED_FROM = 13
    TAIL_CYCLES = 4
    # Reports: the code is an Outcome or this one. The values start with a header.
    MISWIRED = 100
    HEADER = 4

# The values of the state signal
STATES = ("learning", "watching", "investigating", "holding", "miswired")
LOCATED_CODE, MISWIRED_CODE = LOCATED, MISWIRED
REPORT_HEADER, REPORT_STRIDE = HEADER, MAX_LOCATIONS


@cython.final
cdef class Locator(Stage):
    def __init__(self, Context context, design, slots):
        Stage.__init__(self, context)
        self.every_sample = True
        self._n_equations = len(design.equations)
        self._chunk_samples, self._chunk_s = design.chunk_samples, design.chunk_s
        self._cycle_chunks, self._longest_wait_s = design.cycle_chunks, design.longest_wait_s
        self._floor_variance = design.floor**2
        # Opening is harmless and only costs time, so noise may do it about once in 100,000 windows.
        self._opening_chi2 = 2 * self._n_equations + 10 * sqrt(self._n_equations) + 12
        self._residuals, self.failures = Residuals(design), Failures(design)
        self._ripple = Ripple(self._n_equations, design.cycle_chunks)
        self._windows = Windows(self._n_equations, design.pole**design.chunk_samples)
        self._noise = Noise(self._n_equations, design.shortest_chunks, (design.floor / 20) ** 2)
        self._baseline = Baseline(self._windows, self._noise, design)
        self.supervision, self._wiring = Supervision(self.measurement, design), Wiring(self.measurement, design)
        self._step = Step(self._windows, self._noise, self._baseline, self.supervision, design)
        self._investigation = Investigation(self._step, self._noise, self.supervision, self.failures, self._residuals,
                                            design)
        self._parking = Parking(self._baseline, self.supervision, self._windows, design)
        self.supervision.use(<double complex*>&self.signals[slots.anchor],
                             NULL if slots.breaker is None else &self.signals[slots.breaker])
        self.failures.tally = <Tally*>&self.signals[slots.tallies]
        self._baseline.phasor = <double complex*>&self.signals[slots.baseline]
        self._baseline.variance = &self.signals[slots.baseline_variance]
        self._baseline.age_s = &self.signals[slots.baseline_age_s]
        self._first_baseline = <double complex*>&self.signals[slots.first_baseline]
        self._has_baseline, self._away_s = &self.signals[slots.has_baseline], &self.signals[slots.away_s]
        self._state, self._shown = &self.signals[slots.state], &self.signals[slots.shown]
        self._holding, self._blind = &self.signals[slots.holding], &self.signals[slots.blind]
        self._miswired, self._unexplained = &self.signals[slots.miswired], &self.signals[slots.unexplained]
        self._armed_shown = &self.signals[slots.armed]
        self._held = True

    cdef void start(self) noexcept nogil:
        self.failures.update()
        self._refold()
        if self._has_baseline[0]:
            self.supervision.set_anchor(self.supervision.anchor)
            self._baseline.age(self._away_s[0])
            self._baseline.restored = True

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int k
        if code == RESET or code == REPAIRED:
            self._unexplained[0] = 0.0
        if code == REPAIRED:
            for k in range(self.failures.n_locations):
                if argument < 0 or argument == k:
                    self.failures.clear(k)
            self.failures.update()
            self._has_baseline[0] = self._miswired[0] = 0.0
            self.supervision.anchored = self._armed = self._wiring_passed = False
            self._parking.drop()
            self._investigation.close()
            self._hold()
            self._refold()

    cdef bint trusted(self) noexcept nogil:
        """Whether the inputs have passed the wiring check."""
        return self._wiring_passed

    cdef void _refold(self) noexcept nogil:
        self._residuals.refold(self._baseline.phasor, self.failures.known)

    cdef void _restart(self, int64_t first) noexcept nogil:
        cdef int j
        self._first, self._investigating, self._mark = first, False, -1
        self._calm_from = self._mark_due = first + TAIL_CYCLES * self._cycle_chunks
        self._noise.forget_windows()
        for j in range(self._n_equations):
            self._shown[4 * j] = self._shown[4 * j + 1] = 0.0
            self._standing[j], self._teachable[j], self._unmoved[j] = 0, False, False

    cdef void _hold(self) noexcept nogil:
        cdef int64_t seen_to = self._windows.now
        if self._investigating:
            seen_to = self._step.onset
        if self._armed and not self._held:
            # Keep what the calm before the disturbance taught, short of where a failure could lie unnoticed.
            self._baseline.learn(self._first, seen_to - max(2 * self._cycle_chunks, (seen_to - self._first) // 4),
                                 self._teachable)
            self._refold()
            if self._unseen_from < 0 or seen_to > self._first + self._cycle_chunks:
                self._unseen_from = seen_to
        if not self._armed:
            self._study_chunks = 0
            self._wiring.restart()
        self._held, self._investigating = True, False

    cdef void tick(self) noexcept nogil:
        cdef int j
        cdef bint holding
        self.supervision.tick()
        if self._response_hz != self.measurement.frequency_hz:
            self._response_hz = self.measurement.frequency_hz
            self._response = self._residuals.response(self.measurement._turn)
        self._carrier = self.supervision.reference * self._response
        holding = self.supervision.holding or (self.supervision.abnormal and not self._has_baseline[0])
        if holding and not self._held:
            self._hold()
        elif self._held and not holding:
            self._held = False
            self._ripple.hurry()
            self._restart(self._windows.now - (self._cycle_chunks // 2 if self._armed else 0))
        for j in range(self._n_equations):
            self._shown[4 * j + 3] = self.supervision.usable[j] and not holding
        if self.supervision.breaker_contradicted or (self.supervision.energised
                                                     and (holding or self.supervision.abnormal)):
            self._blind_s += self.measurement.tick_s
        else:
            self._blind_s = 0.0
        self._holding[0], self._blind[0] = holding, self._blind_s > self._longest_wait_s
        self._armed_shown[0] = self._armed
        self._state[0] = 4 if self._miswired[0] else 3 if holding else self._armed + self._investigating

    cdef void sample(self) noexcept nogil:
        if self._residuals.push(self.measurement.sample, self.measurement.rotor):
            self._chunk()

    cdef void _chunk(self) noexcept nogil:
        cdef double* residual = self._residuals.value
        cdef double complex basis = scaled(self._residuals.rotor * self._carrier, M_SQRT2)
        cdef Outcome outcome
        cdef int j
        self._ripple.remove(residual, scaled(basis, 1 / max(magnitude(basis), 1e-9)))
        if not self._held and (self._windows.now >= self._calm_from if self._armed
                               else self._study_chunks >= RIPPLE_FROM * self._cycle_chunks):
            self._learn_ripple(basis)
        # The history holds the baseline too, so it stays true when the baseline moves.
        for j in range(self._n_equations):
            residual[j] += (self._baseline.phasor[j] * basis).real
        self._windows.push(residual, basis, self.supervision.activity)
        if self._held:
            return
        if not self._armed:
            self._study()
        if self._study_chunks >= NOISE_FROM * self._cycle_chunks:
            self._scan()
        if self._parking.is_due(self._windows.now) and self._parking.resume():
            self._refold()
            self._restart(self._windows.now)
            self._unseen_from = self._windows.now
        if self._investigating:
            outcome = self._investigation.advance(self._windows.now)
            if outcome != UNDECIDED:
                self._conclude(outcome)
        elif self._armed and self._windows.now >= self._mark_due:
            self._follow_drift()

    cdef void _learn_ripple(self, double complex basis) noexcept nogil:
        """A large step would leak into the harmonics, so it is taken out first."""
        cdef double rest[MAX_EQUATIONS]
        cdef int j
        for j in range(self._n_equations):
            rest[j] = self._residuals.value[j] - ((self._standing[j] * basis).real if self._investigating else 0.0)
        self._ripple.learn(rest, self.supervision.usable, self._armed)

    cdef void _study(self) noexcept nogil:
        """Once a cycle until armed: check the wiring and, without a stored baseline, take one."""
        cdef Fit fit
        cdef int j
        cdef int64_t cycles, now = self._windows.now
        self._study_chunks += 1
        if self._study_chunks % self._cycle_chunks:
            return
        cycles = self._study_chunks // self._cycle_chunks
        if not self._wiring_passed:
            self._check_wiring()
        if not self._has_baseline[0] and self._windows.fit(self._first, now, &fit):
            for j in range(self._n_equations):
                self._first_baseline[j] = self._baseline.phasor[j] + self._residuals.baseline_move(
                    j, fit.phasor[j] - self._baseline.phasor[j], self.supervision.wave)
                self._baseline.phasor[j] = self._first_baseline[j]
            self._refold()
            self._baseline.learned_to = now
            if cycles < RIPPLE_FROM:
                # The first rounds are inexact by the bus's unbalance, so the later ones leave them out.
                self._restart(now)
            if self._wiring_passed and cycles > NOISE_FROM:
                self.supervision.set_anchor(self.supervision.wave)
                self._has_baseline[0] = 1.0
                for j in range(self._n_equations):
                    # The misfit bounds the noise, which is not known yet, and the unlearned harmonics.
                    self._baseline.variance[j] = 8 * fit.misfit[j] / fit.n * max(fit.spread.rr, fit.spread.ii)
                    self._baseline.age_s[j] = 0.0
        if self._has_baseline[0] and self._wiring_passed and cycles >= ARMED_FROM:
            self._armed, self._unseen_from = True, self._first

    cdef void _check_wiring(self) noexcept nogil:
        cdef Verdict verdict = self._wiring.add_cycle(self.supervision.wave, self.supervision.reference,
                                                      self.supervision.anchor if self._has_baseline[0] else NULL)
        cdef Report* report
        cdef int c
        if verdict == PLAUSIBLE:
            self._wiring_passed, self._miswired[0] = True, 0.0
        elif verdict == IMPLAUSIBLE:
            self._study_chunks = 0
            self._restart(self._windows.now)
            if not self._miswired[0]:
                self._miswired[0] = 1.0
                report = self.report(MISWIRED, self.measurement.sample_index)
                for c in range(self._residuals.n_waves):
                    (<double complex*>report.values)[2 * c] = self._wiring.mean[c]
                    (<double complex*>report.values)[2 * c + 1] = self._wiring.ratio[c]

    cdef void _scan(self) noexcept nogil:
        """Fit the newest window of the scale that is due: scale s every 2 ** (s + 1) chunks."""
        cdef Fit fit
        cdef int j, s = 0
        cdef int64_t now = self._windows.now, start
        cdef int64_t first = self._first if self._armed else max(
            self._first, now - self._study_chunks + NOISE_FROM * self._cycle_chunks)
        # Counting trailing zeros staggers the scales, so that one chunk costs at most one fit.
        while not now >> s & 1 and s < self._noise.n_scales:
            s += 1
        if s == self._noise.n_scales:
            return
        start = now - self._noise.scales[s].chunks
        if start < first - self._noise.scales[s].chunks // 2 or not self._windows.fit(max(start, first), now, &fit):
            return
        if start >= first:
            self._noise.learn(s, &fit, self.supervision.usable, self._step.onset if self._investigating else -1)
        if s == self._noise.cycle_scale + 1:
            self._step.bus_has_moved()
            for j in range(self._n_equations):
                self._standing[j] = fit.phasor[j] - self._baseline.phasor[j]
                self._teachable[j] = self._unmoved[j]
                self._unmoved[j] = (self.supervision.usable[j]
                                    and self._step.moved_variance[j] <= 4 * self._floor_variance)
                self._teachable[j] |= self._unmoved[j]
                self._shown[4 * j], self._shown[4 * j + 1] = self._standing[j].real, self._standing[j].imag
                self._shown[4 * j + 2] = self._noise.scales[s + 1].variance[j]
        if self._armed and not self._investigating and self._suspect(s, &fit):
            self._investigating = True
            self._investigation.open(max(self._first, self._baseline.learned_to), now)
            # One suspicion after another points to changed harmonics, which the ripple must be let learn.
            if now > self._calm_from + 2 * TAIL_CYCLES * self._cycle_chunks:
                self._calm_from = now + TAIL_CYCLES * self._cycle_chunks

    cdef bint _suspect(self, int s, const Fit* fit) noexcept nogil:
        cdef Expectation expected
        cdef double chi2 = 0.0
        cdef int j
        # After an absence a step may be drift, but it is never learned away unexamined. So until the
        # baseline has learned again, it is compared as it stands.
        cdef bint refresh = s > self._noise.cycle_scale and not self._baseline.is_stale(self._first)
        if refresh:
            self._baseline.expect(self._first, fit.start, self.supervision.usable, &expected)
        for j in range(self._n_equations):
            if not refresh:
                expected.phasor[j] = self._baseline.phasor[j]
                expected.variance[j] = self._baseline.variance[j]
            if self.supervision.usable[j]:
                chi2 += distance(fit.phasor[j] - expected.phasor[j], fit.spread, self._noise.scales[s].variance[j],
                                 self._floor_variance + expected.variance[j])
        return chi2 > self._opening_chi2

    cdef void _follow_drift(self) noexcept nogil:
        """The baseline learns only from data old enough for any failure in it to have been noticed."""
        cdef int c
        cdef int64_t now = self._windows.now
        if self._step.bus_has_moved():
            self._investigating = True
            self._investigation.open(max(self._first, self._baseline.learned_to), now)
            return
        if self._mark >= 0:
            self._baseline.learn(self._first, self._mark, self.supervision.usable)
            self._refold()
            self._unseen_from = -1
            if not self.supervision.abnormal:
                self.supervision.set_anchor(self._mark_wave)
        self._mark = now
        self._mark_due = now + max(12 * self._cycle_chunks,
                                   min(self._step.patience_chunks(), LONGEST_WINDOW // 2))
        for c in range(self._residuals.n_waves):
            self._mark_wave[c] = self.supervision.wave[c]

    cdef void _conclude(self, Outcome outcome) noexcept nogil:
        cdef Expectation after = self._step.before
        cdef const Hypothesis* answer = &self._investigation.answer
        cdef double complex rest
        cdef double doubt, seen, gain
        cdef int j, row = 0
        self._investigating = False
        self._investigation.close()
        if outcome == NO_STEP or (outcome == HARMLESS and self.supervision.abnormal):
            return
        if outcome > LOCATED:
            self._parking.drop()
        elif self._step.bus_has_moved() and not self.supervision.abnormal:
            self._parking.park()
        for j in range(self._n_equations):
            if not self.supervision.usable[j]:
                continue
            rest = self._step.size[j]
            doubt, seen = after.variance[j], self._step.variance[j]
            # What a fault or a lost input adds will go with it, so the baseline must not take it in.
            if self.supervision.abnormal:
                seen += self._step.moved_variance[j]
            else:
                doubt += self._step.moved_variance[j]
            if outcome == LOCATED:
                # The model moves the baseline; the noisy measurement only trims it.
                rest -= rectangular(self._investigation.explainer.predicted(answer, row),
                                    self._investigation.explainer.predicted(answer, row + 1))
                doubt += 2 * self._step.gain_variance[j]
                self._parking.doubt(j, 2 * self._step.gain_variance[j])
            if outcome == HARMLESS:
                # Noise opens most of these, so only what stands well clear of it is taken in.
                doubt += 4 * max(0.0, squared(rest) - 16 * seen)
            elif outcome != LOCATED or self._investigation.at_least:
                doubt += 4 * squared(rest)
            elif squared(rest) < (0.25 * self._investigation.explainer.smallest) ** 2:
                # Too little for another failure: this element was not quite the size that was assumed.
                doubt += max(0.0, squared(rest) - 4 * seen) / 2
            gain = doubt / (doubt + seen)
            after.phasor[j] += self._residuals.baseline_move(j, scaled(rest, gain), self.supervision.wave)
            after.variance[j] = doubt * (1 - gain)
            row += 2
        self._baseline.adopt(&after, self._windows.now, self.supervision.usable)
        if outcome != HARMLESS:
            self._tell(outcome)
        if outcome == LOCATED:
            self.failures.update()
        # Just after a failure the phasors are still on their way, so the anchor moves only if it must.
        if not self.supervision.abnormal and (outcome != LOCATED or self._step.bus_has_moved()):
            self.supervision.set_anchor(self.supervision.wave)
        self._refold()
        self._restart(self._windows.now)
        self._unseen_from = -1

    cdef void _tell(self, Outcome outcome) noexcept nogil:
        """Count the failures and report. After the header come rows of one value for each location.

        Located: the counts (negative for fuses), then the totals. Unexplained: each candidate's counts.
        """
        cdef const Hypothesis* candidate = &self._investigation.answer
        cdef int64_t onset = self._step.onset, now = self._windows.now
        cdef bint unseen = self._unseen_from >= 0 and onset - self._first <= max(self._cycle_chunks // 2,
                                                                                (now - onset) // 4)
        cdef Report* report
        cdef double* row
        cdef int i, k
        if unseen and (self._first - self._unseen_from) * self._chunk_s < 2.0:
            onset = self._unseen_from
        # The wave filter is two samples late.
        report = self.report(outcome, onset * self._chunk_samples - 2)
        row = &report.values[HEADER]
        report.values[0], report.values[1] = unseen, self._investigation.at_least
        for i in range(self._n_equations):
            report.values[2] += squared(self._step.size[i])
        report.values[2] = sqrt(report.values[2]) / self._investigation.explainer.smallest
        if outcome == LOCATED:
            for k in range(self.failures.n_locations):
                row[k] = self._investigation.explainer.count(candidate, k)
                if row[k]:
                    self.failures.apply(k, &self.failures.options[k][candidate.option[k]])
                    row[MAX_LOCATIONS + k] = (self.failures.tally[k].elements if row[k] > 0
                                              else self.failures.tally[k].fuses)
            return
        self._unexplained[0] = 1.0
        for i in range(-1, self._investigation.explainer.n_rivals):
            candidate = &self._investigation.explainer.best if i < 0 else &self._investigation.explainer.rivals[i]
            if self._investigation.explainer.fits(candidate.misfit):
                for k in range(self.failures.n_locations):
                    row[k] = self._investigation.explainer.count(candidate, k)
                row += MAX_LOCATIONS
                report.values[3] += 1
