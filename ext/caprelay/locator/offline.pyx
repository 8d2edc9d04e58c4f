"""The locator's explainer for Python, which brings it steps that were measured over whole records or days."""

cimport cython
from libc.string cimport memset

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_WAVES
from caprelay.locator.budget cimport Budget, unlimited
from caprelay.locator.explainer cimport Explainer, Hypothesis
from caprelay.locator.failures cimport Failures, Tally


@cython.final
cdef class OfflineExplainer(Owner):
    cdef Failures _failures
    cdef Explainer _explainer
    cdef int _n_equations
    cdef double complex _wave[MAX_WAVES]

    def __init__(self, design):
        self._failures = Failures(design)
        self._failures.tally = <Tally*>self.doubles(self._failures.n_locations * sizeof(Tally) // sizeof(double))
        self._failures.shown_change = self.doubles(self._failures.n_locations)
        self._explainer, self._n_equations = Explainer(self._failures), len(design.equations)
        for c, wave in enumerate(design.nominal):
            self._wave[c] = wave
        self._update()

    cdef void _update(self) noexcept:
        cdef Budget budget = unlimited()
        self._failures.update()
        self._failures.list_options(&budget)

    def restore(self, tallies):
        """Take the running locator's kept signal."""
        if len(tallies) * sizeof(double) != self._failures.n_locations * sizeof(Tally):
            raise ValueError("the tallies are of another bank")
        for i, value in enumerate(tallies):
            (<double*>self._failures.tally)[i] = value
        self._update()

    def set_count(self, int k, int elements, int fuses):
        """The elements are taken to lie together, which is the worst case."""
        cdef Tally* tally = &self._failures.tally[range(self._failures.n_locations)[k]]
        memset(tally, 0, sizeof(Tally))
        tally.elements, tally.worst, tally.fuses = elements, elements, fuses
        self._update()

    def locations(self):
        """For each: failed elements, blown fuses, their change of capacitance, and that of the least next failure."""
        return [(self._failures.tally[k].elements, self._failures.tally[k].fuses, self._failures.change(k),
                 self._failures.first_size[k]) for k in range(self._failures.n_locations)]

    def explain(self, const double[::1] step, const double[:, ::1] covariance, double margin):
        """The misfit of no failure, and the misfit and counts of the best explanation and then of its rivals.

        Rows are the real and imaginary parts of each residual in turn. A negative count is of fuses.
        """
        cdef Explainer explainer = self._explainer
        cdef int n = 2 * self._n_equations, row, column, k
        cdef double complex voltage
        cdef Budget budget = unlimited()
        if not step.shape[0] == covariance.shape[0] == covariance.shape[1] == n:
            raise ValueError(f"a step has {n} rows")
        explainer.n_rows, explainer.pending = n, -1
        for row in range(n):
            explainer.step[row], explainer.least_variance[row] = step[row], covariance[row, row]
            for column in range(row + 1):
                explainer.covariance[row][column] = covariance[row, column]
        for k in range(self._failures.n_locations):
            voltage = self._failures.branch_voltage(k, self._wave)
            for row in range(0, n, 2):
                explainer.signature[k][row] = self._failures.influence(row // 2, k) * voltage.real
                explainer.signature[k][row + 1] = self._failures.influence(row // 2, k) * voltage.imag
        explainer.best.n_places = 0
        explainer.begin_weighing()
        explainer.weigh(&budget)
        if not explainer.weighed:
            return explainer.misfit_of_none, []
        explainer.begin_search(margin, margin, True)
        explainer.search(&budget)
        if not explainer.best.n_places:
            return explainer.misfit_of_none, []
        return explainer.misfit_of_none, [self._described(&explainer.best)] + [
            self._described(&explainer.rivals[row]) for row in range(explainer.n_rivals)]

    cdef tuple _described(self, const Hypothesis* hypothesis):
        counts = {}
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                counts[k] = self._explainer.count(hypothesis, k)
        return hypothesis.misfit, counts

    def accept(self, int number):
        """Count the failures of one of the last explanations: 0 is the best."""
        cdef const Hypothesis* hypothesis = &self._explainer.best
        cdef int k
        if not (hypothesis.n_places and 0 <= number <= self._explainer.n_rivals):
            raise ValueError("there is no such explanation")
        if number:
            hypothesis = &self._explainer.rivals[number - 1]
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                self._failures.apply(k, &self._failures.options[k][hypothesis.option[k]])
        self._explainer.best.n_places = 0
        self._update()
