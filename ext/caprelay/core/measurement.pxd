cimport cython
from libc.stdint cimport int64_t, uint64_t

from caprelay.core.frequency cimport FrequencyTracker
from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport pair

cdef enum:
    MOST_SOURCES = 24


cdef struct Derived:
    # A channel that is a weighted sum of wired ones, as they were `delay_cycles` ago.
    int n_sources
    int sources[MOST_SOURCES]
    double weights[MOST_SOURCES]
    double delay_cycles  # 0, or from a quarter to three quarters
    double gain  # a stage may change it


cdef struct Sums:
    # Running sums of two channels
    pair real
    pair imag
    pair square


@cython.final
cdef class Measurement(Owner):
    # Fixed
    cdef readonly int n_channels  # the wired ones, then the derived ones
    cdef readonly int n_wired
    cdef readonly double rate_hz
    cdef readonly double nominal_hz
    cdef readonly int tick_samples  # a protection pass runs about eight times a cycle
    cdef readonly double tick_s

    # New at every sample
    cdef readonly int64_t sample_index  # of the newest sample; -1 before the first
    cdef double* sample  # (n_channels,) primary V or A; a lost sample is replaced from the cycle before
    cdef double complex rotor  # the oscillator: a steady channel is sqrt(2) Re(phasor * rotor)
    cdef bint bridged  # some channel of this sample was replaced
    cdef bint troubled  # some channel has a loss, a gap or a clipped sample to count down
    cdef int* unusable_samples  # (n_channels,) above 0 while the last cycle holds a long gap, or at start
    cdef int* clipped_samples  # (n_channels,) above 0 while the last cycle holds a clipped sample

    # New at every tick
    cdef double complex* phasor  # (n_channels,) rms fundamental over exactly one cycle
    cdef double complex* previous_phasor  # at the tick before
    cdef double* rms  # (n_channels,) true rms over the same cycle
    cdef double frequency_hz
    cdef double cycle_samples
    cdef FrequencyTracker tracker

    cdef Derived* derived  # (n_channels - n_wired,)

    cdef int _n_pairs  # of channels; the arrays below, and those above, are padded to whole pairs
    cdef int* _column  # (n_channels,) where each wired channel is in the source
    cdef double* _scale
    cdef double* _loss  # (n_channels,) lost samples, less those that good ones have made up for
    cdef double _most_loss
    cdef double* _lost_at  # (n_channels, 2) the index of the last lost sample, and of the last before its burst
    cdef int _mask  # ring length - 1
    cdef double* _raw  # (ring, n_channels)
    cdef Sums* _sums  # (ring, n_pairs) since the ring last wrapped
    cdef Sums* _carry  # (n_pairs,) when it did
    cdef Sums* _zeros  # (n_pairs,)
    cdef double _weights[6]  # interpolate one cycle back
    cdef int _whole_samples
    cdef int _countdown
    cdef double complex _turn

    cdef bint push(self, const double* analog, uint64_t clipped) noexcept nogil
    cdef double complex harmonic(self, int channel, int order) noexcept nogil
    cdef double _cycle_before(self, int channel, int age_samples) noexcept nogil
    cdef double _bridge(self, int channel) noexcept nogil
    cdef double _derive(self, const Derived* derived) noexcept nogil
    cdef void _inherit_faults(self) noexcept nogil
    cdef void _tune(self, double frequency_hz) noexcept nogil
    cdef void _complete(self) noexcept nogil
    cdef void _count_down(self) noexcept nogil
    cdef void _tick(self) noexcept nogil

    cdef inline const double* row(self, int age_samples) noexcept nogil:
        """The samples that many back, up to a little over one cycle."""
        return &self._raw[((self.sample_index - age_samples) & self._mask) * 2 * self._n_pairs]

    cdef inline double past(self, int channel, int age_samples) noexcept nogil:
        return self._raw[((self.sample_index - age_samples) & self._mask) * 2 * self._n_pairs + channel]
