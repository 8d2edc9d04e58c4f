"""Finds the fewest failures whose signatures fit a step, and the explanations that rival them.

It is an integer least-squares problem, searched depth first with bounds, one more place at a time.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

cimport caprelay.locator.tuning as tuning


@cython.final
cdef class Explainer(Owner):
    def __init__(self, Failures failures):
        self._failures = failures

    cdef bint weigh(self) noexcept nogil:
        """Whiten the step and the signatures. False when the covariance is not positive."""
        cdef int n = self.n_rows, n_locations = self._failures.n_locations, i, j, k, m
        cdef Row* white = self.white
        cdef double total, length, energy, projection, size
        for i in range(n):
            for j in range(i + 1):
                total = self.covariance[i][j]
                for m in range(j):
                    total -= self.covariance[i][m] * self.covariance[j][m]
                if i > j:
                    self.covariance[i][j] = total * self.covariance[j][j]
                elif total > 0:
                    self.covariance[i][i] = 1 / sqrt(total)
                else:
                    return False
        for k in range(n_locations):
            self.whiten(self.signature[k], white[k])
        self.whiten(self.step, self.white_step)
        self._misfit_limit, self.misfit_of_none = n + tuning.FIT_SIGMAS * sqrt(2.0 * n) + tuning.FIT_MARGIN, 0.0
        for i in range(n):
            self.misfit_of_none += self.white_step[i] ** 2
        self.misfit_of_one = self.smallest = INFINITY
        self._rest = self.misfit_of_none
        for k in range(n_locations):
            length = energy = projection = 0.0
            for i in range(n):
                length += self.signature[k][i] ** 2
                energy += white[k][i] ** 2
                projection += white[k][i] * self.white_step[i]
            size = self._failures.first_size[k]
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
            for j in range(k + 1, n_locations):
                total = 0.0
                for i in range(n):
                    total += white[k][i] * white[j][i]
                for m in range(k):
                    total -= self._root[m][k] * self._root[m][j]
                self._root[k][j] = total * size
        return self.smallest < INFINITY

    cdef void whiten(self, const double* rows, double* white) noexcept nogil:
        """Through the Cholesky factor that weigh() leaves in `covariance`."""
        cdef int i, m
        cdef double total
        for i in range(self.n_rows):
            total = rows[i]
            for m in range(i):
                total -= self.covariance[i][m] * white[m]
            white[i] = total * self.covariance[i][i]

    cdef bint fits(self, double misfit) noexcept nogil:
        return misfit < self._misfit_limit

    cdef void search(self, double margin, double margin_over_rarer, double margin_over_supersets) noexcept nogil:
        """Rivals are the other explanations within a margin of the best, in misfit plus penalty."""
        cdef int places, searched = 0
        self._margin_over_rarer, self._margin_over_supersets = margin_over_rarer, margin_over_supersets
        self.best.n_places, self.best.misfit, self.best.penalty = 0, INFINITY, 0.0
        self._bound, self._steps_left, self.n_rivals = INFINITY, tuning.MOST_SEARCH_STEPS, 0
        self.size_is_unsure = False
        for self._collecting in range(2):
            for places in range(1, tuning.MOST_PLACES + 1):
                if self._rest + places * tuning.LEAST_PLACE_PENALTY > self._bound:
                    break
                self._trial.n_places = places
                # Single places are few, so all are tried. Beyond them, only what could be believed.
                self._misfit_bound = INFINITY if places == 1 else self._misfit_limit + margin
                self._penalty_bound = INFINITY if places == 1 else (places * tuning.LEAST_PLACE_PENALTY
                                                                    + tuning.MOST_FURTHER_PENALTY)
                self._descend(self._failures.n_locations - 1, places, self._rest, 0.0)
                if self._collecting and self._steps_left > 0:
                    searched = places
            self._bound = self.best.misfit + self.best.penalty + margin
            self.complete = self._steps_left > 0 or searched > self.best.n_places
            self._steps_left = tuning.MOST_SEARCH_STEPS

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
        cdef int i, later
        cdef double gap, cost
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
        cost = penalty + (tuning.PENDING_PENALTY if k == self.pending else 0.0)
        if k >= places_left and misfit + gap * gap + cost + places_left * tuning.LEAST_PLACE_PENALTY < self._bound:
            self._trial.option[k], self._sizes[k] = -1, 0.0
            self._descend(k - 1, places_left, misfit + gap * gap, cost)
        if not (places_left and self.visible[k]):
            return
        for i in range(self._failures.n_options[k]):
            cost = penalty + self._failures.options[k][i].penalty + (places_left - 1) * tuning.LEAST_PLACE_PENALTY
            self._steps_left -= 1
            if misfit + cost >= self._bound or cost > self._penalty_bound or self._steps_left <= 0:
                return
            self._sizes[k] = self._failures.options[k][i].size
            if misfit + cost + (gap - self._root[k][k] * self._sizes[k]) ** 2 < self._bound:
                self._trial.option[k] = i
                self._descend(k - 1, places_left - 1, misfit + (gap - self._root[k][k] * self._sizes[k]) ** 2,
                              penalty + self._failures.options[k][i].penalty)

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

    cdef int count(self, const Hypothesis* hypothesis, int k) noexcept nogil:
        return self._failures.options[k][hypothesis.option[k]].count if hypothesis.option[k] >= 0 else 0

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
