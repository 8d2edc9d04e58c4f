"""The bounded queue that carries decisions from the real-time thread to Python."""

cimport cython
from libc.string cimport memset

from caprelay.core.caches cimport prefetch_all


@cython.final
cdef class Reports(Owner):
    def __init__(self):
        self._ring = <Report*>self.doubles(REPORT_CAPACITY * sizeof(Report) // sizeof(double) + 1)

    cdef Report* claim(self) noexcept nogil:
        """A cleared report to fill. Python sees it once the sample's work is published."""
        cdef Report* report = &self._spare
        if not self.full():
            report = &self._ring[self._claimed % REPORT_CAPACITY]
            self._claimed += 1
            self.prepare()  # they come in runs
        else:
            self.overflows += 1
        memset(report, 0, sizeof(Report))
        return report

    cdef void prepare(self) noexcept nogil:
        """Start to fetch the next report, which has lain unused for long, from main memory."""
        prefetch_all(&self._ring[self._claimed % REPORT_CAPACITY], sizeof(Report))

    cdef bint full(self) noexcept nogil:
        return self._claimed - load_acquire(&self._taken) >= REPORT_CAPACITY

    def discard(self):
        """Free the ring, which is a megabyte, once nothing can report to it any more."""
        self._taken, self._ring, self._arrays = self._published, NULL, []

    def take(self, upto=None):
        """Tuples of stage, code, sample, onset and values: all, or those before a snapshot's count."""
        cdef uint32_t end = load_acquire(&self._published) if upto is None else upto
        cdef Report* report
        taken = []
        while <int>(end - self._taken) > 0:
            report = &self._ring[self._taken % REPORT_CAPACITY]
            taken.append((report.stage, report.code, report.sample_index, report.onset_index, report.values))
            store_release(&self._taken, self._taken + 1)
        return taken
