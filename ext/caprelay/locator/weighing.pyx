"""Hands a measured step to the explainer, with the signatures and all that could have bent it."""

cimport cython
from libc.math cimport sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport scaled, squared
from caprelay.locator.explainer cimport MAX_ROWS, Row
from caprelay.locator.windows cimport Spread


@cython.final
cdef class Weighing(Owner):
    def __init__(self, Explainer explainer, Step step, Failures failures, Residuals residuals, design):
        self._explainer, self._step, self._supervision = explainer, step, step._supervision
        self._failures, self._residuals, self._n_equations = failures, residuals, len(design.equations)
        self._noise, self._cycle_chunks = step._noise, design.cycle_chunks
        self._short_wait_chunks = tuning.SHORT_WAIT_CYCLES * design.cycle_chunks
        self._model_variance, self._unskewed = (design.floor / 2) ** 2, self.doubles(design.unskewed)

    cdef bint weigh(self, bint loose) noexcept nogil:
        """With `loose`, the errors are taken to be larger than usual. False when the step cannot be weighed."""
        self._load_covariance()
        if loose:
            self._loosen()
        self._load_signatures()
        return self._explainer.weigh()

    cdef void _load_covariance(self) noexcept nogil:
        cdef const bint* usable = self._supervision.usable
        cdef Row* covariance = self._explainer.covariance
        cdef Spread spread = self._step.fit.spread
        cdef int s = self._step.scale, j, other, row = 0, column
        cdef double noise, lasting
        for j in range(self._n_equations):
            if not usable[j]:
                continue
            column = 0
            for other in range(j + 1):
                if not usable[other]:
                    continue
                if other == j:
                    noise = self._noise.variance(s, j) + self._step.disorder[j]
                else:
                    noise = (self._noise.correlation(s, j, other)
                             * sqrt(self._noise.variance(s, j) * self._noise.variance(s, other)))
                covariance[row][column], covariance[row + 1][column + 1] = noise * spread.rr, noise * spread.ii
                covariance[row][column + 1] = covariance[row + 1][column] = noise * spread.ri
                column += 2
            lasting = self._model_variance + self._step.gain_variance[j]
            for column in range(row, row + 2):
                covariance[column][column] += lasting + self._step.before.variance[j] + self._step.moved_variance[j]
                self._explainer.least_variance[column] = (lasting + tuning.SIZE_ERROR**2 * squared(self._step.size[j])
                                                         + self._noise.variance(s, j) / (8 * self._short_wait_chunks))
            self._explainer.step[row], self._explainer.step[row + 1] = self._step.size[j].real, self._step.size[j].imag
            row += 2
        self._explainer.n_rows = row
        for row in range(self._explainer.n_rows):
            for column in range(row + 1):
                covariance[row][column] += (tuning.SIZE_ERROR**2 * self._explainer.step[row]
                                            * self._explainer.step[column])

    cdef void _loosen(self) noexcept nogil:
        cdef Row* covariance = self._explainer.covariance
        cdef double turned[MAX_ROWS]
        cdef double complex moved
        cdef int j, c, row = 0, column, n_waves = self._residuals.n_waves
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                moved = 0
                for c in range(n_waves):
                    moved += scaled(self._supervision.wave[c] - self._supervision.anchor[c],
                                    self._unskewed[j * n_waves + c] * tuning.LOOSE_SKEW_RAD)
                turned[row], turned[row + 1], row = -moved.imag, moved.real, row + 2
        for row in range(self._explainer.n_rows):
            for column in range(row + 1):
                covariance[row][column] = (tuning.LOOSE_VARIANCES * covariance[row][column]
                                           + turned[row] * turned[column])

    cdef void _load_signatures(self) noexcept nogil:
        cdef int j, k, row
        cdef double complex voltage
        for k in range(self._failures.n_locations):
            voltage, row = self._failures.branch_voltage(k, self._supervision.wave), 0
            for j in range(self._n_equations):
                if self._supervision.usable[j]:
                    self._explainer.signature[k][row] = self._failures.influence(j, k) * voltage.real
                    self._explainer.signature[k][row + 1] = self._failures.influence(j, k) * voltage.imag
                    row += 2

    cdef bint could_be_skew(self, const Hypothesis* answer) noexcept nogil:
        """Whether `answer` has a place that only turns the step by as much as a skew would, unlearned."""
        cdef double part
        cdef int c, j, k, row = 0, n_waves = self._residuals.n_waves
        cdef bint unskewed
        if answer.n_places < 2 or not self._step.is_pure() or self._step.fit.n < self._cycle_chunks:
            return False
        for j in range(self._n_equations):
            unskewed = False
            for c in range(n_waves if self._supervision.usable[j] else 0):
                unskewed |= self._unskewed[j * n_waves + c] != 0
            for k in range(self._failures.n_locations if unskewed else 0):
                if answer.option[k] >= 0:
                    part = ((self._explainer.signature[k][row] ** 2 + self._explainer.signature[k][row + 1] ** 2)
                            * self._failures.options[k][answer.option[k]].size ** 2)
                    if 0 < part < (2 * tuning.LOOSE_SKEW_RAD) ** 2 * squared(self._step.size[j]):
                        return True
            row += 2 * self._supervision.usable[j]
        return False
