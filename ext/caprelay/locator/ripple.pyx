"""Learns and removes the offset and harmonics that transformer errors leave in the residuals.

A full cycle would reject them; a fit to a fraction of a cycle would magnify them. The orders are 2 and
the odd ones up to 13. At a low sample rate the highest are aliased, and are followed all the same.
"""

cimport cython
from libc.math cimport sqrt

cimport caprelay.locator.tuning as tuning


@cython.final
cdef class Ripple(Owner):
    def __init__(self, int n_equations, double cycle_chunks):
        self._n_equations = n_equations
        self._memory_chunks = tuning.RIPPLE_MEMORY_CYCLES * cycle_chunks
        # It starts at the largest gain that is stable for this many terms.
        self._n_learned = 3 * TERMS

    cdef void remove(self, double* residual, double complex turn) noexcept nogil:
        """`turn` is the unit phasor of the fundamental at this chunk."""
        cdef int i, j
        cdef double complex twice = turn * turn, power = turn
        cdef double even, odd
        self._shape[0], self._shape[2], self._shape[3] = 1.0, twice.real, twice.imag
        for i in range(4, TERMS, 2):
            power = power * twice
            self._shape[i], self._shape[i + 1] = power.real, power.imag
        for j in range(self._n_equations):
            even = odd = 0.0
            for i in range(0, TERMS, 2):
                even += self._amplitude[j][i] * self._shape[i]
                odd += self._amplitude[j][i + 1] * self._shape[i + 1]
            residual[j] -= even + odd

    cdef void learn(self, const double* residual, const bint* usable, bint clip) noexcept nogil:
        """One least-mean-squares step. With `clip`, an outlier counts as a few sigmas."""
        cdef int i, j
        cdef double error, gain
        cdef double step[TERMS]
        self._n_learned = min(self._n_learned + 1, 3 * self._memory_chunks)
        gain = 3 / self._n_learned
        for i in range(TERMS):
            step[i] = 2 * gain * self._shape[i]
        step[0] = gain
        for j in range(self._n_equations):
            if not usable[j]:
                continue
            error = residual[j]
            if clip and error * error > tuning.RIPPLE_CLIP_SIGMAS * tuning.RIPPLE_CLIP_SIGMAS * self._variance[j]:
                error = tuning.RIPPLE_CLIP_SIGMAS * sqrt(self._variance[j]) * (1 if error > 0 else -1)
            self._variance[j] += gain * (error * error + 1e-9 - self._variance[j])
            for i in range(TERMS):
                self._amplitude[j][i] += error * step[i]

    cdef void relearn(self) noexcept nogil:
        """The harmonics may have changed, so learn fast for a while."""
        self._n_learned = min(self._n_learned, 3 * self._memory_chunks * tuning.RIPPLE_RELEARN_SHARE)
