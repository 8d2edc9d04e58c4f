cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t

from caprelay.drivers.frames cimport Asdu, Span
from caprelay.core.memory cimport Owner

cdef enum:
    STREAM_CAPACITY = 30  # one bit each in an int
    ID_CAPACITY = 129  # a VisibleString129


cdef struct Tally:
    int64_t received  # samples placed in a row
    int64_t lost  # rows that left without this stream
    int64_t duplicate
    int64_t late
    int64_t out_of_step  # its count is far from the other streams', or from the set rate
    int64_t bad_quality
    int64_t unsynchronised
    int64_t simulated  # ignored, because test mode is off
    int64_t other_sender  # ignored, because another device already sends this svID
    int64_t wrong_data_set


cdef struct Stream:
    uint8_t id[ID_CAPACITY]
    int id_size
    int n_values  # that its data set must have; 0 for any number that is enough
    int least_values
    int first_column  # its share of the aligner's _places
    int end_column
    uint64_t sender  # source address and APPID
    int64_t heard_ns
    bint simulated  # a simulated frame has been taken, so real ones no longer are
    Tally tally


@cython.final
cdef class Aligner(Owner):
    cdef readonly int n_columns
    cdef readonly int64_t n_rows  # given out so far
    cdef readonly int64_t first_ns  # when the first row's frame arrived
    cdef readonly int64_t malformed  # frames
    cdef readonly int64_t restarts  # times that the count jumped and was followed
    cdef readonly uint64_t clipped  # of the row last given out: bit k for column k

    cdef Stream _streams[STREAM_CAPACITY]
    cdef int _n_streams
    cdef int* _places  # (n_columns, 2), sorted by stream: column, place in the data set
    cdef double* _scales  # (n_columns,) V or A per count
    cdef int _rate_hz
    cdef int _wait_samples
    cdef int64_t _timeout_ns
    cdef int64_t _timeout_samples
    cdef bint _test_mode
    cdef bint _need_synch

    cdef int _mask  # ring length - 1
    cdef double* _values  # (ring, n_columns)
    cdef int* _present  # (ring,) a bit for each stream
    cdef int* _synch  # (ring, n_streams)
    cdef uint64_t* _clipped  # (ring, n_streams), as `clipped`
    cdef int64_t _release  # rows before this one leave, whole or not

    cdef bint _anchored
    cdef int64_t _newest  # the highest row with a sample,
    cdef int _newest_count  # its smpCnt,
    cdef int64_t _newest_ns  # and when it arrived
    cdef int64_t _placed_ns  # when any sample was last placed
    cdef int64_t _refused  # samples since then

    cdef Span _asdus  # what is left of the frame in hand
    cdef uint64_t _sender
    cdef bint _simulated
    cdef int64_t _now_ns
    cdef Asdu _asdu
    cdef int _stream  # of _asdu while it waits for room in the ring, else -1
    cdef int64_t _row
    cdef int _likely_stream  # the one after the last, since senders take turns

    # Hand over a frame, from its APPID on. It must stay in place until pull() has returned NULL.
    cdef void load(self, Span payload, uint64_t source_mac, int64_t now_ns) noexcept nogil
    # No frame has come: once the time-out has passed, rows of lost samples fall due by the clock.
    cdef void idle(self, int64_t now_ns) noexcept nogil
    # The next row, NaN where lost, or NULL when none is due. It is valid until the next call.
    cdef const double* pull(self) noexcept nogil

    cdef inline int _subscribed(self) noexcept nogil
    cdef inline bint _admit(self, Stream* stream) noexcept nogil
    cdef inline bint _locate(self, Stream* stream) noexcept nogil
    cdef inline void _place(self) noexcept nogil
    cdef const double* _give(self) noexcept nogil
