# Weighted sums of phasors, laid out for vector instructions.

from caprelay.core.numbers cimport rectangular
from caprelay.core.vectors cimport lane_0, lane_1, pair, twice


cdef struct Addend:
    pair real  # the weight's parts, each in both lanes
    pair imag
    const pair* phasor


cdef inline void set_addend(Addend* addend, const double complex* phasor, double complex weight) noexcept nogil:
    addend.real, addend.imag, addend.phasor = twice(weight.real), twice(weight.imag), <const pair*>phasor


cdef inline double complex add_up(const Addend* addend, Py_ssize_t n) noexcept nogil:
    """There must be at least one."""
    cdef const Addend* last = addend + n - 1
    cdef pair real = addend.real * addend.phasor[0], imag = addend.imag * addend.phasor[0]
    while addend != last:
        addend += 1
        real += addend.real * addend.phasor[0]
        imag += addend.imag * addend.phasor[0]
    return rectangular(lane_0(real) - lane_1(imag), lane_1(real) + lane_0(imag))
