"""Lines up Sampled Values streams by sample count, into rows with NaN wherever a sample cannot be trusted."""

cimport cython
from libc.math cimport NAN, floor
from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcmp, memcpy

from caprelay.drivers.frames cimport BYTES_PER_VALUE, big16, big32, find_asdus, is_simulated, take_asdu

# The quality word of the 9-2LE guideline, least significant bit first.
cdef enum:
    VALIDITY = 0x0003
    QUESTIONABLE = 0x0003
    CLIPPING = 0x000C  # overflow, outOfRange
    FAULTS = 0x15F0  # badReference, oscillatory, failure, oldData, inconsistent, substituted, operatorBlocked
    TEST = 0x0800
    GLOBAL_CLOCK = 2

MAX_STREAMS = STREAM_CAPACITY


cdef inline bint _usable(uint32_t quality, bint test_mode) noexcept nogil:
    if quality & FAULTS or (quality & TEST and not test_mode):
        return False
    # Clipping comes with the heaviest faults, and dropping those samples would blind the relay to them.
    return not quality & VALIDITY or (quality & VALIDITY == QUESTIONABLE and quality & CLIPPING)


@cython.final
cdef class Aligner(Owner):
    def __init__(self, streams, columns, int rate_hz, double wait_s, double timeout_s, bint test_mode,
                 bint need_synch):
        cdef Stream* stream
        cdef bytes sv_id
        cdef int ring = 16
        if not 0 < len(streams) <= STREAM_CAPACITY or any(len(each[0]) > ID_CAPACITY for each in streams):
            raise ValueError("too many streams, or too long an svID")
        places = []
        for sv_id, n_values in streams:
            stream = &self._streams[self._n_streams]
            memcpy(stream.id, <const char*>sv_id, len(sv_id))
            stream.id_size, stream.n_values, stream.first_column = len(sv_id), n_values, len(places)
            for column, (owner, place, _) in enumerate(columns):
                if owner == self._n_streams:
                    places.append((column, place))
                    stream.least_values = max(stream.least_values, place + 1)
            stream.end_column = len(places)
            self._n_streams += 1
        self.n_columns, self._places = len(columns), self.ints(places)
        self._scales = self.doubles([each[2] for each in columns])
        self._rate_hz, self._wait_samples = rate_hz, max(1, round(wait_s * rate_hz))
        self._timeout_ns, self._timeout_samples = round(timeout_s * 1e9), round(timeout_s * rate_hz)
        self._test_mode, self._need_synch = test_mode, need_synch and len(streams) > 1
        while ring <= self._wait_samples + 1:
            ring *= 2
        self._mask = ring - 1
        self._values = self.doubles(ring * self.n_columns)
        self._clipped = <uint64_t*>self.structs(ring * self._n_streams, sizeof(uint64_t))
        self._present, self._synch = self.ints(ring), self.ints(ring * self._n_streams)
        self._stream, self._newest, self._newest_ns = -1, -1, -1

    cdef void load(self, Span payload, uint64_t source_mac, int64_t now_ns) noexcept nogil:
        if not find_asdus(payload, &self._asdus):
            self._asdus.size = 0
            self.malformed += 1
            return
        self._sender, self._simulated = source_mac << 16 | big16(payload.data), is_simulated(payload)
        self._now_ns = now_ns

    cdef void idle(self, int64_t now_ns) noexcept nogil:
        if self._newest_ns < 0:
            self._newest_ns = self._placed_ns = now_ns
        cdef int64_t overdue_ns = now_ns - self._newest_ns - self._timeout_ns
        if overdue_ns > 0:
            self._release = max(self._release, self._newest + 1 + <int64_t>(overdue_ns * 1e-9 * self._rate_hz))

    cdef const double* pull(self) noexcept nogil:
        cdef int whole = (1 << self._n_streams) - 1, found
        while self.n_rows >= self._release and self._present[self.n_rows & self._mask] != whole:
            if self._stream >= 0:
                self._place()
            elif not self._asdus.size:
                return NULL
            elif take_asdu(&self._asdus, &self._asdu):
                found = self._subscribed()
                if found >= 0 and self._admit(&self._streams[found]) and self._locate(&self._streams[found]):
                    self._stream = found
            else:
                self._asdus.size = 0
                self.malformed += 1
        return self._give()

    cdef inline int _subscribed(self) noexcept nogil:
        cdef Span sv_id = self._asdu.sv_id
        cdef int s
        for _ in range(self._n_streams):
            s = self._likely_stream
            self._likely_stream = s + 1 if s + 1 < self._n_streams else 0
            if self._streams[s].id_size == sv_id.size and not memcmp(self._streams[s].id, sv_id.data, sv_id.size):
                return s
        return -1

    cdef inline bint _admit(self, Stream* stream) noexcept nogil:
        """Whether the sample comes from the right device, in the right form."""
        cdef int n_values = self._asdu.values.size // BYTES_PER_VALUE
        if self._simulated and not self._test_mode:
            stream.tally.simulated += 1
            return False
        # IEC 61850-7-1, 7.8.2: once a test set has taken a stream over, the real one stays ignored.
        if stream.simulated and not self._simulated:
            return False
        if self._simulated != stream.simulated:
            stream.simulated, stream.sender = True, 0
        if stream.sender and stream.sender != self._sender and self._now_ns - stream.heard_ns < self._timeout_ns:
            stream.tally.other_sender += 1
            return False
        stream.sender, stream.heard_ns = self._sender, self._now_ns
        if n_values < stream.least_values or stream.n_values not in (0, n_values):
            stream.tally.wrong_data_set += 1
            return False
        if self._need_synch and not self._asdu.synch:
            stream.tally.unsynchronised += 1
            return False
        if self._asdu.count >= self._rate_hz:
            stream.tally.out_of_step += 1
            return False
        return True

    cdef inline bint _locate(self, Stream* stream) noexcept nogil:
        """Find the sample's row. The count gives its place in a second, and the clock which second."""
        cdef int64_t silence_ns = self._now_ns - self._newest_ns, ahead = self._asdu.count - self._newest_count
        cdef double elapsed = silence_ns * 1e-9 * self._rate_hz if silence_ns >= self._timeout_ns else 0.0
        cdef bint astray, follow
        if not self._anchored:
            self._anchored, self._row, self.first_ns = True, self.n_rows, self._now_ns
        else:
            if elapsed or not 0 <= ahead <= 1:
                ahead += self._rate_hz * <int64_t>floor((elapsed - ahead) / self._rate_hz + 0.5)
            self._row = self._newest + ahead
            # One stream with a wild count must not drag the others along, or make all their samples late.
            astray = ahead > <int64_t>elapsed + self._timeout_samples or ahead < -self._timeout_samples
            if astray or self._row < self.n_rows:
                self._refused += 1
                follow = (self._now_ns - self._placed_ns >= self._timeout_ns
                          or self._refused > self._timeout_samples * self._n_streams)
                if not follow:
                    if astray:
                        stream.tally.out_of_step += 1
                    elif self._row <= self._newest - self._wait_samples:
                        stream.tally.late += 1
                    else:
                        stream.tally.duplicate += 1
                    return False
                # The waveform is not continuous across the jump, so it must look like a gap.
                self._row = max(self.n_rows, self._newest + 1) + self._timeout_samples
                self._release = self._row
                self.restarts += 1
        if self._row > self._newest:
            self._newest, self._newest_count, self._newest_ns = self._row, self._asdu.count, self._now_ns
            self._release = max(self._release, self._row - self._wait_samples + 1)
        self._placed_ns, self._refused = self._now_ns, 0
        return True

    cdef inline void _place(self) noexcept nogil:
        cdef Stream* stream = &self._streams[self._stream]
        cdef int slot = self._row & self._mask, s = self._stream, k, column
        cdef double* row = &self._values[slot * self.n_columns]
        cdef const uint8_t* values = self._asdu.values.data
        cdef const uint8_t* pair
        cdef uint32_t quality
        cdef uint64_t clipped = 0
        cdef bint spoilt = False
        self._stream = -1
        if self._present[slot] >> s & 1:
            stream.tally.duplicate += 1
            return
        self._present[slot] |= 1 << s
        self._synch[slot * self._n_streams + s] = self._asdu.synch
        for k in range(stream.first_column, stream.end_column):
            column, pair = self._places[2 * k], values + BYTES_PER_VALUE * self._places[2 * k + 1]
            row[column] = <int32_t>big32(pair) * self._scales[column]
            quality = big32(pair + 4)
            if not quality:
                continue
            if quality & CLIPPING and column < 64:
                clipped |= <uint64_t>1 << column
            if not _usable(quality, self._test_mode):
                row[column], spoilt = NAN, True
        self._clipped[slot * self._n_streams + s] = clipped
        stream.tally.received += 1
        stream.tally.bad_quality += spoilt

    cdef const double* _give(self) noexcept nogil:
        cdef int slot = self.n_rows & self._mask, clock = 0, s, k
        cdef double* row = &self._values[slot * self.n_columns]
        cdef const int* synch = &self._synch[slot * self._n_streams]
        cdef Stream* stream
        cdef bint usable
        # Equal counts are the same instant only on the same clock.
        for s in range(self._n_streams):
            if self._present[slot] >> s & 1 and (not clock or synch[s] == GLOBAL_CLOCK):
                clock = synch[s]
        self.clipped = 0
        for s in range(self._n_streams):
            stream, usable = &self._streams[s], self._present[slot] >> s & 1
            stream.tally.lost += not usable
            if usable and self._need_synch and synch[s] != clock:
                stream.tally.unsynchronised += 1
                usable = False
            if usable:
                self.clipped |= self._clipped[slot * self._n_streams + s]
                continue
            for k in range(stream.first_column, stream.end_column):
                row[self._places[2 * k]] = NAN
        self._present[slot] = 0
        self.n_rows += 1
        return row

    def tallies(self):
        """The counters of each stream."""
        return [self._streams[s].tally for s in range(self._n_streams)]

    def finish(self):
        """No more frames will come: the rows that still wait fall due."""
        self._release = max(self._release, self._newest + 1)
