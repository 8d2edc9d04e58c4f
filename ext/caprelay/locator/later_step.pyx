"""Notices a further step while one is under investigation.

A long window would blend the two, and the search for the onset does not move that far.
"""

cimport cython
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport squared
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.frequency_response cimport Swing
from caprelay.locator.budget cimport spend
from caprelay.locator.windows cimport both, distance


@cython.final
cdef class LaterStep(Owner):
    def __init__(self, Step step, design):
        self._step, self._windows, self._noise, self._baseline = step, step._windows, step._noise, step._baseline
        self._usable, self._n_equations = step._usable, len(design.equations)
        self._cycle_chunks, self._guard_chunks = design.cycle_chunks, design.guard_chunks
        self._floor_variance = design.floor**2

    cdef void begin(self) noexcept nogil:
        self._scale, self._found, self._most = 1, 0, tuning.LATER_STEP_DOUBT + 2 * self._n_equations

    cdef bint find(self, Budget* budget) noexcept nogil:
        """Call it after Step.measure(), until it is True."""
        cdef int64_t end = self._step.end, length
        cdef double chi2
        cdef Fit old, new
        while self._scale < self._noise.n_scales:
            length = self._noise.scales[self._scale].chunks
            if end - 2 * length - self._guard_chunks - self._step.first_start < self._cycle_chunks:
                break
            if not spend(budget, 4 * tuning.FIT_WORK * self._n_equations):
                return False
            self._scale += 1
            if self._windows.fit(end - length, end, &new) and self._windows.fit(
                    max(self._step.first_start, end - tuning.LATER_STEP_LENGTHS * length), new.start, &old):
                chi2 = self._change(&old, &new, self._most)
                if chi2 > self._most:
                    self._most, self._found, self.undoes_it = chi2, length, self._undoes(&old, &new)
        self.is_possible, self.alone_until = self._found > 0, -1
        if self._most > tuning.LATER_STEP + 2 * self._n_equations:
            self._step.changed_by = end - self._found // 2
            self.alone_until = end - 2 * self._found - self._guard_chunks
        return True

    cdef double _change(self, const Fit* old, const Fit* new, double of_interest) noexcept nogil:
        """The chi-square between a window and a longer one before it. Below `of_interest` it is only a bound."""
        cdef double disorder[MAX_EQUATIONS]
        cdef double early[MAX_EQUATIONS]
        cdef double late[MAX_EQUATIONS]
        cdef double chi2
        cdef Fit first
        cdef int j
        memset(disorder, 0, sizeof(disorder))
        chi2 = self._apart(old, new, disorder)
        if chi2 <= of_interest or not self._windows.fit(old.start, old.start + new.n, &first):
            return min(chi2, of_interest)
        # Ringing scatters a window however well it fits. The change itself disturbs only the end of the older one.
        self._step.assess(old, disorder)
        self._step.assess(&first, early)
        self._step.assess(new, late)
        for j in range(self._n_equations):
            disorder[j] = max(late[j], min(disorder[j], early[j]))
        return self._apart(old, new, disorder)

    cdef double _apart(self, const Fit* old, const Fit* new, const double* disorder) noexcept nogil:
        cdef int j, old_scale = self._noise.scale_of(old.n), new_scale = self._noise.scale_of(new.n)
        cdef double chi2 = 0.0
        cdef Swing swing = self._baseline.frequency.now()
        for j in range(self._n_equations):
            if self._usable[j]:
                # A step that the equations do not hold yet moves with the bus.
                chi2 += distance(new.phasor[j] - old.phasor[j],
                                 both(new.spread, self._noise.variance(new_scale, j) + disorder[j],
                                      old.spread, self._noise.variance(old_scale, j) + disorder[j]), 1.0,
                                 self._floor_variance + self._baseline.wander[j]
                                 + self._baseline.frequency.variance(j, swing, Swing(swing.hz, 0.0))
                                 + tuning.CROSS_ERROR**2 * squared(old.phasor[j] - self._step.before.phasor[j]))
        return chi2

    cdef bint _undoes(self, const Fit* old, const Fit* new) noexcept nogil:
        cdef int j, s = self._noise.scale_of(new.n)
        cdef double was = 0.0, left = 0.0, noise
        for j in range(self._n_equations):
            if self._usable[j]:
                noise = self._noise.variance(s, j)
                was += distance(old.phasor[j] - self._step.before.phasor[j], new.spread, noise, self._floor_variance)
                left += distance(new.phasor[j] - self._step.before.phasor[j], new.spread, noise, self._floor_variance)
        return left < tuning.UNDONE_SHARE**2 * was + 2 * self._n_equations
