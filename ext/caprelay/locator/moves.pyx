"""How each cause of a step moves the three driving waves, so that the bus can speak for it or against it."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport conjugate, scaled, squared


@cython.final
cdef class Moves(Owner):
    def __init__(self, Failures failures, Bus bus, Residuals residuals, Supervision supervision, design):
        self._failures, self._bus, self._residuals, self._supervision = failures, bus, residuals, supervision
        self._moves, self.phase_share = self.doubles(design.drive_moves), self.doubles(design.phase_share)
        self.n_vts, self.vt_waves = len(design.vt_waves), self.ints(design.vt_waves)
        self._vt_moves = self.doubles(design.vt_moves)

    cdef void add(self, int k, double complex change, double complex* move) noexcept nogil:
        cdef int i
        change = change * self._failures.branch_voltage(k, self._supervision.wave)
        for i in range(BUS_WAVES):
            move[i] += scaled(change, self._moves[k * BUS_WAVES + i])

    cdef void of_vt(self, int i, double complex error, double complex* move) noexcept nogil:
        cdef int wave
        for wave in range(BUS_WAVES):
            move[wave] = scaled(error, self._vt_moves[i * BUS_WAVES + wave])

    cdef void of_failures(self, const Hypothesis* hypothesis, double complex* move) noexcept nogil:
        """How these failures move the driving waves."""
        cdef int k
        memset(move, 0, BUS_WAVES * sizeof(double complex))
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                self.add(k, self._failures.options[k][hypothesis.option[k]].size, move)

    cdef double change_pu(self, const Hypothesis* hypothesis) noexcept nogil:
        """Of the phases' capacitance, in all."""
        cdef double total = 0.0
        cdef int k
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                total += fabs(self._failures.options[k][hypothesis.option[k]].size) * self.phase_share[k]
        return total

    cdef double misfit(self, const Hypothesis* hypothesis) noexcept nogil:
        cdef double complex move[BUS_WAVES]
        self.of_failures(hypothesis, move)
        return self._bus.misfit(move)

    cdef double vt_evidence(self, const double complex* step, VtError* vt) noexcept nogil:
        """By how much the bus, as last compared, says that one VT made this step: minus infinity if none can have.

        `vt` is out.
        """
        cdef double complex move[BUS_WAVES]
        cdef double complex error
        cdef double weights, size = 0.0, still, misfit, evidence = -INFINITY
        cdef int i, j, c
        memset(move, 0, sizeof(move))
        still = self._bus.misfit(move)
        for j in range(self._residuals.n_equations):
            size += squared(step[j])
        for i in range(self.n_vts):
            c, error, weights = self.vt_waves[i], 0, 1e-30
            for j in range(self._residuals.n_equations):
                error += scaled(step[j], self._residuals.weight(j, c))
                weights += self._residuals.weight(j, c) ** 2
            self.of_vt(i, scaled(error, 1 / weights), move)
            misfit = self._bus.misfit(move)
            if (squared(error) / weights > (1 - tuning.LONE_VT_REST) * size and misfit < tuning.BUS_FITS
                    and still - misfit > evidence):
                evidence, vt.wave = still - misfit, c
                vt.move = move
                vt.amount = scaled(error * conjugate(self._supervision.wave[c]),
                                   1 / weights / squared(self._supervision.wave[c]))
        return evidence
