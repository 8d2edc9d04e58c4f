"""Finds the fewest failures whose signatures fit a step, and the explanations that rival them.

It is an integer least-squares problem, searched depth first with bounds, one more place at a time.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.core.vectors cimport firsts, pair_of, seconds
from caprelay.locator.budget cimport spend
from caprelay.locator.failures cimport Option


@cython.final
cdef class Explainer(Owner):
    def __init__(self, Failures failures):
        self._failures = failures

    cdef void begin_weighing(self) noexcept nogil:
        self.weighed, self._n_factored, self._n_whitened, self._n_rooted = False, 0, 0, 0

    cdef bint weigh(self, Budget* budget) noexcept nogil:
        """Whiten the step and the signatures. Call it until it is True, and then see `weighed`."""
        cdef int n = self.n_rows, n_locations = self._failures.n_locations
        while self._n_factored < n:
            if not spend(budget, tuning.MATRIX_WORK * (self._n_factored + 1) ** 2 / 4):
                return False
            if not self._factor(self._n_factored):
                return True
            self._n_factored += 1
        while self._n_whitened < n_locations:
            if not spend(budget, tuning.WHITEN_WORK * n * n):
                return False
            self.whiten_turned(self.signature[self._n_whitened], self.white[self._n_whitened],
                               self.white_turned[self._n_whitened])
            self._n_whitened += 1
        while self._n_rooted < n_locations:
            if not spend(budget, tuning.WHITEN_WORK * n * (n_locations + n * (self._n_rooted == 0))):
                return False
            if not self._n_rooted:
                self.whiten(self.step, self.white_step)
                self._misfit_limit = n + tuning.FIT_SIGMAS * sqrt(2.0 * n) + tuning.FIT_MARGIN
                self._rest = self.misfit_of_none = product(self.white_step, self.white_step, n)
                self.misfit_of_one = self.smallest = INFINITY
            self._add_location(self._n_rooted)
            self._n_rooted += 1
        self.weighed = self.smallest < INFINITY
        return True

    cdef bint _factor(self, Py_ssize_t i) noexcept nogil:
        """One row of the covariance's Cholesky factor, with its diagonal inverted. False unless it is positive."""
        cdef double* row = self.covariance[i]
        cdef double total = 0.0
        cdef Py_ssize_t j, m
        for j in range(i + 1):
            total = row[j]
            for m in range(j):
                total -= row[m] * self.covariance[j][m]
            row[j] = total * self.covariance[j][j]
        if total > 0:
            row[i] = 1 / sqrt(total)
        return total > 0

    cdef void _add_location(self, int k) noexcept nogil:
        cdef int n = self.n_rows, j, m
        cdef double length = product(self.signature[k], self.signature[k], n), size = self._failures.first_size[k]
        cdef double energy = product(self.white[k], self.white[k], n), total
        cdef double projection = product(self.white[k], self.white_step, n)
        self.visible[k] = length * size * size > tuning.LEAST_VISIBLE**2
        if self.visible[k]:
            self.smallest = min(self.smallest, sqrt(length * size * size))
            self.misfit_of_one = min(self.misfit_of_one,
                                     self.misfit_of_none - 2 * size * projection + size * size * energy)
        # One row of a Cholesky factor. It is zero where earlier locations can mimic this one.
        total = energy
        for m in range(k):
            total -= self._root[m][k] ** 2
            projection -= self._root[m][k] * self._target[m]
        self._root[k][k] = sqrt(total) if total > 1e-9 * energy else 0.0
        size = 1 / self._root[k][k] if self._root[k][k] else 0.0
        self._target[k] = projection * size
        self._rest -= self._target[k] ** 2
        for j in range(k + 1, self._failures.n_locations):
            total = product(self.white[k], self.white[j], n)
            for m in range(k):
                total -= self._root[m][k] * self._root[m][j]
            self._root[k][j] = total * size

    cdef void whiten(self, const double* rows, double* white) noexcept nogil:
        cdef Row unused
        self.whiten_turned(rows, white, unused)

    cdef void whiten_turned(self, const double* rows, double* white, double* turned) noexcept nogil:
        """Through the factor that weigh() leaves in `covariance`. `turned` gets the same for a quarter turn of them."""
        cdef pair done[MAX_ROWS]
        cdef pair real, imag
        cdef const double* upper
        cdef const double* lower
        cdef Py_ssize_t i, m
        for i in range(0, self.n_rows, 2):
            real, imag = pair_of(rows[i], -rows[i + 1]), pair_of(rows[i + 1], rows[i])
            upper, lower = &self.covariance[i][0], &self.covariance[i + 1][0]
            for m in range(i):
                real -= twice(upper[m]) * done[m]
                imag -= twice(lower[m]) * done[m]
            done[i] = real * twice(upper[i])
            done[i + 1] = (imag - twice(lower[i]) * done[i]) * twice(lower[i + 1])
            (<pair*>&white[i])[0] = firsts(done[i], done[i + 1])
            (<pair*>&turned[i])[0] = seconds(done[i], done[i + 1])

    cdef void begin_search(self, double margin, double margin_over_rarer, double margin_over_supersets) noexcept nogil:
        """Rivals are the other explanations within a margin of the best, in misfit plus penalty."""
        self._margin, self._margin_over_rarer = margin, margin_over_rarer
        self._margin_over_supersets = margin_over_supersets
        self.best.n_places, self.best.misfit, self.best.penalty = 0, INFINITY, 0.0
        self._bound, self._steps_left, self.n_rivals = INFINITY, tuning.MOST_SEARCH_STEPS, 0
        self.size_is_unsure = self._collecting = False
        self._trial.n_places = self._searched = 0
        self._level = self._failures.n_locations

    cdef bint search(self, Budget* budget) noexcept nogil:
        """Call it until it is True. A first pass finds the best explanation, and a second collects its rivals."""
        cdef int places, steps_left
        while True:
            while self._level < self._failures.n_locations:
                if budget.left <= 0 and not budget.is_fresh:
                    return False
                steps_left = self._steps_left
                self._advance(self._level)
                budget.left, budget.is_fresh = budget.left - tuning.SEARCH_WORK * (steps_left - self._steps_left), False
            if self._collecting and self._steps_left > 0:
                self._searched = self._trial.n_places
            places = self._trial.n_places + 1
            if places <= tuning.MOST_PLACES and self._rest + places * tuning.LEAST_PLACE_PENALTY <= self._bound:
                self._trial.n_places = places
                # Single places are few, so all are tried. Beyond them, only what could be believed.
                self._misfit_bound = INFINITY if places == 1 else self._misfit_limit + self._margin
                self._penalty_bound = INFINITY if places == 1 else (places * tuning.LEAST_PLACE_PENALTY
                                                                    + tuning.MOST_FURTHER_PENALTY)
                self._descend(self._failures.n_locations - 1, places, self._rest, 0.0)
                continue
            self._bound = self.best.misfit + self.best.penalty + self._margin
            self.complete = self._steps_left > 0 or self._searched > self.best.n_places
            if self._collecting:
                return True
            self._collecting, self._trial.n_places, self._steps_left = True, 0, tuning.MOST_SEARCH_STEPS

    cdef void rank(self, const double* extra, double margin) noexcept nogil:
        """Rank the best and its rivals again, with an `extra` cost for each. Those beyond the margin drop out."""
        cdef Hypothesis all[MAX_RIVALS + 1]
        cdef double cost[MAX_RIVALS + 1]
        cdef int i, n = self.n_rivals + 1, chosen = 0
        for i in range(n):
            all[i] = self.rivals[i - 1] if i else self.best
            cost[i] = all[i].misfit + all[i].penalty + extra[i]
            if cost[i] < cost[chosen]:
                chosen = i
        self.best, self.n_rivals = all[chosen], 0
        for i in range(n):
            if i != chosen and cost[i] <= cost[chosen] + margin:
                self.rivals[self.n_rivals] = all[i]
                self.n_rivals += 1

    cdef void _descend(self, int k, int places_left, double misfit, double penalty) noexcept nogil:
        """Go on to location `k`. The branches are kept in a table, so that the search can stop anywhere."""
        cdef Py_ssize_t later
        cdef double gap
        if misfit > self._misfit_bound:
            return
        if k < 0:
            self._trial.misfit, self._trial.penalty = misfit, penalty
            if self._collecting:
                self._consider_rival()
            else:
                self.best, self._bound = self._trial, misfit + penalty
            return
        gap = self._target[k]
        for later in range(k + 1, self._failures.n_locations):
            gap -= self._root[k][later] * self._sizes[later]
        self._steps_left -= 2
        self._branches[k], self._level = Branch(places_left, -1, misfit, penalty, gap), k

    cdef void _advance(self, int k) noexcept nogil:
        """Take the next choice at location `k` that is within the bound: first none, then each option. Or go back."""
        cdef Branch* at = &self._branches[k]
        cdef const Option* option
        cdef double misfit, cost
        if at.next < 0:
            at.next, misfit = 0, at.misfit + at.gap * at.gap
            cost = at.penalty + (tuning.PENDING_PENALTY if k == self.pending else 0.0)
            if k >= at.places_left and misfit + cost + at.places_left * tuning.LEAST_PLACE_PENALTY < self._bound:
                self._trial.option[k], self._sizes[k] = -1, 0.0
                self._descend(k - 1, at.places_left, misfit, cost)
                return
        while at.places_left and self.visible[k] and at.next < self._failures.n_options[k]:
            option, at.next = &self._failures.options[k][at.next], at.next + 1
            cost = at.penalty + option.penalty + (at.places_left - 1) * tuning.LEAST_PLACE_PENALTY
            self._steps_left -= 1
            if at.misfit + cost >= self._bound or cost > self._penalty_bound or self._steps_left <= 0:
                break
            misfit = at.misfit + (at.gap - self._root[k][k] * option.size) ** 2
            if misfit + cost < self._bound:
                self._trial.option[k], self._sizes[k] = at.next - 1, option.size
                self._descend(k - 1, at.places_left - 1, misfit, at.penalty + option.penalty)
                return
        self._level = k + 1

    cdef void _consider_rival(self) noexcept nogil:
        cdef int i, at
        cdef double apart = 0.0, cost = self._trial.misfit + self._trial.penalty
        if self.same_report(&self._trial, &self.best):
            self.size_is_unsure |= self._differs_in_size()
            return
        if cost - self.best.misfit - self.best.penalty >= self._margin_over_supersets and self._is_superset():
            return
        if self._is_rarer():
            if cost - self.best.misfit - self.best.penalty > self._margin_over_rarer:
                return
            for i in range(self.n_rows):
                apart += (self.predicted(&self._trial, i) - self.predicted(&self.best, i)) ** 2 / self.least_variance[i]
            self._steps_left -= self.n_rows
            if apart + self._trial.penalty - self.best.penalty < tuning.HOPELESS:
                return
        for i in range(self.n_rivals):
            if self.same_report(&self._trial, &self.rivals[i]):
                return
        at = min(self.n_rivals, MAX_RIVALS - 1)
        if self.n_rivals == MAX_RIVALS and cost >= self.rivals[at].misfit + self.rivals[at].penalty:
            return
        self.n_rivals = at + 1
        while at and self.rivals[at - 1].misfit + self.rivals[at - 1].penalty > cost:
            self.rivals[at] = self.rivals[at - 1]
            at -= 1
        self.rivals[at] = self._trial

    cdef bint _differs_in_size(self) noexcept nogil:
        """By so much that what is left over could be counted as one more failure."""
        cdef int k
        for k in range(self._failures.n_locations):
            if self.best.option[k] >= 0 and fabs(self._sizes[k] - self._failures.options[k][self.best.option[k]].size
                                                 ) > tuning.COUNTABLE_REST * fabs(self._failures.first_size[k]):
                return True
        return False

    cdef bint _is_superset(self) noexcept nogil:
        """Whether the trial holds all of the best explanation's failures, and some at another place."""
        cdef int k, best
        for k in range(self._failures.n_locations):
            best = self.count(&self.best, k)
            if self.count(&self._trial, k) * best < best * best:
                return False
        return self._trial.n_places > self.best.n_places

    cdef bint _is_rarer(self) noexcept nogil:
        """Whether the trial needs a coincidence that the best explanation does without."""
        cdef int k, more = 0
        cdef bint elsewhere = False
        for k in range(self._failures.n_locations):
            more += abs(self.count(&self._trial, k)) - abs(self.count(&self.best, k))
            elsewhere |= self._trial.option[k] >= 0 and self.best.option[k] < 0
        if self._trial.penalty - self.best.penalty >= tuning.LEAST_PLACE_PENALTY:
            return more > 0 or self._trial.n_places < self.best.n_places
        return (more > 0 and elsewhere and self._trial.penalty > self.best.penalty
                and self._trial.n_places >= max(2, self.best.n_places))

    cdef bint same_report(self, const Hypothesis* a, const Hypothesis* b) noexcept nogil:
        cdef int k
        for k in range(self._failures.n_locations):
            if self.count(a, k) != self.count(b, k):
                return False
        return True

    cdef int first_place(self, const Hypothesis* hypothesis) noexcept nogil:
        cdef int k = 0
        while k < self._failures.n_locations - 1 and hypothesis.option[k] < 0:
            k += 1
        return k

    cdef double predicted(self, const Hypothesis* hypothesis, int row) noexcept nogil:
        cdef double total = 0.0
        cdef int k
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                total += self._failures.options[k][hypothesis.option[k]].size * self.signature[k][row]
        return total
