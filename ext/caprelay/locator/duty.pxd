cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.core.vectors cimport quad
from caprelay.locator.residuals cimport MAX_QUADS

cdef enum:
    DUTY_CHUNKS = 64  # in a turn: a power of two, and enough to know the energy to a fifth


@cython.final
cdef class Duty(Owner):
    cdef bint is_on

    cdef int _n_equations
    cdef int _n_quads
    cdef int _awake_chunks
    cdef double _least_energy
    cdef int64_t _awake_until  # chunk
    cdef quad _previous[MAX_QUADS]
    cdef quad _energy[MAX_QUADS]  # in this turn, of each residual's changes from chunk to chunk
    cdef double _usual[MAX_EQUATIONS]

    cdef void wake(self, int64_t now) noexcept nogil
    cdef void _end_turn(self, int64_t now) noexcept nogil

    cdef inline void push(self, const quad* residuals, int64_t now) noexcept nogil:
        """Take the chunk that ends at `now`."""
        cdef quad change
        cdef Py_ssize_t j
        for j in range(self._n_quads):
            change, self._previous[j] = residuals[j] - self._previous[j], residuals[j]
            self._energy[j] += change * change
        if not now & (DUTY_CHUNKS - 1):
            self._end_turn(now)
