"""Publishes the relay's contacts as one GOOSE control block (IEC 61850-8-1, 18.1 and annex A).

It has its own thread, without the GIL, so that it keeps repeating when the samples stop.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from caprelay.core.atomic cimport load_acquire, store_release
from caprelay.core.engine cimport Engine
from caprelay.drivers.frames cimport Span
from caprelay.drivers.linux cimport monotonic_ns, sleep_ns
from caprelay.core.measurement cimport Measurement


cdef extern from "packet.h" nogil:
    int64_t utc_ns()
    bint send_frame(int fd, const uint8_t* frame, int size)


cdef enum:
    FRAME_CAPACITY = 1518
    LONGEST_TEXT = 129
    MOST_CONTACTS = 64
    LOOK_NS = 500_000  # a quarter of the core's tick
    STALL_NS = 500_000_000
    LIVES = 3  # timeAllowedToLive, in waits for the next repetition
    # Quality, as the two octets of its bit string
    GOOD = 0
    INVALID = 0x4000
    QUESTIONABLE = 0xC000
    TEST = 0x0010
    # TimeQuality
    CLOCK_NOT_SYNCHRONIZED = 0x20
    UNSPECIFIED_ACCURACY = 0x1F


cdef bint _has_every_channel(Measurement measurement) noexcept nogil:
    cdef int channel
    for channel in range(measurement.n_channels):
        if measurement.unusable_samples[channel]:
            return False
    return True


@cython.final
cdef class Publisher:
    cdef readonly uint32_t st_num
    cdef readonly uint32_t n_sent
    cdef readonly bint failing  # the last frame could not be sent
    cdef public bint clock_synchronised  # another thread keeps it up to date

    cdef tuple _texts  # owns the four spans
    cdef Span _header  # Ethernet, up to and with the APPID
    cdef Span _control_block
    cdef Span _data_set
    cdef Span _go_id
    cdef uint32_t _conf_rev
    cdef int _n_contacts
    cdef int64_t _min_ns
    cdef int64_t _max_ns
    cdef bint _test_mode

    cdef uint32_t _sq_num
    cdef uint64_t _contacts
    cdef int _validity
    cdef int64_t _changed_utc_ns
    cdef int _time_quality  # of that moment
    cdef int64_t _wait_ns
    cdef int64_t _due_ns
    cdef uint32_t _stopping
    # BER puts a length before its content, so the frame is written from its end.
    cdef uint8_t _frame[FRAME_CAPACITY]
    cdef int _start

    def __init__(self, bytes header not None, bytes control_block not None, bytes data_set not None,
                 bytes go_id not None, uint32_t conf_rev, double min_time_s, double max_time_s, bint test_mode):
        if len(header) > 20 or max(len(control_block), len(data_set), len(go_id)) > LONGEST_TEXT:
            raise ValueError("the header or a name is too long")
        self._texts = header, control_block, data_set, go_id
        self._header, self._control_block = Span(header, len(header)), Span(control_block, len(control_block))
        self._data_set, self._go_id = Span(data_set, len(data_set)), Span(go_id, len(go_id))
        self._conf_rev, self._test_mode = conf_rev, test_mode
        self._min_ns, self._max_ns = round(min_time_s * 1e9), round(max_time_s * 1e9)

    cdef void _put(self, uint64_t value, int n_bytes) noexcept nogil:
        for _ in range(n_bytes):
            self._start -= 1
            self._frame[self._start] = value & 0xFF
            value >>= 8

    cdef void _put_head(self, int tag, int size) noexcept nogil:
        if size < 0x80:
            self._put(tag << 8 | size, 2)
        elif size < 0x100:
            self._put(tag << 16 | 0x8100 | size, 3)
        else:
            self._put(<uint64_t>tag << 24 | 0x820000 | size, 4)

    cdef void _put_number(self, int tag, uint64_t value) noexcept nogil:
        cdef int n_bytes = 1
        while value >> (8 * n_bytes - 1):
            n_bytes += 1
        self._put(value, n_bytes)
        self._put_head(tag, n_bytes)

    cdef void _put_bytes(self, int tag, Span text) noexcept nogil:
        self._start -= text.size
        memcpy(&self._frame[self._start], text.data, text.size)
        if tag:
            self._put_head(tag, text.size)

    cdef void _compose(self) noexcept nogil:
        cdef int k, validity
        cdef uint64_t seconds = self._changed_utc_ns // 1_000_000_000
        cdef uint64_t fraction = (<uint64_t>(self._changed_utc_ns % 1_000_000_000) << 24) // 1_000_000_000
        self._start = FRAME_CAPACITY
        for k in reversed(range(self._n_contacts)):
            # A lost channel may hide a fault, but takes nothing from a trip that has been decided.
            validity = GOOD if self._validity == QUESTIONABLE and self._contacts >> k & 1 else self._validity
            self._put(0x030000 | validity | (TEST if self._test_mode else 0), 3)
            self._put_head(0x84, 3)
            self._put_number(0x83, self._contacts >> k & 1)
        self._put_head(0xAB, FRAME_CAPACITY - self._start)
        self._put_number(0x8A, 2 * self._n_contacts)
        self._put_number(0x89, 0)  # ndsCom
        self._put_number(0x88, self._conf_rev)
        self._put_number(0x87, 0)  # simulation: only a test set says that
        self._put_number(0x86, self._sq_num)
        self._put_number(0x85, self.st_num)
        self._put(seconds << 32 | fraction << 8 | self._time_quality, 8)
        self._put_head(0x84, 8)
        self._put_bytes(0x83, self._go_id)
        self._put_bytes(0x82, self._data_set)
        self._put_number(0x81, LIVES * self._wait_ns // 1_000_000)
        self._put_bytes(0x80, self._control_block)
        self._put_head(0x61, FRAME_CAPACITY - self._start)
        self._put(<uint64_t>(FRAME_CAPACITY - self._start + 8) << 32, 6)  # Length, and two reserved words
        self._put_bytes(0, self._header)

    cdef void _send(self, int fd) noexcept nogil:
        self._compose()
        self.failing = not send_frame(fd, &self._frame[self._start], FRAME_CAPACITY - self._start)
        self.n_sent += not self.failing
        self._due_ns = monotonic_ns() + self._wait_ns
        # Both counters roll over to 1.
        self._sq_num = max(1U, <uint32_t>(self._sq_num + 1))
        self._wait_ns = min(2 * self._wait_ns, self._max_ns)

    cdef void _change(self, int fd, uint64_t contacts, int validity) noexcept nogil:
        self._contacts, self._validity, self._changed_utc_ns = contacts, validity, utc_ns()
        self._time_quality = UNSPECIFIED_ACCURACY | (0 if self.clock_synchronised else CLOCK_NOT_SYNCHRONIZED)
        self.st_num, self._sq_num, self._wait_ns = max(1U, <uint32_t>(self.st_num + 1)), 0, self._min_ns
        self._send(fd)

    def run(self, int fd, Engine engine not None, int n_contacts, uint64_t held):
        """Until stop() is called from another thread. The last message releases all, and is marked invalid.

        The contacts whose bits are set in `held` go out as released.
        """
        cdef int64_t now_ns, moved_ns = monotonic_ns() - STALL_NS, seen_index = 0
        cdef uint64_t contacts = 0
        cdef int64_t whole_ns = monotonic_ns()
        cdef int validity
        if not 0 <= n_contacts <= MOST_CONTACTS:
            raise ValueError("too many contacts")
        self._n_contacts = n_contacts
        with nogil:
            self._change(fd, 0, INVALID)
            while not load_acquire(&self._stopping):
                engine.read_contacts(&contacts)
                now_ns, contacts = monotonic_ns(), contacts & ~held
                if engine._n_steps != seen_index:
                    seen_index, moved_ns = engine._n_steps, now_ns
                if _has_every_channel((<Engine>engine._in_force).context.measurement):
                    whole_ns = now_ns
                validity = QUESTIONABLE if now_ns - whole_ns >= STALL_NS else GOOD
                if now_ns - moved_ns >= STALL_NS:
                    validity = INVALID
                if contacts != self._contacts or validity != self._validity:
                    self._change(fd, contacts, validity)
                elif now_ns >= self._due_ns:
                    self._send(fd)
                sleep_ns(LOOK_NS)
            self._change(fd, 0, INVALID)
            store_release(&self._stopping, 0)

    def stop(self):
        store_release(&self._stopping, 1)
