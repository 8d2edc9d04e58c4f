"""The real-time loop of an SPI converter: wait for the edge, read the frame, run the core, drive the contacts."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t
from posix.unistd cimport read

from caprelay.core.atomic cimport load_acquire
from caprelay.drivers.converter cimport (
    DEAD_BUS, FIFO_OVERFLOW, LATE_READ, NO_FAULT, SILENCE, WRONG_RATE, Converter, Fault, SampleClock,
)
from caprelay.drivers.feed cimport Feed, note
from caprelay.drivers.linux cimport crystal_ns, gpio_v2_line_event, monotonic_ns, sleep_ns, wait_readable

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
cdef double RATE_TOLERANCE = 0.015
cdef double MOST_SCATTER = 1.0 / 16  # of a period; beyond it, the edges say nothing of the oscillator
# Stamps that are late at random fall on any grid about a third of the time.
cdef double ON_GRID_TO_KEEP = 0.45, ON_GRID_TO_BELIEVE = 0.55


@cython.final
cdef class Acquisition(Feed):
    cdef Converter _converter
    cdef SampleClock _clock
    cdef int _edge_fd
    cdef bint _needs_restart
    cdef int _settling_edges
    cdef int _n_unsettled_wakes
    cdef int _n_bad_reads
    cdef bint _started
    cdef int64_t _delivered  # the clock's number for the newest conversion that was passed on
    cdef int64_t _heard_ns
    cdef int64_t _retry_ns
    cdef gpio_v2_line_event _edges[EDGE_BATCH]

    def __init__(self, Converter converter not None, int edge_fd, *feed):
        Feed.__init__(self, *feed)
        self._converter, self._edge_fd, self._clock = converter, edge_fd, SampleClock(self.rate_hz)

    def run(self):
        """Until stop(). The converter has been set up."""
        with nogil:
            self._settle()
            while not load_acquire(&self.stopping):
                if self._needs_restart:
                    self._recover()
                else:
                    self._serve()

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
        cdef bint settled = not self._settling_edges
        if not edge_ns:
            if woke_ns - self._heard_ns > SILENCE_NS:
                self.count(SILENCE)
                self._needs_restart = True
            self._pass_time()
            return
        self._heard_ns = woke_ns
        crystal_edge_ns = crystal_ns() - (woke_ns - edge_ns)
        if self._clock.trusts(crystal_edge_ns):
            self._follow(crystal_edge_ns)
        self._collect(settled)
        self.drive()
        if self._started:
            note(&self.latency, woke_ns - edge_ns)
            note(&self.work, monotonic_ns() - woke_ns)

    cdef void _follow(self, double edge_ns) noexcept nogil:
        cdef bint settling = self._settling_edges > 0
        if self._settling_edges == SETTLING_EDGES:
            self._clock.anchor(edge_ns)
        elif not self._clock.follow(edge_ns, settling) and settling:
            self._settling_edges = max(self._settling_edges, AGREEING_EDGES + 1)
        self._settling_edges = max(self._settling_edges - 1, 0)
        if self._clock.on_grid_share < (ON_GRID_TO_BELIEVE if settling else ON_GRID_TO_KEEP):
            self._settling_edges = max(self._settling_edges, 1)
            if not settling:
                self.count(LATE_READ)

    cdef bint _is_off_rate(self) noexcept nogil:
        return (fabs(self._clock.interval_ns / self._clock.period_ns - 1) > RATE_TOLERANCE
                and self._clock.scatter_ns < MOST_SCATTER * self._clock.period_ns)

    cdef void _collect(self, bint settled) noexcept nogil:
        cdef Fault fault = self._converter.collect(self._clock, self._delivered)
        cdef int row, n_rows = self._converter.n_rows
        cdef bint stalled = self._started and self._converter.newest - self._delivered > STALL_S * self.rate_hz
        self._n_bad_reads = self._n_bad_reads + 1 if FIFO_OVERFLOW < fault <= DEAD_BUS else 0
        if fault < DEAD_BUS and self._is_off_rate():
            fault, n_rows = WRONG_RATE, 0
        elif not settled:
            self._n_unsettled_wakes = min(self._n_unsettled_wakes + 1, MOST_UNSETTLED_WAKES)
            n_rows = 0
            if fault <= FIFO_OVERFLOW:
                fault = LATE_READ if self._n_unsettled_wakes == MOST_UNSETTLED_WAKES else NO_FAULT
        elif self._converter.newest - self._clock.edge_index > MOST_COASTING:
            fault, n_rows, self._needs_restart = max(fault, LATE_READ), 0, True
        self.count(fault)
        self.poll()
        self._needs_restart |= stalled or fault >= SILENCE or self._n_bad_reads >= MOST_BAD_READS
        self._lose_through(self._converter.newest - n_rows)
        for row in range(n_rows):
            self._delivered += 1
            self._started = True
            self.step(self._converter.codes[row], self._converter.top_code)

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
        self.poll()
        self._lose_through(self._clock.certain())
        self.drive()

    cdef void _lose_through(self, int64_t index) noexcept nogil:
        # The core starts at the first settled sample, unless a fault comes first.
        self._started |= self.last_fault != NO_FAULT
        while self._delivered < index and not load_acquire(&self.stopping):
            self._delivered += 1
            if self._started:
                self.step(NULL, self._converter.top_code)
