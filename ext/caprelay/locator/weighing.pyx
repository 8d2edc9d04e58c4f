"""Hands a measured step to the explainer, with the signatures and all that could have bent it."""

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memcpy

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport squared
from caprelay.locator.budget cimport spend
from caprelay.locator.explainer cimport Hypothesis, Row, product
from caprelay.locator.failures cimport Option
from caprelay.locator.windows cimport Spread


@cython.final
cdef class Weighing(Owner):
    def __init__(self, Explainer explainer, Step step, Failures failures, design):
        self._explainer, self._step, self._supervision = explainer, step, step._supervision
        self._failures, self._n_equations = failures, len(design.equations)
        self._noise, self._cycle_chunks = step._noise, design.cycle_chunks
        self._short_wait_chunks = tuning.SHORT_WAIT_CYCLES * design.cycle_chunks
        self._model_variance, self._skew_rad = (design.floor / 2) ** 2, self.doubles(design.unlearned_skew_rad)
        self._turn_correlation = self.doubles(design.response_correlation)
        self._has_skew = any(design.unlearned_skew_rad)

    cdef void begin(self, bint loose, bint skewed) noexcept nogil:
        """With `loose`, the errors are taken to be larger than usual. With either, a skew may have turned the step."""
        self._loose, self._skewed, self._n_loaded, self._explainer.n_rows = loose, skewed, 0, 0

    cdef bint load(self, Budget* budget) noexcept nogil:
        """Call it until it is True."""
        while self._n_loaded < self._n_equations:
            if self._supervision.usable[self._n_loaded]:
                if not spend(budget, tuning.MATRIX_WORK * 3 * (self._explainer.n_rows + 2)):
                    return False
                self._load_rows(self._n_loaded)
            self._n_loaded += 1
        if not spend(budget, tuning.MATRIX_WORK * self._explainer.n_rows * self._failures.n_locations / 2):
            return False
        if self._loose or self._skewed:
            self._widen(tuning.LOOSE_VARIANCES if self._loose else 1.0)
        self._load_signatures()
        self._explainer.begin_weighing()
        return True

    cdef inline double _before_variance(self, int j) noexcept nogil:
        return max(0.0, self._step.before.variance[j] - self._step.turn_variance[j])

    cdef void _load_rows(self, int j) noexcept nogil:
        """Add a residual's two rows to the step and its covariance."""
        cdef const bint* usable = self._supervision.usable
        cdef Row* covariance = self._explainer.covariance
        cdef Spread spread = self._step.fit.spread
        cdef int s = self._step.scale, other, row = self._explainer.n_rows, column = 0
        cdef double noise, shared, lasting, before = self._before_variance(j)
        for other in range(j + 1):
            if not usable[other]:
                continue
            if other == j:
                noise, shared = self._noise.variance(s, j) + self._step.disorder[j], 0.0
            else:
                # Residuals that share an input share its noise, and so do their baselines.
                shared = self._noise.correlation(s, j, other)
                noise = shared * sqrt(self._noise.variance(s, j) * self._noise.variance(s, other))
                shared *= tuning.BASELINE_CORRELATION * sqrt(before * self._before_variance(other))
            covariance[row][column] = noise * spread.rr + shared
            covariance[row + 1][column + 1] = noise * spread.ii + shared
            covariance[row][column + 1] = covariance[row + 1][column] = noise * spread.ri
            self._add_turns(j, other, row, column)
            column += 2
        lasting = self._model_variance + self._step.gain_variance[j]
        for column in range(row, row + 2):
            covariance[column][column] += lasting + before + self._step.moved_variance[j]
            self._explainer.least_variance[column] = (lasting + tuning.SIZE_ERROR**2 * squared(self._step.size[j])
                                                     + self._noise.variance(s, j) / (8 * self._short_wait_chunks))
        self._explainer.step[row], self._explainer.step[row + 1] = self._step.size[j].real, self._step.size[j].imag
        self._explainer.n_rows += 2
        for row in range(self._explainer.n_rows - 2, self._explainer.n_rows):
            for column in range(row + 1):
                covariance[row][column] += (tuning.SIZE_ERROR**2 * self._explainer.step[row]
                                            * self._explainer.step[column])

    cdef void _add_turns(self, int j, int other, int row, int column) noexcept nogil:
        """A swing turns a CVT's reading and does not scale it, so it hides no failure that lies across that."""
        cdef Row* covariance = self._explainer.covariance
        cdef double complex one = self._step._frequency.axis[j], two = self._step._frequency.axis[other]
        cdef double size = (sqrt(self._step.turn_variance[j] * self._step.turn_variance[other])
                            * self._turn_correlation[j * self._n_equations + other])
        covariance[row][column] += size * one.real * two.real
        covariance[row][column + 1] += size * one.real * two.imag
        covariance[row + 1][column] += size * one.imag * two.real
        covariance[row + 1][column + 1] += size * one.imag * two.imag

    cdef void _load_skew(self, double* turn) noexcept nogil:
        """What one sigma of a skew that cannot be learned adds to the step."""
        cdef int j, row = 0
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                turn[row] = -self._step.size[j].imag * self._skew_rad[j]
                turn[row + 1], row = self._step.size[j].real * self._skew_rad[j], row + 2

    cdef void _widen(self, double factor) noexcept nogil:
        cdef Row* covariance = self._explainer.covariance
        cdef Row turn
        cdef int row, column
        self._load_skew(turn)
        for row in range(self._explainer.n_rows):
            for column in range(row + 1):
                covariance[row][column] = factor * covariance[row][column] + turn[row] * turn[column]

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

    cdef bint could_be_skew(self) noexcept nogil:
        """Whether a skew and one place, or all but one of the best explanation's, beat that explanation."""
        cdef const Hypothesis* best = &self._explainer.best
        cdef const Option* option
        cdef Row turn, white_turn, rest
        cdef double energy, to_beat
        cdef int i, k, row, n = self._explainer.n_rows
        if not self._has_skew or (self._step.fit.n < self._cycle_chunks and not self._step.is_pure()):
            return False
        self._load_skew(turn)
        self._explainer.whiten(turn, white_turn)
        energy = product(white_turn, white_turn, n)
        if energy < 1:
            return False
        to_beat = best.misfit + best.penalty - tuning.SKEW_PENALTY - log(energy)
        memcpy(rest, self._explainer.white_step, sizeof(Row))
        for k in range(self._failures.n_locations):
            for row in range(n if best.option[k] >= 0 else 0):
                rest[row] -= self._failures.options[k][best.option[k]].size * self._explainer.white[k][row]
        for k in range(self._failures.n_locations):
            for i in range(self._failures.n_options[k] * self._explainer.visible[k]):
                option = &self._failures.options[k][i]
                if option.penalty >= to_beat:
                    break
                if self._fits_turned(self._explainer.white_step, k, -option.size, white_turn, to_beat - option.penalty):
                    return True
                if i == best.option[k] and best.n_places > 2 and self._fits_turned(
                        rest, k, option.size, white_turn, to_beat - best.penalty + option.penalty):
                    return True
        return False

    cdef bint _fits_turned(self, const double* start, int k, double size, const double* turn,
                           double limit) noexcept nogil:
        """Whether a turn accounts for `start` plus that change at location `k`, with a misfit below `limit`."""
        cdef Row rest
        cdef double misfit
        cdef int row, n = self._explainer.n_rows
        for row in range(n):
            rest[row] = start[row] + size * self._explainer.white[k][row]
        misfit = product(rest, rest, n) - product(rest, turn, n) ** 2 / (1 + product(turn, turn, n))
        return misfit < limit and self._explainer.fits(misfit)
