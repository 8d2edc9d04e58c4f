cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t

from caprelay.core.memory cimport Owner


@cython.final
cdef class ContactDriver(Owner):
    cdef readonly uint64_t alarm_mask  # the relay's alarm contact, for a loop that has an alarm of its own
    cdef readonly int64_t errors  # failed writes
    cdef readonly bint failing  # the last write of the contacts failed

    cdef int _n_routes
    cdef int* _routes  # (n_routes, 3): request fd, line bit, contact bit; sorted, so a request's are together
    cdef int _heartbeat_fd  # -1 for none
    cdef uint64_t _heartbeat_mask
    cdef uint64_t _heartbeat_bits
    cdef int64_t _next_beat_ns
    cdef uint64_t _written

    # Call it after every sample, from one thread. The heartbeat toggles only while `healthy`.
    cdef void drive(self, uint64_t contacts, bint healthy) noexcept nogil
    cdef void _write(self, uint64_t contacts) noexcept nogil
    cdef void _beat(self, uint64_t bits) noexcept nogil


@cython.final
cdef class StatusInputs(Owner):
    cdef readonly int n_inputs
    cdef readonly int64_t errors  # failed reads
    cdef readonly bint failing  # the last read failed
    cdef uint8_t* states  # (n_inputs,) debounced

    cdef int* _inputs  # (n_inputs, 3): request fd, line bit, polls that a change must last
    cdef int* _changed_polls  # (n_inputs,)
    cdef bint _polled

    cdef void poll(self) noexcept nogil
