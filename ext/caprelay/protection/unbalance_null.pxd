cimport cython

from caprelay.core.numbers cimport rectangular

cdef enum:
    KEPT_SIGNALS = 3  # the real and imaginary parts, and then one of the next
    NO_NULL = 0
    NULLED = 1
    NULL_ASKED = 2  # the old null serves until the new one is taken


@cython.final
cdef class Null:
    cdef double largest  # more is refused
    cdef bint refused

    cdef double* _kept
    cdef double _tick_s
    cdef double _steady_within
    cdef double _steady_s
    cdef double complex _first
    cdef double complex _total
    cdef int _n_summed

    cdef void use(self, double* kept, given) except *
    cdef void ask(self) noexcept nogil
    cdef void learn(self, double complex standing, bint tripping) noexcept nogil

    cdef inline double complex value(self) noexcept nogil:
        return rectangular(self._kept[0], self._kept[1])

    cdef inline bint exists(self) noexcept nogil:
        return self._kept[2] != NO_NULL

    cdef inline bint is_current(self) noexcept nogil:
        return self._kept[2] == NULLED

    cdef inline void interrupt(self) noexcept nogil:
        self._steady_s = 0.0
