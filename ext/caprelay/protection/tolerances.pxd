cimport cython

from caprelay.core.memory cimport Owner
from caprelay.protection.circuit_fit cimport CircuitFit, Fit


@cython.final
cdef class Tolerances(Owner):
    cdef double misfit  # of the fault that `judge` last found

    cdef CircuitFit _fit
    cdef double complex* _weights  # (n_faults, n_inputs) of the gauges
    cdef double* _least  # (n_faults, 2) the rise and the fall that trip

    cdef double _gauge(self, int k, const Fit* fit) noexcept nogil
    cdef double judge(self, double margin) noexcept nogil
