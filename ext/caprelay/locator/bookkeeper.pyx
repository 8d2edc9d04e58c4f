"""Acts on an investigation's outcome: moves the baseline, enters the step in the ledger or takes earlier ones back."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy, memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport scaled, squared
from caprelay.locator.bus cimport BUS_WAVES
from caprelay.locator.causes cimport Rival
from caprelay.locator.failures cimport Option
from caprelay.locator.frequency_response cimport towards
from caprelay.locator.judge cimport (CREEP_GONE, DRIFTED, EITHER_WAY, HARMLESS, INPUT_SILENT, LOCATED,
                                      NOTHING_FITS, OLD_REPAIR_FITS, OTHER_CAUSE, REPAIR_FITS, RETURNED,
                                      SEVERAL_FIT, VT_FITS)
from caprelay.locator.ledger cimport FAILURES, MAX_PARTS, UNKNOWN, Part
from caprelay.locator.packing cimport MAX_CANDIDATES, UNEXPLAINED, StepReport, pack_step


@cython.final
cdef class Bookkeeper(Owner):
    def __init__(self, Stage stage, Investigation investigation, Step step, Baseline baseline, Standby standby,
                 Residuals residuals, Supervision supervision, Failures failures, Bus bus, Ledger ledger,
                 Announcer announcer, design):
        self._stage, self._investigation, self._step, self._baseline = stage, investigation, step, baseline
        self._standby, self._residuals, self._supervision = standby, residuals, supervision
        self._failures, self._bus, self._ledger, self._announcer = failures, bus, ledger, announcer
        self._bridged_change = self.doubles(design.bridged_change)
        self._confirm_s = design.confirm_s

    cdef void prepare(self, Outcome outcome) noexcept nogil:
        """The arithmetic for conclude(). It changes nothing that is kept, so a sample may pass between the two."""
        cdef Rival link
        self.bus_moved = self._step.bus_has_moved()
        # Where a link is known to come and go, it is likelier than the failures elsewhere that it mimics.
        if (outcome == LOCATED and self._investigation.rivals.mimicking_link(&self._investigation.answer, &link)
                and self._announcer.is_restless(link.place)):
            outcome, self._investigation.rivals.best, self._investigation.failures_fit_too = OTHER_CAUSE, link, True
        self._outcome = outcome
        if outcome != RETURNED:
            self._take_in(outcome)

    cdef void conclude(self, const Onset* onset, int64_t now) noexcept nogil:
        """The caller then folds the baseline and the known failures into the equations."""
        cdef Outcome outcome = self._outcome
        cdef const Share* shares = self._shares
        cdef bint moved = self.bus_moved, repaired
        cdef int i
        if outcome != LOCATED and outcome != HARMLESS:
            self._standby.drop()
        elif moved and not self._supervision.abnormal:
            self._standby.store(onset.sample)
        if self._investigation.either_way and not (self._announcer.intermittent[0] and outcome == RETURNED):
            self._report_unexplained(EITHER_WAY, onset)
        self._bus.steady_from = self._step.fit.start
        if outcome == RETURNED:
            self._undo(onset, now)
            return
        self._ledger.follow(self._step.before.phasor, not moved)
        if outcome == HARMLESS and not moved and not onset.unseen:
            self._baseline.note_wander(self._step.size, self._step.variance, self._supervision.usable)
        self._baseline.adopt(&self._after, now, self._supervision.usable)
        for i in range(self._residuals.n_equations if outcome == LOCATED else 0):
            self._standby.widen(i, 2 * self._step.gain_variance[i] * self._supervision.usable[i])
        # Drift is credited to a provisional step too, which is then confirmed only if it is still seen to be there.
        self._ledger.follow(self._baseline.phasor, outcome == DRIFTED or (outcome == HARMLESS and not moved))
        if outcome == LOCATED:
            i = self._enter(outcome, onset, shares)
            self._failures.is_outdated = True
            if not (self._announcer.is_muted(i) or self._investigation.is_rough_count):
                self._announcer.announce(i)
            return
        if outcome == OTHER_CAUSE:
            self._enter(outcome, onset, shares)
            return
        self._bus.forget()
        if outcome == CREEP_GONE:
            self._end_creep(onset)
            return
        # Nobody repairs a live bank, so such a step may come back like any other.
        repaired = outcome == REPAIR_FITS and self._investigation.interrupted
        if outcome in (NOTHING_FITS, SEVERAL_FIT, VT_FITS, REPAIR_FITS, OLD_REPAIR_FITS, INPUT_SILENT) and not repaired:
            i = self._enter(outcome, onset, shares)
            if self._announcer.is_muted(i):
                return
            self._ledger.entry(i).announced = True
        if outcome != HARMLESS and outcome != DRIFTED:
            self._report_unexplained(outcome, onset)
        if repaired:
            self._ledger.let_go()

    cdef void _end_creep(self, const Onset* onset) noexcept nogil:
        cdef Entry entry
        memset(&entry, 0, sizeof(Entry))
        entry.place, entry.onset_sample, entry.size_elements = -1, onset.sample, self._investigation.size_elements()
        self._ledger.forget_creep()
        if not self._announcer.intermittent[0]:
            self._report_unexplained(CREEP_GONE, onset)
        self._announcer.tally(&entry, 0)

    cdef void _take_in(self, Outcome outcome) noexcept nogil:
        """Find the baseline's move, which is what the known failures will not account for."""
        cdef Expectation* after = &self._after
        cdef Share* shares = self._shares
        cdef double complex rest, modelled
        cdef double doubt, seen, gain
        cdef int j
        after[0] = self._step.before
        memset(shares, 0, self._residuals.n_equations * sizeof(Share))
        for j in range(self._residuals.n_equations):
            shares[j].variance_before = after.variance[j]
            if outcome == LOCATED:
                modelled = self._investigation.modelled(j, self._supervision.wave)
                # A large step moves the currents, and if it goes they go back. So its return is sized by the old ones.
                shares[j].modelled = scaled(self._investigation.modelled(j, self._supervision.anchor),
                                            1 / max(self._bus.level(self._supervision.anchor), tuning.LIVE_PU))
            if not self._supervision.usable[j]:
                continue
            rest = self._step.size[j]
            doubt, seen = after.variance[j], self._step.variance[j]
            # What a fault or a lost input adds will go with it, so the baseline must not take it in.
            if self._supervision.abnormal:
                seen += self._step.moved_variance[j]
            else:
                doubt += self._step.moved_variance[j]
            if outcome == LOCATED:
                # The model moves the baseline; the noisy measurement only trims it.
                rest -= modelled
                doubt += 2 * self._step.gain_variance[j]
            if outcome == OTHER_CAUSE:
                # The cause is in some residuals only. The others must not take in the noise of a short window.
                doubt += tuning.TAKE_WHOLE * max(0.0, squared(rest) - tuning.WITHIN_SIGMAS**2 * seen)
            elif outcome == HARMLESS:
                doubt += tuning.TAKE_WHOLE * max(0.0, squared(rest) - tuning.NOISE_STEP_VARIANCES * seen)
            elif outcome != LOCATED or self._investigation.at_least or self._investigation.skewed:
                doubt += tuning.TAKE_WHOLE * squared(rest)
            elif squared(rest) < (tuning.TRIM_SIZE * self._investigation.explainer.smallest) ** 2:
                # Too little for another failure: this element was not quite the size that was assumed.
                doubt += max(0.0, squared(rest) - tuning.TRIM_VARIANCES * seen) / 2
            gain = doubt / (doubt + seen)
            shares[j].absorbed = self._residuals.baseline_move(j, scaled(rest, gain), self._supervision.wave)
            after.phasor[j] += shares[j].absorbed
            after.variance[j], after.swing[j] = doubt * (1 - gain), towards(after.swing[j], self._step.swing, gain)

    cdef void _undo(self, const Onset* onset, int64_t now) noexcept nogil:
        cdef const Rival* rival = &self._investigation.rivals.best
        cdef Expectation after = self._step.before
        cdef double complex move[BUS_WAVES]
        cdef double moved_since[MAX_EQUATIONS]
        cdef Ending ending = Ending.RECOVERED
        cdef int i, j, oldest = 0
        while not rival.gone >> oldest & 1:
            oldest += 1
        self._step.find_variance_of_move(self._anchor_before(oldest), moved_since)
        for j in range(self._residuals.n_equations):
            after.variance[j] += self._step.moved_variance[j]
            if self._ledger.entry(oldest).settled or rival.gone + (1u << oldest) != 1u << self._ledger.n_entries:
                after.variance[j] += self._step.variance[j] + 2 * self._step.gain_variance[j]
            else:
                # All that came since is gone, so the baseline is as sure as it was then. An arc moves the currents,
                # so the bus too is compared with what it was then.
                after.variance[j] = self._ledger.shares(oldest)[j].variance_before + moved_since[j]
        self._baseline.adopt(&after, now, self._supervision.usable)
        memset(move, 0, sizeof(move))
        for i in range(self._ledger.n_entries):
            for j in range(BUS_WAVES if rival.gone >> i & 1 else 0):
                move[j] -= self._ledger.entry(i).bus_move[j]
        self._bus.carry_over(move)
        if rival.leaves_a_step:
            self._bus.steady_from = now
        if rival.corrects:
            ending = Ending.MISREAD
        elif self._investigation.either_way:
            ending = Ending.PERHAPS_RECOVERED
        elif self._investigation.interrupted:
            ending = Ending.RECOVERED_WHILE_OFF
        self.take_back(rival.gone, ending, onset.ago_s)

    cdef const double complex* _anchor_before(self, int i) noexcept nogil:
        """The present anchor, if that of entry `i` has been lost in a restart."""
        cdef int a
        for a in range(MAX_ENTRIES):
            if self._anchors[a].onset_sample == self._ledger.entry(i).onset_sample != 0:
                return self._anchors[a].wave
        return self._supervision.anchor

    cdef void take_back(self, uint32_t gone, Ending ending, double ago_s) noexcept nogil:
        cdef int i, j
        self._ledger.follow(self._baseline.phasor, True)
        for i in range(self._ledger.n_entries):
            for j in range(self._residuals.n_equations if gone >> i & 1 else 0):
                self._baseline.phasor[j] = self._baseline.phasor[j] - self._ledger.shares(i)[j].absorbed
        self._ledger.follow(self._baseline.phasor, False)
        self._announcer.remove(gone, ending, ago_s)
        self._failures.is_outdated = True

    cdef void _make_room(self) noexcept nogil:
        """Failures can go away at any age, so anything else that has settled leaves first."""
        cdef int i
        for i in range(self._ledger.n_entries):
            if self._ledger.entry(i).settled and self._ledger.entry(i).cause != <int>FAILURES:
                self._ledger.remove(1u << i)
                return
        if not self._ledger.entry(0).settled:
            self._announcer.settle(0)
        self._ledger.retire_oldest()

    cdef int _enter(self, Outcome outcome, const Onset* onset, const Share* shares) noexcept nogil:
        """Returns the new entry's number."""
        cdef Rival* rival = &self._investigation.rivals.best
        cdef Entry* entry
        cdef Rival link
        cdef bint disputed = False
        cdef int i
        for i in range(self._ledger.n_entries if self._investigation.either_way else 0):
            if rival.gone >> i & 1 and not self._ledger.entry(i).disputed:
                self._ledger.entry(i).disputed = disputed = True
        for i in range(0 if self._announcer.has_repeats() else self._residuals.n_equations):
            self.calm_noise[i] = self._step._noise.variance(self._step._noise.cycle_scale, i)
        if self._ledger.n_entries == MAX_ENTRIES:
            self._make_room()
        self._next_anchor = (self._next_anchor + 1) % MAX_ENTRIES
        self._anchors[self._next_anchor].onset_sample = onset.sample
        for i in range(self._residuals.n_waves):
            self._anchors[self._next_anchor].wave[i] = self._supervision.anchor[i]
        entry = self._ledger.add()
        memcpy(self._ledger.shares(self._ledger.n_entries - 1), shares, self._residuals.n_equations * sizeof(Share))
        entry.outcome, entry.cause, entry.place, entry.returnable = <int>outcome, <int>UNKNOWN, -1, True
        entry.size_elements, entry.abuts = self._investigation.size_elements(), self._investigation.abuts()
        entry.onset_sample, entry.onset_unseen, entry.lasted_s = onset.sample, onset.unseen, onset.ago_s
        entry.onset_chunk = -1 if onset.unseen else self._step.onset
        if outcome == LOCATED:
            entry.cause, entry.at_least = <int>FAILURES, self._investigation.at_least
            entry.disputed = disputed
            self._investigation.rivals.moves.of_failures(&self._investigation.answer, entry.bus_move)
        elif outcome == OTHER_CAUSE:
            entry.cause, entry.place, entry.amount = <int>rival.cause, rival.place, rival.amount
            entry.bus_move = rival.bus_move
        if outcome == LOCATED or outcome == OTHER_CAUSE:
            self._bus.carry_over(entry.bus_move)
        if outcome == LOCATED or outcome == SEVERAL_FIT or self._investigation.failures_fit_too:
            self._copy_answer(entry)
        if outcome == LOCATED:
            self._ledger.forget_creep()
            if self._investigation.rivals.mimicking_link(&self._investigation.answer, &link):
                entry.place, entry.amount, entry.disputed = link.place, link.amount, True
        self._ledger.recount()
        return self._ledger.n_entries - 1

    cdef void _copy_answer(self, Entry* entry) noexcept nogil:
        cdef const Option* option
        cdef int k
        entry.firm_after_s = tuning.FIRM_S
        for k in range(self._failures.n_locations):
            if self._investigation.answer.option[k] >= 0 and entry.n_parts < MAX_PARTS:
                option = &self._failures.options[k][self._investigation.answer.option[k]]
                entry.parts[<int>entry.n_parts] = Part(k, option.count, option.cluster)
                entry.n_parts += 1
                if entry.cause == <int>FAILURES:
                    entry.amount = option.size
                if fabs(option.size) > tuning.ARC_SHARE * self._bridged_change[k]:
                    entry.firm_after_s = tuning.ARC_FIRM_S
        if entry.n_parts > tuning.FIRM_PLACES or self._investigation.is_rough_count or (
                self._investigation.fits_loosely):
            entry.firm_after_s = self._confirm_s

    cdef void _report_unexplained(self, Outcome outcome, const Onset* onset) noexcept nogil:
        cdef StepReport* step = pack_step(self._stage.report(UNEXPLAINED, onset.sample), self._investigation.explainer,
                                          self._failures.n_locations, 1 if outcome == EITHER_WAY else MAX_CANDIDATES)
        cdef const Entry* entry
        cdef int i, p
        self._announcer.unexplained[0] = 1.0
        step.outcome, step.onset_unseen, step.at_least = <int>outcome, onset.unseen, self._investigation.at_least
        step.size_elements = self._investigation.size_elements()
        for i in range(self._ledger.n_entries if outcome == EITHER_WAY else 0):
            entry = self._ledger.entry(i)
            if self._investigation.rivals.best.gone >> i & 1 and entry.cause == <int>FAILURES:
                for p in range(<int>entry.n_parts):
                    step.gone[<int>entry.parts[p].location] += entry.parts[p].count
