"""Measures each residual's noise at every window length.

It compares neighbouring windows, as an Allan variance does, so a standing step or a wrong baseline does
not read as noise, while flicker, interharmonics and coloured noise do.
"""

cimport cython
from libc.math cimport sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport dot, squared
from caprelay.locator.windows cimport LONGEST_WINDOW, both, whitened, whitener


@cython.final
cdef class Noise(Owner):
    def __init__(self, int n_equations, int shortest_chunks, double least_variance):
        self._n_equations, self._least = n_equations, least_variance
        while self.n_scales < MAX_SCALES and shortest_chunks << self.n_scales <= LONGEST_WINDOW:
            self.scales[self.n_scales].chunks = shortest_chunks << self.n_scales
            self.scales[self.n_scales].error = 1.0
            self.n_scales += 1
        self.cycle_scale = 2
        self.forget_windows()
        self._blend(0)

    cdef void forget_windows(self) noexcept nogil:
        cdef int s
        for s in range(self.n_scales):
            self.scales[s].last_end = -1

    cdef void learn(self, int s, const Fit* fit, const bint* usable, int64_t step_chunk) noexcept nogil:
        """Offer the newest window of scale `s`. It is compared with the one before, unless they overlap or
        a suspected step lies in them.
        """
        cdef Scale* scale = &self.scales[s]
        cdef int j, k
        cdef double weight, energy, misfit, per_degree, worst = 0.0
        cdef double recency = 1.0 if s > self.cycle_scale + 2 else tuning.NOISE_RECENCY
        cdef double memory = tuning.LONG_NOISE_MEMORY if s > self.cycle_scale else tuning.NOISE_MEMORY
        cdef Spread triangle
        cdef double complex change[MAX_EQUATIONS]
        cdef bint quiet, fallen = False
        cdef bint settled = scale.n_seen >= tuning.NOISE_UNCLIPPED or s > self.cycle_scale
        if fit.start < scale.last_end:
            return
        if scale.last_end >= 0 and step_chunk < scale.last_end - scale.chunks:
            scale.n_seen = min(scale.n_seen + 1, memory)
            weight = recency / (scale.n_seen + recency - 1)
            triangle, per_degree = whitener(both(fit.spread, 2.0, scale.last_spread, 2.0)), 1.0 / (fit.n - 3)
            for j in range(self._n_equations):
                change[j] = whitened(fit.phasor[j] - scale.last_phasor[j], triangle) if usable[j] else 0
                if not usable[j]:
                    continue
                energy, misfit = squared(change[j]), fit.misfit[j] * per_degree
                worst = max(worst, energy / scale.variance[j])
                quiet = energy < tuning.NOISE_FALLEN * min(scale.measured[j], scale.variance[j])
                scale.n_quiet[j] = scale.n_quiet[j] + 1 if quiet else 0
                if scale.n_quiet[j] == tuning.FALLEN_WINDOWS:
                    scale.n_quiet[j], fallen = 0, True
                if settled:
                    energy = min(energy, tuning.NOISE_CLIP * scale.variance[j])
                    misfit = min(misfit, tuning.NOISE_CLIP * max(scale.misfit[j], self._least))
                if s > self.cycle_scale:
                    scale.relative[j] += weight * (energy / self.scales[self.cycle_scale].variance[j]
                                                   - scale.relative[j])
                scale.measured[j] += weight * (energy - scale.measured[j])
                scale.misfit[j] += weight * (misfit - scale.misfit[j])
                if scale.n_seen >= 2 * tuning.NOISE_UNCLIPPED:
                    scale.settled_colour[j] = min(scale.measured[j] / max(scale.misfit[j], self._least), 1.0)
            scale.n_clipped = scale.n_clipped + 1 if worst > tuning.NOISE_CLIP else 0
            if scale.n_clipped > tuning.CLIPPED_BY_A_STEP or fallen:
                # The noise has changed, so start afresh.
                scale.n_seen, scale.n_clipped = min(scale.n_seen, tuning.NOISE_UNCLIPPED / 2), 0
            if s < CORRELATED_SCALES and (worst < 2 * tuning.NOISE_CLIP or not settled):
                for j in range(self._n_equations):
                    for k in range(j + 1):
                        self._products[s][j][k] += weight * (dot(change[j], change[k]) - self._products[s][j][k])
            scale.error = 1 / sqrt(scale.n_seen + 1)
            # All the longer windows follow those of a few cycles, which change little from one time to the next.
            if not self.cycle_scale <= s <= self.cycle_scale + 2 or scale.n_seen < memory or worst > tuning.NOISE_CLIP:
                self._blend(s)
        scale.last_end, scale.last_spread = fit.end, fit.spread
        for j in range(self._n_equations):
            scale.last_phasor[j] = fit.phasor[j]

    cdef void _blend(self, int first_scale) noexcept nogil:
        """Up to a cycle, err on the high side."""
        cdef int s, j
        cdef Scale* scale
        cdef double growth
        cdef bint alone = first_scale < self.cycle_scale and self.scales[self.cycle_scale].n_seen > 0
        for j in range(self._n_equations):
            growth = 1.0
            for s in range(min(first_scale, self.cycle_scale), first_scale + 1 if alone else self.n_scales):
                scale = &self.scales[s]
                if s == 0 or (s <= self.cycle_scale and scale.n_seen):
                    scale.variance[j] = max(self._least, (1 + scale.error) * scale.measured[j])
                    if scale.n_seen < 2 * tuning.NOISE_UNCLIPPED:
                        # Just after the noise has risen, the misfit has had many more samples to show it.
                        scale.variance[j] = max(scale.variance[j], scale.misfit[j] * scale.settled_colour[j])
                    continue
                scale.variance[j] = max(self._least, self._long_variance(s, j, &growth))
                if not scale.n_seen:
                    scale.misfit[j] = self.scales[s - 1].misfit[j]

    cdef double _long_variance(self, int s, int j, double* growth) noexcept nogil:
        """A long window is rarely seen, so it follows the next shorter one until its own scatter clearly differs.

        Wander makes it higher; flicker and harmonics, which average out fast, make it lower. `growth` is in and out:
        the factor from each length to the next.
        """
        cdef const Scale* scale = &self.scales[s]
        cdef double shorter = self.scales[s - 1].variance[j], n = scale.n_seen, error = scale.error, variance
        # The noise may have changed since, in proportion or not, so each side takes the more cautious reading.
        cdef double scaled = scale.relative[j] * self.scales[self.cycle_scale].variance[j]
        cdef double low = min(scale.measured[j], scaled), high = max(scale.measured[j], scaled)
        if growth[0] > tuning.LEAST_NOISE_GROWTH or (1 - tuning.NOISE_RISE_SIGMAS * error) * low > shorter:
            variance = max(shorter, (n * low + tuning.NOISE_PRIOR_WINDOWS * growth[0] * shorter)
                           / (n + tuning.NOISE_PRIOR_WINDOWS))
            growth[0] = min(variance / shorter, tuning.MOST_NOISE_GROWTH) if n else sqrt(growth[0])
            return variance
        growth[0] = 1.0
        return min(shorter, (n * (1 + tuning.NOISE_FALL_SIGMAS * error) * high + shorter) / (n + 1))

    cdef double correlation(self, int s, int j, int k) noexcept nogil:
        """For k < j. Shrunk towards none while few windows have been seen."""
        s = min(s, CORRELATED_SCALES - 1)
        cdef double norm = sqrt(self._products[s][j][j] * self._products[s][k][k]), n = self.scales[s].n_seen
        if not norm > 1e-30:
            return 0.0
        return (tuning.MOST_CORRELATION * n / (n + tuning.CORRELATION_WINDOWS * self._n_equations)
                * self._products[s][j][k] / norm)

    cdef int chunks_to_reach(self, const double* variance, const bint* usable) noexcept nogil:
        """The window in which every residual's phasor is known that well, but for wander, which never averages out."""
        cdef int j, s
        cdef double worst = 0.0
        for s in range(self.cycle_scale + 2, self.n_scales):
            worst = 0.0
            for j in range(self._n_equations):
                if usable[j]:
                    worst = max(worst, min(self.scales[s].variance[j], self.scales[self.cycle_scale + 2].variance[j])
                                / variance[j])
            if worst < 2 * self.scales[s].chunks:
                return <int>min(max(worst, <double>self.scales[s].chunks * (s > self.cycle_scale + 2)),
                                <double>LONGEST_WINDOW)
        return LONGEST_WINDOW
