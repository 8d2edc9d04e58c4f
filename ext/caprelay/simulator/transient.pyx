"""The simulator's inner loop: steps a linear network, and samples it through instrument transformers.

It knows no circuit. Python hands it the matrix of one time step, and takes over at every switching.
"""

cimport cython
from libc.math cimport M_PI, cos, floor, sin
from libc.stdint cimport int64_t

import numpy as np

from caprelay.core.memory cimport Owner

cdef enum:
    VECTOR = 8  # rows are multiplied this many at a time, which compilers turn into vector code
    STAGES = 3  # instants in a step at which the sources are read
    DRIFT_STEPS = 32  # a drifting matrix moves this often
    SECTIONS = 2  # biquads in the anti-alias filter
    ORDERS = 5  # of the sources that can be modulated
    PHASES = 3  # the sources that can

cdef double NEVER_DENORMAL = 1e-100

MODULATED_ORDERS = ORDERS


cdef struct Tuned:
    # A CVT's band-pass; the numerator is 1, 0, -1. A gain of 0 is no CVT.
    double gain
    double a1
    double a2
    double memory[2]


def pack(matrix):
    """A step matrix in the order that `Stepper.load` takes: (row blocks, columns, VECTOR)."""
    n_rows, n_columns = matrix.shape
    padded = np.zeros((-(-n_rows // VECTOR) * VECTOR, n_columns))
    padded[:n_rows] = matrix
    return padded.reshape(-1, VECTOR, n_columns).transpose(0, 2, 1).copy()


@cython.final
cdef class Stepper(Owner):
    """The matrix maps (states, sources at each stage) to (states, channels, watched currents)."""

    cdef public int64_t step_index
    cdef public double angle_turns, turns_per_step, turns_per_step2  # the sources' phase, speed, acceleration
    cdef public double level, level_per_step  # multiplies every source
    cdef readonly object states, source_gains, channel_gains, watched, crossed  # arrays that Python may change

    cdef int _n_states, _n_sources, _n_channels, _n_watched, _n_points, _substeps
    cdef double[::1] _columns, _rows, _source_gains, _channel_gains, _watched
    cdef unsigned char[::1] _crossed
    cdef double[:, :, ::1] _matrix, _drift
    cdef bint _drifting
    cdef double* _waves  # (n_points + 1, n_sources) one cycle
    cdef double* _stage_times  # in steps
    cdef double* _leads  # (n_channels,) each transformer's angle error, in steps
    cdef double* _biquads  # (SECTIONS, 3): gain, a1, a2; the numerator is 1, 2, 1
    cdef double* _memory  # (n_channels, 1 + 2 * SECTIONS)
    cdef Tuned* _tuned  # (n_channels,)
    cdef double* _delays  # (n_channels,) in steps; NULL for none
    cdef double* _past  # (n_past, n_channels)
    cdef int _n_past  # a power of two
    cdef double complex[:, :, ::1] _knots  # (n_knots, ORDERS, PHASES)
    cdef bint _modulated
    cdef int64_t _first_knot_step
    cdef int _knot_steps

    def __init__(self, int n_states, waves, stage_times, leads_steps, biquads, int substeps):
        self._n_states, self._n_channels, self._substeps = n_states, len(leads_steps), substeps
        self._n_points, self._n_sources = waves.shape
        self._waves = self.doubles(np.vstack([waves, waves[:1]]))
        self._stage_times = self.doubles(np.reshape(stage_times, STAGES))
        self._leads, self._biquads = self.doubles(leads_steps), self.doubles(np.reshape(biquads, (SECTIONS, 3)))
        self._memory = self.doubles(self._n_channels * (1 + 2 * SECTIONS))
        self._tuned = <Tuned*>self.doubles(self._n_channels * sizeof(Tuned) // sizeof(double))
        columns = np.zeros(n_states + STAGES * self._n_sources)
        self._columns, self.states = columns, columns[:n_states]
        self._source_gains = self.source_gains = np.ones(self._n_sources)
        self._channel_gains = self.channel_gains = np.ones(self._n_channels)
        self.level = 1.0

    def tune(self, int channel, double gain, double a1, double a2):
        if not 0 <= channel < self._n_channels:
            raise ValueError("there is no such channel")
        self._tuned[channel].gain, self._tuned[channel].a1, self._tuned[channel].a2 = gain, a1, a2

    def delay(self, delays_steps):
        self._n_past = 1 << int(max(delays_steps) + 2).bit_length()
        self._past = self.doubles(self._n_past * self._n_channels)
        self._delays = self.doubles(np.reshape(delays_steps, self._n_channels))

    def modulate(self, knots, int knot_steps):
        """From now, add these peak phasors of the lowest orders to the first three sources; None for no more."""
        self._modulated = knots is not None
        if self._modulated:
            if knots.shape[1:] != (ORDERS, PHASES) or len(knots) < 2 or self._n_sources < PHASES or knot_steps < 1:
                raise ValueError("the knots do not fit the sources")
            self._knots, self._first_knot_step, self._knot_steps = knots, self.step_index, knot_steps

    def load(self, matrix, drift_per_step, watched):
        """Take a packed matrix, its packed drift or None, and each watched current's last value or 0."""
        n_rows = self._n_states + self._n_channels + len(watched)
        if matrix.shape != (-(-n_rows // VECTOR), len(self._columns), VECTOR):
            raise ValueError("the matrix does not fit the network")
        self._drifting = drift_per_step is not None
        self._matrix = matrix.copy() if self._drifting else matrix
        if self._drifting:
            self._drift = drift_per_step.reshape(matrix.shape) * DRIFT_STEPS
        self._rows = np.zeros(len(matrix) * VECTOR)
        self._n_watched = len(watched)
        self._watched = self.watched = np.array(watched, float)
        self._crossed = self.crossed = np.zeros(len(watched), np.uint8)

    def run(self, int64_t until_step, double[:, ::1] samples):
        """Step until `until_step`, a full `samples`, or a watched current's zero. Returns the samples made."""
        cdef Py_ssize_t made = 0
        cdef int phase = (self.step_index % self._substeps + self._substeps) % self._substeps
        cdef bint stop = False
        if samples.shape[1] != self._n_channels or self._rows is None:
            raise ValueError("the samples do not fit the network, or no matrix is loaded")
        with nogil:
            while self.step_index < until_step and made < samples.shape[0] and not stop:
                self._read_sources()
                self._multiply()
                self._filter(&samples[made, 0])
                made += phase == 0
                phase = phase + 1 if phase + 1 < self._substeps else 0
                stop = self._at_current_zero()
                self.step_index += 1
                if self._drifting and self.step_index % DRIFT_STEPS == 0:
                    self._move_matrix()
        return made

    cdef void _read_sources(self) noexcept nogil:
        cdef int stage, s, point, n = self._n_sources
        cdef double place
        cdef const double* wave
        cdef double* inputs = &self._columns[self._n_states]
        for stage in range(STAGES):
            place = (self.angle_turns + self.turns_per_step * self._stage_times[stage]) * self._n_points
            point = <int>place
            place -= point
            wave = &self._waves[(point if point < self._n_points else point - self._n_points) * n]
            for s in range(n):
                inputs[stage * n + s] = (
                    (wave[s] + place * (wave[n + s] - wave[s])) * self._source_gains[s] * self.level
                )
        if self._modulated:
            self._modulate(inputs)
        self.angle_turns += self.turns_per_step
        if self.angle_turns >= 1:
            self.angle_turns -= floor(self.angle_turns)
        self.turns_per_step += self.turns_per_step2
        self.level += self.level_per_step

    cdef void _modulate(self, double* inputs) noexcept nogil:
        cdef double place = <double>max(0, self.step_index - self._first_knot_step) / self._knot_steps, angle
        cdef int knot = min(<int>place, self._knots.shape[0] - 2), stage, i, s
        cdef const double complex* before = &self._knots[knot, 0, 0]
        cdef double complex phasors[ORDERS * PHASES]
        cdef double complex turn = 0, power
        place -= knot
        for i in range(ORDERS * PHASES):
            phasors[i].real = before[i].real + place * (before[ORDERS * PHASES + i].real - before[i].real)
            phasors[i].imag = before[i].imag + place * (before[ORDERS * PHASES + i].imag - before[i].imag)
        for stage in range(STAGES):
            angle = 2 * M_PI * (self.angle_turns + self.turns_per_step * self._stage_times[stage])
            turn.real, turn.imag = cos(angle), sin(angle)
            power = turn
            for i in range(ORDERS):
                for s in range(PHASES):
                    inputs[stage * self._n_sources + s] += (phasors[i * PHASES + s] * power).real
                power = power * turn

    cdef inline double _through_instruments(self, int c, double x) noexcept nogil:
        cdef Tuned* tuned = &self._tuned[c]
        cdef double value = x, newer, older
        cdef int whole
        if tuned.gain:
            value = tuned.gain * x + tuned.memory[0]
            tuned.memory[0] = tuned.memory[1] - tuned.a1 * value
            tuned.memory[1] = -tuned.gain * x - tuned.a2 * value
        if self._delays == NULL:
            return value
        whole = <int>self._delays[c]
        self._past[(self.step_index & self._n_past - 1) * self._n_channels + c] = value
        newer = self._past[(self.step_index - whole & self._n_past - 1) * self._n_channels + c]
        older = self._past[(self.step_index - whole - 1 & self._n_past - 1) * self._n_channels + c]
        return newer + (self._delays[c] - whole) * (older - newer)

    cdef void _multiply(self) noexcept nogil:
        cdef Py_ssize_t block, column
        cdef const double* m = &self._matrix[0, 0, 0]
        cdef double* columns = &self._columns[0]
        cdef double* out = &self._rows[0]
        cdef double x, s0, s1, s2, s3, s4, s5, s6, s7
        for block in range(self._matrix.shape[0]):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            for column in range(self._matrix.shape[1]):
                x = columns[column]
                s0, s1, s2, s3 = s0 + m[0] * x, s1 + m[1] * x, s2 + m[2] * x, s3 + m[3] * x
                s4, s5, s6, s7 = s4 + m[4] * x, s5 + m[5] * x, s6 + m[6] * x, s7 + m[7] * x
                m += VECTOR
            out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = s0, s1, s2, s3, s4, s5, s6, s7
            out += VECTOR
        out = &self._rows[0]
        for column in range(self._n_states):
            columns[column] = out[column] + NEVER_DENORMAL

    cdef void _filter(self, double* sample) noexcept nogil:
        cdef int c, k
        cdef double value, x
        cdef double* memory = self._memory
        for c in range(self._n_channels):
            x = self._through_instruments(c, self._rows[self._n_states + c] + NEVER_DENORMAL)
            x = x * self._channel_gains[c] + NEVER_DENORMAL
            value = x + self._leads[c] * (x - memory[0])
            memory[0] = x
            memory += 1
            for k in range(SECTIONS):
                x = value * self._biquads[3 * k]
                value = x + memory[0]
                memory[0] = 2 * x - self._biquads[3 * k + 1] * value + memory[1]
                memory[1] = x - self._biquads[3 * k + 2] * value
                memory += 2
            sample[c] = value

    cdef bint _at_current_zero(self) noexcept nogil:
        """Whether this step's end is the nearest to a zero of some watched current."""
        cdef int w
        cdef double now, before
        cdef bint found = False
        for w in range(self._n_watched):
            now, before = self._rows[self._n_states + self._n_channels + w], self._watched[w]
            self._watched[w] = now
            if before != 0 and (now * before <= 0 or now * (2 * now - before) <= 0):
                self._crossed[w] = found = True
        return found

    cdef void _move_matrix(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* matrix = &self._matrix[0, 0, 0]
        cdef const double* drift = &self._drift[0, 0, 0]
        for i in range(self._matrix.shape[0] * self._matrix.shape[1] * VECTOR):
            matrix[i] += drift[i]
