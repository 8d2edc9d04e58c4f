cimport cython

from caprelay.core.lanes cimport Phasors
from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport quad

cdef enum:
    NODES = 6  # of the interpolation one cycle back: from 2 samples before the whole cycle to 3 after it


cdef struct Weights:
    # Of one sample, each in all lanes
    Phasors wave
    quad square


cdef struct Sums:
    # Of four channels
    Phasors wave
    quad square


@cython.final
cdef class Dft(Owner):
    # New at every tick, and padded to whole vectors
    cdef double complex* phasor  # (n_channels,) rms fundamental over exactly one cycle
    cdef float* real  # its parts, for gather()
    cdef float* imag
    cdef double* rms  # true rms over the same cycle
    cdef readonly double complex rotor  # the oscillator: a steady channel is sqrt(2) Re(phasor * rotor)

    # New with the frequency
    cdef double cycle_samples
    cdef int whole_samples
    cdef double node_weights[NODES]
    cdef double complex* turns  # (tick_samples + NODES,) of the oscillator in that many samples

    cdef int _n_quads  # of channels
    cdef int _tick_samples
    cdef int _n_blocks  # of a tick's samples each, that come nearest to a cycle
    cdef int _n_kept
    cdef int _newest
    cdef Sums* _blocks  # (n_quads, 2, n_kept) newest first, and each twice, so that a cycle lies in one piece
    cdef double complex* _rotors  # (2, n_kept) at the end of each
    cdef Weights* _block_weights  # (tick_samples,) by age
    cdef Weights* _edge_weights  # (n_edge,) what the cycle has more or less than the blocks
    cdef int _edge_age
    cdef int _n_edge
    cdef float _per_sample

    cdef void tune(self, double cycle_samples) noexcept nogil
    cdef void _weigh_edge(self) noexcept nogil
    cdef void tick(self, const quad* samples) noexcept nogil
    cdef double complex harmonic(self, const float* samples, int order) noexcept nogil
