cimport cython
from libc.stdint cimport int64_t, uint64_t

from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.reports cimport Report, Reports

cdef enum:
    SIGNAL_CAPACITY = 98304  # 3,072 for each of 32 banks; pages that a relay does not use are never touched


@cython.final
cdef class Context(Owner):
    cdef readonly Measurement measurement
    cdef readonly Reports reports
    # Everything that stages show to each other or to Python, and all that survives a restart, lives in
    # this one table. Python names the slots. A flag is 0.0 or 1.0.
    cdef double* signals
    cdef uint64_t contacts  # bit k is the relay's k-th contact, 1 when operated


cdef class Stage(Owner):
    cdef Context context
    cdef Measurement measurement
    cdef double* signals
    cdef int index
    cdef bint every_sample  # set it to have sample() called
    cdef int64_t due_index  # but not before this sample; the stage may move it at any call

    # All of these run on the real-time thread, in the order that the stages were added.
    cdef void start(self) noexcept nogil  # before the first sample, with kept signals restored
    cdef void sample(self) noexcept nogil
    cdef void tick(self) noexcept nogil  # after the sample() calls, when the phasors are new; the first is early
    cdef void command(self, int code, int argument) noexcept nogil  # from an operator: see commands.pxd

    cdef Report* report(self, int code, int64_t onset_index) noexcept nogil
