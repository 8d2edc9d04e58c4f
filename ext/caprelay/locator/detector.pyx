"""Watches for a step in windows of every length, and offers the same windows to what learns the noise."""

cimport cython
from libc.math cimport sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.locator.baseline cimport Expectation
from caprelay.locator.noise cimport Scale
from caprelay.locator.screen cimport SCREENED_SCALES
from caprelay.locator.windows cimport total_distance

cdef extern from * nogil:
    int trailing_zeros "__builtin_ctzll" (long long positive)

cdef double[MAX_EQUATIONS] ZEROS


@cython.final
cdef class Detector(Owner):
    def __init__(self, Step step, Bus bus, Screen screen, Duty duty, design):
        self._step, self._bus, self._screen, self._duty = step, bus, screen, duty
        self._windows, self._noise, self._baseline = step._windows, step._noise, step._baseline
        self._supervision, self._n_equations = step._supervision, len(design.equations)
        self._floor_variance = design.floor**2
        self._pickup_chi2 = (2 * self._n_equations + tuning.PICKUP_SIGMAS * sqrt(self._n_equations)
                             + tuning.PICKUP_MARGIN)

    cdef void restart(self) noexcept nogil:
        cdef int j
        self._noise.forget_windows()
        self._screen.restart(self._windows.now)
        self._duty.wake(self._windows.now)
        for j in range(self._n_equations):
            self.shown[j].step = 0
            self.standing[j], self.learnable[j], self._unmoved[j] = 0, False, False

    cdef int64_t scan(self, int64_t first, bint armed, bint investigating) noexcept nogil:
        """Take the newest window of the scale that is due: scale s every 2 ** (s + 1) chunks.

        The history is steady from chunk `first`. Returns the window's start if it seems to hold a new step; else -1.
        """
        cdef int64_t now = self._windows.now, start
        cdef bint studies, watches
        cdef int s = trailing_zeros(now)  # this staggers the scales, so that one chunk costs at most one fit
        if s >= self._noise.n_scales:
            return -1
        start = now - self._noise.scales[s].chunks
        studies = start >= first and self._studies(s, start)
        if start >= first and self._bus.is_due(s, start) and not (investigating or self._supervision.abnormal):
            self._bus.learn(s, first, self._duty.is_on)
        watches = armed and not (investigating
                                 or (s < SCREENED_SCALES and self._screen.bound(s, now) < self._pickup_chi2))
        if studies or watches or s >= SCREENED_SCALES:
            return self._examine(s, first, studies, watches, investigating)
        return -1

    cdef inline bint _studies(self, int s, int64_t start) noexcept nogil:
        """Whether the noise learns from this window. Off duty, a scale below a cycle that is well known does not."""
        cdef Scale* scale = &self._noise.scales[s]
        if start < scale.last_end:
            return False
        if self._duty.is_on or s >= self._noise.cycle_scale or scale.n_seen < tuning.NOISE_MEMORY or scale.n_clipped:
            return True
        scale.last_end = -1
        return False

    cdef int64_t _examine(self, int s, int64_t first, bint studies, bint watches, bint investigating) noexcept nogil:
        cdef int64_t now = self._windows.now, start = now - self._noise.scales[s].chunks
        cdef Fit fit
        cdef bint suspects
        if start < first - self._noise.scales[s].chunks // 2 or not self._windows.fit(max(start, first), now, &fit):
            return -1
        if studies:
            self._noise.learn(s, &fit, self._supervision.usable, self._step.onset if investigating else -1)
            if s < SCREENED_SCALES:
                self._screen.weigh(s, self._noise.scales[s].variance, fit.spread)
        if s == self._noise.cycle_scale + 1:
            self._note_standing(s, &fit)
        elif s == self._noise.cycle_scale + 3:
            self._show_noise()
        suspects = watches and self._suspect(s, first, &fit)
        self._duty.is_on |= suspects or investigating  # only for this turn, since most suspicions come to nothing
        return fit.start if suspects else -1

    cdef void _note_standing(self, int s, const Fit* fit) noexcept nogil:
        cdef double noticeable = tuning.NOTICEABLE_FLOORS * self._floor_variance
        cdef int j
        self._step.bus_has_moved()
        for j in range(self._n_equations):
            self.standing[j] = fit.phasor[j] - self._baseline.phasor[j]
            self.learnable[j] = self._unmoved[j]
            self._unmoved[j] = self._supervision.usable[j] and self._step.moved_variance[j] <= noticeable
            self.learnable[j] |= self._unmoved[j]
            self.shown[j].step = self.standing[j]
            self.shown[j].chunk_variance = self._noise.scales[s + 1].variance[j]

    cdef void _show_noise(self) noexcept nogil:
        cdef int j, s
        for j in range(self._n_equations):
            self.shown[j].baseline_variance = self._baseline.variance[j] + self._baseline.wander[j]
            for s in range(self._noise.n_scales):
                self.shown[j].scale_variance[s] = self._noise.variance(s, j)

    cdef bint _is_near_a_sure_baseline(self, int s, const Fit* fit) noexcept nogil:
        """Then the data since its last update cannot move it far enough to make a step of this window."""
        cdef const double* noise = self._noise.scales[s].variance
        cdef int j
        for j in range(self._n_equations):
            if self._baseline.variance[j] + self._baseline.wander[j] > self._floor_variance + noise[j] * fit.spread.rr:
                return False
        return tuning.NEAR_BASELINE_SHARE * self._pickup_chi2 > total_distance(
            fit, self._baseline.phasor, noise, ZEROS, self._floor_variance, self._supervision.usable, self._n_equations)

    cdef bint _suspect(self, int s, int64_t first, const Fit* fit) noexcept nogil:
        cdef Expectation expected
        cdef const double complex* phasor = self._baseline.phasor
        cdef const double* variance = self._baseline.variance
        if s > self._noise.cycle_scale and self._is_near_a_sure_baseline(s, fit):
            return False
        # After an absence a step may be drift, but it is never learned away unexamined. So until the
        # baseline has learned again, it is compared as it stands.
        if s > self._noise.cycle_scale and not self._baseline.is_stale(first):
            self._baseline.expect(first, fit.start, self._supervision.usable, &expected)
            phasor, variance = expected.phasor, expected.variance
        return self._pickup_chi2 < total_distance(fit, phasor, self._noise.scales[s].variance, variance,
                                                  self._floor_variance, self._supervision.usable, self._n_equations)
