"""Routes flags to contacts."""

cimport cython
from libc.stdint cimport uint64_t

from caprelay.core.stage cimport Context, Stage


@cython.final
cdef class Outputs(Stage):
    cdef int _n_routes
    cdef int* _routes  # (n_routes, 2): flag slot, contact number

    def __init__(self, Context context, routes):
        Stage.__init__(self, context)
        self._n_routes, self._routes = len(routes), self.ints(routes)

    cdef void tick(self) noexcept nogil:
        cdef uint64_t contacts = 0
        cdef int i
        for i in range(self._n_routes):
            if self.signals[self._routes[2 * i]]:
                contacts |= <uint64_t>1 << self._routes[2 * i + 1]
        self.context.contacts = contacts
