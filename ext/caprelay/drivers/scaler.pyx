"""From codes to primary values, with the gain and angle of the fundamental and of the harmonics corrected.

The fundamental needs only a code and one neighbour. The harmonics' share comes from second differences in which
the fundamental cancels. So a difference that spans a gap is left out, and the gap grows no wider.
"""

cimport cython
from libc.math cimport NAN, isnan

import numpy as np

SHAPING_REACH = REACH


@cython.final
cdef class Scaler(Owner):
    def __init__(self, inputs, weights, double twice_cosine):
        weights = np.asarray(weights, float)
        if (len(inputs) > MAX_INPUTS or not all([0 <= number < MAX_INPUTS for number in inputs])
                or weights.shape != (len(inputs), N_WEIGHTS)):
            raise ValueError(f"there are {MAX_INPUTS} inputs, each with {N_WEIGHTS} weights")
        self.n_columns, self._inputs, self._weights = len(inputs), self.ints(inputs), self.doubles(weights)
        self._twice_cosine, self._turns = twice_cosine, weights[:, 1].any()
        self.delay = REACH if weights[:, 1:].any() else 0
        for column in range(MAX_INPUTS):
            for age in range(2 * REACH + 1):
                self._codes[column][age] = NAN

    def scale_rows(self, const int32_t[:, ::1] codes not None, int32_t top_code):
        """The same for a block of conversions. Each row of the result is `delay` rows late."""
        if any([self._inputs[column] >= codes.shape[1] for column in range(self.n_columns)]):
            raise ValueError("the codes lack an input")
        values = np.empty((codes.shape[0], self.n_columns))
        cdef double[:, ::1] rows = values
        cdef Py_ssize_t row
        for row in range(codes.shape[0]):
            self.scale(&codes[row, 0], top_code, &rows[row, 0])
        return values

    cdef uint64_t scale(self, const int32_t* codes, int32_t top_code, double* values) noexcept nogil:
        cdef double* recent
        cdef int column, age
        for age in range(REACH, 0, -1):
            self._clipped[age] = self._clipped[age - 1]
        self._clipped[0] = 0
        for column in range(self.n_columns):
            recent = self._codes[column]
            for age in range(2 * REACH, 0, -1):
                recent[age] = recent[age - 1]
            recent[0] = <double>codes[self._inputs[column]] if codes else NAN
            if recent[0] >= top_code or recent[0] < -top_code:
                self._clipped[0] |= <uint64_t>1 << column
                self.n_clipped[column] += 1
            if self.delay:
                values[column] = self._shaped(recent, &self._weights[N_WEIGHTS * column])
            else:
                values[column] = recent[0] * self._weights[N_WEIGHTS * column]
        return self._clipped[self.delay]

    cdef double _shaped(self, const double* codes, const double* weights) noexcept nogil:
        cdef double value = weights[0] * codes[REACH], before = codes[REACH + 1], difference
        cdef int k
        if self._turns:
            value += weights[1] * (self._twice_cosine * codes[REACH] - codes[REACH - 1] if isnan(before) else before)
        for k in range(2 * REACH - 1):
            difference = codes[k] - self._twice_cosine * codes[k + 1] + codes[k + 2]
            if not isnan(difference):
                value += weights[2 + k] * difference
        return value
