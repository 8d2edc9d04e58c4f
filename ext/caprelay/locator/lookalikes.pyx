"""Recognises steps that failures may fit, but that a repair, a dead input or one VT would make exactly."""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport scaled, squared
from caprelay.locator.explainer cimport MAX_ROWS


@cython.final
cdef class Lookalikes(Owner):
    def __init__(self, Explainer explainer, Step step, Failures failures, Residuals residuals, design):
        self._explainer, self._step, self._supervision = explainer, step, step._supervision
        self._failures, self._residuals, self._n_equations = failures, residuals, len(design.equations)

    cdef bint undoes_failures(self, double error) noexcept nogil:
        """Whether the step is that of a repair: of one location, or of all."""
        cdef int k, row, n_rows = self._explainer.n_rows
        cdef double size = 0.0, rest, rest_of_all = 0.0, undone
        cdef double left[MAX_ROWS]
        for row in range(n_rows):
            size += self._explainer.step[row] ** 2
            left[row] = self._explainer.step[row]
        for k in range(self._failures.n_locations):
            rest = 0.0
            for row in range(n_rows):
                undone = self._failures.change(k) * self._explainer.signature[k][row]
                rest += (self._explainer.step[row] + undone) ** 2
                left[row] += undone
            if rest < error**2 * size:
                return True
        for row in range(n_rows):
            rest_of_all += left[row] ** 2
        return rest_of_all < error**2 * size

    cdef bint input_fell_silent(self) noexcept nogil:
        """Whether the step is just the loss of all that one input carried. Failures seldom cancel that exactly."""
        cdef int c, j
        cdef double carried, allowed
        cdef double complex lost
        cdef bint is_all
        for c in range(self._residuals.n_waves):
            carried, lost = 0.0, self._supervision.anchor[c]
            for j in range(self._n_equations):
                carried += self._supervision.usable[j] * squared(scaled(lost, self._residuals.weight(j, c)))
            is_all = carried > (tuning.SILENT_INPUT_SIZE * self._explainer.smallest) ** 2
            for j in range(self._n_equations):
                if is_all and self._supervision.usable[j]:
                    allowed = (tuning.SILENT_INPUT_REST**2 * carried
                               + tuning.SILENT_INPUT_VARIANCES * self._step.variance[j])
                    is_all = squared(self._step.size[j] + scaled(lost, self._residuals.weight(j, c))) < allowed
            if is_all:
                return True
        return False

    cdef bint one_vt_moved(self) noexcept nogil:
        """A failure leaves the bus where it was. A step that one bus voltage makes alone is that VT's fault."""
        cdef int phase, j
        cdef double complex move
        cdef double size, rest
        for phase in range(3):
            move, size, rest = self._supervision.lone_bus_move(phase), 0.0, 0.0
            for j in range(self._n_equations):
                if self._supervision.usable[j]:
                    size += squared(self._step.size[j])
                    rest += squared(self._step.size[j] - scaled(move, self._residuals.weight(j, phase)))
            if size > (tuning.LONE_VT_SIZE * self._explainer.smallest) ** 2 and rest < tuning.LONE_VT_REST * size:
                return True
        return False
