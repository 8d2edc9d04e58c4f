cimport cython
from libc.stdint cimport int64_t

from caprelay.locator.budget cimport Budget
from caprelay.locator.judge cimport Judge, Outcome
from caprelay.locator.later_step cimport LaterStep
from caprelay.locator.onset cimport OnsetSearch
from caprelay.locator.weighing cimport Weighing

cdef enum Task:
    # In the order of one look
    SURVEY  # the history, once
    WAIT
    TRACK  # the onset
    MEASURE
    SIZE
    WATCH  # for a later step
    LOOK_BACK  # at the window before it
    SIZE_BACK
    LOAD
    FILL  # the covariance
    WEIGH
    SEARCH_MOVE  # for failures, to see whether the bus's move explains the step as well
    SEARCH
    ASK_BUS
    SEARCH_RIVALS
    JUDGE
    CONCLUDE


@cython.final
cdef class Investigation(Judge):
    cdef bint gives_way  # in: a failure waits to be confirmed, which a step that may be nothing must not hold up
    cdef bint was_cut_short  # after an outcome: a later step ended its window

    cdef OnsetSearch _onset
    cdef LaterStep _later
    cdef Weighing _weighing
    cdef Task _task
    cdef unsigned _warm  # a bit for each task that has run since the pickup
    cdef int64_t _due  # chunk
    cdef int _full_chunks
    cdef bint _window_full
    cdef bint _measured
    cdef bint _moved  # the bus
    cdef bint _final  # more looking cannot help
    cdef bint _was_loose  # when this look began
    cdef Outcome _outcome

    cdef void open(self, int64_t first, int64_t onset) noexcept nogil
    cdef Outcome work(self, Budget* budget) noexcept nogil
    cdef bint _afford_task(self, Budget* budget) noexcept nogil
    cdef bint _do_task(self, Budget* budget) noexcept nogil
    cdef double _task_work(self) noexcept nogil
    cdef void _begin(self, int64_t earliest, int64_t onset) noexcept nogil
    cdef void _begin_look(self) noexcept nogil
    cdef void _screen(self) noexcept nogil
    cdef void _begin_search(self) noexcept nogil
    cdef double _margin(self) noexcept nogil
    cdef void _ask_bus(self) noexcept nogil
    cdef void _end_look(self, Outcome outcome) noexcept nogil
    cdef void _end_look_back(self, Outcome outcome) noexcept nogil
