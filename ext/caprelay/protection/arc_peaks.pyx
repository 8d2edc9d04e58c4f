"""Measures an arc that keeps striking while it burns. A block's mean would understate it, and take it for noise."""

cimport cython
from libc.math cimport INFINITY, fmax

from caprelay.core.numbers cimport dot, scaled, squared
from caprelay.protection.step_fit cimport CALM_VARIANCE, Reading

cdef enum:
    N_PEAKS = 3

cdef double LEAST_DUTY = 0.25
cdef double IN_LINE = 0.7  # of the readings' scatter. Noise, or a tone, moves them every way


@cython.final
cdef class ArcPeaks:
    def __init__(self, StepFit step):
        self._step = step

    cdef bint _find_heights(self, const Block* now, const Block* reference, double* heights) noexcept nogil:
        """Of each reading, on the way from the reference to the block's mean, which is at 1. False unless the readings
        are restless, and move along that way."""
        cdef double weight, length = 1e-30, scatter = 0.0, along = 0.0
        cdef double weights[MOST_INPUTS]
        cdef double complex before, way
        cdef bint restless = False
        cdef int n = self._step.fit.n_inputs, c, i
        for c in range(n):
            weights[c] = 0.0
            if now.readings[c].variance >= 0 <= reference.readings[c].variance and not self._step.fit.inputs[c].on_bus:
                weights[c] = 1 / self._step.least_variance(c, &reference.readings[c])
                restless |= weights[c] * now.readings[c].variance > CALM_VARIANCE
        if not restless:
            return False
        for i in range(READINGS_PER_BLOCK):
            heights[i] = 0.0
        for c in range(n):
            before, weight = reference.readings[c].mean, weights[c]
            way = now.readings[c].mean - before
            length += weight * squared(way)
            for i in range(READINGS_PER_BLOCK if weight else 0):
                heights[i] += weight * dot(self.readings[i][c] - before, way)
                scatter += weight * squared(self.readings[i][c] - now.readings[c].mean)
        for i in range(READINGS_PER_BLOCK):
            heights[i] /= length
            along += length * (heights[i] - 1) * (heights[i] - 1)
        return along > IN_LINE * scatter

    cdef bint take(self, Block* now, const Block* reference) noexcept nogil:
        """If the block swings between the reference and one other state, give it the readings of that state."""
        cdef double heights[READINGS_PER_BLOCK]
        cdef int peaks[N_PEAKS]
        cdef double height = 0.0, scatter
        cdef Reading* reading
        cdef int c, i, k
        if not self._find_heights(now, reference, heights):
            return False
        for k in range(N_PEAKS):
            peaks[k] = 0
            for i in range(READINGS_PER_BLOCK):
                if heights[i] > heights[peaks[k]]:
                    peaks[k] = i
            height += heights[peaks[k]] / N_PEAKS
            heights[peaks[k]] = -INFINITY
        if height * LEAST_DUTY > 1:
            return False
        for c in range(self._step.fit.n_inputs):
            reading, scatter = &now.readings[c], 0.0
            if reading.variance < 0:
                continue
            reading.mean = 0
            for k in range(N_PEAKS):
                reading.mean += scaled(self.readings[peaks[k]][c], 1.0 / N_PEAKS)
            for k in range(N_PEAKS):
                scatter += squared(self.readings[peaks[k]][c] - reading.mean)
            reading.variance = fmax(scatter / (N_PEAKS - 1),
                                    READINGS_PER_BLOCK * reference.readings[c].variance) / N_PEAKS
        return True
