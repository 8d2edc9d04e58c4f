cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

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
    cdef readonly Context context
    cdef readonly int n_analog  # columns of the source
    cdef readonly int n_status

    cdef Measurement _measurement
    cdef Reports _reports
    cdef list _stages
    cdef PyObject* _ticked[MAX_STAGES]
    cdef PyObject* _sampled[MAX_STAGES]
    cdef int _n_ticked
    cdef int _n_sampled
    cdef int _n_ticked_once  # the stages that have had their first tick
    cdef int _n_signals
    cdef bint _started
    cdef int64_t _due_index  # the next sample that completes a tick, or that a stage asks for
    cdef int _n_inputs
    cdef int* _inputs  # (n_inputs, 3): source column, signal slot, 1 to invert
    cdef uint32_t _version  # odd while the stages are at work
    cdef Command _mailbox[MAILBOX_CAPACITY]
    cdef uint32_t _posted  # written by Python
    cdef uint32_t _obeyed  # written by the real-time thread

    # A loop keeps the engine that it was started with. After a reload, that one passes the samples on.
    cdef PyObject* _in_force  # this engine, or its successor
    cdef tuple _successors  # the last two, since another thread may still be reading the one before
    cdef uint32_t _pause_asked  # written by Python: odd while it wants a pause
    cdef uint32_t _pause_seen  # written by the real-time thread
    cdef int64_t _n_steps
    cdef int64_t _first_step  # of the engine in force
    cdef uint64_t _carried  # the contacts at the hand-over
    cdef uint64_t contacts  # what the loop drives. Other threads use read_contacts(), as 32-bit ARM could tear it
    cdef uint32_t _contacts_version  # odd while they change

    # One sample. `analog` has n_analog values, NaN where lost; `status` has n_status; bit k of `clipped`
    # says that column k hit the converter's limit. Only one thread may call it.
    cdef void step(self, const double* analog, const uint8_t* status, uint64_t clipped) noexcept nogil
    cdef bint read_contacts(self, uint64_t* contacts) noexcept nogil  # False, with no result, if they were changing
    cdef void _answer(self, uint32_t asked) noexcept nogil
    cdef Py_ssize_t _run(self, const double* analog, const uint8_t* status, Py_ssize_t n_rows, uint64_t clipped,
                         uint64_t* contacts) noexcept nogil
    cdef void _show_contacts(self, uint64_t contacts) noexcept nogil
    cdef void _work(self, const uint8_t* status) noexcept nogil
    cdef void _tick(self, const uint8_t* status, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef void _share_first_tick(self, const uint8_t* status) noexcept nogil
    cdef void _start(self) noexcept nogil
    cdef void _obey(self) noexcept nogil
    cdef void _show_measurements(self, double* signals) noexcept nogil
