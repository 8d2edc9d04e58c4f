"""A cheap bound on the chi-square of the three shortest windows, which spares most of their fits on a quiet bank.

A fit cannot explain more than the energy that is there beside the filter's tail. Sums over a few chunks keep nearly
all of a sine's energy and little of the noise's, so each window is cut into as many blocks as the shortest has chunks.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, sin

cimport caprelay.locator.tuning as tuning
from caprelay.core.lanes cimport set_lane
from caprelay.core.vectors cimport four_times, quads_for, sum_of_four

cdef double ROUNDING = 1e-5  # of the energy, so that a large tail cannot hide a step


@cython.final
cdef class Screen(Owner):
    def __init__(self, design):
        cdef double half_step_rad = M_PI / design.cycle_chunks
        cdef int s, k
        self._n_equations, self._n_quads = len(design.equations), quads_for(len(design.equations))
        self._n_blocks, self._floor_variance = design.shortest_chunks, design.floor**2
        if self._n_blocks >= KEPT_BLOCKS:
            raise ValueError("the shortest window has too many chunks to be screened")
        for s in range(SCREENED_SCALES):
            tail = [design.pole ** (k * (1 << s) * design.chunk_samples) for k in range(self._n_blocks)]
            size = sum([value**2 for value in tail]) ** 0.5
            for k in range(self._n_blocks):
                self._levels[s].tail[k] = four_times(tail[k] / size)
            self._levels[s].share = (tuning.SCREEN_SHARE
                                     * (sin(half_step_rad * 2**s) / sin(half_step_rad) / 2**s) ** 2)
        self._levels[0].share = 1.0

    cdef double bound(self, int s, int64_t now) noexcept nogil:
        """For the window of scale `s` that ends at `now`, against the baseline; infinite if there is none."""
        cdef const Level* level = &self._levels[s]
        cdef const quad* blocks = &level.blocks[0][((now >> s) + 1 - self._n_blocks) & (KEPT_BLOCKS - 1)]
        cdef quad energy, tail, total = four_times(0.0)
        cdef Py_ssize_t j, k
        if not level.is_weighed or now - (self._n_blocks << s) < self._first:
            return INFINITY
        for j in range(self._n_quads):
            energy, tail = blocks[0] * blocks[0], blocks[0] * level.tail[0]
            for k in range(1, self._n_blocks):
                tail += blocks[k] * level.tail[k]
                energy += blocks[k] * blocks[k]
            total += (energy * four_times(1 + ROUNDING) - tail * tail) * level.weight[j]
            blocks += 2 * KEPT_BLOCKS
        return sum_of_four(total)

    cdef void weigh(self, int s, const double* variance, Spread spread) noexcept nogil:
        """Take the noise of windows of scale `s`, and the spread of one of them."""
        cdef Level* level = &self._levels[s]
        cdef double floor = self._floor_variance / (spread.rr + spread.ii), size = level.share * (1 << s)
        cdef int j
        for j in range(self._n_equations):
            set_lane(level.weight, j, 1 / (size * (variance[j] + floor)))
        level.is_weighed = True
