"""Tells the stages that only follow flags when there is something for them to do."""

cimport cython
from libc.string cimport memcmp, memcpy

from caprelay.core.stage cimport Context, Stage


cdef struct Run:
    const double* signals
    double* before
    size_t n_bytes


@cython.final
cdef class Changes(Stage):
    """`changed_slot` is set at the first tick, and at each where one of `slots` differs from the tick before.
    Slots that lie side by side are compared together."""

    cdef int _n_runs
    cdef Run* _runs
    cdef double* _changed

    def __init__(self, Context context, slots, int changed_slot):
        Stage.__init__(self, context)
        watched = set(slots)
        firsts = sorted([slot for slot in watched if slot - 1 not in watched])
        lasts = sorted([slot for slot in watched if slot + 1 not in watched])
        self._n_runs, self._runs = len(firsts), <Run*>self.structs(len(firsts), sizeof(Run))
        for k, (first, last) in enumerate(zip(firsts, lasts)):
            self._runs[k] = Run(&self.signals[<int>first], self.doubles([-1.0] * (last + 1 - first)),
                                (last + 1 - first) * sizeof(double))
        self._changed = &self.signals[changed_slot]

    cdef void tick(self) noexcept nogil:
        cdef const Run* run
        cdef int k
        self._changed[0] = 0.0
        for k in range(self._n_runs):
            run = &self._runs[k]
            if memcmp(run.signals, run.before, run.n_bytes):
                memcpy(run.before, run.signals, run.n_bytes)
                self._changed[0] = 1.0
