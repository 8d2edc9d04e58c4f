"""Harmonics and offsets spoil a long fit, but barely move its phasor. The scatter of its pieces shows how far they do."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.windows cimport distance


@cython.final
cdef class Scatter(Owner):
    def __init__(self, Windows windows, design):
        self._windows, self._n_equations = windows, len(design.equations)
        self._cycle_chunks, self._half_cycle_chunks = design.cycle_chunks, design.half_cycle_chunks

    cdef void bound(self, const Fit* fit, double* disorder) noexcept nogil:
        """`disorder` is in and out: for each residual, the variance of a chunk beyond the usual noise.

        Each piece is an odd number of half cycles long, so that what leaks into it changes sign in the next.
        """
        cdef double scatter[MAX_EQUATIONS]
        cdef int i, j, half_cycles = (2 * fit.n // (tuning.PIECES * self._cycle_chunks) - 1) | 1
        cdef int length = <int>(half_cycles * self._half_cycle_chunks + 0.5)
        cdef int64_t start = fit.start
        cdef Fit piece
        if half_cycles < 3:
            return
        memset(scatter, 0, sizeof(scatter))
        for i in range(tuning.PIECES):
            if not self._windows.fit(start, fit.end if i == tuning.PIECES - 1 else start + length, &piece):
                return
            start = piece.end
            for j in range(self._n_equations):
                scatter[j] += distance(piece.phasor[j] - fit.phasor[j], piece.spread, 2.0 * (tuning.PIECES - 1), 0.0)
        for j in range(self._n_equations):
            disorder[j] = min(disorder[j], tuning.COHERENT_CHUNKS * scatter[j])
