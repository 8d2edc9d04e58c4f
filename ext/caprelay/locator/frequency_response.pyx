"""Learns how each residual follows the system frequency, and takes that out.

A CVT is a tuned circuit, so its angle moves with the frequency, by several elements in a swing of half a hertz.
"""

cimport cython
from libc.math cimport fabs

cimport caprelay.locator.tuning as tuning
from caprelay.core.lanes cimport set_phasor
from caprelay.core.numbers cimport conjugate, rectangular, scaled, squared


cdef inline void predict(Filter* f, double slope, double moved_hz, double wander, double forgetting) noexcept nogil:
    cdef double covariance = f.covariance + moved_hz * f.slope_variance
    f.level += slope * moved_hz
    f.level_variance += moved_hz * (f.covariance + covariance) + wander
    f.covariance, f.slope_variance = covariance, min(f.slope_variance * (1 + forgetting), f.prior_variance)


cdef inline double observe(Filter* f, double seen, double noise) noexcept nogil:
    """Returns the change of the slope."""
    cdef double total = f.level_variance + noise, surprise = seen - f.level, gain = f.covariance / total
    f.level = seen - surprise * noise / total
    f.slope_variance -= gain * f.covariance
    f.level_variance, f.covariance = f.level_variance * noise / total, f.covariance * noise / total
    return gain * surprise


