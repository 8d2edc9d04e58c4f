"""What comes before the locator is armed: the wiring check and, unless one is stored, the first baseline."""

cimport cython
from libc.math cimport fabs

cimport caprelay.locator.tuning as tuning
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.locator.windows cimport Fit
from caprelay.locator.wiring cimport IMPLAUSIBLE, PLAUSIBLE, Verdict


@cython.final
cdef class Startup(Owner):
    def __init__(self, Wiring wiring, Supervision supervision, Windows windows, Baseline baseline, Residuals residuals,
                 Failures failures, design):
        self.wiring, self._supervision, self._windows = wiring, supervision, windows
        self._baseline, self._residuals, self._failures = baseline, residuals, failures
        self._cycle_chunks = design.cycle_chunks

    cdef void start(self) noexcept nogil:
        self._residuals.set_skew(self.skew_rad[0])
        self._supervision.set_skew(self.skew_rad[0])
        self.wiring.set_skew(self.skew_rad[0])

    cdef void forget(self) noexcept nogil:
        """The bank has changed, so check it and learn it again."""
        self.has_baseline[0] = 0.0
        self._supervision.anchored = self.armed = self.wiring_passed = False

    cdef void interrupt(self) noexcept nogil:
        if not self.armed:
            self.steady_chunks = 0
            self.wiring.restart()

    cdef Progress advance(self, int64_t first) noexcept nogil:
        """Call it for each steady chunk until it is armed. The history is steady from chunk `first`."""
        cdef int64_t cycles
        cdef Verdict verdict
        self.steady_chunks += 1
        if self.steady_chunks <= 0 or self.steady_chunks % self._cycle_chunks:
            return LEARNING
        cycles = self.steady_chunks // self._cycle_chunks
        if cycles == 1 and not self.has_baseline[0] and self._learn_skew():
            self.steady_chunks = -tuning.SKEW_SETTLE_CYCLES * self._cycle_chunks
            return START_AGAIN
        if not self.wiring_passed:
            verdict = self.wiring.add_cycle(self._supervision.unshifted, self._supervision.reference,
                                            self._supervision.unshifted_anchor if self.has_baseline[0] else NULL)
            self.wiring_passed = verdict == PLAUSIBLE
            if verdict == IMPLAUSIBLE:
                self.steady_chunks = 0
                return WIRING_REFUSED
        if (not self.has_baseline[0] and self._take_baseline(first, self.wiring_passed and cycles > tuning.NOISE_FROM)
                and cycles < tuning.RIPPLE_FROM):
            # The first rounds are inexact by the bus's unbalance, so the later ones leave them out.
            return START_AGAIN
        self.armed = self.has_baseline[0] and self.wiring_passed and cycles >= tuning.ARMED_FROM
        if self.armed and not self._baseline.restored:
            self._sharpen_baseline()
        return ARMED if self.armed else LEARNING

    cdef void _sharpen_baseline(self) noexcept nogil:
        """Harmonics that were not yet learned can leave the first baseline too unsure to show anything."""
        cdef bint blind[MAX_EQUATIONS]
        cdef bint any_blind = False
        cdef int j
        for j in range(self._residuals.n_equations):
            blind[j] = self._supervision.usable[j] and self._baseline.variance[j] > tuning.BLIND_VARIANCE
            any_blind |= blind[j]
        if any_blind:
            self._baseline.learn(self._baseline.learned_to, self._windows.now, blind)
            self._residuals.refold(self._baseline.phasor, self._failures.known)

    cdef bint _learn_skew(self) noexcept nogil:
        """A baseline would cancel a skew only at the fundamental, and leave the signatures turned."""
        cdef double left_rad = self._supervision.skew_left_rad()
        if fabs(left_rad) < tuning.LEAST_SKEW_RAD or fabs(self.skew_rad[0] + left_rad) > tuning.MOST_SKEW_RAD:
            return False
        self.skew_rad[0] += left_rad
        self.start()
        return True

    cdef bint _take_baseline(self, int64_t first, bint final) noexcept nogil:
        cdef Fit fit
        cdef int j
        if not self._windows.fit(first, self._windows.now, &fit):
            return False
        for j in range(self._residuals.n_equations):
            self.first_baseline[j] = self._baseline.phasor[j] + self._residuals.baseline_move(
                j, fit.phasor[j] - self._baseline.phasor[j], self._supervision.wave)
            self._baseline.phasor[j] = self.first_baseline[j]
        self._residuals.refold(self._baseline.phasor, self._failures.known)
        self._baseline.learned_to = self._windows.now
        if final:
            self._supervision.set_anchor(self._supervision.wave)
            self.has_baseline[0] = 1.0
            for j in range(self._residuals.n_equations):
                # The misfit bounds the noise, which is not known yet, and the unlearned harmonics.
                self._baseline.variance[j] = (tuning.FIRST_BASELINE_MARGIN * fit.misfit[j] / fit.n
                                              * max(fit.spread.rr, fit.spread.ii))
                self._baseline.age_s[j] = 0.0
        return True
