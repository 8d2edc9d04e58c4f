cdef class Owner:
    cdef list _arrays

    # Each takes a length, for zeros, or an array to copy in C order. The memory lives as long as the owner.
    cdef double* doubles(self, object length_or_values) except NULL
    cdef double complex* complexes(self, object length_or_values) except NULL
    cdef int* ints(self, object length_or_values) except NULL
    cdef void* structs(self, size_t n, size_t size) except NULL  # n of that many bytes each, zeroed
    cdef void* _allocate(self, object length_or_values, object dtype) except NULL
