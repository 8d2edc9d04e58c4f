"""Reports each change of the alarm and trip flags."""

cimport cython
from libc.stdint cimport int64_t

from caprelay.core.stage cimport Context, Stage


cdef struct Change:
    bint waiting  # the flag's first change that has not been reported
    bint state  # at the last tick
    int64_t sample_index


@cython.final
cdef class Annunciator(Stage):
    """A change that finds the queue full waits for room, even if the flag has changed back by then."""

    cdef int _n_flags
    cdef int* _slots  # (n_flags, 2): the flag, and what was last reported of it
    cdef Change* _changes
    cdef int _changed  # a signal that is set when any flag has changed
    cdef bint _any_waiting

    def __init__(self, Context context, slots, int changed_slot):
        Stage.__init__(self, context)
        self._n_flags, self._slots = len(slots), self.ints(slots)
        self._changes = <Change*>self.structs(len(slots), sizeof(Change))
        self._changed = changed_slot

    cdef void tick(self) noexcept nogil:
        cdef int i
        cdef bint state
        cdef double* reported
        cdef Change* change
        if not (self.signals[self._changed] or self._any_waiting):
            return
        self._any_waiting = False
        for i in range(self._n_flags):
            state, reported = self.signals[self._slots[2 * i]] != 0, &self.signals[self._slots[2 * i + 1]]
            change = &self._changes[i]
            if change.waiting:
                # A second operation is lost, and its dropout with it.
                self.context.reports.overflows += 2 * (state != change.state and state != reported[0])
            elif state != reported[0]:
                change.waiting, change.sample_index = True, self.measurement.sample_index
            change.state = state
            if change.waiting and not self.context.reports.full():
                change.waiting, reported[0] = False, not reported[0]
                self.report(i, change.sample_index).values[0] = reported[0]
            self._any_waiting |= change.waiting or state != reported[0]
