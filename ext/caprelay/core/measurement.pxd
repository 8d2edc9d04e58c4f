cimport cython
from libc.stdint cimport int64_t, uint64_t

from caprelay.core.caches cimport prefetch
from caprelay.core.dft cimport Dft
from caprelay.core.frequency cimport FrequencyTracker
from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport four_times, pair_of, quad, quad_of, sum_of_four

cdef enum:
    MOST_SOURCES = 24
    PREFETCHED_ROWS = 16  # a long block comes from main memory, which takes the work of a few rows to answer


cdef struct Derived:
    # A channel that is a weighted sum of wired ones, as they were `delay_cycles` ago.
    int n_sources
    int sources[MOST_SOURCES]
    double weights[MOST_SOURCES]
    double delay_cycles  # 0, or from a quarter to three quarters
    double gain  # a stage may change it


@cython.final
cdef class Measurement(Owner):
    # Fixed
    cdef readonly int n_channels  # the wired ones, then the derived ones
    cdef readonly int n_wired
    cdef readonly double rate_hz
    cdef readonly double nominal_hz
    cdef readonly int tick_samples  # a protection pass runs about eight times a cycle
    cdef readonly double tick_s
    cdef Py_ssize_t row_length  # n_channels, padded to whole vectors

    # New at every sample
    cdef readonly int64_t sample_index  # of the newest sample; -1 before the first
    cdef float* sample  # (age, row_length) primary V or A, to a little over a cycle back, with lost ones replaced
    cdef bint bridged  # some channel of this sample was replaced
    cdef bint troubled  # some channel has a loss, a gap or a clipped sample to count down
    cdef int* unusable_samples  # (n_channels,) above 0 while the last cycle holds a long gap, or at start
    cdef int* clipped_samples  # (n_channels,) above 0 while the last cycle holds a clipped sample

    # New at every tick
    cdef int64_t tick_index  # the sample that completed it; -1 before the first
    cdef double complex* phasor  # (n_channels,) rms fundamental over exactly one cycle
    cdef double* rms  # (n_channels,) true rms over the same cycle
    cdef double frequency_hz
    cdef double cycle_samples
    cdef readonly Dft dft
    cdef FrequencyTracker tracker

    cdef Derived* derived  # (n_channels - n_wired,)

    cdef int* _column  # (row_length,) where each wired channel is in the source
    cdef quad* _scale
    cdef float _most_energy  # of a row that needs no completing; negative if channels are derived
    cdef double* _loss  # (n_channels,) lost samples, less those that good ones have made up for
    cdef double _most_loss
    cdef double* _lost_at  # (n_channels, 2) the index of the last lost sample, and of the last before its burst
    cdef float* _ring  # (2, ring_length) newest first, and each row twice, so that a cycle lies in one piece
    cdef Py_ssize_t _ring_length

    cdef void tick(self) noexcept nogil
    cdef double complex harmonic(self, int channel, int order) noexcept nogil
    cdef double _cycle_before(self, int channel, int age_samples) noexcept nogil
    cdef double _bridge(self, int channel) noexcept nogil
    cdef double _derive(self, const Derived* derived) noexcept nogil
    cdef void _inherit_faults(self) noexcept nogil
    cdef void _complete(self, uint64_t clipped) noexcept nogil
    cdef void _count_down(self) noexcept nogil

    cdef inline void push(self, const double* analog, Py_ssize_t n_rows, Py_ssize_t n_columns,
                          uint64_t clipped) noexcept nogil:
        """Take samples of every source column, but none past the next tick. At that one, then call tick()."""
        cdef const int* column = self._column
        cdef float* row
        cdef quad value, energy
        cdef Py_ssize_t c, _
        for _ in range(n_rows):
            row = self.sample - self.row_length + (self._ring_length if self.sample == self._ring else 0)
            self.sample, self.sample_index, self.bridged, energy = row, self.sample_index + 1, False, four_times(0.0)
            prefetch(analog + PREFETCHED_ROWS * n_columns)
            for c in range(self.row_length >> 2):
                value = self._scale[c] * quad_of(pair_of(analog[column[4 * c]], analog[column[4 * c + 1]]),
                                                 pair_of(analog[column[4 * c + 2]], analog[column[4 * c + 3]]))
                (<quad*>row)[c] = (<quad*>(row + self._ring_length))[c] = value
                energy += value * value
            if clipped or not sum_of_four(energy) < self._most_energy:
                self._complete(clipped)
            analog += n_columns

    cdef inline double past(self, int channel, int age_samples) noexcept nogil:
        return self.sample[age_samples * self.row_length + channel]

    cdef inline double complex rotor(self) noexcept nogil:
        """The oscillator at the newest sample: a steady channel is sqrt(2) Re(phasor * rotor)."""
        return self.dft.rotor * self.dft.turns[self.sample_index - self.tick_index]
