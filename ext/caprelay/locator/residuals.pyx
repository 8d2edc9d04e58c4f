"""Forms the balance equations from samples, where harmonics and off-nominal frequency cancel.

Voltages pass a high-pass filter and currents the same filter after an integrator. Trapped charge and
impulses then leave one known decaying tail, which the window fit removes. The result is averaged into
chunks, about 24 a cycle. Single precision rounds at -130 dB, which is below any converter's noise.
"""

cimport cython
from libc.math cimport M_PI, fabs

import numpy as np

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport conjugate, rectangular, scaled
from caprelay.core.vectors cimport floats, four_times, quads_for, sum_of_four


@cython.final
cdef class Residuals(Owner):
    def __init__(self, Measurement measurement, design):
        cdef int c, i
        self._measurement = measurement
        self.n_equations, self.n_waves = design.equations.shape
        self._n_quads = quads_for(self.n_waves)
        for c in range(self.n_waves):
            self._filters[c // 4].channel[c % 4], self._is_current[c] = design.channels[c], design.is_current[c]
            for i in range(4):
                (<float*>&self._filters[c // 4].taps[i])[c % 4] = design.taps[c][i]
        self._pole, self._chunk_samples = design.pole, design.chunk_samples
        self._samples = <quad*>self._allocate(MAX_WAVES * self._chunk_samples, np.float32)
        self._slope_scale, self._curve_scale = design.slope_scale, design.curve_scale
        self._equations, self._on_level = self.doubles(design.equations), self._padded(design.equations)
        self._on_slope = self._padded(0 * design.equations)
        self._curvature = self._padded(design.curvature) if design.curvature.any() else NULL
        self._fold = self.complexes(design.fold)

    cdef float* _padded(self, rows) except NULL:
        return <float*>self._allocate(np.pad(rows, ((0, 0), (0, -self.n_waves & 3))), np.float32)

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
        self._skewed = skew_rad != 0
        for i in range(self.n_waves):
            self._filters[i // 4].delayed[i % 4] = skew_rad > 0 if self._is_current[i] else skew_rad < 0

    cdef double _delayed(self, int channel, int age) noexcept nogil:
        cdef double x = 0.0
        cdef int i
        for i in range(4):
            x += self._delay_weights[i] * self._measurement.past(channel, age + self._delay_samples + i)
        return x

    cdef inline void _gather(self) noexcept nogil:
        """The chunk's samples of each wave, the oldest first."""
        cdef quad* samples = self._samples
        cdef const WaveFilter* f
        cdef const double* row
        cdef Py_ssize_t c, age
        for age in range(self._chunk_samples - 1, -1, -1):
            row = self._measurement.row(age)
            for c in range(self._n_quads):
                f = &self._filters[c]
                samples[c] = floats(row[f.channel[0]], row[f.channel[1]], row[f.channel[2]], row[f.channel[3]])
            for c in range(self.n_waves if self._skewed else 0):
                if self._filters[c // 4].delayed[c % 4]:
                    (<float*>samples)[c] = self._delayed(self._filters[c // 4].channel[c % 4], age)
            samples += MAX_QUADS

    cdef void take_chunk(self) noexcept nogil:
        """Call it when the newest sample completes one."""
        cdef Py_ssize_t c, j, i, n_quads = self._n_quads, n_samples = self._chunk_samples
        cdef WaveFilter* f
        cdef const quad* on_level = <const quad*>self._on_level
        cdef const quad* on_slope = <const quad*>self._on_slope
        cdef const quad* curvature = <const quad*>self._curvature
        cdef quad* level = <quad*>self.level
        cdef const quad* samples = self._samples
        cdef quad slope[MAX_QUADS]
        cdef quad curve[MAX_QUADS]
        cdef quad x, total, before, newest, state_0, state_1, state_2
        cdef quad pole = four_times(self._pole), per_sample = four_times(1.0 / n_samples)
        self._gather()
        for c in range(n_quads):
            f = &self._filters[c]
            state_0, state_1, state_2, newest, total = f.state[0], f.state[1], f.state[2], f.newest, four_times(0.0)
            before = newest
            for i in range(n_samples):
                x = samples[i * MAX_QUADS + c]
                total += newest  # one sample late, so that the differences are centred on it
                before = newest
                # The tiny bias keeps a dead input from decaying into subnormal numbers, which are slow.
                newest = f.taps[0] * x + state_0 + four_times(1e-20)
                state_0 = f.taps[1] * x + state_1 + pole * newest
                state_1 = f.taps[2] * x + state_2
                state_2 = f.taps[3] * x
            # Summed over a chunk, the first and second differences keep only their end terms.
            level[c] = total * per_sample
            slope[c] = (newest + before - f.last_mid) * four_times(self._slope_scale)
            curve[c] = (f.last_rise - (newest - before)) * four_times(self._curve_scale) - level[c]
            f.state[0], f.state[1], f.state[2], f.newest = state_0, state_1, state_2, newest
            f.last_mid = newest + before
            f.last_rise = newest - before
        for j in range(self.n_equations):
            total = on_level[0] * level[0] + on_slope[0] * slope[0]
            for c in range(1, n_quads):
                total += on_level[c] * level[c] + on_slope[c] * slope[c]
            if curvature != NULL:
                for c in range(n_quads):
                    total += curvature[j * n_quads + c] * curve[c]
            self.value[j] = sum_of_four(total)
            on_level += n_quads
            on_slope += n_quads

    cdef void refold(self, const double complex* baseline, const double* known) noexcept nogil:
        """Take the baseline and the known failures into the coefficients, so they cancel wave for wave."""
        cdef int j, c, i, padded, size = self.n_equations * self.n_waves
        cdef double complex correction
        for j in range(self.n_equations):
            for c in range(self.n_waves):
                i, padded = j * self.n_waves + c, 4 * j * self._n_quads + c
                correction = scaled(self._fold[i], baseline[j].real) + scaled(self._fold[size + i], baseline[j].imag)
                self._on_level[padded] = self._equations[i] - known[i] - correction.real
                self._on_slope[padded] = -correction.imag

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
