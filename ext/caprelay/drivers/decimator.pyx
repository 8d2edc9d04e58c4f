"""Filters a sound interface's frames down to the relay's rate, for the running relay and for the bench."""

cimport cython

import numpy as np


@cython.final
cdef class Decimator(Owner):
    """The first sample is due at frame `first_frame`, counted from 0. Before frame 0 there is silence."""

    def __init__(self, taps, int factor, int n_channels, int first_frame=0):
        if min(len(taps), factor, n_channels) < 1 or first_frame < 0:
            raise ValueError("a decimator needs taps, a factor and a channel, and starts at frame 0 or later")
        self._n_channels, self._factor, self._until_sample = n_channels, factor, first_frame + 1
        self._n_taps, self._taps = len(taps), self.doubles(taps)
        self._recent = self.doubles(2 * n_channels * len(taps))

    def take_rows(self, const double[:, ::1] frames not None):
        """The same for a block of frames. It returns the samples that fall due in it."""
        if frames.shape[1] != self._n_channels:
            raise ValueError(f"a frame has {self._n_channels} channels")
        samples = np.empty((frames.shape[0] // self._factor + 1, self._n_channels))
        cdef double[:, ::1] rows = samples
        cdef Py_ssize_t frame, n_rows = 0
        cdef int channel
        for frame in range(frames.shape[0]):
            if self.take(&frames[frame, 0]):
                for channel in range(self._n_channels):
                    rows[n_rows, channel] = self.filtered(channel)
                n_rows += 1
        return samples[:n_rows]

    cdef bint take(self, const double* frame) noexcept nogil:
        cdef int channel
        self._slot = (self._slot + 1) % self._n_taps
        for channel in range(self._n_channels):
            self._recent[2 * channel * self._n_taps + self._slot] = frame[channel]
            self._recent[(2 * channel + 1) * self._n_taps + self._slot] = frame[channel]
        self._until_sample -= 1
        if self._until_sample:
            return False
        self._until_sample = self._factor
        return True

    cdef double filtered(self, int channel) noexcept nogil:
        cdef const double* window = &self._recent[2 * channel * self._n_taps + self._slot + 1]
        cdef double total = 0.0
        cdef int tap
        for tap in range(self._n_taps):
            total += self._taps[tap] * window[tap]
        return total
