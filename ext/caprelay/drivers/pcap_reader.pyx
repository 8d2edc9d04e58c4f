"""Walks pcap and pcapng files (IETF draft-ietf-opsawg-pcap and -pcapng), a piece at a time."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcmp, memcpy

import numpy as np

from caprelay.drivers.aligner cimport Aligner
from caprelay.drivers.frames cimport (
    BYTES_PER_VALUE, ETHERTYPE_GOOSE, ETHERTYPE_SV, Asdu, Span, after, big16, big32, find_asdus, is_simulated,
    mac_number, skip_tags, take_asdu,
)

cdef enum:
    LINK_ETHERNET = 1
    LINK_COOKED = 113  # what `tcpdump -i any` writes
    LINK_COOKED_2 = 276
    SECTION_BLOCK = 0x0A0D0D0A
    INTERFACE_BLOCK = 1
    SIMPLE_PACKET_BLOCK = 3
    ENHANCED_PACKET_BLOCK = 6
    TIME_RESOLUTION_OPTION = 9
    LONGEST_RECORD = 1 << 24
    MOST_INTERFACES = 1024
    MOST_STREAMS = 128
    # The columns of a frame table
    TIME_NS = 0
    ETHERTYPE = 1
    OFFSET = 2
    SIZE = 3
    SOURCE_MAC = 4
    DESTINATION_MAC = 5  # -1 where the capture does not keep it
    N_COLUMNS = 6

cdef double LATEST_NS = 4e18  # the year 2096; any sum of two times still fits in 64 bits


@cython.final
cdef class Scanner:
    """Finds the GOOSE and Sampled Values frames in consecutive pieces of one file."""

    cdef readonly int64_t n_packets
    cdef readonly int64_t position  # in the file, of the next record
    cdef bint _pcapng
    cdef bint _little
    cdef int _n_interfaces
    cdef int _links[MOST_INTERFACES]
    cdef double _tick_ns[MOST_INTERFACES]
    cdef int64_t _time_ns
    cdef const uint8_t* _piece
    cdef int64_t[:, ::1] _frames
    cdef int _n_frames

    def scan(self, bytes piece):
        """A table of frames, and how many bytes were used. Raises ValueError at a damaged record."""
        cdef Span rest = Span(piece, len(piece))
        cdef int used = 1
        frames = np.empty((len(piece) // 28 + 1, N_COLUMNS), np.int64)
        self._piece, self._frames, self._n_frames = rest.data, frames, 0
        while used:
            if not self.position:
                self._pcapng = rest.size >= 4 and big32(rest.data) == SECTION_BLOCK
            used = self._block(rest) if self._pcapng else self._record(rest) if self.position else self._header(rest)
            rest = after(rest, used)
            self.position += used
        return frames[: self._n_frames], len(piece) - rest.size

    cdef inline uint32_t _half(self, const uint8_t* at) noexcept:
        return at[1] << 8 | at[0] if self._little else big16(at)

    cdef inline uint32_t _word(self, const uint8_t* at) noexcept:
        return <uint32_t>at[3] << 24 | at[2] << 16 | at[1] << 8 | at[0] if self._little else big32(at)

    cdef int _header(self, Span rest) except -1:
        if rest.size < 24:
            return 0
        self._little = rest.data[0] != 0xA1
        self._tick_ns[0] = 1 if self._word(rest.data) == 0xA1B23C4DU else 1000
        self._links[0] = self._word(rest.data + 20) & 0xFFFF
        return 24

    cdef inline int _record(self, Span rest) except -1:
        if rest.size < 16:
            return 0
        cdef uint32_t size = self._word(rest.data + 8)
        if size > LONGEST_RECORD:
            raise ValueError(f"a packet claims {size} bytes")
        if rest.size < 16 + <int>size:
            return 0
        self._time_ns = <int64_t>self._word(rest.data) * 1_000_000_000
        self._time_ns += <int64_t>(self._word(rest.data + 4) * self._tick_ns[0])
        self._packet(Span(rest.data + 16, size), self._links[0])
        return 16 + size

    cdef int _block(self, Span rest) except -1:
        if rest.size < 12:
            return 0
        if big32(rest.data) == SECTION_BLOCK:
            self._little, self._n_interfaces = rest.data[8] != 0x1A, 0
        cdef uint32_t kind = self._word(rest.data), size = self._word(rest.data + 4), interface
        if size < 12 or size % 4 or size > LONGEST_RECORD:
            raise ValueError(f"a block claims {size} bytes")
        if rest.size < <int>size:
            return 0
        cdef Span body = Span(rest.data + 8, size - 12)
        cdef double ticks
        if kind == INTERFACE_BLOCK:
            self._interface(body)
        elif kind == SIMPLE_PACKET_BLOCK and body.size >= 4 and self._n_interfaces:
            self._packet(after(body, 4), self._links[0])
        elif kind == ENHANCED_PACKET_BLOCK:
            if (body.size < 20 or self._word(body.data) >= <uint32_t>self._n_interfaces
                    or self._word(body.data + 12) > <uint32_t>(body.size - 20)):
                raise ValueError("a packet does not fit its block, or names an unknown interface")
            interface = self._word(body.data)
            ticks = <uint64_t>self._word(body.data + 4) << 32 | self._word(body.data + 8)
            self._time_ns = <int64_t>min(ticks * self._tick_ns[interface], LATEST_NS)
            self._packet(Span(body.data + 20, self._word(body.data + 12)), self._links[interface])
        return size

    cdef int _interface(self, Span body) except -1:
        cdef double tick_ns = 1000
        cdef int size, power
        if body.size < 8 or self._n_interfaces == MOST_INTERFACES:
            raise ValueError(f"an interface block is too short, or there are more than {MOST_INTERFACES}")
        self._links[self._n_interfaces] = self._half(body.data)
        body = after(body, 8)
        while body.size >= 8:
            size = self._half(body.data + 2)
            if self._half(body.data) == TIME_RESOLUTION_OPTION:
                power = body.data[4]
                tick_ns = 1e9 / (2.0 if power & 0x80 else 10.0) ** (power & 0x7F)
            body = after(body, min(body.size, 4 + (size + 3) // 4 * 4))
        self._tick_ns[self._n_interfaces] = tick_ns
        self._n_interfaces += 1
        return 0

    cdef inline void _packet(self, Span packet, int link) noexcept:
        cdef int type_at, mac_at, head, ethertype
        self.n_packets += 1
        if link == LINK_ETHERNET:
            type_at, mac_at, head = 12, 6, 14
        elif link == LINK_COOKED:
            type_at, mac_at, head = 14, 6, 16
        elif link == LINK_COOKED_2:
            type_at, mac_at, head = 0, 12, 20
        else:
            return
        if packet.size < head:
            return
        cdef Span payload = after(packet, head)
        ethertype = skip_tags(&payload, big16(packet.data + type_at))
        if ethertype not in (ETHERTYPE_SV, ETHERTYPE_GOOSE):
            return
        cdef int64_t* frame = &self._frames[self._n_frames, 0]
        frame[TIME_NS], frame[ETHERTYPE], frame[SOURCE_MAC] = self._time_ns, ethertype, mac_number(packet.data + mac_at)
        frame[OFFSET], frame[SIZE] = payload.data - self._piece, payload.size
        frame[DESTINATION_MAC] = <int64_t>mac_number(packet.data) if link == LINK_ETHERNET else -1
        self._n_frames += 1


@cython.final
cdef class Census:
    """Finds every stream of a file, and keeps what its first samples say about it."""

    cdef list _tables  # for each stream: its svID, and (most_samples, 4) time_ns, smpCnt, values, simulated
    cdef Span _ids[MOST_STREAMS]
    cdef int64_t* _samples[MOST_STREAMS]
    cdef int _n_samples[MOST_STREAMS]
    cdef int _most_samples

    def __init__(self, int most_samples):
        self._tables, self._most_samples = [], max(most_samples, 1)

    cdef int _stream(self, Span sv_id) except -1:
        cdef int s, n_streams = len(self._tables)
        for s in range(n_streams):
            if self._ids[s].size == sv_id.size and not memcmp(self._ids[s].data, sv_id.data, sv_id.size):
                return s
        if n_streams == MOST_STREAMS:
            raise ValueError(f"more than the limit of {MOST_STREAMS} streams")
        cdef bytes name = sv_id.data[: sv_id.size]
        table = np.empty((self._most_samples, 4), np.int64)
        self._tables.append((name, table))
        self._ids[n_streams], self._samples[n_streams] = Span(name, sv_id.size), <int64_t*><uintptr_t>table.ctypes.data
        return n_streams

    def count(self, bytes piece, const int64_t[:, ::1] frames):
        """Raises ValueError past the limit of streams."""
        cdef Span payload, asdus
        cdef Asdu asdu
        cdef Py_ssize_t k
        cdef int64_t* sample
        cdef int s
        for k in range(frames.shape[0]):
            payload = Span(<const uint8_t*>piece + frames[k, OFFSET], frames[k, SIZE])
            if frames[k, ETHERTYPE] != ETHERTYPE_SV or not find_asdus(payload, &asdus):
                continue
            while asdus.size and take_asdu(&asdus, &asdu):
                s = self._stream(asdu.sv_id)
                if self._n_samples[s] < self._most_samples:
                    sample = self._samples[s] + 4 * self._n_samples[s]
                    sample[0], sample[1] = frames[k, TIME_NS], asdu.count
                    sample[2], sample[3] = asdu.values.size // BYTES_PER_VALUE, is_simulated(payload)
                    self._n_samples[s] += 1

    def streams(self):
        return {name: table[: self._n_samples[s]] for s, (name, table) in enumerate(self._tables)}


def align(Aligner aligner not None, bytes piece, const int64_t[:, ::1] frames, double[:, ::1] rows):
    """Feed frames until `rows`, which is out, is full. Returns the frames used and the rows written."""
    cdef Py_ssize_t k = 0, n_rows = 0
    cdef const double* row
    cdef const uint8_t* data = piece
    if rows.shape[1] != aligner.n_columns:
        raise ValueError("the rows do not have the aligner's columns")
    with nogil:
        while n_rows < rows.shape[0]:
            row = aligner.pull()
            if row:
                memcpy(&rows[n_rows, 0], row, aligner.n_columns * sizeof(double))
                n_rows += 1
            elif k == frames.shape[0]:
                break
            else:
                if frames[k, ETHERTYPE] == ETHERTYPE_SV:
                    aligner.load(Span(data + frames[k, OFFSET], frames[k, SIZE]), frames[k, SOURCE_MAC],
                                 frames[k, TIME_NS])
                k += 1
    return k, n_rows
