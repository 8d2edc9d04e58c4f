cimport cython
from libc.stdint cimport uint64_t

from caprelay.core.memory cimport Owner
from caprelay.protection.circuit_fit cimport CircuitFit


cdef struct Hold:
    uint64_t inputs
    int slot  # set while one of them reads too low


@cython.final
cdef class RatioCheck(Owner):
    cdef int misread  # the input that has a wrong ratio, or -1

    cdef CircuitFit _fit
    cdef double* _signals
    cdef int* _flags  # (n_inputs,) the alarm of each input that has a ratio
    cdef int _n_holds
    cdef Hold* _holds
    cdef double* _proven  # a kept signal, set once the inputs have been seen to agree on a live bank
    cdef double* _alive  # (n_inputs,) signals, above 0 while an unbalance input carries a standing signal
    cdef bint _reads_low
    cdef bint _is_low_current
    cdef bint _agree
    cdef double _margin
    cdef double _misread_s
    cdef double _sound_s

    cdef bint is_proven(self) noexcept nogil
    cdef void search(self, bint proven, uint64_t silent) noexcept nogil
    cdef void update(self, bint sound, bint suspicious) noexcept nogil
    cdef void time(self, double passed_s, bint energised) noexcept nogil
    cdef int _worst_input(self) noexcept nogil
    cdef bint _a_fault_fits(self, uint64_t dead, double misfit, double bus_unbalance, bint in_line) noexcept nogil
    cdef int _find_misread(self, double bus_unbalance, bint proven, uint64_t silent) noexcept nogil
