cimport cython
from libc.stdint cimport int64_t, uint32_t

from caprelay.core.atomic cimport load_acquire, store_release
from caprelay.core.memory cimport Owner

cdef enum:
    REPORT_VALUES = 256
    REPORT_CAPACITY = 512  # a power of two


cdef struct Report:
    int64_t sample_index  # the last sample that the decision used
    int64_t onset_index  # where the cause began
    int stage
    int code
    double values[REPORT_VALUES]  # zero unless the stage fills them


@cython.final
cdef class Reports(Owner):
    cdef Report* _ring
    cdef Report _spare  # takes what a full ring cannot
    cdef uint32_t _claimed  # the real-time thread's own count
    cdef uint32_t _published  # written by the real-time thread
    cdef uint32_t _taken  # written by Python
    cdef readonly uint32_t overflows

    cdef Report* claim(self) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef bint full(self) noexcept nogil

    cdef inline void publish(self) noexcept nogil:
        if self._published != self._claimed:
            store_release(&self._published, self._claimed)

    cdef inline bint half_full(self) noexcept nogil:
        return self._claimed - load_acquire(&self._taken) >= REPORT_CAPACITY // 2
