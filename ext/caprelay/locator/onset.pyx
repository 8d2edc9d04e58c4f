"""Finds when a step began, by maximum likelihood, and from when a window surely holds nothing before it."""

cimport cython
from libc.math cimport INFINITY

cimport caprelay.locator.tuning as tuning
from caprelay.locator.budget cimport spend
from caprelay.locator.windows cimport LONGEST_WINDOW, SHORTEST_FIT, Fit, distance, total_distance


@cython.final
cdef class OnsetSearch(Owner):
    def __init__(self, Windows windows, Noise noise, Baseline baseline, Supervision supervision, design):
        self._windows, self._noise, self._baseline = windows, noise, baseline
        self._usable, self._n_equations = supervision.usable, len(design.equations)
        self._cycle_chunks, self._guard_chunks = design.cycle_chunks, design.guard_chunks
        self._floor_variance, self._split_work = design.floor**2, 2 * tuning.FIT_WORK * self._n_equations

    cdef void begin_survey(self, int64_t earliest) noexcept nogil:
        self._earliest, self._opened, self._end = earliest, self._windows.now, self._windows.now
        self._age, self._forgotten, self._kept, self.safe_start = SHORTEST_FIT, False, False, -1

    cdef bint survey(self, Budget* budget) noexcept nogil:
        """Try all of the history since the earliest chunk, in growing strides. Call it until it is True."""
        if not self._forget(budget):
            return False
        while self._age < min(self._end - self._earliest, LONGEST_WINDOW):
            if not spend(budget, self._split_work):
                return False
            self._try(self._end - self._age)
            self._age += (self._age + 1) // 2
        return True

    cdef void begin_tracking(self, int stride) noexcept nogil:
        self._end, self._stride, self._latest = self._windows.now, stride, -1
        self._age = self._end - self.chunk
        self._next, self._forgotten = self.chunk - 2 * stride, self._age >= LONGEST_WINDOW
        # An onset that has just kept its place is taken as it is for one look, which brings the decision sooner.
        self._skipped = not self._skipped and self._kept and self._age < self._cycle_chunks

    cdef bint track(self, Budget* budget) noexcept nogil:
        """Move the onset by up to two strides, and find `safe_start`. Call it until it is True."""
        cdef bint is_young = self._age < 3 * self._cycle_chunks // 2
        cdef int64_t last = self._end - self._age + (0 if is_young else 2 * self._stride), before = self.safe_start
        if self._skipped:
            return True
        if not self._forget(budget):
            return False
        while self._latest < 0 and self._next <= last and self._age < LONGEST_WINDOW:
            if not spend(budget, self._split_work):
                return False
            self._try(self._next)
            self._next += self._stride
        if self._latest < 0:
            self._latest, self._next = self.chunk, self.chunk + 1
        if is_young and not self._try_later(budget):
            return False
        self.safe_start = max(self.chunk + self._guard_chunks, self._latest + self._guard_chunks // 2)
        self._kept = self.safe_start == before
        return True

    cdef bint _try_later(self, Budget* budget) noexcept nogil:
        """A short fit can absorb a few chunks from before the step, and point the wrong way for it. So the
        window starts after the latest onset that is plausible, and not only after the likeliest.
        """
        cdef double best, cost
        while self._next <= self._end - SHORTEST_FIT:
            if not spend(budget, self._split_work):
                return False
            best = self._cost
            cost = self._try(self._next)
            if cost < best + tuning.PLAUSIBLE_ONSET:
                self._latest = self._next
            if cost > self._cost + tuning.HOPELESS_ONSET and self._next > self._latest + SHORTEST_FIT:
                break
            self._next += 1
        return True

    cdef bint _forget(self, Budget* budget) noexcept nogil:
        """Start from the earliest onset that there can be."""
        if not self._forgotten:
            if not spend(budget, self._split_work):
                return False
            self.chunk = self._origin = max(self._earliest, self._end - 2 * LONGEST_WINDOW)
            self._cost, self._forgotten = self._split_cost(self._origin), True
        return True

    cdef double _try(self, int64_t split) noexcept nogil:
        cdef double cost = self._split_cost(split) if split > self._origin else INFINITY
        if cost < self._cost and self._is_own_step(split):
            self._cost, self.chunk = cost, split
        return cost

    cdef double _split_cost(self, int64_t split) noexcept nogil:
        """The chi-square of: the baseline until `split`, and some other phasor from there."""
        cdef const double* variance = self._noise.scales[self._noise.cycle_scale].variance
        cdef Fit old, new
        cdef double cost = 0.0
        cdef bint fitted
        cdef Py_ssize_t j
        if not self._windows.fit(split, self._end, &new):
            return INFINITY
        fitted = self._windows.fit(self._origin, new.start, &old)
        if fitted:
            cost = total_distance(&old, self._baseline.phasor, variance, self._baseline.variance, 0.0, self._usable,
                                  self._n_equations)
        for j in range(self._n_equations):
            if self._usable[j]:
                # Too few chunks to fit are taken to hold just noise.
                cost += new.misfit[j] / variance[j] + (old.misfit[j] / variance[j] if fitted else split - self._origin)
        return cost

    cdef bint _is_own_step(self, int64_t split) noexcept nogil:
        """Coloured noise always offers a newer onset, so one after the pickup must stand out by itself."""
        cdef Fit fit
        cdef double chi2 = 0.0
        cdef int j
        if split <= self._opened:
            return True
        if not self._windows.fit(split, self._end, &fit):
            return False
        for j in range(self._n_equations):
            if self._usable[j]:
                chi2 += distance(fit.phasor[j] - self._baseline.phasor[j], fit.spread,
                                 self._noise.variance(self._noise.scale_of(fit.n), j), self._floor_variance)
        return chi2 > tuning.LATER_ONSET + 2 * self._n_equations
