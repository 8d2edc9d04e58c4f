"""The standing residuals, which absorb tolerances and transformer errors and follow slow drift."""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport scaled, squared
from caprelay.locator.frequency_response cimport towards


@cython.final
cdef class Baseline(Owner):
    def __init__(self, Windows windows, Noise noise, FrequencyResponse frequency, design):
        self.frequency, self.scatter = frequency, Scatter(windows, design)
        self._windows, self._noise, self._n_equations = windows, noise, len(design.equations)
        self._chunk_s, self._floor_variance = design.chunk_s, design.floor**2
        self._drift_per_s = self.doubles(design.drift_per_s)

    cdef void age(self, double away_s) noexcept nogil:
        cdef int j
        for j in range(self._n_equations):
            self.age_s[j] += away_s

    cdef double drift_variance(self, int j, int64_t chunk) noexcept nogil:
        cdef double age_s = self.age_s[j] + max(0, chunk - self.learned_to) * self._chunk_s
        return (self._drift_per_s[j] * min(age_s, tuning.DRIFT_ENDS_S)) ** 2

    cdef double drift_over(self, int j, int64_t n_chunks) noexcept nogil:
        return (self._drift_per_s[j] * n_chunks * self._chunk_s) ** 2

    cdef double unwatched_s(self, int64_t chunk, const bint* usable) noexcept nogil:
        """The longest that a usable residual has gone without an update, by `chunk`."""
        cdef double age_s = 0.0
        cdef int j
        for j in range(self._n_equations):
            if usable[j]:
                age_s = max(age_s, self.age_s[j])
        return age_s + max(0, chunk - self.learned_to) * self._chunk_s

    cdef bint is_stale(self, int64_t chunk) noexcept nogil:
        """Whether drift since the last update could have moved a residual noticeably by `chunk`."""
        cdef int j
        for j in range(self._n_equations):
            if self.drift_variance(j, chunk) > self._floor_variance:
                return True
        return False

    cdef int chunks_to_match(self, double least_variance, const bint* usable) noexcept nogil:
        """The window that is surer than that, or so much surer than the baseline that a longer one would show no more."""
        cdef double wanted[MAX_EQUATIONS]
        cdef int j
        for j in range(self._n_equations):
            wanted[j] = max(least_variance, self.variance[j] / tuning.MUCH_SURER)
        return self._noise.chunks_to_reach(wanted, usable)

    cdef Swing sight(self, Fit* fit, const bint* usable, double* variance) noexcept nogil:
        """Make a window that holds no step comparable with the baseline. `variance` is out: that of its phasors."""
        cdef int j, s = self._noise.scale_of(fit.n)
        cdef bint disturbed = False
        for j in range(self._n_equations):
            variance[j] = tuning.EXCESS_WEIGHT * self._noise.excess(s, j, fit) if usable[j] else 0.0
            disturbed |= variance[j] > self._noise.variance(s, j)
        if disturbed:
            self.scatter.bound(fit, variance)
        for j in range(self._n_equations):
            variance[j] = (variance[j] + self._noise.variance(s, j)) * max(fit.spread.rr, fit.spread.ii)
        return self.frequency.correct(fit)

    cdef bint expect(self, int64_t start, int64_t end, const bint* usable, Expectation* expected) noexcept nogil:
        """The baseline at `end`, given that the chunks from `start` up to it hold no step.

        False when they were too few to add anything.
        """
        cdef Fit fit
        cdef Swing swing
        cdef int j
        cdef double seen[MAX_EQUATIONS]
        cdef double gain, noticeable = tuning.NOTICEABLE_FLOORS * self._floor_variance
        cdef bint more = self._windows.fit(max(start, self.learned_to), end, &fit)
        # After an absence a step could stand in all of the window, too short for it to have been noticed.
        more = more and (not self.is_stale(fit.start) or fit.n >= self.chunks_to_match(noticeable, usable))
        more = more and fit.n >= self._noise.scales[1].chunks
        if more:
            swing = self.sight(&fit, usable, seen)
        for j in range(self._n_equations):
            expected.phasor[j], expected.swing[j] = self.phasor[j], self.frequency.centre(j)
            expected.variance[j] = self.variance[j] + self.drift_variance(j, end)
            if more and usable[j]:
                expected.variance[j] += self.frequency.variance(j, swing, expected.swing[j])
                expected.missed[j] = fit.phasor[j] - self.phasor[j]
                expected.missed_variance[j] = seen[j] + expected.variance[j]
                expected.variance[j] += self.wander[j] + tuning.LEAST_WANDER * min(
                    seen[j], expected.variance[j] * tuning.MOST_WANDER)
                gain = expected.variance[j] / (expected.variance[j] + seen[j])
                expected.phasor[j] += scaled(fit.phasor[j] - self.phasor[j], gain)
                expected.variance[j] *= 1 - gain
                expected.swing[j] = towards(expected.swing[j], swing, gain)
        return more

    cdef void note_wander(self, const double complex* missed, const double* variance,
                          const bint* usable) noexcept nogil:
        """A window that held no step has missed the baseline by this much, where `variance` was expected."""
        cdef double most = tuning.HARMLESS_SIZE**2 * self._floor_variance / tuning.FLOOR**2
        cdef int j
        self._n_updates = min(self._n_updates + 1, tuning.WANDER_MEMORY)
        for j in range(self._n_equations):
            if usable[j]:
                self._surprise[j] += ((max(-most, min(squared(missed[j]) / 2 - variance[j], most)) - self._surprise[j])
                                      / (self._n_updates + tuning.WANDER_PRIOR_UPDATES))
                self.wander[j] = max(0.0, self._surprise[j])

    cdef void adopt(self, const Expectation* expected, int64_t chunk, const bint* usable) noexcept nogil:
        cdef int j
        for j in range(self._n_equations):
            if usable[j]:
                self.phasor[j], self.variance[j], self.age_s[j] = expected.phasor[j], expected.variance[j], 0.0
                self.frequency.recentre(j, expected.swing[j])
            else:
                self.age_s[j] += (chunk - self.learned_to) * self._chunk_s
        self.learned_to, self.restored = chunk, False

    cdef void learn(self, int64_t start, int64_t end, const bint* usable) noexcept nogil:
        cdef Expectation expected
        if (end - max(start, self.learned_to) >= self._noise.scales[self._noise.cycle_scale].chunks
                and self.expect(start, end, usable, &expected)):
            self.note_wander(expected.missed, expected.missed_variance, usable)
            self.adopt(&expected, end, usable)
