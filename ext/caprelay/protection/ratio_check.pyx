"""Finds a CT or tap whose ratio is wrong. Such an input moves alone, where a fault moves others too."""

cimport cython
from libc.math cimport fabs, fmin

from caprelay.core.numbers cimport conjugate, dot, magnitude
from caprelay.core.stage cimport Context
from caprelay.protection.circuit_fit cimport (
    ANY_UNBALANCE, BOLTED_CURRENT_PU, BUS_UNBALANCE, CERTAINTY, IN_LINE_COSINE, LIVE_PU, RIVAL_MARGIN, STOPPED_PU,
    Fault, Fit, bit,
)

cdef double ALARM_S = 1.0
cdef double PROVING_S = 0.2
# A fault wins unless its misfit is this much worse. In service that can be little, since one that is taken for a sag
# still trips as a step.
cdef double IN_SERVICE_MARGIN = 1.5
cdef double PURE_RATIO_COSINE = 0.9925  # 7 degrees, half of what a fault's angle may be off
cdef double BOLTED_PU = 0.3  # with less voltage left across a place, its change has no angle to check


cdef bint _is_off_angle(const Fault* fault, double complex change) noexcept nogil:
    cdef double complex voltage_pu = 1 - fault.feedback * change
    cdef double complex along = change * conjugate(voltage_pu)
    return magnitude(voltage_pu) > BOLTED_PU and fabs(along.real) < IN_LINE_COSINE * magnitude(along)


