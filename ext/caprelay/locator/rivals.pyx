"""All that competes with new failures: earlier steps that have gone, alone or with another cause."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport rectangular, scaled, squared
from caprelay.locator.budget cimport spend
from caprelay.locator.bus cimport BUS_WAVES
from caprelay.locator.causes cimport blank
from caprelay.locator.explainer cimport product
from caprelay.locator.failures cimport Option
from caprelay.locator.ledger cimport FAILURES, LEAKAGE, UNKNOWN, VT_RATIO, Entry


@cython.final
cdef class Rivals(Causes):
    cdef void begin_search(self, const double complex* before, bint abuts, bint after_outage,
                           uint32_t seen_going) noexcept nogil:
        """Call it after Explainer.search() and Bus.compare().

        The step is measured from the residuals `before`. `abuts`: it began as the last one was decided.
        `seen_going`: those entries were seen to go before the step changed, so that is no coincidence.
        """
        self._before, self._coincidence_penalty = before, 0.0 if after_outage else tuning.COINCIDENCE_PENALTY
        self._seen_going, self._abuts, self._n_untried = seen_going, abuts, self._ledger.n_entries
        self._best_cost = self._second_cost = INFINITY
        self._n_rests = self._n_causes_tried = 0

    cdef bint search(self, Budget* budget) noexcept nogil:
        """Call it until it is True."""
        cdef int n = self._explainer.n_rows
        while self._try_rests(budget) and self._n_untried and self._ledger.entry(self._n_untried - 1).returnable:
            if not spend(budget, 3 * tuning.WHITEN_WORK * n * n):
                return False
            self._n_untried -= 1
            self._try_returns(self._n_untried)
        if self._n_rests or not self._try_causes(budget):
            return False
        if self._best_cost < INFINITY:
            self._try_misread_leak()
        elif self._explainer.best.penalty > tuning.TWO_LEAKS_PENALTY:
            self._try_two_leaks()
        self.found = self._best_cost < INFINITY
        self.lead = self._second_cost - self._best_cost if self.found else 0.0
        return True

    cdef bint _try_rests(self, Budget* budget) noexcept nogil:
        cdef int k, n_locations = self._failures.n_locations
        cdef double place_work = tuning.CAUSE_WORK * self._explainer.n_rows
        cdef Rest* rest
        while self._n_rests:
            rest = &self._rests[self._n_rests - 1]
            k = rest.next_location
            if not spend(budget, place_work * (n_locations if k < 0 else 1 + rest.start.corrects * (n_locations - k))):
                return False
            if k < 0:
                self._try_places(&rest.start, rest.rows)
            else:
                self._try_further(&rest.start, rest.rows, k, k + 1, 1 + rest.start.corrects, 0)
            rest.next_location += 1
            self._n_rests -= rest.next_location == n_locations
        return True

    cdef bint _try_causes(self, Budget* budget) noexcept nogil:
        cdef Rival start = blank()
        cdef int n = self._explainer.n_rows
        if self._n_causes_tried == 0 and spend(budget, tuning.CAUSE_WORK * n * self._failures.n_locations):
            self._recovered, self._n_causes_tried = self._best_cost < INFINITY and self.best.provisional, 1
            self._try_places(&start, self._explainer.white_step)
        if self._n_causes_tried == 1 and spend(budget, tuning.WHITEN_WORK * n * n * self.moves.n_vts):
            self._n_causes_tried = 2
            # Whatever the bus did, a VT does not fail by just the size of a step that is still new.
            if not self._recovered:
                self._try_vts()
        if self._n_causes_tried == 2 and spend(budget, tuning.WHITEN_WORK * n * n * self._n_inputs):
            self._n_causes_tried = 3
            self._try_inputs()
        return self._n_causes_tried == 3

    cdef void _try_misread_leak(self) noexcept nogil:
        """Leakage that stops must have begun. If it began with a failure, the two were read as something else."""
        cdef double rest[MAX_ROWS]
        cdef double best_cost = self._best_cost, second_cost = self._second_cost
        cdef int row, newest = self._ledger.n_entries - 1
        cdef Rival rival = blank()
        cdef const Entry* entry
        if (newest < 0 or self.best.gone or self.best.cause != LEAKAGE or self.best.amount.imag < 0
                or self._leaking(0) >> self.best.place & 1):
            return
        entry = self._ledger.entry(newest)
        if not (entry.returnable and self._ledger.locations(newest)) or entry.lasted_s > tuning.RECENT_S:
            return
        if entry.settled and entry.cause == <int>FAILURES and self._explainer.fits(self._explainer.best.misfit) and (
                self._explainer.best.penalty < tuning.CAPACITANCE_PENALTY):
            return  # a few more failures are likelier than that a confirmed one never was
        for row in range(self._explainer.n_rows):
            rest[row] = self._explainer.white_step[row] - self._returns[newest][row]
        for row in range(BUS_WAVES):
            rival.bus_move[row] -= entry.bus_move[row]
        rival.gone, rival.leaves_a_step, rival.corrects = 1u << newest, True, True
        self._best_cost = self._second_cost = INFINITY
        self._try_further(&rival, rest, 0, self._failures.n_locations, 1, 0)
        if self._best_cost == INFINITY:
            self._best_cost, self._second_cost = best_cost, second_cost

    cdef bint undoes_creep(self, double error) noexcept nogil:
        """Whether the step takes the residuals back to where they crept from, within that share of itself."""
        cdef double rows[MAX_ROWS]
        cdef double rest[MAX_ROWS]
        cdef double complex creep
        cdef int j, row = 0
        memset(rows, 0, sizeof(rows))
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                creep = self._ledger.whole_creep(j, self._before[j])
                rows[row] = self._explainer.step[row] + creep.real
                rows[row + 1], row = self._explainer.step[row + 1] + creep.imag, row + 2
        self._explainer.whiten(rows, rest)
        return product(rest, rest, row) < error**2 * self._explainer.misfit_of_none

    cdef double complex _return_step(self, int i, int j) noexcept nogil:
        return scaled(self._ledger.whole_step(i, j, self._before[j]), -self._bus.level(self._supervision.wave))

    cdef void _try_returns(self, int i) noexcept nogil:
        """One place back as it was before entry `i`, or the whole bank. The later entries have been tried."""
        cdef double rows[MAX_ROWS]
        cdef double complex step
        cdef int j, row = 0, n = self._ledger.n_entries
        cdef uint32_t gone = 1u << i, places = self._ledger.reach(i), since = (1u << n) - gone
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                step = self._return_step(i, j)
                rows[row], rows[row + 1], row = step.real, step.imag, row + 2
        self._explainer.whiten(rows, self._returns[i])
        for j in range(i + 1, n):
            if self._ledger.reach(j) & places:
                gone, places = gone | 1u << j, places | self._ledger.reach(j)
        self._try_return(gone, self._abuts)
        if since != gone:
            self._try_return(since, False)
        if not self._ledger.entry(i).settled:
            self._try_parts(i)

    cdef void _try_parts(self, int i) noexcept nogil:
        """Of a step in several places, one may have been a link. The whole is taken back, and the rest found again."""
        cdef const Entry* entry = self._ledger.entry(i)
        cdef Rival rival
        cdef double size
        cdef int p, k, row
        for p in range(<int>entry.n_parts if entry.cause == <int>FAILURES and entry.n_parts > 1 else 0):
            rival, k = blank(), <int>entry.parts[p].location
            size = -entry.parts[p].count * self._failures.first_size[k]
            for row in range(self._explainer.n_rows):
                rival.misfit += (self._explainer.white_step[row] - size * self._explainer.white[k][row]) ** 2
            rival.gone, rival.leaves_a_step, rival.penalty = 1u << i, True, tuning.PART_RETURN_PENALTY
            self.moves.add(k, size, rival.bus_move)
            if entry.parts[p].count > 0:
                self._offer(&rival)

    cdef void _price_return(self, Rival* rival) noexcept nogil:
        """The longer that a step has stood, the less it is expected to go; and two places seldom recover at once."""
        cdef const Entry* entry
        cdef uint32_t places = 0
        cdef int i
        for i in range(self._ledger.n_entries):
            entry = self._ledger.entry(i)
            if not rival.gone >> i & 1:
                continue
            if not rival.penalty:
                rival.provisional = not entry.settled
                rival.recent = rival.provisional or entry.lasted_s < tuning.RECENT_S
                rival.penalty = (tuning.RETURN_PENALTY if rival.provisional else tuning.LATE_RETURN_PENALTY
                                 if rival.recent else tuning.OLD_RETURN_PENALTY)
            elif not self._ledger.reach(i) & places:
                rival.provisional = rival.recent = False
                rival.penalty += tuning.PLACE_PENALTY if entry.abuts else tuning.LEAST_PLACE_PENALTY
            places |= self._ledger.reach(i)

    cdef void _try_return(self, uint32_t gone, bint abuts) noexcept nogil:
        cdef double back[MAX_ROWS]
        cdef double rest[MAX_ROWS]
        cdef const Entry* entry = NULL
        cdef Rival rival = blank(), still = blank(), partial
        cdef double along, share, claimed = 0.0
        cdef int i, row, n = self._explainer.n_rows, newest = self._ledger.n_entries - 1
        cdef bint settled = False, is_vt = False
        memset(back, 0, n * sizeof(double))
        for i in range(newest + 1):
            if gone >> i & 1:
                entry = self._ledger.entry(i)
                settled |= entry.settled != 0
                is_vt |= entry.cause == <int>VT_RATIO
                for row in range(n):
                    back[row] += self._returns[i][row]
                for row in range(BUS_WAVES):
                    rival.bus_move[row] -= entry.bus_move[row]
        for row in range(n):
            rest[row] = self._explainer.white_step[row] - back[row]
        rival.gone, rival.misfit = gone, product(rest, rest, n)
        self._price_return(&rival)
        if not (is_vt and self._bus.misfit(rival.bus_move) > self._bus.misfit(still.bus_move) + tuning.OVER_OTHER_CAUSES):
            self._offer(&rival)
        if settled:
            return

        rival.leaves_a_step, rival.provisional, rival.recent = True, False, False
        along = product(back, self._explainer.white_step, n)
        share = along / max(product(back, back, n), 1e-30)
        if tuning.LEAST_PARTIAL_RETURN < share < 1:
            partial = rival
            partial.misfit = self._explainer.misfit_of_none - share * along
            partial.penalty += tuning.PARTIAL_RETURN_PENALTY
            for row in range(BUS_WAVES):
                partial.bus_move[row] = scaled(rival.bus_move[row], share)
            self._offer(&partial)

        rival.corrects = abuts and gone == 1u << newest
        if rival.corrects:
            # What was misread never happened, so it need not be paid for.
            for i in range(<int>entry.n_parts if entry.cause == <int>FAILURES else 0):
                claimed += tuning.PLACE_PENALTY + tuning.ELEMENT_PENALTY * fabs(entry.parts[i].count)
            rival.penalty = tuning.MISREAD_PENALTY - claimed
        elif gone == self._seen_going:
            rival.penalty = 0.0
        else:
            rival.penalty += self._coincidence_penalty
        self._rests[self._n_rests].start, self._rests[self._n_rests].next_location = rival, -1
        memcpy(self._rests[self._n_rests].rows, rest, n * sizeof(double))
        self._n_rests += 1

    cdef void _try_further(self, const Rival* start, const double* step, int from_k, int to_k, int n_places,
                           uint32_t again) noexcept nogil:
        """Failures at up to so many places, the first from `from_k` up to `to_k`, as what is left of a step.

        `again` marks the places at which those so far hold all that a misread entry did.
        """
        cdef double rest[MAX_ROWS]
        cdef const Option* option
        cdef const Entry* newest = self._ledger.entry(self._ledger.n_entries - 1)
        cdef Rival rival
        cdef uint32_t places = 0, covered
        cdef int i, k, p, row, n = self._explainer.n_rows
        for i in range(self._ledger.n_entries):
            if start.gone >> i & 1:
                places |= self._ledger.locations(i)
        for k in range(from_k, to_k):
            if not self._explainer.visible[k] or (places >> k & 1 and not start.corrects):
                continue
            for i in range(self._failures.n_options[k]):
                option = &self._failures.options[k][i]
                if option.penalty > tuning.PLACE_PENALTY + 2 * tuning.ELEMENT_PENALTY:
                    break
                covered = again
                for p in range(<int>newest.n_parts if start.corrects and newest.cause == <int>FAILURES else 0):
                    if newest.parts[p].location == k and option.count / newest.parts[p].count >= 1:
                        covered |= 1u << k
                if covered and covered == places:  # that would be no correction, but further failures
                    continue
                for row in range(n):
                    rest[row] = step[row] - option.size * self._explainer.white[k][row]
                rival = start[0]
                rival.cause, rival.misfit = FAILURES, product(rest, rest, n)
                rival.penalty += option.penalty
                self.moves.add(k, option.size, rival.bus_move)
                self._offer(&rival)
                if n_places > 1:
                    self._try_further(&rival, rest, k + 1, self._failures.n_locations, n_places - 1, covered)

    cdef bint is_alike(self, const Hypothesis* hypothesis) noexcept nogil:
        """Whether the residuals of these failures and of the best rival, a plain return, differ only by tolerances."""
        cdef double complex step
        cdef double size = 0.0, between = 0.0
        cdef int i, j, row = 0
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                step = rectangular(self._explainer.predicted(hypothesis, row),
                                   self._explainer.predicted(hypothesis, row + 1))
                size, row = size + squared(step), row + 2
                for i in range(self._ledger.n_entries):
                    if self.best.gone >> i & 1:
                        step -= self._return_step(i, j)
                between += squared(step)
        return between < tuning.ALIKE_SHARE**2 * size

    cdef bint is_recent(self) noexcept nogil:
        """Whether the best rival is that a recent step at one place, which may have been failures, has gone."""
        cdef int i
        for i in range(self._ledger.n_entries):
            if self.best.gone >> i & 1 and <int>self._ledger.entry(i).cause not in (<int>FAILURES, <int>UNKNOWN):
                return False
        return self.best.recent

    cdef bint takes_failures(self) noexcept nogil:
        """Whether the best rival takes back any that were counted."""
        cdef int i
        for i in range(self._ledger.n_entries):
            if self.best.gone >> i & 1 and self._ledger.entry(i).cause == <int>FAILURES:
                return True
        return False

    cdef bint has_settled_failures(self) noexcept nogil:
        """Among the entries that the best rival takes back. If the newest was disputed already, its going settles
        the dispute, so that a link which comes and goes cannot run the counts up. So does that of what may be a link.
        """
        cdef int i, newest = self._ledger.n_entries - 1
        for i in range(self._ledger.n_entries):
            if self.best.gone >> i & 1 and self._ledger.may_be_a_link(i):
                return False
            if (self.best.gone >> i & 1 and self._ledger.entry(i).settled
                    and not (self._ledger.entry(i).disputed and i == newest)
                    and self._ledger.entry(i).cause == <int>FAILURES):
                return True
        return False
