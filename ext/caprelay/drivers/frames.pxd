# Reading station bus frames: Ethernet, the APPID header (IEC 61850-8-1 annex C), BER, and the
# Sampled Values PDU (IEC 61850-9-2, 8.5). Nothing here reads outside the span that it is given.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef enum:
    ETHERTYPE_GOOSE = 0x88B8
    ETHERTYPE_SV = 0x88BA
    APPID_HEADER_BYTES = 8
    BYTES_PER_VALUE = 8  # an INT32 and its quality
    USUAL_FIELDS_BYTES = 13  # smpCnt, confRev and smpSynch


cdef struct Span:
    const uint8_t* data
    int size


cdef struct Asdu:
    Span sv_id
    Span values
    int count  # smpCnt
    int synch  # smpSynch: 0 none, 1 a local clock, 2 a global one


cdef inline uint32_t big16(const uint8_t* at) noexcept nogil:
    return at[0] << 8 | at[1]


cdef inline uint32_t big32(const uint8_t* at) noexcept nogil:
    return big16(at) << 16 | big16(at + 2)


cdef inline uint64_t mac_number(const uint8_t* at) noexcept nogil:
    return <uint64_t>big16(at) << 32 | big32(at + 2)


cdef inline Span after(Span span, int n_bytes) noexcept nogil:
    return Span(span.data + n_bytes, span.size - n_bytes)


cdef inline int skip_tags(Span* payload, int ethertype) noexcept nogil:
    """Step over VLAN and HSR tags; returns the Ethertype inside them."""
    cdef int n_bytes
    while ethertype in (0x8100, 0x88A8, 0x892F):
        n_bytes = 6 if ethertype == 0x892F else 4
        if payload.size < n_bytes:
            return 0
        ethertype = big16(payload.data + n_bytes - 2)
        payload[0] = after(payload[0], n_bytes)
    return ethertype


cdef inline int take_field(Span* rest, Span* content) noexcept nogil:
    """Split one BER field off the front of `rest`; returns its tag, or -1 if it does not fit."""
    cdef int tag, size, head = 2, i
    if rest.size < 2:
        return -1
    tag, size = rest.data[0], rest.data[1]
    if size & 0x80:
        head += size & 0x7F
        if not 2 < head <= min(6, rest.size):
            return -1
        size = 0
        for i in range(2, head):
            size = min(size << 8 | rest.data[i], 0x10000)
    if size > rest.size - head:
        return -1
    content[0] = Span(rest.data + head, size)
    rest[0] = after(rest[0], head + size)
    return tag


cdef inline bint is_simulated(Span payload) noexcept nogil:
    return payload.data[4] >> 7


cdef inline bint find_asdus(Span payload, Span* asdus) noexcept nogil:
    """`payload` starts at the APPID. False if the frame is malformed."""
    cdef Span rest, pdu
    cdef int tag = 0
    if payload.size < APPID_HEADER_BYTES or not APPID_HEADER_BYTES <= <int>big16(payload.data + 2) <= payload.size:
        return False
    rest = after(Span(payload.data, big16(payload.data + 2)), APPID_HEADER_BYTES)
    if take_field(&rest, &pdu) != 0x60:
        return False
    while tag not in (-1, 0xA2):
        tag = take_field(&pdu, asdus)
    return tag == 0xA2


cdef inline int _synch(uint8_t sent) noexcept nogil:
    """Edition 1 sends a BOOLEAN, whose true may be 0xFF."""
    return 1 if sent == 0xFF else sent


cdef inline void _take_usual_fields(Span* rest, Asdu* asdu) noexcept nogil:
    """Most senders put the same three fields after the svID, and taking them together is quicker."""
    cdef const uint8_t* at = rest.data
    if rest.size >= USUAL_FIELDS_BYTES and big16(at) == 0x8202 and big16(at + 4) == 0x8304 and big16(at + 10) == 0x8501:
        asdu.count, asdu.synch = big16(at + 2), _synch(at[12])
        rest[0] = after(rest[0], USUAL_FIELDS_BYTES)


cdef inline bint take_asdu(Span* asdus, Asdu* asdu) noexcept nogil:
    """Split one ASDU off the front of `asdus`. False if it is malformed."""
    cdef Span rest, field
    cdef int tag
    asdu[0] = Asdu(Span(NULL, 0), Span(NULL, 0), -1, 0)
    if take_field(asdus, &rest) != 0x30:
        return False
    while rest.size:
        tag = take_field(&rest, &field)
        if tag < 0:
            return False
        if tag == 0x80:
            asdu.sv_id = field
            _take_usual_fields(&rest, asdu)
        elif tag == 0x82 and field.size == 2:
            asdu.count = big16(field.data)
        elif tag == 0x85 and field.size == 1:
            asdu.synch = _synch(field.data[0])
        elif tag == 0x87:
            asdu.values = field
    return asdu.sv_id.size and asdu.count >= 0 and asdu.values.size and asdu.values.size % BYTES_PER_VALUE == 0
