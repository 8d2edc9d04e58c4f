"""Runs user logic: a list of steps without jumps, so that every pass takes the same time.

Step k leaves its result in register k. A condition is 0 or 1. NaN is "not known", which a lost channel
causes; it spreads through arithmetic, and through `and` and `or` unless the other side decides.
"""

cimport cython
from libc.math cimport M_PI, NAN, atan2, cos, isfinite, isnan, sin, sqrt

from caprelay.core.commands cimport RESET
from caprelay.core.numbers cimport conjugate, magnitude, rectangular
from caprelay.core.stage cimport Context, Stage


cpdef enum Op:
    CONSTANT
    SIGNAL  # a is a slot
    STORE  # register a into slot b; if c is set, only when it is known
    PHASOR  # these four: a is a channel
    RMS
    USABLE
    HARMONIC  # b is the order
    FREQUENCY
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    MAGNITUDE
    REAL
    IMAGINARY
    CONJUGATE
    ANGLE
    POLAR
    ROOT
    LEAST
    GREATEST
    BELOW
    AT_MOST
    AND
    OR
    NOT
    ON_DELAY  # these two: b is the delay in ticks
    OFF_DELAY
    RISING
    LATCH  # set by a, reset by b; c is a kept slot


cdef inline double _truth(bint is_true, double a, double b) noexcept nogil:
    return NAN if isnan(a) or isnan(b) else <double>is_true


@cython.final
cdef class Logic(Stage):
    cdef int _n_steps
    cdef int* _steps  # (n_steps, 4): operation, a, b, c
    cdef double complex* _registers  # (n_steps,) constants are there from the start
    cdef int* _memory  # (n_steps,) a timer's ticks, or an edge's last input
    cdef bint _resetting

    def __init__(self, Context context, steps, constants):
        Stage.__init__(self, context)
        self._n_steps, self._steps = len(steps), self.ints(steps)
        self._registers, self._memory = self.complexes(constants), self.ints(len(steps))

    cdef void command(self, int code, int argument) noexcept nogil:
        self._resetting |= code == RESET

    cdef double complex _measure(self, int op, int channel, int order) noexcept nogil:
        if op == USABLE:
            return not self.measurement.unusable_samples[channel]
        if self.measurement.unusable_samples[channel]:
            return rectangular(NAN, NAN)
        if op == PHASOR:
            return self.measurement.phasor[channel]
        return self.measurement.rms[channel] if op == RMS else magnitude(self.measurement.harmonic(channel, order))

    cdef double complex _calculate(self, int op, double complex x, double complex y) noexcept nogil:
        cdef double a = x.real, b = y.real
        if op == ADD:
            return x + y
        elif op == SUBTRACT:
            return x - y
        elif op == MULTIPLY:
            return x * y
        elif op == DIVIDE:
            return x / y
        elif op == MAGNITUDE:
            return magnitude(x)
        elif op == REAL:
            return a
        elif op == IMAGINARY:
            return x.imag
        elif op == CONJUGATE:
            return conjugate(x)
        elif op == ANGLE:
            x = x * conjugate(y)
            return atan2(x.imag, x.real) * (180 / M_PI) if x.real or x.imag else NAN
        elif op == POLAR:
            return rectangular(a * cos(b * (M_PI / 180)), a * sin(b * (M_PI / 180)))
        elif op == ROOT:
            return sqrt(a)
        elif op == LEAST:
            return a if a < b or isnan(a) else b
        elif op == GREATEST:
            return a if a > b or isnan(a) else b
        elif op == BELOW:
            return _truth(a < b, a, b)
        elif op == AT_MOST:
            return _truth(a <= b, a, b)
        elif op == AND:
            return 0.0 if a == 0 or b == 0 else _truth(True, a, b)
        elif op == OR:
            return 1.0 if a == 1 or b == 1 else _truth(False, a, b)
        return 1 - a  # NOT

    cdef double _remember(self, const int* step, int* memory) noexcept nogil:
        cdef double condition = self._registers[step[1]].real
        cdef bint is_on = condition == 1, was_off
        if step[0] == ON_DELAY:
            memory[0] = min(memory[0] + 1, step[2] + 1) if is_on else 0
            return _truth(memory[0] > step[2], condition, 0.0)
        if step[0] == OFF_DELAY:
            memory[0] = step[2] + 1 if is_on else max(memory[0] - 1, 0)
            return 1.0 if memory[0] else condition
        if step[0] == RISING:
            was_off = memory[0]
            if not isnan(condition):
                memory[0] = not is_on
            return _truth(is_on and was_off, condition, 0.0)
        if is_on or self._resetting or self._registers[step[2]].real == 1:
            self.signals[step[3]] = is_on
        return self.signals[step[3]]

    cdef void tick(self) noexcept nogil:
        cdef const int* step
        cdef double complex result
        cdef int k, op
        for k in range(self._n_steps):
            step = &self._steps[4 * k]
            op = step[0]
            if op == CONSTANT:
                continue
            if op == STORE:
                if not (step[3] and isnan(self._registers[step[1]].real)):
                    self.signals[step[2]] = self._registers[step[1]].real
                continue
            if op == SIGNAL:
                result = self.signals[step[1]]
            elif op < FREQUENCY:
                result = self._measure(op, step[1], step[2])
            elif op == FREQUENCY:
                result = self.measurement.frequency_hz if self.measurement.tracker.locked else NAN
            elif op < ON_DELAY:
                result = self._calculate(op, self._registers[step[1]], self._registers[step[2]])
            else:
                result = self._remember(step, &self._memory[k])
            # Division by zero and overflow are "not known" too.
            self._registers[k] = result if isfinite(result.real + result.imag) else rectangular(NAN, NAN)
        self._resetting = False


@cython.final
cdef class Presets(Stage):
    """Switches signals on before the first sample."""

    cdef int _n_slots
    cdef int* _slots

    def __init__(self, Context context, slots):
        Stage.__init__(self, context)
        self._n_slots, self._slots = len(slots), self.ints(slots)

    cdef void start(self) noexcept nogil:
        cdef int k
        for k in range(self._n_slots):
            self.signals[self._slots[k]] = 1.0
