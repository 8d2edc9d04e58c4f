"""Runs the measurement and the stages, sample by sample, and lets Python look in safely."""

cimport cython
from libc.string cimport memcpy
from posix.unistd cimport usleep

import numpy as np

from caprelay.core.atomic cimport fence_acquire, fence_release, load_acquire, store_release
from caprelay.core.stage cimport Stage

cdef enum:
    ALL = -1
    SIGNAL = -2
    # The first signals are the engine's: these four, then real, imaginary, rms and usable of each channel.
    SAMPLE_COUNT = 0
    FREQUENCY = 1
    LOCKED = 2
    STRAY_FREQUENCY = 3
    CHANNELS = 4

ALL_STAGES, SET_SIGNAL = ALL, SIGNAL
HEADER_SIGNALS, SIGNALS_PER_CHANNEL, STAGE_LIMIT = CHANNELS, 4, MAX_STAGES


@cython.final
cdef class Engine(Owner):
    def __init__(self, Context context not None, stages, inputs, int n_signals, int n_analog, int n_status):
        cdef Stage stage
        if len(stages) > MAX_STAGES:
            raise ValueError(f"more than {MAX_STAGES} stages")
        self.context, self._measurement, self._reports = context, context.measurement, context.reports
        self.n_analog, self.n_status, self._n_signals = n_analog, n_status, n_signals
        self._n_inputs, self._inputs = len(inputs), self.ints(inputs)
        self._stages = list(stages)
        for stage in self._stages:
            stage.index = self._n_ticked
            self._ticked[self._n_ticked] = <PyObject*>stage
            self._n_ticked += 1
            if stage.every_sample:
                self._sampled[self._n_sampled] = <PyObject*>stage
                self._n_sampled += 1

    cdef void step(self, const double* analog, const uint8_t* status, uint64_t clipped) noexcept nogil:
        cdef int i
        cdef const int* wire
        cdef bint ticked
        self._version += 1
        fence_release()
        if self._measurement.sample_index < 0:
            for i in range(self._n_ticked):
                (<Stage>self._ticked[i]).start()
        ticked = self._measurement.push(analog, clipped)
        for i in range(self._n_sampled):
            (<Stage>self._sampled[i]).sample()
        if ticked:
            for i in range(self._n_inputs):
                wire = &self._inputs[3 * i]
                self.context.signals[wire[1]] = (status[wire[0]] != 0) != wire[2]
            self._obey()
            self._show_measurements()
            for i in range(self._n_ticked):
                (<Stage>self._ticked[i]).tick()
        self._reports.publish()
        store_release(&self._version, self._version + 1)

    cdef void _obey(self) noexcept nogil:
        cdef Command command
        cdef int i
        while self._obeyed != load_acquire(&self._posted):
            command = self._mailbox[self._obeyed % MAILBOX_CAPACITY]
            if command.stage == SIGNAL:
                self.context.signals[command.code] = command.argument
            for i in range(self._n_ticked):
                if command.stage == ALL or command.stage == i:
                    (<Stage>self._ticked[i]).command(command.code, command.argument)
            store_release(&self._obeyed, self._obeyed + 1)

    cdef void _show_measurements(self) noexcept nogil:
        cdef double* signals = self.context.signals
        cdef int c
        signals[SAMPLE_COUNT] = self._measurement.sample_index + 1
        signals[FREQUENCY] = self._measurement.frequency_hz
        signals[LOCKED] = self._measurement.tracker.locked
        signals[STRAY_FREQUENCY] = self._measurement.tracker.stray_hz
        signals += CHANNELS
        for c in range(self._measurement.n_channels):
            signals[4 * c] = self._measurement.phasor[c].real
            signals[4 * c + 1] = self._measurement.phasor[c].imag
            signals[4 * c + 2] = self._measurement.rms[c]
            signals[4 * c + 3] = not self._measurement.unusable_samples[c]

    def process(self, const double[:, ::1] analog not None, const uint8_t[:, ::1] status not None,
                uint64_t[::1] contacts=None):
        """Step through rows until the report queue is half full; returns how many. `contacts` is out."""
        cdef Py_ssize_t n_rows = analog.shape[0], row = 0
        cdef bint traced = contacts is not None
        if (analog.shape[1] != self.n_analog or status.shape[1] != self.n_status or status.shape[0] != n_rows
                or (traced and contacts.shape[0] != n_rows)):
            raise ValueError("the block does not have the shape of the source's layout")
        with nogil:
            while row < n_rows:
                self.step(&analog[row, 0], &status[row, 0] if self.n_status else NULL, 0)
                if traced:
                    contacts[row] = self.context.contacts
                row += 1
                if self._reports.half_full():
                    break
        return row

    def post(self, int stage, int code, int argument):
        """Queue a command for the next tick; False when the mailbox is full. The GIL orders the callers."""
        if self._posted - load_acquire(&self._obeyed) >= MAILBOX_CAPACITY:
            return False
        self._mailbox[self._posted % MAILBOX_CAPACITY] = Command(stage, code, argument)
        store_release(&self._posted, self._posted + 1)
        return True

    def commands_waiting(self):
        return self._posted - load_acquire(&self._obeyed)

    def snapshot(self):
        """The signals, the contacts and the count of reports, all between the same two samples."""
        signals = np.empty(self._n_signals)
        cdef double[::1] view = signals
        cdef uint32_t version, n_reports
        cdef uint64_t contacts
        with nogil:
            # The reader retries, so the real-time thread never waits for it.
            while True:
                version = load_acquire(&self._version)
                memcpy(&view[0], self.context.signals, self._n_signals * sizeof(double))
                contacts, n_reports = self.context.contacts, self._reports._published
                fence_acquire()
                if version % 2 == 0 and version == load_acquire(&self._version):
                    break
                usleep(20)
        return signals, contacts, n_reports

    def preset(self, int slot, values):
        """Write signals before the first sample."""
        if self._measurement.sample_index >= 0 or not 0 <= slot <= self._n_signals - len(values):
            raise ValueError("signals are preset before the first sample, and inside the table")
        for value in values:
            self.context.signals[slot] = value
            slot += 1
