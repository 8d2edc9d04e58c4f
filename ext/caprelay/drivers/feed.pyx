"""What a real-time loop does with a conversion, whichever converter made it: run the core, and drive the contacts."""

from libc.math cimport isnan
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

from caprelay.core.atomic cimport store_release

cdef double BLIND_S = 1.0  # without a good sample, before the heartbeat stops
cdef double AVERAGING_S = 10.0  # of the shares of lost and clipped samples
cdef double CLIPPING_ALARM_SHARE = 0.01
cdef double POLL_S = 0.001  # of the status inputs

FAULTS = ("", "late_read", "fifo_overflow", "bad_crc", "dead_bus", "wrong_rate", "silence", "out_of_step", "chip_reset")


def poll_samples(double rate_hz):
    """How many samples apart the status inputs are read."""
    return max(1, round(rate_hz * POLL_S))


cdef inline bint alarming(bint was, double share, double limit) noexcept nogil:
    return share > (limit / 2 if was else limit)


cdef class Feed(Owner):
    def __init__(self, double rate_hz, Scaler scaler not None, StatusInputs status not None,
                 ContactDriver contacts not None, Engine engine, SampleRing ring not None, double loss_alarm_share,
                 int converter_delay=0):
        shape = (scaler.n_columns, status.n_inputs)
        if (ring.n_analog, ring.n_status) != shape or (engine and (engine.n_analog, engine.n_status) != shape):
            raise ValueError("the engine and the ring must have the layout of the board")
        self.rate_hz, self._scaler, self._until_primed = rate_hz, scaler, scaler.delay
        self._status, self._contacts, self._engine, self._ring = status, contacts, engine, ring
        self._loss_alarm_share, self._poll_samples = loss_alarm_share, poll_samples(rate_hz)
        self._n_past = 1 + scaler.delay + converter_delay
        self._past_status = <uint8_t*>self._allocate(self._n_past * status.n_inputs, np.uint8)

    def stop(self):
        store_release(&self.stopping, 1)

    def faults(self):
        return {FAULTS[fault]: self._n_faults[fault] for fault in range(1, N_FAULTS)}

    def clipped(self):
        return [self._scaler.n_clipped[column] for column in range(self._scaler.n_columns)]

    cdef const uint8_t* _delayed_status(self) noexcept nogil:
        cdef int width = self._status.n_inputs, copy
        for copy in range(1 if self._n_steps else self._n_past):  # the first reading stands for those before it
            memcpy(&self._past_status[self._n_steps % self._n_past * width], self._status.states, width)
            self._n_steps += 1
        return &self._past_status[self._n_steps % self._n_past * width]

    cdef void step(self, const int32_t* codes, int32_t top_code) noexcept nogil:
        cdef uint64_t clipped = self._scaler.scale(codes, top_code, self._values)
        cdef const uint8_t* status = self._delayed_status()
        cdef bint lost = isnan(self._values[0])
        cdef double smoothing = 1 / (AVERAGING_S * self.rate_hz)
        if self._until_primed:
            self._until_primed -= 1
            return
        self._until_poll -= 1
        if self._engine is not None:
            self._engine.step(self._values, status, clipped)
        self._ring.push(self._values, status)
        self.n_samples += 1
        self.n_lost += lost
        if not lost:
            self._last_good = self.n_samples
        # The floor keeps the shares out of the denormal range, where arithmetic is slow.
        self.loss_share += smoothing * (lost + 1e-12 - self.loss_share)
        self._clipped_share += smoothing * ((clipped != 0) + 1e-12 - self._clipped_share)

    cdef void count(self, Fault fault) noexcept nogil:
        if fault:
            self._n_faults[<int>fault] += 1
            self.last_fault = fault

    cdef void poll(self) noexcept nogil:
        # Once a wake at most: readings taken while catching up would all be of one instant.
        if self._until_poll <= 0:
            self._until_poll = self._poll_samples
            self._status.poll()

    cdef void drive(self) noexcept nogil:
        cdef uint64_t contacts = self._engine.contacts if self._engine is not None else 0
        self.lossy = alarming(self.lossy, self.loss_share, self._loss_alarm_share)
        self.clipping = alarming(self.clipping, self._clipped_share, CLIPPING_ALARM_SHARE)
        self.blind = self.n_samples - self._last_good > BLIND_S * self.rate_hz
        if self.lossy or self.clipping or self._status.failing:
            contacts |= self._contacts.alarm_mask
        self._contacts.drive(contacts, self._last_good > 0 and not self.blind)
