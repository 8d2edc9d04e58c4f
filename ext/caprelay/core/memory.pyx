"""All of the core's memory is allocated here, once, before the first sample."""

from libc.stdint cimport uintptr_t

import numpy as np


cdef class Owner:
    def __cinit__(self, *arguments, **keywords):
        self._arrays = []

    cdef void* _allocate(self, object length_or_values, object dtype) except NULL:
        # np.full touches every page now, so the real-time thread never takes a page fault.
        if isinstance(length_or_values, (int, np.integer)):
            array = np.full(length_or_values, 0, dtype)
        else:
            array = np.array(length_or_values, dtype, order="C")
        if not array.size:
            array = np.zeros(1, dtype)
        self._arrays.append(array)
        return <void*><uintptr_t>array.ctypes.data

    cdef double* doubles(self, object length_or_values) except NULL:
        return <double*>self._allocate(length_or_values, np.float64)

    cdef double complex* complexes(self, object length_or_values) except NULL:
        return <double complex*>self._allocate(length_or_values, np.complex128)

    cdef int* ints(self, object length_or_values) except NULL:
        return <int*>self._allocate(length_or_values, np.intc)

    cdef void* structs(self, size_t n, size_t size) except NULL:
        return self.doubles((n * size + sizeof(double) - 1) // sizeof(double))
