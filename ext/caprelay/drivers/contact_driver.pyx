"""Drives contacts and the heartbeat, and debounces status inputs, on GPIO lines that Python has requested."""

cimport cython

import numpy as np

from caprelay.drivers.linux cimport gpio_get, gpio_set, monotonic_ns, sleep_ns

cdef int64_t HALF_BEAT_NS = 5_000_000
cdef uint64_t EVERY_LINE = <uint64_t>-1


@cython.final
cdef class ContactDriver(Owner):
    def __init__(self, routes, heartbeat, uint64_t alarm_mask=0):
        self._n_routes, self._routes = len(routes), self.ints(sorted(routes))
        self.alarm_mask = alarm_mask
        self._heartbeat_fd = -1
        if heartbeat is not None:
            self._heartbeat_fd, self._heartbeat_mask = heartbeat[0], 1 << heartbeat[1]

    cdef void drive(self, uint64_t contacts, bint healthy) noexcept nogil:
        cdef int64_t now_ns
        if contacts != self._written or self.failing:
            self._write(contacts)
        if self._heartbeat_fd < 0:
            return
        if healthy and not self.failing:
            now_ns = monotonic_ns()
            if now_ns >= self._next_beat_ns:
                self._next_beat_ns = now_ns + HALF_BEAT_NS
                self._beat(self._heartbeat_bits ^ self._heartbeat_mask)
        elif self._heartbeat_bits:
            self._beat(0)

    cdef void _write(self, uint64_t contacts) noexcept nogil:
        cdef uint64_t mask = 0, bits = 0
        cdef const int* route
        cdef bint failed = False
        cdef int i
        for i in range(self._n_routes):
            route = &self._routes[3 * i]
            mask |= <uint64_t>1 << route[1]
            bits |= (contacts >> route[2] & 1) << route[1]
            if i + 1 == self._n_routes or route[3] != route[0]:
                failed |= gpio_set(route[0], mask, bits) < 0
                mask = bits = 0
        self._written, self.failing = contacts, failed
        self.errors += failed

    cdef void _beat(self, uint64_t bits) noexcept nogil:
        self._heartbeat_bits = bits
        self.errors += gpio_set(self._heartbeat_fd, self._heartbeat_mask, bits) < 0

    def set(self, uint64_t contacts):
        """Drive the contacts once, for a loop in Python. Repeat it to keep the heartbeat going."""
        self.drive(contacts, True)

    def hold(self, uint64_t contacts, double duration_s):
        """Drive the contacts and the heartbeat for that long, for a contact test."""
        cdef int64_t end_ns = monotonic_ns() + <int64_t>(duration_s * 1e9)
        with nogil:
            while monotonic_ns() < end_ns:
                self.drive(contacts, True)
                sleep_ns(HALF_BEAT_NS // 5)

    def release(self):
        """Every line low. No loop may be driving."""
        self._write(0)
        if self._heartbeat_fd >= 0:
            self._beat(0)


@cython.final
cdef class StatusInputs(Owner):
    def __init__(self, inputs):
        self.n_inputs, self._inputs = len(inputs), self.ints(inputs)
        self._changed_polls = self.ints(self.n_inputs)
        self.states = <uint8_t*>self._allocate(self.n_inputs, np.uint8)

    cdef void poll(self) noexcept nogil:
        cdef uint64_t bits = 0
        cdef const int* wire
        cdef int i, fd = -1
        for i in range(self.n_inputs):
            wire = &self._inputs[3 * i]
            if wire[0] != fd:
                fd = wire[0]
                if gpio_get(fd, EVERY_LINE, &bits) < 0:
                    self.failing = True
                    self.errors += 1
                    return
            if (bits >> wire[1] & 1) == self.states[i]:
                self._changed_polls[i] = 0
                continue
            self._changed_polls[i] += 1
            # The first reading has nothing to bounce from.
            if self._changed_polls[i] > wire[2] or not self._polled:
                self.states[i] ^= 1
                self._changed_polls[i] = 0
        self._polled, self.failing = True, False
