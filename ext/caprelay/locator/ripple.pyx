"""Learns and removes the offset and harmonics that transformer errors leave in the residuals.

A full cycle would reject them; a fit to a fraction of a cycle would magnify them. The orders are 2 and
the odd ones up to 13. At a low sample rate the highest are aliased, and are followed all the same.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.core.vectors cimport sum_of_four


@cython.final
cdef class Ripple(Owner):
    def __init__(self, int n_equations, double cycle_chunks):
        self._n_equations = n_equations
        self._memory_chunks = tuning.RIPPLE_MEMORY_CYCLES * cycle_chunks
        # It starts at the largest gain that is stable for this many terms.
        self._n_learned = 3 * sizeof(Terms) // sizeof(float)

    cdef void remove(self, double* residual, const Terms* shape) noexcept nogil:
        cdef Terms at = shape[0]
        cdef const Terms* amplitude = self._amplitude
        cdef Py_ssize_t j
        for j in range(self._n_equations):
            residual[j] -= sum_of_four((amplitude[j].a * at.a + amplitude[j].b * at.b)
                                       + (amplitude[j].c * at.c + amplitude[j].d * at.d))

    cdef void learn(self, const double* residual, const Terms* shape, const bint* usable, bint clip) noexcept nogil:
        """One least-mean-squares step. With `clip`, an outlier counts as a few sigmas."""
        cdef Terms at = shape[0]
        cdef Terms* amplitude = self._amplitude
        cdef double error, gain, most = tuning.RIPPLE_CLIP_SIGMAS**2 if clip else INFINITY
        cdef quad step
        cdef Py_ssize_t j
        if self.is_learning():
            self._n_learned = min(self._n_learned + 1, 3 * self._memory_chunks)
            self._gain = 3 / self._n_learned
        gain = self._gain
        at.a *= floats(0.5, 0.0, 1.0, 1.0)  # a constant has twice a harmonic's energy
        for j in range(self._n_equations):
            if not usable[j]:
                continue
            error = residual[j]
            if error * error > most * self._variance[j]:
                error = tuning.RIPPLE_CLIP_SIGMAS * sqrt(self._variance[j]) * (1 if error > 0 else -1)
            self._variance[j] += gain * (error * error + 1e-9 - self._variance[j])
            # The tiny bias keeps a dead input's terms from decaying into subnormal numbers, which are slow.
            step = four_times(2 * gain * error + 1e-20)
            amplitude[j].a += step * at.a
            amplitude[j].b += step * at.b
            amplitude[j].c += step * at.c
            amplitude[j].d += step * at.d

    cdef void relearn(self) noexcept nogil:
        """The harmonics may have changed, so learn fast for a while."""
        self._n_learned = min(self._n_learned, 3 * self._memory_chunks * tuning.RIPPLE_RELEARN_SHARE)
