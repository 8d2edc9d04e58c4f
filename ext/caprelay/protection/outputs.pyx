"""Routes flags to contacts, with latches, minimum times and blocking."""

cimport cython
from libc.stdint cimport uint64_t

from caprelay.core.commands cimport RESET
from caprelay.core.stage cimport Context, Stage


cdef struct Contact:
    int n_flags  # its share of the list of flags
    int latch  # the kept signal, or -1
    int block  # the status signal, or -1
    int min_ticks


@cython.final
cdef class Outputs(Stage):
    cdef int _n_contacts
    cdef Contact* _contacts
    cdef int* _flags
    cdef int* _ticks_left  # (n_contacts,) of the minimum time
    cdef int _reset_input  # a status signal, or -1
    cdef int _reset_known  # a signal that is 0 while the input's messages are missing, or -1
    cdef bint _reset_was_on
    cdef int _changed  # a signal that is set when any flag or block has changed
    cdef bint _unsettled  # a minimum time runs, or the latches have been reset

    def __init__(self, Context context, contacts, flags, int reset_input, int reset_known, int changed_slot):
        Stage.__init__(self, context)
        self._n_contacts, self._contacts = len(contacts), <Contact*>self.ints(contacts)
        self._flags, self._ticks_left = self.ints(flags), self.ints(len(contacts))
        self._changed = changed_slot
        # Only a rising edge resets, so a stuck button cannot defeat a latch, even over a restart.
        self._reset_input, self._reset_known, self._reset_was_on = reset_input, reset_known, True

    cdef void start(self) noexcept nogil:
        cdef int k
        for k in range(self._n_contacts):
            if self._contacts[k].latch >= 0 and self.signals[self._contacts[k].latch]:
                self.context.contacts |= <uint64_t>1 << k

    cdef void command(self, int code, int argument) noexcept nogil:
        cdef int k
        if code == RESET:
            self._unsettled = True
            for k in range(self._n_contacts):
                if self._contacts[k].latch >= 0:
                    self.signals[self._contacts[k].latch] = 0.0

    cdef void tick(self) noexcept nogil:
        cdef uint64_t operated = 0
        cdef const int* flags = self._flags
        cdef const Contact* contact
        cdef int k, i
        cdef bint on
        if self._reset_known >= 0 and not self.signals[self._reset_known]:
            self._reset_was_on = True
        elif self._reset_input >= 0:
            if self.signals[self._reset_input] and not self._reset_was_on:
                self.command(RESET, 0)
                self.report(RESET, self.measurement.sample_index)
            self._reset_was_on = self.signals[self._reset_input] != 0
        if not (self.signals[self._changed] or self._unsettled):
            return
        self._unsettled = False
        for k in range(self._n_contacts):
            contact, on = &self._contacts[k], False
            for i in range(contact.n_flags):
                on |= self.signals[flags[i]] != 0
            flags += contact.n_flags
            # A block only stops new operations: opening early could break the trip coil's current.
            if contact.block >= 0 and self.signals[contact.block]:
                on = False
            if contact.latch >= 0:
                on |= self.signals[contact.latch] != 0
                self.signals[contact.latch] = on
            if on and not self.context.contacts >> k & 1:
                self._ticks_left[k] = contact.min_ticks
            if self._ticks_left[k]:
                self._ticks_left[k] -= 1
                on = self._unsettled = True
            operated |= <uint64_t>on << k
        self.context.contacts = operated


@cython.final
cdef class TripSent(Stage):
    """Sets `slot` while a flag reaches its contact. `paths` holds (flag, the contact's block or -1)."""

    cdef int _n_paths
    cdef int* _paths
    cdef int _slot
    cdef int _changed

    def __init__(self, Context context, paths, int slot, int changed_slot):
        Stage.__init__(self, context)
        self._n_paths, self._paths, self._slot = len(paths), self.ints(paths), slot
        self._changed = changed_slot

    cdef void tick(self) noexcept nogil:
        cdef bint sent = False
        cdef int k, block
        if not self.signals[self._changed]:
            return
        for k in range(self._n_paths):
            block = self._paths[2 * k + 1]
            sent |= self.signals[self._paths[2 * k]] != 0 and not (block >= 0 and self.signals[block])
        self.signals[self._slot] = sent
