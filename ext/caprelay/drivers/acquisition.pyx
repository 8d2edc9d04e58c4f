"""The real-time loop: wait for the edge, read the frame, run the core, drive the contacts."""

cimport cython
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from posix.unistd cimport read

from caprelay.core.atomic cimport load_acquire, store_release
from caprelay.drivers.contact_driver cimport ContactDriver, StatusInputs
from caprelay.drivers.converter cimport (
    DEAD_BUS, FIFO_OVERFLOW, LATE_READ, MAX_INPUTS, N_FAULTS, NO_FAULT, SILENCE, WRONG_RATE, Converter, Fault,
    SampleClock,
)
from caprelay.core.engine cimport Engine
from caprelay.drivers.linux cimport crystal_ns, gpio_v2_line_event, monotonic_ns, sleep_ns, wait_readable
from caprelay.core.memory cimport Owner
from caprelay.core.sample_ring cimport SampleRing

cdef enum:
    EDGE_BATCH = 64  # more than the kernel queues for one line
    SETTLING_EDGES = 8  # covers the filter's three samples, and makes the gap one that the core holds over
    AGREEING_EDGES = 3  # in a row, before a new grid is believed
    MOST_UNSETTLED_WAKES = 64  # before the lack of a grid counts as a fault
    MOST_COASTING = 128  # conversions without a trusted edge; the crystals then differ by a quarter period at most
    MOST_BAD_READS = 16  # in a row, before the chips are set up again

cdef int64_t EDGE_TIMEOUT_NS = 5_000_000
cdef int64_t SILENCE_NS = 20_000_000
cdef int64_t RETRY_NS = 20_000_000
cdef double STALL_S = 0.05  # after this, the phase of the grid cannot be trusted
cdef double BLIND_S = 1.0  # without a good sample, before the heartbeat stops
cdef double AVERAGING_S = 10.0  # of the shares of lost and clipped samples
cdef double CLIPPING_ALARM_SHARE = 0.01
cdef double RATE_TOLERANCE = 0.015
cdef double POLL_S = 0.001  # of the status inputs

FAULTS = ("", "late_read", "fifo_overflow", "bad_crc", "dead_bus", "wrong_rate", "silence", "out_of_step", "chip_reset")


def poll_samples(double rate_hz):
    """How many samples apart the status inputs are read."""
    return max(1, round(rate_hz * POLL_S))


@cython.final
cdef class Scaler(Owner):
    """From codes to primary values. A weight on the code before corrects an input's angle."""

    cdef int n_columns
    cdef int* _inputs  # (n_columns,) of the ADC
    cdef double* _weights  # (n_columns, 2): of this code and of the one before
    cdef double _midpoint  # times the sum of two samples of the fundamental gives the one between them
    cdef bint _turns
    cdef int _n_missed  # since `_previous`, up to 2
    cdef double _previous[MAX_INPUTS]
    cdef int64_t _n_clipped[MAX_INPUTS]

    def __init__(self, inputs, weights, double midpoint):
        if len(inputs) > MAX_INPUTS or not all(0 <= number < MAX_INPUTS for number in inputs):
            raise ValueError(f"there are {MAX_INPUTS} inputs")
        self.n_columns, self._inputs, self._weights = len(inputs), self.ints(inputs), self.doubles(weights)
        self._midpoint, self._n_missed = midpoint, 2
        self._turns = any([before for _, before in weights])

    cdef uint64_t scale(self, const int32_t* codes, int32_t top_code, double* values) noexcept nogil:
        """Fills `values`, and returns a bit for each clipped column."""
        cdef uint64_t clipped = 0
        cdef double code, before
        cdef int column
        for column in range(self.n_columns):
            code, before = codes[self._inputs[column]], self._previous[column]
            if code >= top_code or code < -top_code:
                clipped |= <uint64_t>1 << column
                self._n_clipped[column] += 1
            if self._n_missed == 1:
                before = (before + code) * self._midpoint
            elif self._n_missed and self._turns:
                before = NAN
            values[column] = self._weights[2 * column] * code + self._weights[2 * column + 1] * before
            self._previous[column] = code
        self._n_missed = 0
        return clipped

    cdef void miss(self, double* values) noexcept nogil:
        cdef int column
        self._n_missed = min(self._n_missed + 1, 2)
        for column in range(self.n_columns):
            values[column] = NAN


cdef struct Timing:
    int64_t count
    int64_t total_ns
    int64_t worst_ns


cdef inline void note(Timing* timing, int64_t duration_ns) noexcept nogil:
    timing.count += 1
    timing.total_ns += duration_ns
    timing.worst_ns = max(timing.worst_ns, duration_ns)


