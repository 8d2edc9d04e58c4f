"""Decides what a step means, as soon as the evidence is enough and no sooner."""

from libc.math cimport INFINITY, fabs, sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.locator.explainer cimport MAX_RIVALS
from caprelay.core.numbers cimport magnitude, scaled, squared
from caprelay.locator.ledger cimport CAPACITANCE, FAILURES, INPUT_RATIO, VT_RATIO, Ledger
from caprelay.locator.residuals cimport Residuals


cdef class Judge(Owner):
    def __init__(self, Step step, Supervision supervision, Failures failures, Residuals residuals, Ledger ledger,
                 Bus bus, design):
        self._step, self._supervision, self._failures, self.explainer = step, supervision, failures, Explainer(failures)
        self._bus, self._element_pu = bus, design.element_pu
        self.rivals = Rivals(self.explainer, failures, ledger, bus, residuals, supervision, design)
        self._n_equations, self._cycle_chunks = len(design.equations), design.cycle_chunks
        self._short_wait_chunks = tuning.SHORT_WAIT_CYCLES * self._cycle_chunks
        self._longest_wait_chunks = round(tuning.LONGEST_WAIT_S / design.chunk_s)
        self._lookalikes = Lookalikes(self.explainer, step, failures, residuals, design)
        self.close()

    cdef void close(self) noexcept nogil:
        """Call it after an outcome. A hold only suspends an investigation."""
        self._pending = -1

    cdef bint _is_surely_harmless(self) noexcept nogil:
        return (self.explainer.fits(self.explainer.misfit_of_none) and self._step.is_within(tuning.HARMLESS_SIZE)
                and self._step.fit.n >= 2 * self._cycle_chunks
                and self.explainer.misfit_of_one - self.explainer.misfit_of_none > tuning.OVER_NOTHING)

    cdef double size_elements(self) noexcept nogil:
        """The step's length over all residuals, against that of the smallest failure."""
        cdef double energy = 0.0
        cdef int j
        for j in range(self._n_equations):
            energy += squared(self._step.size[j])
        return sqrt(energy) / self.explainer.smallest

    cdef bint abuts(self) noexcept nogil:
        """Whether the step was there as soon as the one before it had been decided."""
        # A weak step is dated less exactly.
        return self._step.onset <= self.decided_at + max(tuning.ABUTTING_CYCLES * self._cycle_chunks, min(
            self._cycle_chunks, (self._step.end - self._step.onset) // tuning.UNNOTICED_PART))

    cdef double complex modelled(self, int j, const double complex* wave) noexcept nogil:
        """What the failures of `answer` add to residual `j`, with these waves."""
        cdef double complex total = 0
        cdef int k
        for k in range(self._failures.n_locations):
            if self.answer.option[k] >= 0:
                total += scaled(self._failures.branch_voltage(k, wave),
                                self._failures.influence(j, k) * self._failures.options[k][self.answer.option[k]].size)
        return total

    cdef bint _needs_looser_errors(self, bint fits) noexcept nogil:
        if fits or self._loose or self._step.fit.n < tuning.LOOSEN_CYCLES * self._cycle_chunks:
            return False
        return not self.rivals.found or self._is_unproven_vt() or self._could_be_an_odd_failure()

    cdef bint _undoes_creep(self, bint fits) noexcept nogil:
        """A link that crept open and snaps shut, or leakage that grew and stops."""
        if ((self.rivals.found and self.rivals.best.gone) or not self._stands_out(0.0, tuning.LEAST_PLACE_PENALTY)
                or self._step.could_be_within(tuning.HARMLESS_SIZE * self.explainer.smallest)):
            return False
        return self.rivals.undoes_creep(tuning.CREEP_ERROR if fits and self.answer.n_places == 1
                                        else tuning.UNDONE_SHARE)

    cdef bint _could_be_an_odd_failure(self) noexcept nogil:
        return self.rivals.best.cause == INPUT_RATIO or (
            self.rivals.best.cause == CAPACITANCE
            and self._failures.can_change(self.rivals.best.place, self.rivals.best.amount.real))

    cdef double _size_pu(self) noexcept nogil:
        """Of capacitance. A sensitive or a noisy residual overstates it, so the failures that come near it bound it."""
        cdef double size_pu = self.size_elements() * self._element_pu
        if self.explainer.best.misfit < tuning.UNDONE_SHARE**2 * self.explainer.misfit_of_none:
            return min(size_pu, self.rivals.moves.change_pu(&self.explainer.best))
        return size_pu

    cdef void _consult_bus(self, double margin) noexcept nogil:
        """Sets of failures that the residuals confuse can differ in the driving waves, and one may not fit at all."""
        cdef double extra[MAX_RIVALS + 1]
        cdef double least = INFINITY
        cdef const Hypothesis* hypothesis
        cdef int i, n = self.explainer.n_rivals + 1
        if n == 1 or self._step.fit.n < self._cycle_chunks:
            return
        for i in range(n):
            hypothesis = &self.explainer.rivals[i - 1] if i else &self.explainer.best
            extra[i] = self.rivals.moves.misfit(hypothesis)
            if self.explainer.fits(hypothesis.misfit):
                least = min(least, extra[i])
        if least < tuning.BUS_FITS:
            for i in range(n):
                extra[i] = min(max(0.0, extra[i] - tuning.BUS_FITS), tuning.MOST_BUS_EVIDENCE)
            self.explainer.rank(extra, margin)

    cdef Outcome _judge(self, bint final) noexcept nogil:
        """Call it once the failures and the other causes have been searched."""
        cdef int n = self._step.fit.n
        cdef double lead, penalty
        cdef Outcome outcome
        cdef bint waited = n >= self._short_wait_chunks, fits, stands_out, accepted, alone
        self.answer, self.at_least = self.explainer.best, False
        fits = self.explainer.fits(self.answer.misfit)
        # Wander or a swing can point anywhere, and some set of places always fits it. So each must earn its margin.
        penalty = self.answer.penalty + (self.answer.n_places - 1) * (tuning.OVER_RIVALS_AT_LAST if final
                                                                      else tuning.OVER_RIVALS)
        stands_out = self._stands_out(self.answer.misfit, penalty)
        if final and not self._step.is_after_absence():
            # The highest margin is for noise, which is tested at every moment. A moved bus is just one more rival.
            stands_out |= (self._step.significance - self.explainer.n_rows > tuning.OVER_NOTHING + penalty
                           and self.explainer.misfit_of_none - self.answer.misfit > tuning.OVER_RIVALS + penalty)
        # Across a block, the bus's move explains so small a step better than failures that all but cancel.
        if self.answer.n_places > 1 and self._step.onset <= self._first + self._cycle_chunks:
            stands_out &= not self._step.could_be_within(tuning.HARMLESS_SIZE * self.explainer.smallest)
        accepted = fits and (self._has_stood() or final) and stands_out and self.explainer.complete
        if n >= self._cycle_chunks and (fits or self.rivals.found) and self._stands_out(0.0, tuning.OVER_NOTHING):
            self._step.stepped_from = self._step.calm_to
        if self._undoes_creep(fits):
            return CREEP_GONE if final or n >= tuning.PURE_CAUSE_CYCLES * self._cycle_chunks else UNDECIDED
        if self._looks_like_a_repair(fits) and (self.interrupted or not self._needs_looser_errors(fits)):
            return REPAIR_FITS if final else UNDECIDED
        if self._needs_looser_errors(fits):
            self._loose, self.fits_loosely = True, self.rivals.found and self.rivals.best.cause == INPUT_RATIO
            return UNDECIDED
        lead = self._lead_over_rivals(fits, final or waited)
        self.doubted = self.rivals.best.gone if lead <= 0 else 0
        if lead < 0:
            outcome = self._accept_rival(fits, final, waited)
            if outcome != UNDECIDED or not final:
                return outcome
            self.either_way = False
            return self._give_up(stands_out)
        self._rival_from = -1
        if not lead:
            if self._now - self._opened > self._longest_wait_chunks:
                return self._give_up(stands_out)
            if fits and stands_out:
                self._note_pending()
            return UNDECIDED

        if self.explainer.size_is_unsure and not (final or waited or self._step.is_saturated()):
            accepted = False
        alone = accepted and (not self.explainer.n_rivals
                               or ((final or self._step.is_saturated()) and self._settle_rivals()))
        if fits and stands_out and self._input_fell_silent():
            return INPUT_SILENT if final else UNDECIDED
        outcome = (UNDECIDED if not alone else ONE_VT_MOVED if self._lookalikes.one_vt_moved()
                   else MAYBE_SWITCHED if self._supervision.maybe_switched() else LOCATED)
        self.either_way &= outcome == LOCATED
        if alone:
            return outcome if final or outcome == LOCATED else UNDECIDED
        if final:
            return self._give_up(stands_out)
        if fits and stands_out:
            self._note_pending()
        return UNDECIDED

    cdef bint _input_fell_silent(self) noexcept nogil:
        """One failure, or the going of an earlier step, is likelier than a dead input that reads the same."""
        return not (self.either_way or (self.rivals.found and self.rivals.best.gone)
                    or self.answer.penalty <= tuning.LEAST_PLACE_PENALTY) and self._lookalikes.input_fell_silent()

    cdef bint _stands_out(self, double misfit, double penalty) noexcept nogil:
        return (self.explainer.misfit_of_none - misfit
                > tuning.OVER_NOTHING * (1 + tuning.FEW_CHUNKS_MARGIN / (self._step.fit.n - 3) ** 2) + penalty)

    cdef double _lead_over_rivals(self, bint fits, bint waited) noexcept nogil:
        """Positive when the failures of `answer` beat every other cause, negative when one beats them, else 0."""
        cdef const Rival* rival = &self.rivals.best
        cdef double lead
        cdef bint alike
        cdef bint bus_had_time = self._closed_at >= 0 or waited and (
            self._now - self._step.onset >= tuning.MIRROR_WAIT_CYCLES * self._cycle_chunks)
        if not self.rivals.found:
            return INFINITY
        lead = rival.misfit - self.answer.misfit + self.rivals.bus_lead(&self.answer)
        if fits and self.answer.n_places == 1 and self.rivals.is_recent():
            # Both are everyday events, so only evidence may choose between them.
            alike = self.rivals.is_alike(&self.answer)
            # A step that is still new has not been measured well enough for a small difference to count.
            # But a fuse that takes shorted elements out also takes their unit, and that difference does.
            if (alike and not self.rivals.has_settled_failures()
                    and self.explainer.count(&self.answer, self.explainer.first_place(&self.answer)) > 0):
                lead = self.rivals.bus_lead(&self.answer)
            # A furnace that starts with the step is not yet in the bus's usual scatter.
            if lead < 0 and self._step.fit.n >= self._cycle_chunks:
                self._bus_unrest = max(self._bus_unrest,
                                       self._bus.unrest(self._step.fit.start, self._step.end) / tuning.BUS_FITS)
                lead -= self.rivals.bus_lead(&self.answer) * (1 - 1 / self._bus_unrest)
            if fabs(lead) >= tuning.OVER_MIRROR:
                return lead
            self.either_way = self._step.fit.n >= self._cycle_chunks and (
                bus_had_time or alike and not self.rivals.bus_could_tell(&self.answer))
            return 0.0 if not self.either_way else 1.0 if self.rivals.has_settled_failures() else -1.0
        lead += rival.penalty - self.answer.penalty
        if self._is_unproven_vt():
            if lead >= tuning.OVER_OTHER_CAUSES:
                return lead
            if not bus_had_time:
                return 0.0
            return -1.0 if (fits or self.explainer.n_rows > 2) and lead < -tuning.OVER_OTHER_CAUSES else 1.0
        # A repair mirrors failures in the other section, and the currents take some cycles to settle after closing.
        if (self.interrupted and rival.cause == CAPACITANCE and not waited
                and 2 * rival.bus_misfit + tuning.OVER_MIRROR < self.rivals.moves.misfit(&self.answer)):
            lead = min(lead, 0.0)
        if waited and not fits:
            return -1.0
        return lead if waited or fabs(lead) >= tuning.OVER_OTHER_CAUSES else 0.0

    cdef bint _is_unproven_vt(self) noexcept nogil:
        """With one equation a VT's error fits any step, so only the bus can speak for it."""
        return (self.rivals.best.cause == VT_RATIO
                and self.rivals.bus_misfit_of_none - self.rivals.best.bus_misfit < tuning.OVER_RIVALS)

    cdef Outcome _accept_rival(self, bint fits, bint final, bint waited) noexcept nogil:
        """None is urgent, so each needs a whole cycle."""
        cdef const Rival* rival = &self.rivals.best
        cdef int n = self._step.fit.n
        if self._rival_from < 0 or (rival.gone != self._standing_rival.gone or rival.cause != self._standing_rival.cause
                                    or rival.place != self._standing_rival.place):
            self._standing_rival, self._rival_from = rival[0], self._now
        if (rival.gone and not (rival.leaves_a_step or self.rivals.takes_failures())
                and self._stands_out(rival.misfit, tuning.OVER_NOTHING)):
            self._seen_going = rival.gone
        if not (self._stands_out(rival.misfit, 0.0 if rival.gone else tuning.LEAST_PLACE_PENALTY)
                and (final or n >= self._cycle_chunks and self._now - self._rival_from >= self._cycle_chunks // 4)
                and (final or waited or self.rivals.lead >= tuning.OVER_OTHER_CAUSES)):
            return UNDECIDED
        if rival.gone:
            if self.interrupted and self.rivals.has_settled_failures():
                return REPAIR_FITS if final else UNDECIDED
            # A failure that comes as another goes may be just failures, so that reading is given too.
            self.either_way |= (fits and rival.cause == FAILURES and not rival.corrects and self.rivals.takes_failures()
                                and self.answer.misfit - rival.misfit - self.rivals.bus_lead(&self.answer)
                                < tuning.OVER_RIVALS_AT_LAST)
            return RETURNED
        if self._supervision.abnormal or (n < tuning.PURE_CAUSE_CYCLES * self._cycle_chunks
                                          and not self._step.is_pure()):
            return UNDECIDED
        if self._is_unproven_vt():
            return VT_FITS
        if rival.cause == VT_RATIO:
            return OTHER_CAUSE if magnitude(rival.amount) >= tuning.LEAST_VT_STEP_PU else UNDECIDED
        if self._step.could_be_within(tuning.HARMLESS_SIZE * self.explainer.smallest) or (
                self._supervision.maybe_switched()):
            return UNDECIDED
        if self._could_be_an_odd_failure() and not (self._loose or fits):
            return UNDECIDED
        # A failure that fits as well must be given its chance to do better.
        self.failures_fit_too = (fits and self.answer.misfit - rival.misfit - self.rivals.bus_lead(&self.answer)
                                 + max(0.0, self.answer.penalty - rival.penalty) < tuning.OVER_RIVALS_LATER)
        if self.failures_fit_too:
            return OTHER_CAUSE if (final or waited) and not self._swing_may_tell() else UNDECIDED
        if rival.cause != CAPACITANCE:
            return OTHER_CAUSE
        if self.interrupted and not self._failures.can_change(rival.place, rival.amount.real):
            return OLD_REPAIR_FITS
        return LOCATED if self._count_roughly() else OTHER_CAUSE

    cdef bint _count_roughly(self) noexcept nogil:
        """A large loss of capacitance at one place overstresses the rest, whether or not a count fits it."""
        cdef int k, place = self.rivals.best.place
        cdef int option = self._failures.most_within(place, self.rivals.best.amount.real)
        if option < 0:
            return False
        for k in range(self._failures.n_locations):
            self.answer.option[k] = option if k == place else -1
        self.answer.n_places, self.at_least, self.is_rough_count = 1, True, True
        return True

    cdef bint _looks_like_a_repair(self, bint fits) noexcept nogil:
        if (self.rivals.found and self.rivals.best.gone
                and not (self.interrupted and self.rivals.has_settled_failures())):
            return False
        if self.explainer.misfit_of_none < tuning.OVER_RIVALS:
            return False
        # After a short break, one more failure is likelier than a repair that it mirrors.
        if fits and self.answer.n_places == 1 and not self._step.follows_an_outage():
            return False
        return self._lookalikes.undoes_failures(tuning.REPAIR_ERROR if self.interrupted else tuning.ALIKE_SHARE)

    cdef bint _swing_may_tell(self) noexcept nogil:
        return (self._closed_at < 0 and self._now - self._opened <= self._longest_wait_chunks
                and self._step.awaits_the_slope())

    cdef Outcome _give_up(self, bint stands_out) noexcept nogil:
        cdef double drift = 0.0, moved = 0.0
        cdef int j
        if self._swing_may_tell():
            return UNDECIDED
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                drift += self._step.before.variance[j]
                moved += self._step.moved_variance[j]
        if (not (self.trended or stands_out) and self._step.is_after_absence()
                and self.size_elements() > tuning.HARMLESS_SIZE):
            return DRIFT_FITS
        if self._step.could_be_within(tuning.HARMLESS_SIZE * self.explainer.smallest):
            return HARMLESS if self._step.is_clear() else NO_STEP
        if not stands_out and self.explainer.fits(self.explainer.misfit_of_none):
            if self._step.is_after_absence():
                return DRIFTED
            if self.explainer.misfit_of_none - self.answer.misfit < tuning.WORTH_A_DOUBT:
                return HARMLESS
            return BUS_MOVED if moved > drift else DRIFT_FITS
        return SEVERAL_FIT if self.explainer.fits(self.answer.misfit) else NOTHING_FITS

    cdef bint _has_stood(self) noexcept nogil:
        """An offset or a tone can mimic a failure in one window, but seldom in the next."""
        cdef int k, n_failures = 0, needed = max(1, (self._cycle_chunks + 8) // tuning.STAND_PART)
        if self._standing_from < 0 or not self.explainer.same_report(&self._standing, &self.answer):
            self._standing, self._standing_from = self.answer, self._now
        self._stood = True
        for k in range(self._failures.n_locations):
            n_failures += abs(self.explainer.count(&self.answer, k))
        if (self._step.fit.n < self._cycle_chunks
                and self.rivals.moves.misfit(&self.answer) > tuning.BUS_STEPPED):
            return False
        if not self._step.is_pure():
            needed = self._cycle_chunks // 2
        elif n_failures > 1 and self._step.could_hide_another():
            needed = self._cycle_chunks // 4
        return self._now - self._standing_from >= needed

    cdef bint _settle_rivals(self) noexcept nogil:
        """When the rivals differ only in the count at one sure place, answer with the least of the close ones."""
        cdef int i, k = self.explainer.first_place(&self.answer), best = self.explainer.count(&self.answer, k)
        cdef double close = self.answer.misfit + self.answer.penalty + tuning.OVER_OTHER_COUNTS
        cdef const Hypothesis* rival
        for i in range(self.explainer.n_rivals):
            rival = &self.explainer.rivals[i]
            if self.answer.n_places != 1 or rival.n_places != 1 or self.explainer.count(rival, k) * best <= 0:
                return False
        for i in range(self.explainer.n_rivals):
            rival = &self.explainer.rivals[i]
            if rival.misfit + rival.penalty < close:
                self.at_least = True
                if abs(self.explainer.count(rival, k)) < abs(self.explainer.count(&self.answer, k)):
                    self.answer = rival[0]
        return True

    cdef void _note_pending(self) noexcept nogil:
        """Remember a lone failure that is still waiting, so that it and the next do not pass for a third."""
        cdef int i, k = self.explainer.first_place(&self.answer)
        if self.answer.n_places != 1:
            return
        # Only a sharper look at the same step replaces the first, or the pending one would creep after the next step.
        if self._pending >= 0 and (self._pending != k or self._has_grown() or self._step.fit.n < 2 * self._pending_n
                                    or not self._step.is_pure()):
            return
        for i in range(self.explainer.n_rivals):
            if self.explainer.rivals[i].n_places == 1 and self.explainer.rivals[i].option[k] < 0:
                return
        self._pending, self._pending_n, self._pending_at = k, self._step.fit.n, self._now
        self._pending_size = self._step.size
        self._pending_variance = self._step.variance

    cdef bint _has_grown(self) noexcept nogil:
        """Whether the step is no longer the one that was pending."""
        cdef int j
        if self._pending < 0:
            return False
        for j in range(self._n_equations):
            if self._supervision.usable[j] and squared(self._step.size[j] - self._pending_size[j]) > (
                    tuning.GROWN_SIZE**2
                    + tuning.GROWN_SIGMAS**2 * max(self._step.variance[j], self._pending_variance[j])):
                return True
        return False
