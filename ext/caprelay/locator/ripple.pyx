"""Learns and removes the offset and harmonics that transformer errors leave in the residuals.

A full cycle would reject them; a fit to a fraction of a cycle would magnify them. The orders are 2 and
the odd ones up to 13. At a low sample rate the highest are aliased, and are followed all the same.
"""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.vectors cimport four_sums, lane, larger, square_root


cdef inline quad value_of(const Terms* amplitude, Terms at) noexcept nogil:
    """In four parts."""
    return (amplitude.a * at.a + amplitude.b * at.b) + (amplitude.c * at.c + amplitude.d * at.d)


cdef inline void adjust(Terms* amplitude, Terms at, float step) noexcept nogil:
    amplitude.a += four_times(step) * at.a
    amplitude.b += four_times(step) * at.b
    amplitude.c += four_times(step) * at.c
    amplitude.d += four_times(step) * at.d


@cython.final
cdef class Ripple(Owner):
    def __init__(self, int n_quads, double cycle_chunks):
        self._n_quads = n_quads
        self._memory_chunks = tuning.RIPPLE_MEMORY_CYCLES * cycle_chunks
        # It starts at the largest gain that is stable for this many terms.
        self._n_learned = 3 * sizeof(Terms) // sizeof(float)

    cdef void remove(self, quad* rows, const Terms* shape) noexcept nogil:
        cdef Terms at = shape[0]
        cdef const Terms* four
        cdef Py_ssize_t j
        for j in range(self._n_quads):
            four = self._amplitude[j]
            rows[j] -= four_sums(value_of(&four[0], at), value_of(&four[1], at), value_of(&four[2], at),
                                 value_of(&four[3], at))

    cdef void learn(self, const quad* rows, const Terms* shape, const quad* usable, bint clip) noexcept nogil:
        """One least-mean-squares step where `usable` is 1 and not 0. With `clip`, an outlier counts as a few sigmas."""
        cdef Terms at = shape[0]
        cdef quad error, gain, most, step
        cdef Py_ssize_t j, i
        if self.is_learning():
            self._n_learned = min(self._n_learned + 1, 3 * self._memory_chunks)
            self._gain = 3 / self._n_learned
        at.a *= floats(0.5, 0.0, 1.0, 1.0)  # a constant has twice a harmonic's energy
        for j in range(self._n_quads):
            error, gain = rows[j], usable[j] * four_times(self._gain)
            if clip:
                most = four_times(tuning.RIPPLE_CLIP_SIGMAS) * square_root(self._variance[j])
                error = -larger(-larger(error, -most), -most)
            self._variance[j] += gain * (error * error + four_times(1e-9) - self._variance[j])
            # The tiny bias keeps a dead input's terms from decaying into subnormal numbers, which are slow.
            step = (gain + gain) * error + four_times(1e-20)
            for i in range(4):
                adjust(&self._amplitude[j][i], at, lane(step, i))

    cdef void relearn(self) noexcept nogil:
        """The harmonics may have changed, so learn fast for a while."""
        self._n_learned = min(self._n_learned, 3 * self._memory_chunks * tuning.RIPPLE_RELEARN_SHARE)