cdef inline bint alarming(bint was, double share, double limit) noexcept nogil:
    return share > (limit / 2 if was else limit)


@cython.final
cdef class Acquisition(Owner):
    # Written by the real-time thread; Python only shows them.
    cdef readonly int64_t n_samples
    cdef readonly int64_t n_lost
    cdef readonly int64_t n_restarts
    cdef readonly double loss_share
    cdef readonly bint lossy
    cdef readonly bint clipping
    cdef readonly bint blind
    cdef readonly Fault last_fault
    cdef readonly Timing latency  # from the edge until the loop wakes
    cdef readonly Timing work  # from waking until the contacts are driven
    cdef int64_t _n_faults[<int>N_FAULTS]

    cdef Converter _converter
    cdef Scaler _scaler
    cdef StatusInputs _status
    cdef ContactDriver _contacts
    cdef Engine _engine
    cdef SampleRing _ring
    cdef SampleClock _clock
    cdef int _edge_fd
    cdef double _rate_hz
    cdef double _loss_alarm_share
    cdef int _poll_samples

    cdef uint32_t _stopping
    cdef bint _needs_restart
    cdef int _settling_edges
    cdef int _n_unsettled_wakes
    cdef int _n_bad_reads
    cdef int _until_poll
    cdef int64_t _delivered  # the clock's number for the core's newest sample
    cdef int64_t _last_good  # as counted by n_samples
    cdef int64_t _heard_ns
    cdef int64_t _retry_ns
    cdef double _clipped_share
    cdef double _values[MAX_INPUTS]
    cdef gpio_v2_line_event _edges[EDGE_BATCH]

    def __init__(self, Converter converter not None, int edge_fd, double rate_hz, Scaler scaler not None,
                 StatusInputs status not None, ContactDriver contacts not None, Engine engine,
                 SampleRing ring not None, double loss_alarm_share):
        shape = (scaler.n_columns, status.n_inputs)
        if (ring.n_analog, ring.n_status) != shape or (engine and (engine.n_analog, engine.n_status) != shape):
            raise ValueError("the engine and the ring must have the layout of the board")
        self._converter, self._edge_fd, self._rate_hz, self._scaler = converter, edge_fd, rate_hz, scaler
        self._status, self._contacts, self._engine, self._ring = status, contacts, engine, ring
        self._clock, self._loss_alarm_share = SampleClock(rate_hz), loss_alarm_share
        self._poll_samples = poll_samples(rate_hz)

    def run(self):
        """Until stop(). The converter has been set up."""
        with nogil:
            self._settle()
            while not load_acquire(&self._stopping):
                if self._needs_restart:
                    self._recover()
                else:
                    self._serve()

    def stop(self):
        store_release(&self._stopping, 1)

    def faults(self):
        return {FAULTS[fault]: self._n_faults[fault] for fault in range(1, N_FAULTS)}

    def clipped(self):
        return [self._scaler._n_clipped[column] for column in range(self._scaler.n_columns)]

    def measured_rate_hz(self):
        return 1e9 / self._clock.interval_ns

    cdef int64_t _await_edge(self, int64_t timeout_ns) noexcept nogil:
        """The monotonic time of the newest edge, or 0 when none came."""
        cdef Py_ssize_t n_bytes
        if not wait_readable(self._edge_fd, timeout_ns):
            return 0
        n_bytes = read(self._edge_fd, self._edges, sizeof(self._edges))
        if n_bytes < <Py_ssize_t>sizeof(gpio_v2_line_event):
            sleep_ns(timeout_ns)  # a line that has gone polls as ready, and must not make this thread spin
            return 0
        return self._edges[n_bytes // sizeof(gpio_v2_line_event) - 1].timestamp_ns

    cdef void _serve(self) noexcept nogil:
        cdef int64_t edge_ns = self._await_edge(EDGE_TIMEOUT_NS), woke_ns = monotonic_ns()
        cdef double crystal_edge_ns
        cdef bint settled
        if not edge_ns:
            if woke_ns - self._heard_ns > SILENCE_NS:
                self._count(SILENCE)
            self._pass_time()
            return
        self._heard_ns = woke_ns
        crystal_edge_ns = crystal_ns() - (woke_ns - edge_ns)
        settled = not self._settling_edges
        if self._clock.trusts(crystal_edge_ns):
            self._follow(crystal_edge_ns)
        self._collect(settled)
        self._drive()
        if self.n_samples:
            note(&self.latency, woke_ns - edge_ns)
            note(&self.work, monotonic_ns() - woke_ns)

    cdef void _follow(self, double edge_ns) noexcept nogil:
        if self._settling_edges == SETTLING_EDGES:
            self._clock.anchor(edge_ns)
        elif not self._clock.follow(edge_ns, self._settling_edges > 0) and self._settling_edges:
            self._settling_edges = max(self._settling_edges, AGREEING_EDGES + 1)
        self._settling_edges = max(self._settling_edges - 1, 0)

    cdef void _collect(self, bint settled) noexcept nogil:
        cdef Fault fault = self._converter.collect(self._clock, self._delivered)
        cdef int row, n_rows = self._converter.n_rows
        cdef bint stalled
        if fault < DEAD_BUS and fabs(self._clock.interval_ns / self._clock.period_ns - 1) > RATE_TOLERANCE:
            fault, n_rows = WRONG_RATE, 0
        self._n_bad_reads = self._n_bad_reads + 1 if FIFO_OVERFLOW < fault <= DEAD_BUS else 0
        if not settled:
            self._n_unsettled_wakes = min(self._n_unsettled_wakes + 1, MOST_UNSETTLED_WAKES)
            n_rows = 0
            if fault <= FIFO_OVERFLOW:
                fault = LATE_READ if self._n_unsettled_wakes == MOST_UNSETTLED_WAKES else NO_FAULT
        elif self._converter.newest - self._clock.edge_index > MOST_COASTING:
            fault, n_rows, self._needs_restart = max(fault, LATE_READ), 0, True
        self._count(fault)
        self._poll()
        stalled = self.n_samples > 0 and self._converter.newest - self._delivered > STALL_S * self._rate_hz
        self._needs_restart |= stalled or self._n_bad_reads >= MOST_BAD_READS
        self._lose_through(self._converter.newest - n_rows)
        for row in range(n_rows):
            self._delivered += 1
            self._step(self._scaler.scale(self._converter.codes[row], self._converter.top_code, self._values))

    cdef void _count(self, Fault fault) noexcept nogil:
        if fault:
            self._n_faults[<int>fault] += 1
            self.last_fault = fault
            self._needs_restart |= fault >= SILENCE

    cdef void _recover(self) noexcept nogil:
        if monotonic_ns() < self._retry_ns:
            sleep_ns(EDGE_TIMEOUT_NS)
        else:
            self._retry_ns = monotonic_ns() + RETRY_NS
            self.n_restarts += 1
            if self._converter.restart():
                self._settle()
        self._pass_time()

    cdef void _settle(self) noexcept nogil:
        self._await_edge(0)  # those from before the restart have another phase
        self._needs_restart, self._settling_edges, self._n_bad_reads = False, SETTLING_EDGES, 0
        self._n_unsettled_wakes, self._heard_ns = 0, monotonic_ns()

    cdef void _pass_time(self) noexcept nogil:
        """Timers, inputs and contacts go on while there are no samples."""
        self._poll()
        self._lose_through(self._clock.certain())
        self._drive()

    cdef void _lose_through(self, int64_t index) noexcept nogil:
        while self._delivered < index and not load_acquire(&self._stopping):
            self._delivered += 1
            # The core starts at the first settled sample, unless a fault comes first.
            if self.n_samples or self.last_fault:
                self._scaler.miss(self._values)
                self._step(0)

    cdef void _step(self, uint64_t clipped) noexcept nogil:
        cdef bint lost = isnan(self._values[0])
        cdef double smoothing = 1 / (AVERAGING_S * self._rate_hz)
        self._until_poll -= 1
        if self._engine is not None:
            self._engine.step(self._values, self._status.states, clipped)
        self._ring.push(self._values, self._status.states)
        self.n_samples += 1
        self.n_lost += lost
        if not lost:
            self._last_good = self.n_samples
        # The floor keeps the shares out of the denormal range, where arithmetic is slow.
        self.loss_share += smoothing * (lost + 1e-12 - self.loss_share)
        self._clipped_share += smoothing * ((clipped != 0) + 1e-12 - self._clipped_share)

    cdef void _poll(self) noexcept nogil:
        # Once a wake at most: readings taken while catching up would all be of one instant.
        if self._until_poll <= 0:
            self._until_poll = self._poll_samples
            self._status.poll()

    cdef void _drive(self) noexcept nogil:
        cdef uint64_t contacts = self._engine.contacts if self._engine is not None else 0
        self.lossy = alarming(self.lossy, self.loss_share, self._loss_alarm_share)
        self.clipping = alarming(self.clipping, self._clipped_share, CLIPPING_ALARM_SHARE)
        self.blind = self.n_samples - self._last_good > BLIND_S * self._rate_hz
        if self.lossy or self.clipping or self._status.failing:
            contacts |= self._contacts.alarm_mask
        self._contacts.drive(contacts, self._last_good > 0 and not self.blind)