@cython.final
cdef class RatioCheck(Owner):
    """Each of `holds` is a set of inputs, as bits, and the slot that is set while one of them reads low."""

    def __init__(self, Context context, CircuitFit fit, flags, holds, int proven_slot, int alive_slot):
        self._fit, self._signals, self._flags, self.misread = fit, context.signals, self.ints(flags), -1
        self._proven, self._alive = &context.signals[proven_slot], &context.signals[alive_slot]
        self._n_holds = len(holds)
        self._holds = <Hold*>self.structs(self._n_holds, sizeof(Hold))
        for k, (inputs, slot) in enumerate(holds):
            self._holds[k] = Hold(inputs, slot)

    cdef bint is_proven(self) noexcept nogil:
        return self._proven[0] != 0

    cdef int _worst_input(self) noexcept nogil:
        """Of the inputs that have a ratio to check, the one whose absence would improve the last healthy fit most."""
        cdef double gain, most = 0.0
        cdef int worst = -1, c
        for c in range(self._fit.n_inputs):
            if (self._fit.phase_inputs & ~self._fit.unusable) >> c & 1:
                gain = self._fit.gain_without(c)
                if gain > most:
                    worst, most = c, gain
        return worst

    cdef bint _a_fault_fits(self, uint64_t dead, double misfit, double bus_unbalance, bint in_line) noexcept nogil:
        """Whether a change at one place fits as well as this misfit. A fall counts only if blown fuses can give it.
        Against an error that is `in_line` with its input, only one that has its own angle as exactly."""
        cdef const Fault* fault
        cdef Fit fit
        cdef int k
        self._fit.fit_healthy(dead, bus_unbalance)
        for k in range(self._fit.n_faults):
            fault, fit = &self._fit.faults[k], self._fit.fit_signature(k)
            if fit.misfit > misfit + self._margin:
                continue
            if fit.change.real < 0 and fault.most_fused < magnitude(fit.change) < fault.most_open:
                continue
            # One low current can pass for the others being high, if all read low. That gets no margin.
            if self._is_low_current and fit.change.real > 0 and fit.misfit > misfit + 1:
                continue
            if fault.whole_phase and magnitude(fit.change) < fault.least_short:
                continue
            if bus_unbalance == ANY_UNBALANCE and magnitude(fit.change) * fault.unbalance > BOLTED_CURRENT_PU:
                return True  # it has turned its own phase of the bus
            if not (in_line and _is_off_angle(fault, fit.change)):
                return True
        return False

    cdef int _find_misread(self, double bus_unbalance, bint proven, uint64_t silent) noexcept nogil:
        cdef double complex expected, measured
        cdef double misfit, size
        cdef bint in_line
        cdef int c, witness
        self._fit.fault_pu = 0.0
        misfit = self._fit.fit_healthy(0, bus_unbalance)
        c = self._worst_input()
        if c < 0 or misfit < RIVAL_MARGIN or self._fit.clipped:
            return -1
        size, misfit = misfit, self._fit.fit_healthy(bit(c), bus_unbalance)
        if misfit > fmin(CERTAINTY * CERTAINTY, size - RIVAL_MARGIN):
            return -1
        expected, measured = self._fit.expected(c), self._fit.measured[c]
        size = magnitude(expected)
        self._reads_low = magnitude(measured) < size
        self._is_low_current = self._reads_low and self._fit.inputs[c].is_current
        if (magnitude(measured) < STOPPED_PU * size
                or dot(measured, expected) < IN_LINE_COSINE * size * magnitude(measured)):
            return -1
        in_line = fabs(dot(measured - expected, expected)) > PURE_RATIO_COSINE * size * magnitude(measured - expected)
        # A transformer that was right does not start to read high, but a fault to ground adds current.
        if (proven and not self._reads_low) or self._a_fault_fits(0, misfit, bus_unbalance, in_line):
            return -1
        # An unbalance input that has died reads as on a sound bank, and must not excuse a fault in service.
        for witness in range(self._fit.n_inputs if proven else 0):
            if silent >> witness & 1 and self._a_fault_fits(bit(witness), misfit, bus_unbalance, in_line):
                return -1
        return c

    cdef void search(self, bint proven, uint64_t silent) noexcept nogil:
        """Leave out of the fit the input whose ratio alone explains what no fault does. `silent` are the unbalance
        inputs that may be dead."""
        self._margin = IN_SERVICE_MARGIN if proven else RIVAL_MARGIN
        self.misread = self._find_misread(BUS_UNBALANCE, proven, silent)
        if self.misread < 0:
            self.misread = self._find_misread(ANY_UNBALANCE, proven, silent)
        if self.misread >= 0:
            self._fit.unusable |= bit(self.misread)

    cdef void update(self, bint sound, bint suspicious) noexcept nogil:
        """It follows the fit's `is_sound`, whose answer it takes. `suspicious` has it search all the same."""
        cdef bint live = magnitude(self._fit.level) > LIVE_PU and not self._fit.unusable
        cdef uint64_t silent = 0
        cdef int before = self.misread, c, k
        if suspicious or not sound or before >= 0:
            for c in range(self._fit.n_inputs):
                silent |= 0 if self._alive[c] > 0 else bit(c)
            self.search(self.is_proven(), silent & self._fit.unbalance_inputs)
        self._agree = sound and live and self.misread < 0
        if self.misread != before:
            self._misread_s = 0.0
        for k in range(self._n_holds):
            self._signals[self._holds[k].slot] = (self.misread >= 0 and self._reads_low
                                                  and self._holds[k].inputs >> self.misread & 1)
        self._fit.doubted = 0
        for c in range(self._fit.n_inputs):
            if self._fit.inputs[c].has_ratio:
                if self._agree and self._sound_s > PROVING_S:
                    self._signals[self._flags[c]] = 0.0
                self._fit.doubted |= bit(c) if self._signals[self._flags[c]] else 0

    cdef void time(self, double passed_s, bint energised) noexcept nogil:
        self._misread_s = self._misread_s + passed_s if self.misread >= 0 else 0.0
        self._sound_s = self._sound_s + passed_s if self._agree and energised else 0.0
        if self._misread_s > ALARM_S:
            self._signals[self._flags[self.misread]] = 1.0
        if self._sound_s > PROVING_S:
            self._proven[0] = 1.0
