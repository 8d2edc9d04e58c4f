"""Finds a change that no sound bank shows, even with every capacitor and transformer at its limit.

Where only a few of them bear on a signal, that is less than the change that stands out of their standard errors.
"""

cimport cython
from libc.math cimport fabs, isnan

from caprelay.core.numbers cimport conjugate, magnitude
from caprelay.protection.circuit_fit cimport ANY_UNBALANCE, FAULT_COSINE, LEVEL_RANGE_PU, Fit

# Standard errors. With fewer, the bus may be all that the inputs show. With more, the ordinary levels decide.
cdef double LEAST_CERTAINTY = 2.0
cdef double MOST_CERTAINTY = 6.0


@cython.final
cdef class Tolerances(Owner):
    def __init__(self, CircuitFit fit, design):
        self._fit, self._weights = fit, self.complexes([gauge.weights for gauge in design.gauges])
        self._least = self.doubles([[max(gauge.tolerated, least) for least in fault.dangerous]
                                    for gauge, fault in zip(design.gauges, design.faults)])

    cdef double _gauge(self, int k, const Fit* fit) noexcept nogil:
        """The change at `k`, against the angle and the level that this fit found."""
        cdef double complex total = 0
        cdef int c
        for c in range(self._fit.n_inputs):
            total += conjugate(self._weights[k * self._fit.n_inputs + c]) * self._fit.measured[c]
        return (total * fit.change / fit.factor).real

    cdef double judge(self, double margin) noexcept nogil:
        """The multiple of the fault that fits best, with its level `margin` standard errors up; or 0."""
        cdef double size, multiple, largest = 0.0
        cdef bint falls
        cdef Fit fit
        cdef int k
        self.misfit, self._fit.fault_pu = self._fit.most_misfit / 2, 0.0
        self._fit.fit_healthy(0, ANY_UNBALANCE)
        for k in range(0 if self._fit.unusable | self._fit.clipped else self._fit.n_faults):
            fit = self._fit.fit_signature(k)
            size = fabs(fit.change.real)
            if (fit.misfit > self.misfit or size < FAULT_COSINE * magnitude(fit.change)
                    or not LEAST_CERTAINTY < size / fit.error < MOST_CERTAINTY or fabs(fit.level - 1) > LEVEL_RANGE_PU):
                continue
            falls = fit.change.real < 0 or (isnan(fit.level) and self._least[2 * k + 1] < self._least[2 * k])
            size = self._gauge(k, &fit) * (-1 if fit.change.real < 0 else 1)
            multiple = size / (self._least[2 * k + falls] + margin * fit.error)
            if multiple > 1:
                self.misfit, largest = fit.misfit, multiple
        return largest
