"""Forms the balance equations from samples, where harmonics and off-nominal frequency cancel.

Voltages pass a high-pass filter and currents the same filter after an integrator. Trapped charge and
impulses then leave one known decaying tail, which the window fit removes. The result is averaged into
chunks, about 24 a cycle.
"""

cimport cython
from libc.math cimport M_PI, fabs

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport conjugate, rectangular, scaled


@cython.final
cdef class Residuals(Owner):
    def __init__(self, Measurement measurement, design):
        cdef int c
        self._measurement = measurement
        self.n_equations, self.n_waves = design.equations.shape
        for c in range(self.n_waves):
            self._filters[c].channel, self._filters[c].is_current = design.channels[c], design.is_current[c]
            self._filters[c].taps = design.taps[c]
        self._pole = design.pole
        self._chunk_samples = self._countdown = design.chunk_samples
        self._slope_scale, self._curve_scale = design.slope_scale, design.curve_scale
        self._equations, self._curvature = self.doubles(design.equations), self.doubles(design.curvature)
        self._on_level, self._on_slope = self.doubles(design.equations), self.doubles(design.equations.size)
        self._fold = self.complexes(design.fold)

    cdef void set_skew(self, double skew_rad) noexcept nogil:
        """The currents are recorded this far ahead of the voltages, so delay whichever come early."""
        cdef double delay = fabs(skew_rad) / (2 * M_PI) * self._measurement.rate_hz / self._measurement.nominal_hz
        cdef int i, k
        self._delay_samples = max(0, <int>delay - 1)
        for i in range(4):
            self._delay_weights[i] = 1.0
            for k in range(4):
                if k != i:
                    self._delay_weights[i] *= (delay - self._delay_samples - k) / (i - k)
        for i in range(self.n_waves):
            self._filters[i].delayed = skew_rad > 0 if self._filters[i].is_current else skew_rad < 0

    cdef bint push(self) noexcept nogil:
        """Take the newest sample. True when it completes a chunk."""
        cdef int c, j, n = self.n_waves
        cdef WaveFilter* f
        cdef double x, total, per_sample
        cdef double* level = self.level
        cdef double slope[MAX_WAVES]
        cdef double curve[MAX_WAVES]
        for c in range(n):
            f = &self._filters[c]
            x = self._measurement.sample[f.channel]
            if f.delayed:
                x = 0.0
                for j in range(4):
                    x += self._delay_weights[j] * self._measurement.past(f.channel, self._delay_samples + j)
            f.total += f.newest
            f.before = f.newest
            # The tiny bias keeps a dead input from decaying into subnormal numbers, which are slow.
            f.newest = f.taps[0] * x + f.state[0] + 1e-30
            f.state[0] = f.taps[1] * x + f.state[1] + self._pole * f.newest
            f.state[1] = f.taps[2] * x + f.state[2]
            f.state[2] = f.taps[3] * x
        self._rotor_total += self._measurement.rotor
        self._countdown -= 1
        if self._countdown:
            return False
        self._countdown = self._chunk_samples
        per_sample = 1.0 / self._chunk_samples
        self.rotor, self._rotor_total = scaled(self._rotor_total, per_sample), 0
        for c in range(n):
            # Summed over a chunk, the first and second differences keep only their end terms.
            f = &self._filters[c]
            level[c] = f.total * per_sample
            slope[c] = (f.newest + f.before - f.last_mid) * self._slope_scale
            curve[c] = (f.last_rise - f.newest + f.before) * self._curve_scale - level[c]
            f.total, f.last_mid, f.last_rise = 0.0, f.newest + f.before, f.newest - f.before
        for j in range(self.n_equations):
            total = 0.0
            for c in range(n):
                total += (self._on_level[j * n + c] * level[c] + self._on_slope[j * n + c] * slope[c]
                          + self._curvature[j * n + c] * curve[c])
            self.value[j] = total
        return True

    cdef void refold(self, const double complex* baseline, const double* known) noexcept nogil:
        """Take the baseline and the known failures into the coefficients, so they cancel wave for wave."""
        cdef int j, i, size = self.n_equations * self.n_waves
        cdef double complex correction
        for j in range(self.n_equations):
            for i in range(j * self.n_waves, (j + 1) * self.n_waves):
                correction = scaled(self._fold[i], baseline[j].real) + scaled(self._fold[size + i], baseline[j].imag)
                self._on_level[i] = self._equations[i] - known[i] - correction.real
                self._on_slope[i] = -correction.imag

    cdef double complex baseline_move(self, int j, double complex step, const double complex* wave) noexcept nogil:
        """The change of baseline that cancels `step` on the bus as it is now, which may be unbalanced."""
        cdef int c, row = j * self.n_waves, size = self.n_equations * self.n_waves
        cdef double complex real_part = 0, imag_part = 0
        cdef double determinant
        for c in range(self.n_waves):
            real_part += self._fold[row + c] * wave[c]
            imag_part += self._fold[size + row + c] * wave[c]
        determinant = (conjugate(real_part) * imag_part).imag
        if determinant < tuning.LEAST_FOLD_DETERMINANT:
            return step
        return scaled(rectangular((conjugate(step) * imag_part).imag, (conjugate(real_part) * step).imag),
                      1 / determinant)

    cdef double complex response(self, double complex turn) noexcept nogil:
        """The gain from a voltage to its wave, at the frequency that turns by `turn` each sample."""
        cdef double complex back = conjugate(turn)
        return back * back * (1 - back) / (1 - scaled(back, self._pole))

    cdef double weight(self, int j, int c) noexcept nogil:
        return self._equations[j * self.n_waves + c]
