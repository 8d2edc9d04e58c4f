cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.reports cimport Reports
from caprelay.core.stage cimport Context

cdef enum:
    MAX_STAGES = 1024
    MAILBOX_CAPACITY = 256  # a power of two


cdef struct Command:
    int stage
    int code
    int argument


@cython.final
cdef class Engine(Owner):
    cdef readonly Context context  # context.contacts is what a loop drives
    cdef readonly int n_analog  # columns of the source
    cdef readonly int n_status

    cdef Measurement _measurement
    cdef Reports _reports
    cdef list _stages
    cdef PyObject* _ticked[MAX_STAGES]
    cdef PyObject* _sampled[MAX_STAGES]
    cdef int _n_ticked
    cdef int _n_sampled
    cdef int _n_signals
    cdef int _n_inputs
    cdef int* _inputs  # (n_inputs, 3): source column, signal slot, 1 to invert
    cdef uint32_t _version  # odd while a sample is being worked on
    cdef Command _mailbox[MAILBOX_CAPACITY]
    cdef uint32_t _posted  # written by Python
    cdef uint32_t _obeyed  # written by the real-time thread

    # One sample. `analog` has n_analog values, NaN where lost; `status` has n_status; bit k of `clipped`
    # says that column k hit the converter's limit. Only one thread may call it.
    cdef void step(self, const double* analog, const uint8_t* status, uint64_t clipped) noexcept nogil
    cdef void _obey(self) noexcept nogil
    cdef void _show_measurements(self) noexcept nogil
