"""Reads a run of new steps again as a whole, before the first of them is confirmed.

A failure within a cycle of the start or the end of leakage blends with it, and the blend can be just the signature
of another place. Once the leakage has gone, the steps add up to the failure alone.
"""

cimport cython
from libc.math cimport sqrt

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport dot, scaled, squared
from caprelay.locator.ledger cimport FAILURES, VT_RATIO, Entry


@cython.final
cdef class Hindsight(Owner):
    def __init__(self, Ledger ledger, Failures failures, Baseline baseline, Supervision supervision, design):
        self._ledger, self._failures, self._baseline, self._supervision = ledger, failures, baseline, supervision
        self._n_equations, self._confirm_s = len(design.equations), design.confirm_s
        self._floor_variance = design.floor**2

    cdef uint32_t misread(self, int oldest) noexcept nogil:
        """A mask of the entries from `oldest` on that claim a lasting cause, yet add up to one failure or none."""
        cdef double complex step[MAX_EQUATIONS]
        cdef const Entry* entry
        cdef uint32_t run = 0
        cdef bint has_other_cause = False
        cdef int i, j, k
        for j in range(self._n_equations):
            self._total[j] = 0
            self._variance[j] = (self._floor_variance + self._ledger.shares(oldest)[j].variance_before
                                 + self._baseline.variance[j] + self._baseline.wander[j])
        for i in range(oldest, self._ledger.n_entries):
            entry = self._ledger.entry(i)
            # A younger step may yet go by itself.
            if (entry.settled or not entry.returnable or entry.cause == <int>VT_RATIO
                    or entry.lasted_s < self._confirm_s / 2):
                break
            run |= 1u << i
            for j in range(self._n_equations):
                step[j] = self._ledger.whole_step(i, j, self._baseline.phasor[j])
                self._total[j] += step[j]
                self._variance[j] += tuning.SIZE_ERROR**2 * squared(step[j])
            has_other_cause |= entry.cause != <int>FAILURES and self._product(step, step) > tuning.OVER_NOTHING
        if not has_other_cause or run == 1u << oldest:
            return 0
        if self._fits(self._product(self._total, self._total)):
            return run
        k = self._one_failure()
        if k < 0:
            return 0
        for i in range(oldest, self._ledger.n_entries):
            entry = self._ledger.entry(i)
            if entry.cause == <int>FAILURES and self._ledger.locations(i) == 1u << k and entry.parts[0].count == 1:
                return run & ~(1u << i)
        return run

    cdef int _one_failure(self) noexcept nogil:
        """The location at which one element makes the total, or -1."""
        cdef double complex signature[MAX_EQUATIONS]
        cdef double complex voltage
        cdef double along, energy, size, misfit, least = self._product(self._total, self._total)
        cdef double of_none = least
        cdef int j, k, found = -1
        for k in range(self._failures.n_locations):
            voltage = scaled(self._failures.branch_voltage(k, self._supervision.wave), self._failures.first_size[k])
            for j in range(self._n_equations):
                signature[j] = scaled(voltage, self._failures.influence(j, k))
            along, energy = self._product(signature, self._total), self._product(signature, signature)
            size = min(max(along / max(energy, 1e-30), 1 - tuning.ALIKE_SHARE), 1 + tuning.ALIKE_SHARE)
            misfit = of_none - 2 * size * along + size * size * energy
            if misfit < least and self._fits(misfit):
                least, found = misfit, k
        return found if of_none - least > tuning.OVER_NOTHING else -1

    cdef double _product(self, const double complex* a, const double complex* b) noexcept nogil:
        cdef double total = 0.0
        cdef int j
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                total += dot(a[j], b[j]) / self._variance[j]
        return total

    cdef bint _fits(self, double misfit) noexcept nogil:
        return misfit < 2 * self._n_equations + tuning.FIT_SIGMAS * sqrt(self._n_equations)
