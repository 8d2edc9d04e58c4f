"""The base of everything that the engine runs, and what those stages share."""

cimport cython

import mmap

import numpy as np

MAX_SIGNALS = SIGNAL_CAPACITY


@cython.final
cdef class Context(Owner):
    def __init__(self, Measurement measurement not None):
        self.measurement = measurement
        self.reports = Reports()
        # Most of the table is never used, and takes no memory. The engine touches the part that is.
        pages = np.frombuffer(mmap.mmap(-1, SIGNAL_CAPACITY * sizeof(double), mmap.MAP_PRIVATE))
        cdef double[::1] table = pages
        self._arrays.append(pages)
        self.signals = &table[0]


cdef class Stage(Owner):
    def __init__(self, Context context not None):
        self.context, self.measurement, self.signals = context, context.measurement, context.signals

    cdef void start(self) noexcept nogil:
        pass

    cdef void sample(self) noexcept nogil:
        pass

    cdef void tick(self) noexcept nogil:
        pass

    cdef void command(self, int code, int argument) noexcept nogil:
        pass

    cdef Report* report(self, int code, int64_t onset_index) noexcept nogil:
        """Queue a report, stamped with this sample; the caller may fill its values."""
        cdef Report* report = self.context.reports.claim()
        report.sample_index, report.onset_index = self.measurement.sample_index, onset_index
        report.stage, report.code = self.index, code
        return report
