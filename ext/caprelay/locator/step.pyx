"""Measures a suspected step in the residuals: how large it is, and how well that is known."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MAX

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport squared
from caprelay.locator.frequency_response cimport towards
from caprelay.locator.windows cimport LONGEST_WINDOW, Spread, both, distance

cdef enum:
    CANDIDATES = 5

cdef int[CANDIDATES] EIGHTHS = [0, 1, 2, 4, 6]  # where the candidate windows start, between the onset and now


@cython.final
cdef class Step(Owner):
    def __init__(self, Windows windows, Noise noise, Baseline baseline, Supervision supervision, design):
        self._windows, self._noise, self._baseline, self._supervision = windows, noise, baseline, supervision
        self._frequency, self._usable, self._n_equations = baseline.frequency, supervision.usable, len(design.equations)
        self._cycle_chunks, self._guard_chunks = design.cycle_chunks, design.guard_chunks
        self._deciding_chunks = design.deciding_chunks
        self._floor_variance, self._crosstalk = design.floor**2, self.doubles(design.crosstalk)

    cdef void begin(self, int64_t first, int64_t onset) noexcept nogil:
        """The history is steady from chunk `first`. `onset` serves until a better one has been found."""
        self._first, self.onset, self._n_rough, self.stepped_from, self.changed_by = first, onset, 0, INT64_MAX, 0

    cdef bint measure(self, int64_t onset, int64_t safe_start, int64_t not_before, int64_t end) noexcept nogil:
        """Measure over a window that starts no earlier than `not_before`. False when none can be trusted yet."""
        cdef int64_t age = end - self.onset
        self.onset, self.end, self.first_start = onset, end, max(safe_start, self.changed_by)
        self._start = max(self.first_start, not_before)
        # Leave a gap, in case the step began earlier than it seems.
        self.calm_to = onset - self._guard_chunks - min(age, self.full_window_chunks()) // tuning.UNNOTICED_PART
        # If the step goes before it is decided, the onset moves to its end. What lies before that is not calm.
        self.calm_to = min(self.calm_to, self.stepped_from)
        return self._measure()

    cdef bint measure_until(self, int64_t end) noexcept nogil:
        """Measure the step as it was before a later one."""
        self._start, self.end = self.first_start, end
        return self._measure()

    cdef bint _measure(self) noexcept nogil:
        if self.end - self._start < self._deciding_chunks:
            return False
        self._baseline.expect(self._first, self.calm_to, self._usable, &self.before)
        return self._choose_window()

    cdef void find_size(self) noexcept nogil:
        """Call it once a window has been measured."""
        cdef int j, other
        cdef double noise, largest
        cdef Swing after
        self.swing = self._frequency.correct(&self.fit)
        # The measured frequency comes late.
        after = towards(self.swing, self._frequency.now(),
                        min(0.5, tuning.RESPONSE_LATE_CYCLES * self._cycle_chunks / self.fit.n))
        self._look_just_before(after)
        self.scale, self.significance = self._noise.scale_of(self.fit.n), 0.0
        for j in range(self._n_equations):
            self.size[j] = self.fit.phasor[j] - self.before.phasor[j] if self._usable[j] else 0
            self.swing_variance[j] = self._frequency.variance(j, after, self.before.swing[j])
            self.turn_variance[j] = self._frequency.variance_along(j, after, self.before.swing[j])
            # Drift goes on while a long window fills.
            self.before.variance[j] += self._baseline.drift_over(j, self.end - self.fit.n // 2 - self._first)
        for j in range(self._n_equations):
            noise, largest = self._noise.variance(self.scale, j), 0.0
            self.variance[j] = (noise + self.disorder[j]) * max(self.fit.spread.rr, self.fit.spread.ii)
            self.significance += distance(self.size[j], self.fit.spread, noise, self._floor_variance
                                          + min(self.before.variance[j], self._baseline.variance[j]))
            for other in range(self._n_equations):
                largest = max(largest, squared(self.size[other]) * self._crosstalk[j * self._n_equations + other] ** 2)
            self.gain_variance[j] = (max(tuning.CROSS_ERROR**2, self._squared_error(j)) * squared(self.size[j])
                                     + (tuning.CROSS_ERROR / 2) ** 2 * largest)

    cdef void _look_just_before(self, Swing after) noexcept nogil:
        """Where a residual wanders, the window just before the onset says more than the baseline does."""
        cdef int length = max(min(self.fit.n, self.calm_to - self._first), tuning.LOCAL_CYCLES * self._cycle_chunks)
        cdef int j
        cdef double seen[MAX_EQUATIONS]
        cdef double variance
        cdef Fit fit
        cdef Swing swing
        cdef bint near = (self.calm_to - length >= self._first and not self._baseline.is_stale(self._first)
                          and self._windows.fit(self.calm_to - length, self.calm_to, &fit))
        if near:
            swing = self._baseline.sight(&fit, self._usable, seen)
        for j in range(self._n_equations):
            self.before.variance[j] += (self._baseline.wander[j]
                                        + self._frequency.variance(j, after, self.before.swing[j]))
            if not (near and self._usable[j]):
                continue
            variance = seen[j] + self._frequency.variance(j, after, swing)
            if variance < self.before.variance[j] and (squared(fit.phasor[j] - self.before.phasor[j])
                                                       < tuning.LOCAL_SIGMAS**2 * 2 * self.before.variance[j]):
                self.before.phasor[j], self.before.variance[j], self.before.swing[j] = fit.phasor[j], variance, swing

    cdef int full_window_chunks(self) noexcept nogil:
        """The window past which more looking adds little."""
        return max(tuning.LEAST_FULL_CYCLES * self._cycle_chunks,
                   self._baseline.chunks_to_match(self._floor_variance, self._usable))

    cdef double _squared_error(self, int j) noexcept nogil:
        """Of the transformers in a residual, per unit, as its baseline shows them."""
        return (tuning.LEAST_TRANSFORMER_ERROR**2
                + squared(self._baseline.phasor[j] - self._baseline.in_the_bank[j]) / self._supervision.gross[j])

    cdef bint was_seen(self) noexcept nogil:
        return self.stepped_from < INT64_MAX

    cdef void find_variance_of_move(self, const double complex* anchor, double* variance) noexcept nogil:
        cdef int j
        self._supervision.find_moves(anchor, variance)
        for j in range(self._n_equations):
            variance[j] *= self._squared_error(j) / 2

    cdef bint bus_has_moved(self) noexcept nogil:
        """Enough that a failure could hide in the move."""
        cdef int j
        cdef bint moved = False
        self.find_variance_of_move(self._supervision.anchor, self.moved_variance)
        for j in range(self._n_equations):
            moved |= self._usable[j] and self.moved_variance[j] > tuning.NOTICEABLE_FLOORS * self._floor_variance
        return moved

    cdef bint dwarfs_the_move(self) noexcept nogil:
        """A large failure moves currents and taps itself, and waiting will not move them back."""
        cdef double size = 0.0, move = 0.0
        cdef int j
        for j in range(self._n_equations):
            if self._usable[j]:
                size, move = size + squared(self.size[j]), move + self.moved_variance[j]
        return size > tuning.DWARFS_THE_MOVE**2 * move

    cdef bint is_after_absence(self) noexcept nogil:
        """Whether the bank went unwatched for long enough to drift."""
        return (self._baseline.is_stale(self._first)
                and self._baseline.unwatched_s(self._first, self._usable) > tuning.ABSENCE_S)

    cdef bint follows_an_outage(self) noexcept nogil:
        """Whether the relay has been restarted, or has held for long, since the baseline last learned."""
        return self._baseline.restored or self.is_after_absence()

    cdef bint is_within(self, double size) noexcept nogil:
        """Whether no residual is clearly beyond `size`."""
        cdef int j
        for j in range(self._n_equations):
            if self._usable[j] and squared(self.size[j]) > max(
                    size * size,
                    tuning.WITHIN_SIGMAS**2 * (self.variance[j] + self.before.variance[j] + self.moved_variance[j])):
                return False
        return True

    cdef bint could_be_within(self, double size) noexcept nogil:
        """Whether noise, wander and a swing could account for all beyond `size`."""
        cdef int j
        for j in range(self._n_equations):
            if self._usable[j] and squared(self.size[j]) > size * size + tuning.TRIM_VARIANCES * (
                    self.variance[j] + self.before.variance[j]):
                return False
        return True

    cdef bint is_pure(self) noexcept nogil:
        """Whether the window holds little but the step, its own harmonics and the usual noise."""
        cdef int j
        cdef double distortion = self._supervision.distortion()
        for j in range(self._n_equations):
            if self._usable[j] and self._noise.excess(self.scale, j, &self.fit) > (
                    self.fit.n * self._floor_variance * tuning.PURE_SHARE + 2 * squared(self.size[j]) * distortion):
                return False
        return True

    cdef bint could_hide_another(self) noexcept nogil:
        """Two steps a few chunks apart fit a part of a cycle as one larger step, unless the noise is very low."""
        cdef int j
        cdef double spare = 0.0
        for j in range(self._n_equations):
            if self._usable[j]:
                spare += (tuning.VERY_CLEAN**2 * self._cycle_chunks
                          - self._noise.scales[self._noise.cycle_scale].variance[j])
        return self.fit.n < (self._cycle_chunks if spare < 0 else self._cycle_chunks // 3)

    cdef bint is_clear(self) noexcept nogil:
        """Whether the size is known about as well as the window's length allows."""
        cdef int j
        for j in range(self._n_equations):
            if (self._usable[j] and self.variance[j] > tuning.CLEAR_FLOORS * self._floor_variance
                    and self.disorder[j] > tuning.CLEAR_DISORDER * self._noise.variance(self.scale, j)):
                return False
        return True

    cdef bint awaits_the_slope(self) noexcept nogil:
        """Whether a swing blurs the step, and is still teaching how the residuals follow the frequency."""
        cdef int j
        for j in range(self._n_equations if fabs(self._frequency.now().lag_hz) > tuning.BACKLASH_HZ else 0):
            if self._usable[j] and self.swing_variance[j] > max(self.variance[j], self._floor_variance):
                return True
        return False

    cdef bint is_saturated(self) noexcept nogil:
        """Whether transformer errors, and no longer noise, limit how well the size is known."""
        cdef int j
        if self.fit.n < tuning.SATURATED_CYCLES * self._cycle_chunks or self._supervision.abnormal:
            return False
        for j in range(self._n_equations):
            if self._usable[j] and tuning.SATURATED_VARIANCES * self.variance[j] < self.gain_variance[j]:
                return True
        return False

    cdef double assess(self, const Fit* fit, double* disorder) noexcept nogil:
        """Fills in what disturbs a fit beyond the usual noise, and returns how uncertain it is in all."""
        cdef int j, s = self._noise.scale_of(fit.n)
        cdef double harmonics, rest, total = 0.0
        cdef bint disturbed = False
        # The step brings the bus's harmonics with it, which only whole cycles reject.
        cdef double distortion = self._supervision.distortion() if fit.n < self._cycle_chunks else 0.0
        for j in range(self._n_equations):
            disorder[j] = 0.0
            if not self._usable[j]:
                continue
            harmonics = distortion * squared(fit.phasor[j] - self.before.phasor[j])
            rest = max(0.0, self._noise.excess(s, j, fit) - 2 * harmonics) * max(1.0, self._noise.colour(s, j) / 2)
            disorder[j] = (harmonics + tuning.COHERENT_CHUNKS * rest
                           + tuning.ACTIVITY_SHARE * self._squared_error(j) * self._supervision.gross[j] * fit.activity)
            disturbed |= disorder[j] > self._noise.variance(s, j)
        if disturbed:
            self._baseline.scatter.bound(fit, disorder)
        for j in range(self._n_equations):
            if self._usable[j]:
                total += 1 + disorder[j] / self._noise.scales[self._noise.cycle_scale].variance[j]
        return total * (fit.spread.rr + fit.spread.ii)

    cdef double _largest(self, const Fit* fit) noexcept nogil:
        """The squared step in the residual that moved most."""
        cdef double largest = 0.0
        cdef int j
        for j in range(self._n_equations):
            if self._usable[j]:
                largest = max(largest, squared(fit.phasor[j] - self.before.phasor[j]))
        return largest

    cdef bint _is_rough(self, const Fit* fit) noexcept nogil:
        """More misfit than the noise and the step's own harmonics make. A part of a cycle has too few chunks
        to say how much more, and a burst of noise can pass for a step there.
        """
        cdef int j, s = self._noise.scale_of(fit.n)
        cdef double allowed = self._largest(fit) * (2 * self._supervision.distortion() + tuning.ROUGHNESS**2)
        for j in range(self._n_equations):
            if self._usable[j] and self._noise.excess(s, j, fit) > allowed:
                return True
        return False

    cdef bint _traps_charge(self, const Fit* fit) noexcept nogil:
        """Real transformers let much trapped charge leak away, which a part of a cycle would take for a step."""
        cdef int j
        cdef double allowed = tuning.TRAPPED_CHARGE**2 * max(1.0, self._largest(fit))
        for j in range(self._n_equations):
            if self._usable[j] and fit.tail[j] ** 2 > allowed:
                return True
        return False

    cdef bint _agree(self, const Fit* whole, const double* whole_disorder, const Fit* part,
                     const double* part_disorder) noexcept nogil:
        cdef int j, s = self._noise.scale_of(part.n)
        cdef double apart = 0.0
        cdef Spread spread
        for j in range(self._n_equations):
            if self._usable[j]:
                spread = both(part.spread, self._noise.variance(s, j) + part_disorder[j],
                              whole.spread, whole_disorder[j])
                apart += distance(whole.phasor[j] - part.phasor[j], spread, 1.0, self._floor_variance)
        return apart <= tuning.AGREE_MARGIN + tuning.AGREE_PER_EQUATION * self._n_equations

    cdef bint _choose_window(self) noexcept nogil:
        """Take the surest window that agrees with all later ones, so that it holds one state."""
        cdef Fit fits[CANDIDATES]
        cdef double disorder[CANDIDATES][MAX_EQUATIONS]
        cdef double doubts[CANDIDATES]
        cdef int64_t end = self.end, start = max(self._start, end - LONGEST_WINDOW)
        cdef int i, later, n = 0, chosen = -1, shortest = self._deciding_chunks
        cdef bint better
        for i in range(CANDIDATES):
            if not self._windows.fit(start + (end - start) * EIGHTHS[i] // 8, end, &fits[n]):
                break
            if not n or fits[n].start != fits[n - 1].start:
                doubts[n] = self.assess(&fits[n], disorder[n])
                n += 1
        for i in range(n):
            if shortest <= fits[i].n < self._cycle_chunks and self._is_rough(&fits[i]):
                doubts[i] = INFINITY
                self._n_rough += i == n - 1 or fits[i + 1].n < shortest
        if self._n_rough > tuning.MOST_ROUGH_LOOKS or (n and self._traps_charge(&fits[0])):
            shortest = max(shortest, self._cycle_chunks)
        for i in range(n):
            better = fits[i].n >= shortest and doubts[i] < (doubts[chosen] if chosen >= 0 else INFINITY)
            for later in range(i + 1, n):
                better = better and self._agree(&fits[i], disorder[i], &fits[later], disorder[later])
            if better:
                chosen = i
        if chosen >= 0:
            self.fit = fits[chosen]
            self.disorder = disorder[chosen]
        return chosen >= 0
