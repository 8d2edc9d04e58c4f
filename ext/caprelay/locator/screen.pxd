cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport quad
from caprelay.locator.residuals cimport MAX_QUADS
from caprelay.locator.windows cimport Spread

cdef enum:
    SCREENED_SCALES = 3
    KEPT_BLOCKS = 16  # a power of two, and more than the shortest window has chunks


cdef struct Level:
    # At scale s, a block is the sum of 2 ** s chunks.
    quad blocks[MAX_QUADS][2 * KEPT_BLOCKS]  # a ring with each twice, so that a window lies in one piece
    quad tail[KEPT_BLOCKS]  # the filter's, in each lane; its squares add up to 1
    quad weight[MAX_QUADS]  # from a block's square to chi-square
    double share  # of a step's chi-square that surely shows in blocks
    bint is_weighed


@cython.final
cdef class Screen(Owner):
    cdef int _n_equations
    cdef int _n_quads
    cdef int _n_blocks  # in a window
    cdef int64_t _first  # chunk: the blocks are measured from the present baseline since then
    cdef double _floor_variance
    cdef Level _levels[SCREENED_SCALES]

    cdef double bound(self, int s, int64_t now) noexcept nogil
    cdef void weigh(self, int s, const double* variance, Spread spread) noexcept nogil

    cdef inline void restart(self, int64_t now) noexcept nogil:
        self._first = now

    cdef inline void push(self, const quad* residuals, int64_t now) noexcept nogil:
        """Take the chunk that ends at `now`."""
        cdef quad block
        cdef quad* kept
        cdef Py_ssize_t j, s
        for j in range(self._n_quads):
            block = residuals[j]
            for s in range(SCREENED_SCALES):
                kept = &self._levels[s].blocks[j][(now >> s) & (KEPT_BLOCKS - 1)]
                kept[0] = kept[KEPT_BLOCKS] = block
                if now >> s & 1:
                    break
                block += kept[KEPT_BLOCKS - 1]
