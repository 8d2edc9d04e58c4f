"""Keeps the baseline from before a move of the bus, while the locator watches on with a new one.

Through transformer errors a move makes a step, in which a failure can hide. When the bus comes back, the
old baseline shows it.
"""

cimport cython

cdef double LONGEST_S = 60  # after that, drift would make the old baseline the worse one
cdef double NEARER = 16  # in squared distance


@cython.final
cdef class Parking(Owner):
    def __init__(self, Baseline baseline, Supervision supervision, Windows windows, design):
        self._baseline, self._supervision, self._windows = baseline, supervision, windows
        self._n_equations, self._n_waves = design.equations.shape
        self._cycle_chunks, self._chunk_s = design.cycle_chunks, design.chunk_s

    cdef void park(self) noexcept nogil:
        """Call it before the baseline and its anchor move. Of several moves, the state before the first is kept."""
        cdef int c
        if self._occupied:
            return
        self._occupied, self._since = True, self._windows.now
        self._baseline.expect(self._since, self._since, self._supervision.usable, &self._parked)
        for c in range(self._n_waves):
            self._anchor[c] = self._supervision.anchor[c]

    cdef void doubt(self, int j, double variance) noexcept nogil:
        self._parked.variance[j] += variance

    cdef void drop(self) noexcept nogil:
        self._occupied = False

    cdef bint is_due(self, int64_t chunk) noexcept nogil:
        return self._occupied and chunk % self._cycle_chunks == 0

    cdef bint resume(self) noexcept nogil:
        """Go back to the parked baseline if the bus is back where it was."""
        cdef double from_parked = 0.0, from_present = 0.0, away_s = (self._windows.now - self._since) * self._chunk_s
        cdef int j
        for j in range(self._n_equations):
            from_parked += self._supervision.moved(j, self._anchor)
            from_present += self._supervision.moved(j, self._supervision.anchor)
        self._occupied = away_s < LONGEST_S
        if not self._occupied or self._supervision.abnormal or NEARER * from_parked > from_present:
            return False
        self._occupied = False
        self._baseline.adopt(&self._parked, self._windows.now, self._supervision.usable)
        self._baseline.age(away_s)
        self._supervision.set_anchor(self._anchor)
        return True
