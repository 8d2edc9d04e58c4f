"""Fits flashovers at two places at once. That has twice the freedom of one, so it needs more evidence."""

cimport cython
from libc.math cimport NAN, fabs, fmax, isnan, sqrt

from caprelay.core.numbers cimport conjugate, dot, magnitude, scaled, squared
from caprelay.protection.circuit_fit cimport (
    ANY_UNBALANCE, CERTAINTY, FAULT_COSINE, LEVEL_RANGE_PU, RIVAL_MARGIN, UNKNOWN_LEVEL_PU, Fault, Fit, Reduced, bit,
)

cdef double BOLTED_PU = 0.3  # with less voltage left across a place, its change has no angle to check


@cython.final
cdef class TwoPlaces(Owner):
    def __init__(self, CircuitFit fit, coupling):
        self._fit, self._coupling = fit, self.complexes(coupling)

    cdef bint _is_in_the_bank(self, bint proven) noexcept nogil:
        """Whether neither the system nor wrong ratios of the phases' inputs can give these readings. Inputs that
        have once agreed are not wrong two at a time."""
        self._fit.fault_pu = 0.0
        return self._fit.fit_healthy(0 if proven else self._fit.phase_inputs, ANY_UNBALANCE) > CERTAINTY * CERTAINTY

    cdef double _multiple(self, int k, double complex change, double error, int m, double complex other) noexcept nogil:
        """The change at `k` over the least that trips, beside the `other` at `m`; NaN if it is no flashover."""
        cdef const Fault* fault = &self._fit.faults[k]
        cdef double complex shifted_pu = 1 + self._coupling[k * self._fit.n_faults + m] * other
        cdef double complex voltage_pu = shifted_pu - fault.feedback * change
        cdef double complex along = change * conjugate(voltage_pu)
        if magnitude(change) < CERTAINTY * error or (magnitude(voltage_pu) > BOLTED_PU
                                                     and along.real < FAULT_COSINE * magnitude(along)):
            return NAN
        return magnitude(change) / fmax(magnitude(shifted_pu), 1e-9) / fault.least_short

    cdef bint _needs_less(self, double misfit, double bus_unbalance) noexcept nogil:
        """Whether one input, or one change of capacitance, explains as much. Both have been judged already."""
        cdef Fit fit
        cdef int k, c
        self._fit.fit_healthy(0, bus_unbalance)
        for k in range(self._fit.n_faults):
            fit = self._fit.fit_signature(k)
            if (fit.misfit < misfit + RIVAL_MARGIN and fabs(fit.change.real) > FAULT_COSINE * magnitude(fit.change)
                    and fabs(fit.level - 1) < LEVEL_RANGE_PU):
                return True
        for c in range(self._fit.n_inputs):
            if self._fit.fit_healthy(bit(c), bus_unbalance) < misfit + RIVAL_MARGIN:
                return True
        return False

    cdef double judge(self, int k, bint proven) noexcept nogil:
        """The multiple for flashovers at place `k` and at a later one, or 0."""
        cdef Reduced first, second
        cdef double complex overlap, size_k, size_m, level, per_level
        cdef double determinant, misfit, multiple_k, multiple_m, bus_unbalance, height
        cdef double least = self._fit.most_misfit, largest = 0.0
        cdef int m
        for m in range(self._fit.n_faults):
            if self._fit.faults[m].tolerated_short:  # these read as flashovers elsewhere
                return 0.0
        if self._fit.unusable or self._fit.doubted or self._fit.faults[k].whole_phase:
            return 0.0
        if not self._is_in_the_bank(proven) or self._fit.is_sound(0):
            return 0.0
        bus_unbalance = self._fit.allow_for_fault()
        self._fit.fit_healthy(0, bus_unbalance)
        if self._fit.level_error > UNKNOWN_LEVEL_PU:
            return 0.0
        self._fit.reduce(k, &first)
        for m in range(k + 1, self._fit.n_faults):
            if self._fit.faults[m].whole_phase:
                continue
            self._fit.reduce(m, &second)
            overlap = self._fit.overlap(k, &first, m, &second)
            determinant = first.energy * second.energy - squared(overlap)
            if determinant < 1e-6 * first.energy * second.energy:  # the inputs cannot tell the two places apart
                continue
            size_k = scaled(scaled(first.overlap, second.energy) - overlap * second.overlap, 1 / determinant)
            size_m = scaled(scaled(second.overlap, first.energy) - conjugate(overlap) * first.overlap, 1 / determinant)
            misfit = self._fit.healthy_misfit - dot(size_k, first.overlap) - dot(size_m, second.overlap)
            level = self._fit.level - size_k * first.share - size_m * second.share
            height = magnitude(level)
            if misfit > least or fabs(height - 1) > LEVEL_RANGE_PU:
                continue
            per_level = scaled(conjugate(level), 1 / (height * height))
            size_k, size_m = size_k * per_level, size_m * per_level
            multiple_k = self._multiple(k, size_k, sqrt(second.energy / determinant) / height, m, size_m)
            multiple_m = self._multiple(m, size_m, sqrt(first.energy / determinant) / height, k, size_k)
            if not isnan(multiple_k + multiple_m) and fmax(multiple_k, multiple_m) > 1:
                least, largest = misfit, fmax(multiple_k, multiple_m)
        if not largest or self._fit.is_harmless(0, least, bus_unbalance) or self._needs_less(least, bus_unbalance):
            return 0.0
        return largest
