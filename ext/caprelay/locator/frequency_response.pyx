"""Learns how each residual follows the system frequency, and takes that out.

A CVT is a tuned circuit, so its angle moves with the frequency, by several elements in a swing of half a hertz.
"""

cimport cython
from libc.math cimport fabs

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport scaled, squared
from caprelay.locator.windows cimport Fit


@cython.final
cdef class FrequencyResponse(Owner):
    def __init__(self, Windows windows, Noise noise, design):
        cdef int j
        self._windows, self._noise, self._n_equations = windows, noise, len(design.equations)
        self._block_chunks = noise.scales[noise.cycle_scale + 1].chunks
        self._forgetting = self._block_chunks * design.chunk_s / tuning.RESPONSE_MEMORY_S
        self._floor_variance, self._prior_per_hz = design.floor**2, self.doubles(design.response_per_hz)
        for j in range(self._n_equations):
            self._filters[j].slope_variance = self._prior_per_hz[j] ** 2

    cdef void follow(self, double frequency_hz) noexcept nogil:
        """Call it at each tick that has a measured frequency."""
        cdef double change_hz = frequency_hz - self._measured_hz if self._hz else 0.0, away_hz, backlash_hz
        cdef int j
        self._measured_hz, self._hz = frequency_hz, self._hz or frequency_hz
        self._travel_hz += (fabs(change_hz) - self._travel_hz) / tuning.JITTER_TICKS
        self._trend_hz += (change_hz - self._trend_hz) / tuning.JITTER_TICKS
        # Flicker turns the bus to and fro, which reads as frequency too late to correct anything.
        backlash_hz = tuning.BACKLASH_HZ + tuning.JITTER_BACKLASH * (self._travel_hz - fabs(self._trend_hz))
        self._hz = min(max(self._hz, frequency_hz - backlash_hz), frequency_hz + backlash_hz)
        for j in range(self._n_equations):
            if not self.response[j].centre_hz:
                self.response[j].centre_hz = self._hz
            away_hz = self._hz - self.response[j].centre_hz
            self.correction[j] = self.response[j].at_centre + scaled(self.response[j].per_hz, away_hz)
            self.variance[j] = max(tuning.RESPONSE_DOUBT_KEPT * self.variance[j],
                                   self._filters[j].slope_variance * away_hz * away_hz)
            self.lag_variance[j] = ((squared(self.response[j].per_hz) + self._filters[j].slope_variance)
                                    * (self._trend_hz * tuning.RESPONSE_LAG_TICKS) ** 2)

    cdef void recentre(self) noexcept nogil:
        """The baseline has taken in whatever error the correction has now."""
        cdef int j
        for j in range(self._n_equations if self._hz else 0):
            self.response[j].at_centre, self.response[j].centre_hz = self.correction[j], self._hz
            self.variance[j] = 0.0

    cdef void restart(self) noexcept nogil:
        """The residuals may have stepped."""
        cdef int j
        self._n_chunks, self._total_hz = 0, 0.0
        for j in range(self._n_equations):
            self._filters[j].removed, self._filters[j].level_variance = 0, -1.0

    cdef void learn(self, const bint* usable) noexcept nogil:
        """Call it for each steady chunk."""
        cdef double mean_hz, noise
        cdef int j, s = self._noise.cycle_scale + 1
        cdef Fit fit
        self._n_chunks, self._total_hz = self._n_chunks + 1, self._total_hz + self._hz
        for j in range(self._n_equations):
            self._filters[j].removed += self.correction[j]
        if self._n_chunks < self._block_chunks:
            return
        if not (self._hz and self._windows.fit(self._windows.now - self._n_chunks, self._windows.now, &fit)):
            self.restart()
            return
        mean_hz = self._total_hz / self._n_chunks
        for j in range(self._n_equations):
            if usable[j]:
                noise = ((self._noise.variance(s + 1, j) + tuning.EXCESS_WEIGHT * self._noise.excess(s, j, &fit))
                         * fit.spread.rr + tuning.RESPONSE_WANDER * self._floor_variance)
                self._update(j, fit.phasor[j] + scaled(self._filters[j].removed, 1.0 / self._n_chunks), noise,
                             mean_hz - self._last_hz)
            else:
                self._filters[j].level_variance = -1.0
            self._filters[j].removed = 0
        self._n_chunks, self._total_hz, self._last_hz = 0, 0.0, mean_hz

    cdef void _update(self, int j, double complex seen, double noise, double moved_hz) noexcept nogil:
        cdef Filter* f = &self._filters[j]
        cdef double complex surprise = seen - f.level - scaled(self.response[j].per_hz, moved_hz)
        cdef double covariance = f.covariance + moved_hz * f.slope_variance
        cdef double variance = (f.level_variance + moved_hz * (f.covariance + covariance)
                                + tuning.RESPONSE_WANDER * self._floor_variance)
        cdef double total = variance + noise
        f.slope_variance += self._forgetting * (self._prior_per_hz[j] ** 2 - f.slope_variance)
        if f.level_variance < 0 or squared(surprise) > tuning.RESPONSE_OUTLIER * total:
            f.level, f.level_variance, f.covariance = seen, noise, 0.0
            return
        f.level = seen - scaled(surprise, noise / total)
        self.response[j].per_hz += scaled(surprise, covariance / total)
        f.slope_variance -= covariance * covariance / total
        f.level_variance, f.covariance = variance * noise / total, covariance * noise / total