@cython.final
cdef class FrequencyResponse(Owner):
    def __init__(self, Windows windows, Noise noise, design):
        cdef int i, j
        self._windows, self._noise, self._n_equations = windows, noise, len(design.equations)
        self._block_chunks = noise.scales[noise.cycle_scale + 1].chunks
        self._forgetting = self._block_chunks * design.chunk_s / tuning.RESPONSE_MEMORY_S
        self._floor_variance, self.axis = design.floor**2, self.complexes(design.response_axis)
        self._swings = <Swing*>self.doubles(HISTORY_BLOCKS * sizeof(Swing) // sizeof(double))
        self._corrections = <double complex*>self.doubles(2 * HISTORY_BLOCKS * self._n_equations)
        for j in range(self._n_equations):
            for i in range(2):
                self._filters[j][i].prior_variance = design.response_per_hz[j, i] ** 2
                self._filters[j][i].slope_variance = self._filters[j][i].prior_variance

    cdef void follow(self, double frequency_hz) noexcept nogil:
        """Call it at each tick that has a measured frequency."""
        cdef double change_hz = frequency_hz - self._measured_hz if self._hz else 0.0, backlash_hz, hz
        cdef int j
        self._measured_hz = frequency_hz
        self._travel_hz += (fabs(change_hz) - self._travel_hz) * (1 / tuning.JITTER_TICKS)
        self._trend_hz += (change_hz - self._trend_hz) * (1 / tuning.JITTER_TICKS)
        # Flicker turns the bus to and fro, which reads as frequency too late to correct anything.
        backlash_hz = tuning.BACKLASH_HZ + tuning.JITTER_BACKLASH * (self._travel_hz - fabs(self._trend_hz))
        hz = min(max(self._hz or frequency_hz, frequency_hz - backlash_hz), frequency_hz + backlash_hz)
        if hz != self._hz or self._is_outdated:
            self._sum_up()
            self._hz, self._is_outdated = hz, False
            for j in range(self._n_equations):
                if not self.response[j].centre_hz:
                    self.response[j].centre_hz = hz
                self._correction[j] = self.response[j].at_centre + scaled(self.response[j].per_hz,
                                                                          hz - self.response[j].centre_hz)
                set_phasor(self.correction, j, self._correction[j])
        if self._n_blocks * self._block_chunks <= self._windows.now:
            self._record()

    cdef void _record(self) noexcept nogil:
        """Blocks that passed unseen count as the present one."""
        cdef int64_t last = self._windows.now // self._block_chunks
        cdef int j, old, new, n = self._n_equations
        cdef Swing swing = self.now()
        self._n_blocks = max(self._n_blocks, last + 2 - HISTORY_BLOCKS)
        while self._n_blocks <= last:
            old, new = self._n_blocks % HISTORY_BLOCKS, (self._n_blocks + 1) % HISTORY_BLOCKS
            self._swings[new] = Swing(self._swings[old].hz + swing.hz, self._swings[old].lag_hz + swing.lag_hz)
            for j in range(n):
                self._corrections[new * n + j] = self._corrections[old * n + j] + self._correction[j]
            self._n_blocks += 1

    cdef Swing now(self) noexcept nogil:
        return Swing(self._hz, self._trend_hz * tuning.RESPONSE_LAG_TICKS)

    cdef Swing centre(self, int j) noexcept nogil:
        return Swing(self.response[j].centre_hz, self._centre_lag_hz[j])

    cdef void recentre(self, int j, Swing swing) noexcept nogil:
        """The baseline has taken in whatever error the correction makes at that frequency."""
        if swing.hz and self._hz:
            self.response[j].at_centre += scaled(self.response[j].per_hz, swing.hz - self.response[j].centre_hz)
            self.response[j].centre_hz, self._centre_lag_hz[j] = swing.hz, swing.lag_hz

    cdef Swing correct(self, Fit* fit) noexcept nogil:
        """Make a window read as if the slopes had been known then as they are now. Returns its frequency."""
        cdef int64_t first = max(fit.start // self._block_chunks, self._n_blocks + 1 - HISTORY_BLOCKS)
        cdef int64_t last = min(fit.end // self._block_chunks + 1, self._n_blocks)
        cdef int j, n = self._n_equations, old = first % HISTORY_BLOCKS, new = last % HISTORY_BLOCKS
        cdef Swing swing
        if last <= first:
            return self.now()
        swing = Swing((self._swings[new].hz - self._swings[old].hz) / (last - first),
                      (self._swings[new].lag_hz - self._swings[old].lag_hz) / (last - first))
        for j in range(n):
            fit.phasor[j] += (scaled(self._corrections[new * n + j] - self._corrections[old * n + j],
                                     1.0 / (last - first)) - self.response[j].at_centre
                              - scaled(self.response[j].per_hz, swing.hz - self.response[j].centre_hz))
        return swing

    cdef double variance(self, int j, Swing one, Swing other) noexcept nogil:
        """Of the step that the correction leaves between two windows, in the worst direction."""
        cdef double lag_hz = one.lag_hz - other.lag_hz
        if not (one.hz and other.hz):
            return 0.0
        return (self._filters[j][0].slope_variance * (one.hz - other.hz + lag_hz) ** 2
                + squared(self.response[j].per_hz) * lag_hz * lag_hz / 2)

    cdef double variance_along(self, int j, Swing one, Swing other) noexcept nogil:
        """The part of variance() that lies along the axis alone."""
        cdef double across = self._filters[j][1].slope_variance / max(self._filters[j][0].slope_variance, 1e-30)
        return self.variance(j, one, other) * max(0.0, 1 - across)

    cdef void restart(self) noexcept nogil:
        """The residuals may have stepped."""
        cdef int j
        self._n_chunks, self._n_summed, self._total_hz = 0, 0, 0.0
        for j in range(self._n_equations):
            self._removed[j], self._filters[j][0].level_variance = 0, -1.0

    cdef void _sum_up(self) noexcept nogil:
        cdef int j, n_new = self._n_chunks - self._n_summed
        self._n_summed, self._total_hz = self._n_chunks, self._total_hz + n_new * self._hz
        for j in range(self._n_equations if n_new else 0):
            self._removed[j] += scaled(self._correction[j], n_new)

    cdef void _learn_block(self, const bint* usable) noexcept nogil:
        cdef double mean_hz, noise
        cdef int j, s = self._noise.cycle_scale + 1
        cdef Fit fit
        self._sum_up()
        if not (self._hz and self._windows.fit(self._windows.now - self._n_chunks, self._windows.now, &fit)):
            self.restart()
            return
        mean_hz = self._total_hz / self._n_chunks
        for j in range(self._n_equations):
            if usable[j]:
                noise = ((self._noise.variance(s + 1, j) + tuning.EXCESS_WEIGHT * self._noise.excess(s, j, &fit))
                         * fit.spread.rr + tuning.RESPONSE_WANDER * self._floor_variance)
                self._update(j, fit.phasor[j] + scaled(self._removed[j], 1.0 / self._n_chunks), noise,
                             mean_hz - self._last_hz)
            else:
                self._filters[j][0].level_variance = -1.0
            self._removed[j] = 0
        self._n_chunks, self._n_summed, self._total_hz, self._last_hz, self._is_outdated = 0, 0, 0.0, mean_hz, True

    cdef void _update(self, int j, double complex seen, double noise, double moved_hz) noexcept nogil:
        cdef double complex turned = seen * conjugate(self.axis[j])
        cdef double complex slope = self.response[j].per_hz * conjugate(self.axis[j])
        cdef Filter* along = &self._filters[j][0]
        cdef Filter* across = &self._filters[j][1]
        cdef double wander = tuning.RESPONSE_WANDER * self._floor_variance
        cdef bint stepped = along.level_variance < 0
        if not stepped:
            predict(along, slope.real, moved_hz, wander, self._forgetting)
            predict(across, slope.imag, moved_hz, wander, self._forgetting)
            stepped = tuning.RESPONSE_OUTLIER < ((turned.real - along.level) ** 2 / (along.level_variance + noise)
                                                 + (turned.imag - across.level) ** 2 / (across.level_variance + noise))
        if stepped:
            along.level, along.level_variance, along.covariance = turned.real, noise, 0.0
            across.level, across.level_variance, across.covariance = turned.imag, noise, 0.0
            return
        self.response[j].per_hz += self.axis[j] * rectangular(observe(along, turned.real, noise),
                                                              observe(across, turned.imag, noise))
