"""Forms the balance equations from samples, where harmonics and off-nominal frequency cancel.

Voltages pass a high-pass filter and currents the same filter after an integrator. Trapped charge and
impulses then leave one known decaying tail, which the window fit removes. The result is averaged into
chunks, about 24 a cycle. Single precision rounds at -130 dB, which is below any converter's noise.
"""

cimport cython
from libc.math cimport M_PI, fabs

cimport caprelay.locator.tuning as tuning
from caprelay.core.lanes cimport gather, lanes_of, set_lane, set_phasor
from caprelay.core.numbers cimport conjugate, rectangular, scaled
from caprelay.core.vectors cimport four_from, four_sums, four_times, quads_for


@cython.final
cdef class Residuals(Owner):
    def __init__(self, Measurement measurement, design):
        cdef int c, i, j
        self._measurement = measurement
        self.n_equations, self.n_waves = design.equations.shape
        self._n_quads, self.n_row_quads = quads_for(self.n_waves), quads_for(self.n_equations + BUS_WAVES)
        for c in range(self._n_quads):
            self._filters[c].lanes = lanes_of(design.channels[4 * c : 4 * c + 4])
        self._blocks = <Block*>self.structs(self.n_row_quads * self._n_quads, sizeof(Block))
        for c in range(self.n_waves):
            self._is_current[c] = design.is_current[c]
            for i in range(4):
                set_lane(&self._filters[c // 4].taps[i], c % 4, design.taps[c][i])
            for j in range(self.n_equations):
                set_lane(&self._block(j, c).on_curve[j % 4], c % 4, design.curvature[j, c])
        for i in range(BUS_WAVES):
            j, c = self.n_equations + i, design.drive + i
            set_lane(&self._block(j, c).on_level[j % 4], c % 4, 1.0)
        self._pole, self._poles, self._chunk_samples = design.pole, four_times(design.pole), design.chunk_samples
        self._samples = <quad*>self.structs(MAX_QUADS * self._chunk_samples, sizeof(quad))
        self._level_scale, self._slope_scale = four_times(1.0 / self._chunk_samples), four_times(design.slope_scale)
        self._curve_scale, self._curved = four_times(design.curve_scale), design.curvature.any()
        self._equations, self._fold = self.doubles(design.equations), self.complexes(design.fold)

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
        self._skewed, self._in_place = skew_rad != 0, skew_rad == 0
        for i in range(self._n_quads):
            self._in_place &= self._filters[i].lanes.adjacent
        for i in range(self.n_waves):
            self._filters[i // 4].delayed[i % 4] = skew_rad > 0 if self._is_current[i] else skew_rad < 0

    cdef double _delayed(self, int channel, int age) noexcept nogil:
        cdef double x = 0.0
        cdef int i
        for i in range(4):
            x += self._delay_weights[i] * self._measurement.past(channel, age + self._delay_samples + i)
        return x

    cdef void _gather(self) noexcept nogil:
        """Copy the chunk's samples of each wave."""
        cdef quad* samples = self._samples
        cdef const float* row = self._measurement.sample
        cdef Py_ssize_t c, age
        for age in range(self._chunk_samples):
            for c in range(self._n_quads):
                samples[c] = gather(row, &self._filters[c].lanes)
            for c in range(self.n_waves if self._skewed else 0):
                if self._filters[c >> 2].delayed[c & 3]:
                    set_lane(samples, c, self._delayed(self._filters[c >> 2].lanes.channels[c & 3], age))
            samples, row = samples + MAX_QUADS, row + self._measurement.row_length

    cdef void take_chunk(self, quad* rows) noexcept nogil:
        """Call it when the newest sample completes one. `rows` is out, less baseline and known failures."""
        cdef Py_ssize_t c, j, i, n_quads = self._n_quads, stride = self._measurement.row_length
        cdef WaveFilter* f = self._filters
        cdef const Block* block = self._blocks
        cdef const float* samples
        cdef quad level[MAX_QUADS]
        cdef quad slope[MAX_QUADS]
        cdef quad curve[MAX_QUADS]
        cdef quad totals[4]
        cdef quad x, total, before, newest, state_0, state_1, state_2
        if not self._in_place:
            self._gather()
            stride = MAX_WAVES
        for c in range(n_quads):
            samples = self._measurement.sample + f.lanes.channels[0] if self._in_place else <float*>&self._samples[c]
            state_0, state_1, state_2, newest, total = f.state[0], f.state[1], f.state[2], f.newest, four_times(0.0)
            i = self._chunk_samples * stride
            while True:
                i -= stride
                x = four_from(samples + i)
                total += newest  # one sample late, so that the differences are centred on it
                before = newest
                # The tiny bias keeps a dead input from decaying into subnormal numbers, which are slow.
                newest = f.taps[0] * x + state_0 + four_times(1e-20)
                state_0 = f.taps[1] * x + state_1 + self._poles * newest
                state_1 = f.taps[2] * x + state_2
                state_2 = f.taps[3] * x
                if not i:
                    break
            # Summed over a chunk, the first and second differences keep only their end terms.
            level[c] = total * self._level_scale
            slope[c] = (newest + before - f.last_mid) * self._slope_scale
            if self._curved:
                curve[c] = (f.last_rise - (newest - before)) * self._curve_scale - level[c]
                f.last_rise = newest - before
            f.state[0], f.state[1], f.state[2], f.newest = state_0, state_1, state_2, newest
            f.last_mid = newest + before
            f += 1
        for j in range(self.n_row_quads):
            totals[0] = totals[1] = totals[2] = totals[3] = four_times(0.0)
            for c in range(n_quads):
                for i in range(4):
                    totals[i] += block.on_level[i] * level[c] + block.on_slope[i] * slope[c]
                if self._curved:
                    for i in range(4):
                        totals[i] += block.on_curve[i] * curve[c]
                block += 1
            rows[j] = four_sums(totals[0], totals[1], totals[2], totals[3])

    cdef void refold(self, const double complex* baseline, const double* known) noexcept nogil:
        """Take the baseline and the known failures into the coefficients, so they cancel wave for wave."""
        cdef int j, c, i, size = self.n_equations * self.n_waves
        cdef double complex correction
        for j in range(self.n_equations):
            set_phasor(self.baseline, j, baseline[j])
            for c in range(self.n_waves):
                i = j * self.n_waves + c
                correction = scaled(self._fold[i], baseline[j].real) + scaled(self._fold[size + i], baseline[j].imag)
                set_lane(&self._block(j, c).on_level[j & 3], c & 3, self._equations[i] - known[i] - correction.real)
                set_lane(&self._block(j, c).on_slope[j & 3], c & 3, -correction.imag)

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
