"""Follows up a suspected step: when it began, how large it is, and whether the evidence is enough yet."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from caprelay.core.explainer cimport Row
from caprelay.core.numbers cimport magnitude, scaled, squared
from caprelay.core.windows cimport LONGEST_WINDOW, SHORTEST_FIT, both, distance

cdef enum:
    CANDIDATES = 5  # starts of the window

# Margins are differences of chi-square, so a wrong choice has odds of about exp(-margin / 2).
cdef double OVER_NOTHING = 37  # it is tested at every moment of a bank's life, so it is the highest
cdef double OVER_RIVALS = 24
cdef double OVER_RIVALS_AT_LAST = 8
cdef double SIZE_ERROR = 0.02  # of a step, along its own direction
cdef double CROSS_ERROR = 0.012  # of a step, in any direction
cdef double LEAST_TRANSFORMER_ERROR = 0.006
cdef double OVER_THE_MOVE = 12  # by which a failure must fit better than a move of the bus, to be waited for
cdef double SHORT_WAIT_CYCLES = 30  # for a move to pass, or to rule out a coincidence of failures
cdef double HARMLESS_SIZE = 0.4  # of the smallest failure


@cython.final
cdef class Investigation(Owner):
    def __init__(self, Windows windows, Noise noise, Baseline baseline, Supervision supervision,
                 Failures failures, Residuals residuals, design):
        self._windows, self._noise, self._baseline = windows, noise, baseline
        self._supervision, self._failures, self._residuals = supervision, failures, residuals
        self.explainer = Explainer(failures)
        self._n_equations = len(design.equations)
        self._cycle_chunks, self._guard_chunks = design.cycle_chunks, design.guard_chunks
        self._longest_wait_chunks = round(design.longest_wait_s / design.chunk_s)
        self._short_wait_chunks = round(SHORT_WAIT_CYCLES * self._cycle_chunks)
        self._floor_variance = design.floor**2
        self._crosstalk = self.doubles(design.crosstalk)
        self.close()

    cdef void close(self) noexcept nogil:
        """Call it after an outcome. A hold only suspends an investigation."""
        self._glimpsed = -1

    cdef void open(self, int64_t first) noexcept nogil:
        """Something looks wrong. Nothing before chunk `first` may be used."""
        cdef int64_t now = self._windows.now, age = SHORTEST_FIT
        self._first, self._opened, self._due, self._n_rough = first, now, now, 0
        self._stood = False
        self._forget_onset()
        while age < min(now - first, LONGEST_WINDOW):
            self._try_onset(now - age)
            age += (age + 1) // 2

    cdef double error_pu(self, int j) noexcept nogil:
        """The size of the transformer errors in a residual, as its baseline shows them."""
        return sqrt(LEAST_TRANSFORMER_ERROR**2 + squared(self._baseline.phasor[j]) / self._supervision.gross(j))

    cdef bint bus_has_moved(self) noexcept nogil:
        """Enough that a failure could hide in the move."""
        cdef int j
        cdef bint moved = False
        for j in range(self._n_equations):
            self.moved_variance[j] = self.error_pu(j) ** 2 * self._supervision.moved(j, self._supervision.anchor) / 2
            moved |= self._supervision.usable[j] and self.moved_variance[j] > 4 * self._floor_variance
        return moved

    cdef bint _step_dwarfs_the_move(self) noexcept nogil:
        """A large failure moves currents and taps itself, and waiting will not move them back."""
        cdef double step = 0.0, move = 0.0
        cdef int j
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                step, move = step + squared(self.step[j]), move + self.moved_variance[j]
        return step > 400 * move

    cdef int patience_chunks(self) noexcept nogil:
        """The window past which more looking adds little."""
        return max(6 * self._cycle_chunks, self._noise.chunks_to_reach(self._floor_variance, self._supervision.usable))

    cdef double _split_cost(self, int64_t origin, int64_t split) noexcept nogil:
        """The chi-square of: the baseline until `split`, and some other phasor from there."""
        cdef Fit old, new
        cdef double cost = 0.0, variance
        cdef bint fitted
        cdef int j
        if not self._windows.fit(split, self._windows.now, &new):
            return INFINITY
        # Too few chunks to fit are taken to hold just noise.
        fitted = self._windows.fit(origin, new.start, &old)
        for j in range(self._n_equations):
            if not self._supervision.usable[j]:
                continue
            variance = self._noise.scales[self._noise.cycle_scale].variance[j]
            cost += new.misfit[j] / variance
            if not fitted:
                cost += split - origin
            else:
                cost += old.misfit[j] / variance + distance(
                    old.phasor[j] - self._baseline.phasor[j], old.spread, variance, self._baseline.variance[j])
        return cost

    cdef void _forget_onset(self) noexcept nogil:
        """Start from the earliest onset that there can be."""
        self.onset = self._origin = max(self._first, self._windows.now - 2 * LONGEST_WINDOW)
        self._onset_cost = self._split_cost(self._origin, self._origin)

    cdef void _try_onset(self, int64_t split) noexcept nogil:
        cdef double cost = self._split_cost(self._origin, split) if split > self._origin else INFINITY
        if cost < self._onset_cost:
            self._onset_cost, self.onset = cost, split

    cdef double _assess(self, const Fit* fit, double* disorder) noexcept nogil:
        """Fills in what disturbs a fit beyond the usual noise, and returns how uncertain it is in all."""
        cdef int j, s = self._noise.scale_of(fit.n)
        cdef double own, total = 0.0, distortion = self._supervision.distortion() if fit.n < self._cycle_chunks else 0.0
        for j in range(self._n_equations):
            if not self._supervision.usable[j]:
                continue
            # The step brings the bus's harmonics with it, which only whole cycles reject.
            own = distortion * squared(fit.phasor[j] - self.before.phasor[j])
            # What else is left is not white: count it as if it kept its sign for several chunks.
            disorder[j] = (own + 4 * max(1.0, self._noise.colour(s, j) / 2) * max(0.0, self._noise.excess(s, j, fit) - 2 * own)
                           + 2 * self.error_pu(j) ** 2 * self._supervision.gross(j) * fit.activity / 3)
            total += (1 + disorder[j] / self._noise.scales[self._noise.cycle_scale].variance[j]
                      ) * (fit.spread.rr + fit.spread.ii)
        return total

    cdef bint _is_rough(self, const Fit* fit) noexcept nogil:
        """More misfit than the noise and the step's own harmonics make. A part of a cycle has too few chunks
        to say how much more, and a burst of noise can pass for a step there.
        """
        cdef int j, s = self._noise.scale_of(fit.n)
        cdef double size = 0.0
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                size = max(size, squared(fit.phasor[j] - self.before.phasor[j]))
        for j in range(self._n_equations):
            if self._supervision.usable[j] and self._noise.excess(s, j, fit) > size * (
                    2 * self._supervision.distortion() + SIZE_ERROR**2):
                return True
        return False

    cdef bint _choose_window(self) noexcept nogil:
        """Take the surest window up to now that agrees with all later ones, so it holds one state."""
        cdef Fit fits[CANDIDATES]
        cdef double disorder[CANDIDATES][MAX_EQUATIONS]
        cdef int64_t now = self._windows.now, start = max(self.onset + self._guard_chunks, now - LONGEST_WINDOW)
        cdef int i, later, j, n = 0, chosen = -1, shortest = self._noise.scales[0].chunks
        cdef double doubt, least = INFINITY, apart, tail = 0.0, size = 1.0
        cdef double doubts[CANDIDATES]
        cdef int eighths[CANDIDATES]
        eighths[:] = [0, 1, 2, 4, 6]
        if self._supervision.unsure_of_breaker:
            shortest = 3 * self._cycle_chunks // 2
        for i in range(CANDIDATES):
            if not self._windows.fit(start + (now - start) * eighths[i] // 8, now, &fits[n]):
                break
            if n and fits[n].start == fits[n - 1].start:
                continue
            doubts[n] = self._assess(&fits[n], disorder[n])
            n += 1
        for j in range(self._n_equations if n else 0):
            if self._supervision.usable[j]:
                tail = max(tail, fabs(fits[0].tail[j]))
                size = max(size, magnitude(fits[0].phasor[j] - self.before.phasor[j]))
        for i in range(n):
            if shortest <= fits[i].n < self._cycle_chunks and self._is_rough(&fits[i]):
                doubts[i] = INFINITY
                self._n_rough += i == n - 1 or fits[i + 1].n < shortest
        if tail > 4 * size or self._n_rough > 3:
            # Real transformers let trapped charge leak away, which a part of a cycle would mistake for a step.
            shortest = max(shortest, self._cycle_chunks)
        for i in range(n):
            doubt = doubts[i] if fits[i].n >= shortest else INFINITY
            for later in range(i + 1, n if doubt < least else 0):
                apart = 0.0
                for j in range(self._n_equations):
                    if self._supervision.usable[j]:
                        apart += distance(fits[i].phasor[j] - fits[later].phasor[j], both(
                            fits[later].spread,
                            self._noise.variance(self._noise.scale_of(fits[later].n), j) + disorder[later][j],
                            fits[i].spread, disorder[i][j]), 1.0, self._floor_variance)
                if apart > 8 + 4 * self._n_equations:
                    doubt = INFINITY
            if doubt < least:
                least, chosen = doubt, i
        if chosen >= 0:
            self._fit = fits[chosen]
            self._disorder = disorder[chosen]
        return chosen >= 0

    cdef double gain_variance(self, int j) noexcept nogil:
        """How far the step in a residual may be off its signature, from transformer errors."""
        cdef double largest = 0.0
        cdef int other
        for other in range(self._n_equations):
            largest = max(largest, squared(self.step[other]) * self._crosstalk[j * self._n_equations + other] ** 2)
        return (max(CROSS_ERROR, self.error_pu(j)) ** 2 * squared(self.step[j])
                + (CROSS_ERROR / 2) ** 2 * largest)

    cdef double _load(self) noexcept nogil:
        """Hand the step and its covariance to the explainer. Returns its chi-square against noise alone."""
        cdef const bint* usable = self._supervision.usable
        cdef int s = self._noise.scale_of(self._fit.n), j, other, k, row = 0, column, i
        cdef double noise = 0.0, sure, own, significance = 0.0
        cdef double complex voltage
        cdef Row* covariance = self.explainer.covariance
        for j in range(self._n_equations):
            self.step[j] = self._fit.phasor[j] - self.before.phasor[j] if usable[j] else 0
        for j in range(self._n_equations):
            if not usable[j]:
                continue
            column = 0
            for other in range(j + 1):
                if not usable[other]:
                    continue
                noise = self._noise.variance(s, j) + self._disorder[j] if other == j else (
                    self._noise.correlation(s, j, other)
                    * sqrt(self._noise.variance(s, j) * self._noise.variance(s, other)))
                covariance[row][column] = noise * self._fit.spread.rr
                covariance[row][column + 1] = noise * self._fit.spread.ri
                covariance[row + 1][column] = noise * self._fit.spread.ri
                covariance[row + 1][column + 1] = noise * self._fit.spread.ii
                column += 2
            self.step_variance[j] = noise * max(self._fit.spread.rr, self._fit.spread.ii)
            sure = self.before.variance[j] + self._floor_variance / 4
            significance += distance(self.step[j], self._fit.spread, self._noise.variance(s, j),
                                     min(self.before.variance[j], self._baseline.variance[j]) + self._floor_variance)
            own = sure + self.moved_variance[j] + self.gain_variance(j)
            covariance[row][row] += own
            covariance[row + 1][row + 1] += own
            own = (self._floor_variance / 4 + self.gain_variance(j) + SIZE_ERROR**2 * squared(self.step[j])
                   + self._noise.variance(s, j) / (8 * self._short_wait_chunks))
            self.explainer.least_variance[row] = self.explainer.least_variance[row + 1] = own
            self.explainer.step[row], self.explainer.step[row + 1] = self.step[j].real, self.step[j].imag
            row += 2
        self.explainer.n_rows = row
        for i in range(row):
            for column in range(i + 1):
                covariance[i][column] += (SIZE_ERROR**2 * self.explainer.step[i] * self.explainer.step[column])
        for k in range(self._failures.n_locations):
            voltage, row = self._failures.branch_voltage(k, self._supervision.wave), 0
            for j in range(self._n_equations):
                if usable[j]:
                    self.explainer.signature[k][row] = self._failures.influence(j, k) * voltage.real
                    self.explainer.signature[k][row + 1] = self._failures.influence(j, k) * voltage.imag
                    row += 2
        return significance

    cdef bint fits(self, double misfit) noexcept nogil:
        return misfit < self.explainer.misfit_limit

    cdef Outcome advance(self) noexcept nogil:
        cdef int64_t now = self._windows.now, age = now - self.onset
        cdef int i, stride = max(1, min(age, LONGEST_WINDOW) // 12), patience = self.patience_chunks()
        cdef bint moved, ripe, overdue = now - self._opened > self._longest_wait_chunks
        cdef double significance
        if now < self._due:
            return UNDECIDED
        self._due = now + min(stride, 2 * self._cycle_chunks)
        if not self._stood:
            self._standing_from = -1
        self._stood = False
        if age < LONGEST_WINDOW:
            self._forget_onset()
            for i in range(-2, 3):
                self._try_onset(now - age + i * stride)
        # Leave a gap, in case the step began earlier than it seems.
        self._baseline.expect(self._first, self.onset - self._guard_chunks - min(age, patience) // 4,
                              self._supervision.usable, &self.before)
        if not self._choose_window():
            return UNDECIDED
        moved = self.bus_has_moved()
        significance = self._load()
        moved = moved and not self._step_dwarfs_the_move()
        if not self.explainer.weigh():
            return UNDECIDED
        self.explainer.glimpsed = self._glimpsed if self._step_has_grown() else -1
        if significance < self.explainer.n_rows + 4 and not moved and self._fit.n >= self._cycle_chunks:
            return NO_STEP
        if (self.fits(self.explainer.misfit_of_none) and self._fit.n >= 2 * self._cycle_chunks
                and self.explainer.misfit_of_one - self.explainer.misfit_of_none > OVER_NOTHING):
            return HARMLESS
        # A fault ends and a lost input returns, and then the answer is plain.
        ripe = not self._supervision.abnormal and self._is_clear()
        if moved and ripe and self._fit.n >= self._short_wait_chunks and self._is_just_the_move():
            return HARMLESS
        return self._judge(overdue or (ripe and not moved and self._fit.n >= patience - patience // 8))

    cdef void _glimpse(self) noexcept nogil:
        """Remember a lone failure that is still waiting, so that it and the next do not pass for a third."""
        cdef int i
        if self._glimpsed >= 0 or self.answer.n_places != 1:
            return
        for i in range(self.explainer.n_rivals):
            if self.explainer.rivals[i].n_places == 1 and self.explainer.rivals[i].option[
                    self.explainer.first_place(&self.answer)] < 0:
                return
        self._glimpsed, self._glimpsed_step = self.explainer.first_place(&self.answer), self.step
        self._glimpsed_variance = self.step_variance

    cdef bint _step_has_grown(self) noexcept nogil:
        cdef int j
        for j in range(self._n_equations if self._glimpsed >= 0 else 0):
            if self._supervision.usable[j] and squared(self.step[j] - self._glimpsed_step[j]) > (
                    0.25 * self.explainer.smallest**2 + 25 * max(self.step_variance[j], self._glimpsed_variance[j])):
                return True
        return False

    cdef bint _has_stood(self) noexcept nogil:
        """Whether the best explanation has stayed the same while the window grew.

        An offset or a tone can mimic a failure in one window, but not in the next. The less clean the window,
        the longer it must stand.
        """
        cdef int j, s = self._noise.scale_of(self._fit.n), needed = 1
        if self._standing_from < 0 or not self.explainer.same_report(&self._standing, &self.explainer.best):
            self._standing, self._standing_from = self.explainer.best, self._windows.now
        self._stood = True
        for j in range(self._n_equations):
            if self._supervision.usable[j] and 16 * self._noise.excess(s, j, &self._fit) > (
                    self._fit.n * self._floor_variance + squared(self.step[j]) * 32 * self._supervision.distortion()):
                needed = self._cycle_chunks // 2
        return self._windows.now - self._standing_from >= needed

    cdef bint _is_saturated(self) noexcept nogil:
        """Whether transformer errors, and no longer noise, limit how well the step's size is known."""
        cdef int j
        for j in range(self._n_equations if self._fit.n >= 4 * self._cycle_chunks else 0):
            if self._supervision.usable[j] and 4 * self.step_variance[j] < self.gain_variance(j):
                return not self._supervision.abnormal
        return False

    cdef bint _is_clear(self) noexcept nogil:
        """Whether the window is about as good as its length allows."""
        cdef int j, s = self._noise.scale_of(self._fit.n)
        for j in range(self._n_equations):
            if self._supervision.usable[j] and (self.step_variance[j] > 3 * self._floor_variance
                                                and self._disorder[j] > 2 * self._noise.variance(s, j)):
                return False
        return True

    cdef bint _is_just_the_move(self) noexcept nogil:
        if not self.fits(self.explainer.misfit_of_none):
            return False
        self.explainer.search(0.0, 0.0)
        return self.explainer.misfit_of_none - self.explainer.best.misfit < OVER_THE_MOVE

    cdef Outcome _judge(self, bint last_word) noexcept nogil:
        cdef const Hypothesis* best = &self.explainer.best
        cdef double size = 0.0, drift = 0.0, moved = 0.0
        cdef bint fits, stands_out, confirmed
        cdef int j
        if not last_word and self.explainer.misfit_of_none < OVER_NOTHING * 0.75:
            return UNDECIDED
        self.explainer.search(OVER_RIVALS_AT_LAST if last_word else OVER_RIVALS,
                              OVER_RIVALS_AT_LAST if self._fit.n >= self._short_wait_chunks else OVER_RIVALS)
        fits = self.fits(best.misfit)
        # As in Student's t: with few chunks to spare, a rise in the noise could have gone unseen.
        stands_out = (self.explainer.misfit_of_none - best.misfit
                      > OVER_NOTHING * (1 + 30.0 / (self._fit.n - 3) ** 2) + best.penalty)
        self.answer, self.at_least = best[0], False
        confirmed = fits and self._has_stood()
        if (confirmed or (fits and last_word)) and stands_out and self.explainer.complete and (
                not self.explainer.n_rivals or ((last_word or self._is_saturated()) and self._settle_rivals())):
            if self._one_vt_moved():
                return ONE_VT_MOVED if last_word else UNDECIDED
            if self._supervision.maybe_switched():
                return MAYBE_SWITCHED if last_word else UNDECIDED
            return LOCATED
        if not last_word:
            if fits and stands_out:
                self._glimpse()
            return UNDECIDED
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                size = max(size, squared(self.step[j]) - 4 * self.step_variance[j])
                drift += self.before.variance[j]
                moved += self.moved_variance[j]
        if size < (HARMLESS_SIZE * self.explainer.smallest) ** 2:
            return HARMLESS if self._is_clear() else NO_STEP
        if not stands_out and self.fits(self.explainer.misfit_of_none):
            return BUS_MOVED if moved > drift else DRIFT_FITS
        return SEVERAL_FIT if fits else NOTHING_FITS

    cdef bint _settle_rivals(self) noexcept nogil:
        """When the rivals differ only in the count at one sure place, answer with the least."""
        cdef int i, k = self.explainer.first_place(&self.answer), best = self.explainer.count(&self.answer, k)
        cdef const Hypothesis* rival
        if self.answer.n_places != 1:
            return False
        for i in range(self.explainer.n_rivals):
            if self.explainer.rivals[i].n_places != 1 or self.explainer.count(&self.explainer.rivals[i], k) * best <= 0:
                return False
        for i in range(self.explainer.n_rivals):
            rival = &self.explainer.rivals[i]
            if rival.misfit + rival.penalty < self.explainer.best.misfit + self.explainer.best.penalty + OVER_RIVALS_AT_LAST:
                self.at_least = True
                if abs(self.explainer.count(rival, k)) < abs(self.explainer.count(&self.answer, k)):
                    self.answer = rival[0]
        return True

    cdef bint _one_vt_moved(self) noexcept nogil:
        """A failure leaves the bus where it was. A step that one bus voltage makes alone is that VT's fault."""
        cdef int phase, j
        cdef double complex move
        cdef double size, rest
        for phase in range(3):
            move, size, rest = self._supervision.lone_bus_move(phase), 0.0, 0.0
            for j in range(self._n_equations):
                if self._supervision.usable[j]:
                    size += squared(self.step[j])
                    rest += squared(self.step[j] - scaled(move, self._residuals.weight(j, phase)))
            if size > (2.5 * self.explainer.smallest) ** 2 and rest < 0.1 * size:
                return True
        return False
