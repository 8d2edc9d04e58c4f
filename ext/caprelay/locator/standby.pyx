"""Keeps the baseline from before a move of the bus, while the locator watches on with a new one.

Through transformer errors a move makes a step, in which a failure can hide. When the bus comes back, the
old baseline shows it.
"""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.sizes cimport MAX_EQUATIONS


@cython.final
cdef class Standby(Owner):
    def __init__(self, Baseline baseline, Supervision supervision, Windows windows, design):
        self._baseline, self._supervision, self._windows = baseline, supervision, windows
        self._n_equations, self._n_waves = design.equations.shape
        self._cycle_chunks, self._chunk_s = design.cycle_chunks, design.chunk_s

    cdef void store(self, int64_t onset_sample) noexcept nogil:
        """Call it before the baseline and its anchor move. Of several moves, the state before the first is kept."""
        cdef int c
        if self._occupied:
            return
        self._occupied, self._since, self.onset_sample = True, self._windows.now, onset_sample
        self._baseline.expect(self._since, self._since, self._supervision.usable, &self._stored)
        for c in range(self._n_waves):
            self._anchor[c] = self._supervision.anchor[c]

    cdef void widen(self, int j, double variance) noexcept nogil:
        self._stored.variance[j] += variance

    cdef void drop(self) noexcept nogil:
        self._occupied = False

    cdef bint resume(self) noexcept nogil:
        """Go back to the standby baseline if the bus is back where it was."""
        cdef double from_stored = 0.0, from_present = 0.0, away_s = (self._windows.now - self._since) * self._chunk_s
        cdef double stored[MAX_EQUATIONS]
        cdef double present[MAX_EQUATIONS]
        cdef int j
        self._supervision.find_moves(self._anchor, stored)
        self._supervision.find_moves(self._supervision.anchor, present)
        for j in range(self._n_equations):
            from_stored, from_present = from_stored + stored[j], from_present + present[j]
        self._occupied = away_s < tuning.STANDBY_S
        if not self._occupied or self._supervision.abnormal or tuning.STANDBY_NEARER * from_stored > from_present:
            return False
        self._occupied = False
        self._baseline.adopt(&self._stored, self._windows.now, self._supervision.usable)
        self._baseline.age(away_s)
        self._supervision.set_anchor(self._anchor)
        return True
