"""The real-time thread of a relay on the process bus: socket, aligner, engine, contacts."""

cimport cython
from libc.math cimport isnan
from libc.stdint cimport int64_t, uint8_t, uint32_t

from caprelay.drivers.aligner cimport Aligner
from caprelay.core.atomic cimport load_acquire, store_release
from caprelay.drivers.contact_driver cimport ContactDriver
from caprelay.core.engine cimport Engine
from caprelay.drivers.frames cimport ETHERTYPE_SV, Span, after, big16, mac_number, skip_tags
from caprelay.drivers.linux cimport monotonic_ns, wait_readable
from caprelay.core.sample_ring cimport SampleRing


cdef extern from "packet.h" nogil:
    int stamp_frames(int fd)
    int receive_frame(int fd, uint8_t* frame, int capacity, int64_t* age_ns)


cdef enum:
    LONGEST_FRAME = 2048
    IDLE_NS = 2_000_000  # how often a silent bus is looked at


@cython.final
cdef class Receiver:
    cdef int _fd
    cdef Aligner _aligner
    cdef Engine _engine
    cdef SampleRing _ring
    cdef ContactDriver _contacts
    cdef int64_t _timeout_samples
    cdef int64_t _broken_rows  # in a row, with some channel lost
    cdef uint32_t _stopping

    def __init__(self, int fd, Aligner aligner not None, Engine engine not None, SampleRing ring not None,
                 ContactDriver contacts, int64_t timeout_samples):
        if engine.n_analog != aligner.n_columns or engine.n_status:
            raise ValueError("the engine was built for another layout")
        if stamp_frames(fd):
            raise ValueError("not a socket")
        self._fd, self._aligner, self._engine, self._ring, self._contacts = fd, aligner, engine, ring, contacts
        self._timeout_samples = timeout_samples

    cdef void _feed(self) noexcept nogil:
        cdef const double* row = self._aligner.pull()
        cdef double total
        cdef int column
        cdef bint healthy
        while row:
            self._engine.step(row, NULL, self._aligner.clipped)
            total = 0.0
            for column in range(self._aligner.n_columns):
                total += row[column]
            self._broken_rows = self._broken_rows + 1 if isnan(total) else 0
            if self._contacts is not None:
                healthy = self._broken_rows < self._timeout_samples
                self._contacts.drive(self._engine.contacts | (0 if healthy else self._contacts.alarm_mask), healthy)
            self._ring.push(row, NULL)
            row = self._aligner.pull()

    def run(self):
        """Until stop() is called from another thread."""
        cdef uint8_t frame[LONGEST_FRAME]
        cdef int64_t age_ns, arrived_ns
        cdef int size
        cdef Span payload
        with nogil:
            while not load_acquire(&self._stopping):
                # The clock is read first: if this thread is held up here, that is no silence on the bus.
                arrived_ns = monotonic_ns()
                size = receive_frame(self._fd, frame, LONGEST_FRAME, &age_ns)
                if size >= 0:
                    arrived_ns = max(0, arrived_ns - age_ns)
                self._aligner.idle(arrived_ns)
                self._feed()
                if size < 0:
                    wait_readable(self._fd, IDLE_NS)
                elif size >= 14:
                    payload = after(Span(&frame[0], size), 14)
                    if skip_tags(&payload, big16(frame + 12)) == ETHERTYPE_SV:
                        self._aligner.load(payload, mac_number(frame + 6), arrived_ns)
                        self._feed()

    def stop(self):
        store_release(&self._stopping, 1)
