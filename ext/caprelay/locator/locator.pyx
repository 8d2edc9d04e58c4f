"""The locator of one bank: learn, watch for a step, investigate it, report, and follow the report up."""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.commands cimport RECOUNT_ELEMENTS, RECOUNT_FUSES, REPAIRED, RESET
from caprelay.core.stage cimport Context
from caprelay.locator.bookkeeper cimport Onset
from caprelay.locator.budget cimport spend, unlimited
from caprelay.locator.detector cimport Shown
from caprelay.locator.failures cimport Tally
from caprelay.locator.frequency_response cimport Response
from caprelay.locator.judge cimport HARMLESS, LOCATED, NO_STEP, RETURNED, UNDECIDED
from caprelay.locator.packing cimport INPUTS_REFUSED, pack_wiring
from caprelay.locator.residuals cimport FILTER_DELAY_SAMPLES
from caprelay.locator.startup cimport Progress
from caprelay.locator.windows cimport LONGEST_WINDOW
from caprelay.locator.wiring cimport Wiring

RESPONSE_SIGNALS = sizeof(Response) // sizeof(double)
SHOWN_SIGNALS = sizeof(Shown) // sizeof(double)


@cython.final
cdef class Locator(Stage):
    def __init__(self, Context context, design, slots):
        Stage.__init__(self, context)
        self.every_sample = True
        self._n_equations = len(design.equations)
        self._chunk_samples, self._chunk_s = design.chunk_samples, design.chunk_s
        self._cycle_chunks, self._chunk_due = design.cycle_chunks, design.chunk_samples - 1
        self._work_per_sample = max(tuning.LEAST_WORK, tuning.WORK_PER_S / self.measurement.rate_hz)
        self._residuals, self.failures = Residuals(self.measurement, design), Failures(design)
        self._windows = Windows(self._n_equations, self._residuals.n_row_quads, design.pole**design.chunk_samples)
        self._noise = Noise(self._n_equations, design.shortest_chunks, (design.floor * tuning.LEAST_NOISE) ** 2)
        self._frequency = FrequencyResponse(self._windows, self._noise, design)
        self._baseline = Baseline(self._windows, self._noise, self._frequency, design)
        self.supervision = Supervision(self.measurement, design)
        self._startup = Startup(Wiring(self.measurement, design), self.supervision, self._windows, self._baseline,
                                self._residuals, self.failures, design)
        self._step = Step(self._windows, self._noise, self._baseline, self.supervision, design)
        self._bus = Bus(self.supervision, self._noise, self._windows, design)
        self._intake = Intake(self.measurement, self.supervision, self._residuals, self._frequency, self._windows,
                              design)
        self._detector = Detector(self._step, self._bus, self._intake.screen, self._intake.duty, design)
        self._ledger = Ledger(self.failures, design)
        self._baseline.in_the_bank = self._ledger.in_the_bank
        self._investigation = Investigation(self._step, self.supervision, self.failures, self._residuals, self._ledger,
                                            self._bus, design)
        self._standby = Standby(self._baseline, self.supervision, self._windows, design)
        self._announcer = Announcer(self, self._ledger, self.failures)
        self._bookkeeper = Bookkeeper(self, self._investigation, self._step, self._baseline, self._standby,
                                      self._residuals, self.supervision, self.failures, self._bus, self._ledger,
                                      self._announcer, design)
        self._confirmation = Confirmation(self._ledger, self._announcer, self._bookkeeper, self._windows, self._noise,
                                          self._baseline, self.supervision, self._bus,
                                          self._investigation.rivals.moves, design)
        self._held = True
        self._use(slots)

    cdef _use(self, slots):
        self.supervision.use(<double complex*>&self.signals[slots.anchor],
                             NULL if slots.breaker is None else &self.signals[slots.breaker],
                             NULL if slots.poles_disagree is None else &self.signals[slots.poles_disagree])
        self.failures.reported = <Tally*>&self.signals[slots.tallies]
        self._ledger.use(&self.signals[slots.ledger])
        self._frequency.response = <Response*>&self.signals[slots.response]
        self._startup.skew_rad = &self.signals[slots.skew_rad]
        self._announcer.n_passing = &self.signals[slots.n_passing]
        self._announcer.n_provisional = &self.signals[slots.n_provisional]
        self._announcer.unexplained = &self.signals[slots.unexplained]
        self._announcer.vt_ratio = &self.signals[slots.vt_ratio]
        self._announcer.leakage = &self.signals[slots.leakage]
        self._announcer.intermittent = &self.signals[slots.intermittent]
        self.failures.shown_change = &self.signals[slots.change]
        self._baseline.phasor = <double complex*>&self.signals[slots.baseline]
        self._baseline.variance = &self.signals[slots.baseline_variance]
        self._ledger.baseline_variance = self._baseline.variance
        self._baseline.age_s = &self.signals[slots.baseline_age_s]
        self._startup.first_baseline = <double complex*>&self.signals[slots.first_baseline]
        self._startup.has_baseline = &self.signals[slots.has_baseline]
        self._away_s, self._trended = &self.signals[slots.away_s], &self.signals[slots.trended]
        self._state, self._detector.shown = &self.signals[slots.state], <Shown*>&self.signals[slots.shown]
        self._holding, self._blind = &self.signals[slots.holding], &self.signals[slots.blind]
        self._gross_fault = &self.signals[slots.gross_fault]
        self._miswired = &self.signals[slots.miswired]
        self._armed_shown = &self.signals[slots.armed]

    cdef void start(self) noexcept nogil:
        cdef Budget budget = unlimited()
        self._startup.start()
        self._ledger.start()
        self._ledger.follow(self._baseline.phasor, False)
        if not self._startup.has_baseline[0]:
            self._ledger.let_go()
        self._announcer.show()
        self.failures.update()
        self.failures.list_options(&budget)
        self._refold()
        if self._startup.has_baseline[0]:
            self.supervision.set_anchor(self.supervision.anchor)
            self._baseline.age(self._away_s[0])
            self._ledger.unfollowed_s = self._away_s[0]
            self._investigation.trended = self._trended[0] != 0
            self._baseline.restored = self._investigation.interrupted = True

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int k
        if code == RESET or code == REPAIRED:
            self._announcer.unexplained[0] = self._announcer.vt_ratio[0] = 0.0
        if code == REPAIRED:
            for k in range(self.failures.n_locations):
                if argument < 0 or argument == k:
                    self._ledger.clear(k)
                    self._announcer.n_passing[k] = 0.0
            self._learn_again()
        elif code == RECOUNT_ELEMENTS or code == RECOUNT_FUSES:
            k = argument & 0xFF
            if k < self.failures.n_locations:
                self._ledger.correct(k, argument >> 8, code == RECOUNT_FUSES)
                self._learn_again()

    cdef void _learn_again(self) noexcept nogil:
        cdef int j
        for j in range(self._n_equations):
            self._frequency.recentre(j, self._frequency.now())
        self.failures.update()
        self._miswired[0] = 0.0
        self._startup.forget()
        self._ledger.let_go()
        self._announcer.show()
        self._standby.drop()
        self._bus.forget()
        self._investigation.close()
        self._confirmation.cancel()
        self._hold()
        self._refold()
        self.due_index = self.measurement.sample_index

    cdef bint trusted(self) noexcept nogil:
        """Whether the inputs have passed the wiring check."""
        return self._startup.wiring_passed

    cdef void _refold(self) noexcept nogil:
        self._residuals.refold(self._baseline.phasor, self.failures.known)
        self._intake.screen.restart(self._windows.now)
        self._ledger.follow(self._baseline.phasor, True)

    cdef void _restart(self, int64_t first) noexcept nogil:
        self._first, self._investigating, self._mark = first, False, -1
        self._calm_from = self._mark_due = first + tuning.TAIL_CYCLES * self._cycle_chunks
        self._detector.restart()
        self._frequency.restart()

    cdef void _hold(self) noexcept nogil:
        cdef int64_t seen_to = self._windows.now, unnoticed
        if self._investigating:
            seen_to = min(self._step.onset, self._step.stepped_from)
        if self._startup.armed and not self._held:
            # Learn from the calm before the disturbance, short of where a failure could lie unnoticed.
            unnoticed = max(tuning.UNNOTICED_CYCLES * self._cycle_chunks,
                            (seen_to - self._first) // tuning.UNNOTICED_PART)
            self._calm_to, self._may_learn = seen_to - unnoticed, self._windows.now >= self._suspended_until
            self._has_calm, self.due_index = True, self.measurement.sample_index
            # Between frequent blocks, a weak step would be learned piece by piece.
            if self._investigating and self._step.onset < self._windows.now - tuning.TAIL_CYCLES * self._cycle_chunks:
                self._suspended_until = self._windows.now + <int64_t>(tuning.LONGEST_WAIT_S / self._chunk_s)
            if self._unseen_from < 0 or seen_to > self._first + self._cycle_chunks:
                self._unseen_from = seen_to
        self._startup.interrupt()
        self._held, self._investigating = True, False

    cdef void _learn_from_calm(self) noexcept nogil:
        """At the sample after a hold, since the protection is busiest at the tick that shows a disturbance."""
        self._has_calm = False
        if self._may_learn:
            self._baseline.learn(self._first, self._calm_to, self._detector.learnable)
            self._refold()
        self._bus.keep(self._bus.steady_from, self._calm_to)

    cdef void tick(self) noexcept nogil:
        cdef int j
        cdef bint holding
        self.supervision.may_fall_silent = (self.supervision.unsure_of_breaker
                                            and self._ledger.dwarfs(self._baseline.phasor))
        self.supervision.tick()
        self._intake.tick()
        if self.measurement.tracker.locked and not self._held:
            self._frequency.follow(self.measurement.frequency_hz)
        holding = self.supervision.holding or (self.supervision.abnormal and not self._startup.has_baseline[0])
        holding |= self._gross_fault[0] > 0 and not self._startup.armed
        if holding and not self._held:
            self._hold()
        elif self._held and not holding:
            self._held = False
            self._intake.ripple.relearn()
            self._restart(self._windows.now - (self._cycle_chunks // 2 if self._startup.armed else 0))
            self._bus.steady_from = self._first
        for j in range(self._n_equations if holding or self._holding[0] else 0):  # a change of them starts a hold
            self._detector.shown[j].usable = self.supervision.usable[j] and not holding
        if self.supervision.breaker_contradicted or (self.supervision.energised
                                                     and (holding or self.supervision.abnormal)):
            self._blind_s += self.measurement.tick_s
        else:
            self._blind_s = 0.0
        self._investigation.interrupted |= not self.supervision.energised
        self._investigation.gives_way = self._confirmation.overdue_s > tuning.OVERDUE_S
        self._confirmation.age(self.measurement.tick_s, self._startup.armed and not holding,
                               self._investigation.doubted if self._investigating else 0)
        self._announcer.tick(self.measurement.tick_s)
        self._holding[0], self._blind[0] = holding, self._blind_s > tuning.LONGEST_WAIT_S
        self._armed_shown[0] = self._startup.armed
        self._state[0] = <int>self._state_now()

    cdef State _state_now(self) noexcept nogil:
        if self._miswired[0]:
            return MISWIRED
        if self._holding[0]:
            return HOLDING
        if not self._startup.armed:
            return LEARNING
        return INVESTIGATING if self._investigating else WATCHING

    cdef void sample(self) noexcept nogil:
        cdef bint ends_chunk = self.measurement.sample_index == self._chunk_due
        if self._has_calm:
            self._learn_from_calm()
        if ends_chunk:
            self._chunk_due += self._chunk_samples
            self._chunk()
        self.due_index = self._chunk_due
        if self._has_work():
            self.due_index = self.measurement.sample_index + 1
            self._work(ends_chunk)

    cdef inline bint _has_work(self) noexcept nogil:
        return self._investigating or self._confirmation.is_due or self.failures.has_work()

    cdef void _work(self, bint ends_chunk) noexcept nogil:
        """What can wait for a sample or two is done within a budget."""
        cdef Budget budget = Budget(self._work_per_sample, True)
        cdef Outcome outcome
        if ends_chunk:
            budget.left -= tuning.CHUNK_WORK
        if self.measurement.tick_index == self.measurement.sample_index:
            budget.left, budget.is_fresh = budget.left - tuning.TICK_WORK, self.measurement.tick_samples == 1
        if self.failures.is_outdated:
            if not spend(&budget, tuning.UPDATE_WORK * self._n_equations):
                return
            self.failures.update()
            self._refold()
            self._restart(self._windows.now)
        if not self.failures.list_options(&budget):
            return
        if self._investigating or self._held:
            self._confirmation.cancel()
        if self._investigating:
            outcome = self._investigation.work(&budget)
            if outcome != UNDECIDED:
                self._wind_up(outcome, &budget)
        elif (self._confirmation.is_due and spend(&budget, tuning.CONCLUDE_WORK * self._n_equations)
              and self._confirmation.review(self._first)):
            self._refold()
            self._restart(self._windows.now)
            self._unseen_from = self._confirmation.reopened_from

    cdef void _chunk(self) noexcept nogil:
        cdef bint calm = not self._held and (
            self._windows.now >= self._calm_from if self._startup.armed
            else self._startup.steady_chunks >= tuning.RIPPLE_FROM * self._cycle_chunks)
        self._intake.take(calm, self._startup.armed, &self._detector.standing[0] if self._investigating else NULL)
        if self._held:
            return
        if not self._startup.armed:
            self._start_up()
        else:
            self._frequency.learn(self.supervision.usable)
        if self._startup.steady_chunks >= tuning.NOISE_FROM * self._cycle_chunks:
            self._scan()
        if self._standby.is_due(self._windows.now) and self._standby.resume():
            self._ledger.rewind(self._baseline.phasor, self._standby.onset_sample)
            self._refold()
            self._restart(self._windows.now)
            self._unseen_from = self._windows.now
        if self._investigating or self.failures.has_work() or not self._startup.armed:
            return
        if self._windows.now >= self._mark_due:
            self._follow_drift()
        elif self._ledger.n_entries and self._windows.now >= self._review_due:
            self._confirmation.is_due, self._review_due = True, self._windows.now + self._cycle_chunks // 2

    cdef void _start_up(self) noexcept nogil:
        cdef Progress progress = self._startup.advance(self._first)
        if progress == Progress.START_AGAIN or progress == Progress.WIRING_REFUSED:
            self._restart(self._windows.now)
        elif progress == Progress.ARMED:
            self._unseen_from = self._first
            self._ledger.follow(self._baseline.phasor, False)
            self._frequency.restart()
        if progress == Progress.WIRING_REFUSED and not self._miswired[0]:
            self._miswired[0] = 1.0
            pack_wiring(self.report(INPUTS_REFUSED, self.measurement.sample_index), self._startup.wiring,
                        self._residuals.n_waves)
        elif self._startup.wiring_passed:
            self._miswired[0] = 0.0

    cdef inline void _scan(self) noexcept nogil:
        cdef int64_t now = self._windows.now
        cdef int64_t first = self._first if self._startup.armed else max(
            self._first, now - self._startup.steady_chunks + tuning.NOISE_FROM * self._cycle_chunks)
        cdef int64_t onset = self._detector.scan(first, self._startup.armed, self._investigating)
        if onset >= 0 and not (self._investigation.gives_way and self._confirmation.is_due):
            self._investigate(onset)
            # One suspicion after another points to changed harmonics, which the ripple must be let learn.
            if now > self._calm_from + 2 * tuning.TAIL_CYCLES * self._cycle_chunks:
                self._calm_from = now + tuning.TAIL_CYCLES * self._cycle_chunks

    cdef void _investigate(self, int64_t onset) noexcept nogil:
        self._investigating, self._prepared = True, False
        self._investigation.open(max(self._first, self._baseline.learned_to), onset)
        self._frequency.restart()

    cdef void _follow_drift(self) noexcept nogil:
        """The baseline learns only from data old enough for any failure in it to have been noticed."""
        cdef int c
        cdef int64_t now = self._windows.now
        if self._step.bus_has_moved():
            self._investigate(self._first)
            return
        if self._mark >= 0:
            self._baseline.learn(self._first, self._mark, self.supervision.usable)
            self._refold()
            self._unseen_from, self._investigation.interrupted, self._suspended_until = -1, False, 0
            self._trended[0] = self._investigation.trended = True
            if not self.supervision.abnormal:
                self.supervision.set_anchor(self._mark_wave)
        self._mark = now
        self._mark_due = now + max(tuning.UPDATE_CYCLES * self._cycle_chunks,
                                   min(self._step.full_window_chunks(), LONGEST_WINDOW // 2))
        for c in range(self._residuals.n_waves):
            self._mark_wave[c] = self.supervision.mean[c]

    cdef void _wind_up(self, Outcome outcome, Budget* budget) noexcept nogil:
        """In two pieces, which are both cold."""
        cdef double work = (outcome != NO_STEP) * tuning.COLD_COST * tuning.CONCLUDE_WORK / 2 * self._n_equations
        if work and not self._prepared:
            if not spend(budget, work):
                return
            self._bookkeeper.prepare(outcome)
            self.context.reports.prepare()
            self._prepared = True
        if not work or spend(budget, work):
            self._conclude(outcome)

    cdef void _conclude(self, Outcome outcome) noexcept nogil:
        cdef int64_t now = self._windows.now, chunk = self._step.onset
        cdef int64_t end = self._step.end if self._investigation.was_cut_short else now
        cdef bint left_over = outcome == RETURNED and self._investigation.rivals.best.leaves_a_step
        cdef Onset onset
        self._investigating = False
        self._investigation.close()
        self._confirmation.is_due = outcome == NO_STEP and self._investigation.gives_way
        if outcome == NO_STEP and self._step.was_seen():
            # It went before it was decided, and the baseline must not learn from it.
            self._restart(now)
        if outcome == NO_STEP or (outcome == HARMLESS and self.supervision.abnormal):
            return
        onset.unseen = self._unseen_from >= 0 and chunk - self._first <= max(self._cycle_chunks // 2,
                                                                             (now - chunk) // tuning.UNNOTICED_PART)
        onset.ago_s = (now - chunk) * self._chunk_s
        if onset.unseen and (self._first - self._unseen_from) * self._chunk_s < tuning.UNSEEN_ONSET_S:
            chunk = self._unseen_from
        onset.sample = chunk * self._chunk_samples - FILTER_DELAY_SAMPLES
        self._bookkeeper.conclude(&onset, end)
        self._suspended_until = 0
        # Just after a failure the phasors are still on their way, so the anchor moves only if it must.
        if end == now and not self.supervision.abnormal and (outcome != LOCATED or self._bookkeeper.bus_moved):
            self.supervision.set_anchor(self.supervision.mean)
        if not self.failures.is_outdated:  # or the update does it
            self._refold()
        # The history of a later step stays true unless the known failures have changed.
        self._restart(now if self.failures.is_outdated else end)
        self._unseen_from = chunk if left_over else end if end < self._first else -1
        self._investigation.interrupted = False
        if outcome != HARMLESS:
            self._investigation.decided_at = now if outcome != RETURNED and end == now else -self._cycle_chunks
