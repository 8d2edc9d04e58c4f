# Four channels at once, in single precision. That rounds at -140 dB, which is below any converter's noise.

from caprelay.core.vectors cimport early_lanes, floats, four_from, four_times, late_lanes, pair, quad, widen


cdef struct Lanes:
    # The channel for each lane of a vector
    Py_ssize_t channels[4]
    bint adjacent


cdef struct Phasors:
    quad real
    quad imag


cdef inline Lanes lanes_of(channels) except *:
    """One to four channels. A spare lane reads some finite value, and must get a weight of zero."""
    cdef Lanes lanes
    lanes.channels = [*channels, 0, 0, 0][:4]
    lanes.adjacent = list(channels) == list(range(channels[0], channels[0] + len(channels)))
    return lanes


cdef inline quad gather(const float* row, const Lanes* lanes) noexcept nogil:
    """Three floats past the row's end must be readable."""
    if lanes.adjacent:
        return four_from(row + lanes.channels[0])
    return floats(row[lanes.channels[0]], row[lanes.channels[1]], row[lanes.channels[2]], row[lanes.channels[3]])


cdef inline void set_lane(quad* quads, Py_ssize_t k, float value) noexcept nogil:
    (<float*>quads)[k] = value


cdef inline void set_phasor(Phasors* phasors, Py_ssize_t k, double complex value) noexcept nogil:
    """Lanes from 4 on are in the next of an array."""
    set_lane(&phasors[k >> 2].real, k & 3, value.real)
    set_lane(&phasors[k >> 2].imag, k & 3, value.imag)


cdef inline Phasors spread_out(double complex z) noexcept nogil:
    return Phasors(four_times(z.real), four_times(z.imag))


cdef inline Phasors times(Phasors a, Phasors b) noexcept nogil:
    return Phasors(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


cdef inline quad real_product(Phasors a, Phasors b) noexcept nogil:
    return a.real * b.real - a.imag * b.imag


cdef inline quad squared_distance(Phasors a, Phasors b) noexcept nogil:
    return (a.real - b.real) * (a.real - b.real) + (a.imag - b.imag) * (a.imag - b.imag)


cdef inline void unpack(Phasors phasors, double complex* four) noexcept nogil:
    widen(early_lanes(phasors.real, phasors.imag), <pair*>four)
    widen(late_lanes(phasors.real, phasors.imag), <pair*>four + 2)
