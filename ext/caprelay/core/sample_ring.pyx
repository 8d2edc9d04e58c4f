"""Carries samples from a real-time thread to Python. The writer never waits: it overwrites the oldest."""

cimport cython
from libc.string cimport memcpy

import numpy as np

from caprelay.core.atomic cimport fence_acquire, fence_release, load_acquire, store_release


@cython.final
cdef class SampleRing(Owner):
    def __init__(self, int n_analog, int n_status, int capacity):
        self.n_analog, self.n_status = n_analog, n_status
        self.capacity = 1 << int(max(capacity, 2) - 1).bit_length()
        self._analog = self.doubles(self.capacity * n_analog)
        self._analog_rows = self._arrays.pop()[: self.capacity * n_analog].reshape(self.capacity, n_analog)
        self._status = <uint8_t*>self._allocate(self.capacity * n_status, np.uint8)
        self._status_rows = self._arrays.pop()[: self.capacity * n_status].reshape(self.capacity, n_status)

    cdef void push(self, const double* analog, const uint8_t* status) noexcept nogil:
        cdef uint32_t row = self._pushed & (self.capacity - 1)
        fence_release()
        memcpy(&self._analog[row * self.n_analog], analog, self.n_analog * sizeof(double))
        if self.n_status:
            memcpy(&self._status[row * self.n_status], status, self.n_status)
        store_release(&self._pushed, self._pushed + 1)

    def take(self):
        """The analog and status rows since the last call, NaN where overwritten.

        A reader that is more than a ring behind gets the rest at later calls, so memory stays bounded.
        """
        cdef uint32_t waiting = load_acquire(&self._pushed) - self._taken
        cdef int64_t n_rows = min(waiting, self.capacity), first, n_wrapped, n_spoilt
        first = self._taken & (self.capacity - 1)
        n_wrapped = max(0, first + n_rows - self.capacity)
        analog = np.concatenate([self._analog_rows[first : first + n_rows], self._analog_rows[:n_wrapped]])
        status = np.concatenate([self._status_rows[first : first + n_rows], self._status_rows[:n_wrapped]])
        fence_acquire()
        # The row that is being written now counts as overwritten.
        waiting = load_acquire(&self._pushed) - self._taken
        n_spoilt = min(n_rows, max(0, <int64_t>waiting + 1 - <int64_t>self.capacity))
        if n_spoilt:
            analog[:n_spoilt] = np.nan
            status[:n_spoilt] = status[min(n_spoilt, n_rows - 1)]
            self.overruns += n_spoilt
        self._taken += n_rows
        return analog, status
