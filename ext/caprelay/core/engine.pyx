"""Runs the measurement and the stages, sample by sample, and lets Python look in safely."""

cimport cython
from libc.math cimport ceil
from libc.string cimport memcpy
from posix.unistd cimport usleep

import numpy as np

from caprelay.core.atomic cimport fence_acquire, fence_release, load_acquire, store_release
from caprelay.core.stage cimport Stage
from caprelay.core.warm_up import warm_up

cdef enum:
    ALL = -1
    SIGNAL = -2
    # The first signals are the engine's: these four, then real, imaginary, rms and usable of each channel. Stages read
    # the measurement itself, so these are filled in only in a snapshot.
    SAMPLE_COUNT = 0
    FREQUENCY = 1
    LOCKED = 2
    STRAY_FREQUENCY = 3
    CHANNELS = 4
    CARRIED_CYCLES = 6  # a successor has measured, and raised its own flags, by then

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
        for slot in range(n_signals):
            context.signals[slot] += 0.0  # written now, so that the real-time thread never takes a page fault
        self._stages, self._in_force, self._successors = list(stages), <PyObject*>self, ()
        for stage in self._stages:
            stage.index = self._n_ticked
            self._ticked[self._n_ticked] = <PyObject*>stage
            self._n_ticked += 1
            if stage.every_sample:
                self._sampled[self._n_sampled] = <PyObject*>stage
                self._n_sampled += 1

    cdef void _answer(self, uint32_t asked) noexcept nogil:
        """A pause begins or ends."""
        if asked % 2 == 0 and (<Engine>self._in_force)._measurement.sample_index < 0:
            self._first_step, self._carried = self._n_steps, self.contacts
        store_release(&self._pause_seen, asked)

    cdef void step(self, const double* analog, const uint8_t* status, uint64_t clipped) noexcept nogil:
        if not self._run(analog, status, 1, clipped, NULL):
            self._n_steps += 1

    cdef Py_ssize_t _run(self, const double* analog, const uint8_t* status, Py_ssize_t n_rows, uint64_t clipped,
                         uint64_t* contacts) noexcept nogil:
        """Take rows until a pause, or until the report queue is half full. Most of them only have to be stored."""
        cdef Py_ssize_t row = 0, n_new, i
        cdef PyObject* engine
        cdef uint32_t asked
        while row < n_rows:
            asked = load_acquire(&self._pause_asked)
            if asked != self._pause_seen:
                self._answer(asked)
            if asked % 2:
                break
            if not self._started:
                self._start()
            engine = self._in_force
            n_new = max(1, min(n_rows - row, (<Engine>engine)._due_index - (<Engine>engine)._measurement.sample_index))
            (<Engine>engine)._measurement.push(analog + row * self.n_analog, n_new, self.n_analog, clipped)
            for i in range(n_new if contacts else 0):
                contacts[row + i] = self.contacts
            row, self._n_steps = row + n_new, self._n_steps + n_new
            if (<Engine>engine)._measurement.sample_index < (<Engine>engine)._due_index:
                break
            (<Engine>engine)._work(status + (row - 1) * self.n_status)
            if self._carried and ((self._n_steps - self._first_step) * self._measurement.nominal_hz
                                  > CARRIED_CYCLES * self._measurement.rate_hz):
                self._carried = 0
            self._show_contacts((<Engine>engine).context.contacts | self._carried)
            if contacts:
                contacts[row - 1] = self.contacts
            if (<Engine>engine)._reports.half_full():
                break
        return row

    cdef inline void _show_contacts(self, uint64_t contacts) noexcept nogil:
        if contacts != self.contacts:
            self._contacts_version += 1
            fence_release()
            self.contacts = contacts
            store_release(&self._contacts_version, self._contacts_version + 1)

    cdef bint read_contacts(self, uint64_t* contacts) noexcept nogil:
        cdef uint32_t version = load_acquire(&self._contacts_version)
        cdef uint64_t seen = self.contacts
        fence_acquire()
        if version % 2 or version != load_acquire(&self._contacts_version):
            return False
        contacts[0] = seen
        return True

    cdef inline void _work(self, const uint8_t* status) noexcept nogil:
        cdef int64_t now = self._measurement.sample_index, due_index
        cdef bint ticks = now - self._measurement.tick_index == self._measurement.tick_samples
        cdef Py_ssize_t i
        self._version += 1
        fence_release()
        if ticks:
            self._measurement.tick()
        due_index = self._measurement.tick_index + self._measurement.tick_samples
        for i in range(self._n_sampled):
            if (<Stage>self._sampled[i]).due_index <= now:
                (<Stage>self._sampled[i]).sample()
            due_index = min(due_index, (<Stage>self._sampled[i]).due_index)
        if now < self._measurement.tick_samples:
            self._share_first_tick(status)
            due_index = now + 1
        elif ticks:
            self._tick(status, 0, self._n_ticked)
            for i in range(self._n_sampled):
                due_index = min(due_index, (<Stage>self._sampled[i]).due_index)
        self._due_index = due_index
        self._reports.publish()
        store_release(&self._version, self._version + 1)

    cdef void _share_first_tick(self, const uint8_t* status) noexcept nogil:
        """All of its code is cold, and there are no phasors to wait for. So the samples before it each take a part.
        The early parts are the smaller, since later stages often share the code of earlier ones.
        """
        cdef int first = self._n_ticked_once, n_samples = self._measurement.tick_samples
        self._n_ticked_once = <int>ceil(self._n_ticked * (self._measurement.sample_index / (n_samples - 1.0)) ** 2)
        self._tick(status, first, self._n_ticked_once)

    cdef void _tick(self, const uint8_t* status, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef const int* wire
        cdef Py_ssize_t i
        for i in range(self._n_inputs):
            wire = &self._inputs[3 * i]
            self.context.signals[wire[1]] = (status[wire[0]] != 0) != wire[2]
        if not first and self._obeyed != load_acquire(&self._posted):
            self._obey()
        for i in range(first, end):
            (<Stage>self._ticked[i]).tick()

    cdef void _start(self) noexcept nogil:
        cdef int i
        for i in range(0 if self._started else self._n_ticked):
            (<Stage>self._ticked[i]).start()
        self._started = True

    def start(self):
        """Take up the preset signals and fill the caches now, which otherwise makes the first samples long ones."""
        self._start()
        warm_up(self)
        # An empty block does the same for the way in from Python, which a paced loop takes.
        self.process(np.zeros((0, self.n_analog)), np.zeros((0, self.n_status), np.uint8))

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

    cdef void _show_measurements(self, double* signals) noexcept nogil:
        cdef double* shown
        cdef Py_ssize_t c
        signals[SAMPLE_COUNT] = self._measurement.tick_index + 1
        signals[FREQUENCY] = self._measurement.frequency_hz
        signals[LOCKED] = self._measurement.tracker.locked
        signals[STRAY_FREQUENCY] = self._measurement.tracker.stray_hz
        for c in range(self._measurement.n_channels):
            shown = &signals[CHANNELS + 4 * c]
            shown[0], shown[1] = self._measurement.phasor[c].real, self._measurement.phasor[c].imag
            shown[2], shown[3] = self._measurement.rms[c], not self._measurement.unusable_samples[c]

    def process(self, const double[:, ::1] analog not None, const uint8_t[:, ::1] status not None,
                uint64_t[::1] contacts=None, uint64_t clipped=0):
        """Step through rows until a pause, or until the report queue is half full; returns how many.

        `contacts` is out. `clipped` is as for step(), and holds for every row.
        """
        cdef Py_ssize_t n_rows = analog.shape[0]
        cdef bint traced = contacts is not None
        if (analog.shape[1] != self.n_analog or status.shape[1] != self.n_status or status.shape[0] != n_rows
                or (traced and contacts.shape[0] != n_rows)):
            raise ValueError("the block does not have the shape of the source's layout")
        if n_rows:
            with nogil:
                n_rows = self._run(&analog[0, 0], &status[0, 0] if self.n_status else NULL, n_rows, clipped,
                                   &contacts[0] if traced else NULL)
        return n_rows

    def post(self, int stage, int code, int argument):
        """Queue a command for the next tick; False when the mailbox is full. The GIL orders the callers."""
        if self._posted - load_acquire(&self._obeyed) >= MAILBOX_CAPACITY:
            return False
        self._mailbox[self._posted % MAILBOX_CAPACITY] = Command(stage, code, argument)
        store_release(&self._posted, self._posted + 1)
        return True

    def commands_waiting(self):
        """How much waits for the loop's next samples."""
        cdef Engine engine = <Engine>self._in_force
        return engine._posted - load_acquire(&engine._obeyed) + (self._pause_asked != load_acquire(&self._pause_seen))

    def pause(self):
        """Ask that samples be left out, with the contacts held. It is in force once `has_answered`."""
        store_release(&self._pause_asked, self._pause_asked | 1)

    def has_answered(self):
        return self._pause_asked == load_acquire(&self._pause_seen)

    def resume(self, Engine successor=None):
        """End a pause. `successor`, which is given only during one, takes the samples from now on."""
        if successor is not None:
            successor._start()
            self._successors = (*self._successors[len(self._successors) > 1:], successor)
            self._in_force = <PyObject*>successor
        store_release(&self._pause_asked, self._pause_asked + self._pause_asked % 2)

    def forget_replaced(self):
        """Let go of the stages that a successor has replaced. Call it well after `resume`, when none is being read."""
        if self._successors:
            self._n_ticked = self._n_sampled = 0
            self._reports.discard()
            self._stages, self._successors = [], self._successors[len(self._successors) - 1:]

    def first_step(self):
        """How many samples came before the successor's first. It is known once `has_answered` after `resume`."""
        return self._first_step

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
                self._show_measurements(&view[0])
                contacts, n_reports = self.context.contacts, self._reports._published
                fence_acquire()
                if version % 2 == 0 and version == load_acquire(&self._version):
                    break
                usleep(20)
        return signals, contacts, n_reports

    def preset(self, int slot, values):
        """Write signals before the start."""
        if self._started or not 0 <= slot <= self._n_signals - len(values):
            raise ValueError("signals are preset before the start, and inside the table")
        for value in values:
            self.context.signals[slot] = value
            slot += 1
