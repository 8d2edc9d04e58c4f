cimport cython

from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport floats, four_times, quad
from caprelay.locator.residuals cimport MAX_QUADS


cdef struct Terms:
    # An offset, a spare, and the cosine and sine of seven harmonics. Single precision is far below any noise.
    quad a
    quad b
    quad c
    quad d


cdef inline void find_shape(double complex turn, Terms* shape) noexcept nogil:
    """Each term's value at a chunk whose fundamental has the unit phasor `turn`, by Chebyshev's recurrence."""
    cdef float cosine = turn.real, sine = turn.imag, cosine_2 = 2 * turn.real * turn.real - 1
    cdef quad two_on = four_times(cosine_2 + cosine_2), four_on = two_on * two_on - four_times(2.0)
    cdef quad first = floats(cosine, sine, cosine, sine), before = first * floats(1.0, -1.0, 1.0, 1.0)  # orders -1, 1
    cdef quad after = first * (two_on * floats(0.0, 0.0, 1.0, 1.0) + floats(1.0, 1.0, -1.0, 1.0))  # orders 1, 3
    shape.a = floats(1.0, 0.0, cosine_2, (cosine + cosine) * sine)
    shape.b = two_on * after - before
    shape.c = four_on * shape.b - before
    shape.d = four_on * shape.c - shape.b


@cython.final
cdef class Ripple(Owner):
    cdef int _n_quads  # of rows
    cdef quad _variance[MAX_QUADS]  # of what is left
    cdef Terms _amplitude[MAX_QUADS][4]
    cdef double _n_learned
    cdef double _gain
    cdef double _memory_chunks

    cdef void remove(self, quad* rows, const Terms* shape) noexcept nogil
    cdef void learn(self, const quad* rows, const Terms* shape, const quad* usable, bint clip) noexcept nogil
    cdef void relearn(self) noexcept nogil

    cdef inline bint is_learning(self) noexcept nogil:
        return self._n_learned < 3 * self._memory_chunks
