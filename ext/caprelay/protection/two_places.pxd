cimport cython

from caprelay.core.memory cimport Owner
from caprelay.protection.circuit_fit cimport CircuitFit


@cython.final
cdef class TwoPlaces(Owner):
    cdef CircuitFit _fit
    cdef double complex* _coupling  # (n_faults, n_faults) what a change at the second does to the first's voltage

    cdef double judge(self, int k, bint proven) noexcept nogil
    cdef bint _is_in_the_bank(self, bint proven) noexcept nogil
    cdef double _multiple(self, int k, double complex change, double error, int m, double complex other) noexcept nogil
    cdef bint _needs_less(self, double misfit, double bus_unbalance) noexcept nogil
