"""Whether the bank is in service, and the functions that follow its breaker."""

cimport cython
from libc.math cimport sqrt

from caprelay.core.commands cimport RESET
from caprelay.core.numbers cimport squared
from caprelay.core.stage cimport Context, Stage

cdef enum:
    TICKS_PER_PASS = 8

cdef double LIVE_S = 0.5  # longer than a neutral rings after the breaker has opened
cdef double LEAST_LIVE_PU = 5e-4  # less may be induced in a dead bank
cdef double PERIODIC_SHARE = 0.5  # of the input's power, which noise alone does not reach


@cython.final
cdef class Energisation(Stage):
    """A bank is energised while any of `channels` is above its level or its breaker reads closed, so a
    broken auxiliary contact cannot switch the protection off. With neither wired, it always is."""

    cdef int _n_channels
    cdef int* _channels
    cdef double* _levels_squared
    cdef int _breaker  # a status signal, or -1
    cdef int _flag
    cdef int _open_slot  # 1 while the breaker reads open

    def __init__(self, Context context, channels, levels, int breaker, int flag, int open_slot):
        Stage.__init__(self, context)
        self._n_channels, self._channels = len(channels), self.ints(channels)
        self._levels_squared = self.doubles([level * level for level in levels])
        self._breaker, self._flag, self._open_slot = breaker, flag, open_slot

    cdef void tick(self) noexcept nogil:
        cdef bint closed = self.signals[self._breaker] != 0 if self._breaker >= 0 else not self._n_channels
        cdef bint known = True
        cdef int i
        self.signals[self._open_slot] = self._breaker >= 0 and not closed
        for i in range(self._n_channels):
            if closed:
                break
            if self.measurement.unusable_samples[self._channels[i]]:
                known = False
            else:
                closed = squared(self.measurement.phasor[self._channels[i]]) > self._levels_squared[i]
        if closed or known:
            self.signals[self._flag] = closed


@cython.final
cdef class BreakerSupervision(Stage):
    """Finds a bank that is live while its breaker reads open.

    Currents and taps show that at once. A neutral input shows it by a standing unbalance or a third harmonic that
    does not go when the status does: `closed_slot`, a kept signal, holds its size while the breaker read closed.
    """

    cdef int _n_channels
    cdef int* _channels  # neutral inputs
    cdef double* _per_unit
    cdef double* _closed_pu  # (n_channels,)
    cdef int _energised
    cdef int _open_slot
    cdef int _in_service_slot
    cdef int _contradicted_slot
    cdef int _blocked_slot  # 1 while the breaker reads open and nothing contradicts it
    cdef int _countdown
    cdef double _live_s

    def __init__(self, Context context, channels, per_unit, int closed_slot, int energised, int open_slot,
                 int in_service_slot, int contradicted_slot, int blocked_slot):
        Stage.__init__(self, context)
        self._n_channels, self._channels, self._per_unit = len(channels), self.ints(channels), self.doubles(per_unit)
        self._closed_pu, self._energised, self._open_slot = &self.signals[closed_slot], energised, open_slot
        self._in_service_slot, self._contradicted_slot = in_service_slot, contradicted_slot
        self._blocked_slot = blocked_slot

    cdef void _watch_neutrals(self) noexcept nogil:
        cdef double periodic, size_pu, pass_s = TICKS_PER_PASS * self.measurement.tick_s
        cdef bint live = False
        cdef int i, channel
        for i in range(self._n_channels):
            channel = self._channels[i]
            if self.measurement.unusable_samples[channel]:
                return
            periodic = squared(self.measurement.phasor[channel]) + squared(self.measurement.harmonic(channel, 3))
            size_pu = sqrt(periodic) * self._per_unit[i]
            if not self.signals[self._open_slot]:
                self._closed_pu[i] += (size_pu - self._closed_pu[i]) * pass_s / LIVE_S
            # Fuses that blow leave a charge on the neutral, which is neither noise nor a sign of life.
            elif periodic > PERIODIC_SHARE * (self.measurement.rms[channel] ** 2
                                              - squared(self.measurement.harmonic(channel, 0)) / 2):
                live |= size_pu > max(LEAST_LIVE_PU, self._closed_pu[i] / 2)
        self._live_s = self._live_s + pass_s if live else 0.0

    cdef void tick(self) noexcept nogil:
        cdef bint in_service
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown = TICKS_PER_PASS
            self._watch_neutrals()
        in_service = self.signals[self._energised] != 0 or self._live_s > LIVE_S
        self.signals[self._in_service_slot] = in_service
        self.signals[self._contradicted_slot] = in_service and self.signals[self._open_slot] != 0
        self.signals[self._blocked_slot] = not in_service and self.signals[self._open_slot] != 0


@cython.final
cdef class CloseInhibit(Stage):
    """Up until the bank has been dead for `discharge_s`. With no history, it may have been opened just now."""

    cdef int _energised
    cdef int _flag
    cdef int _dead_s  # a kept signal
    cdef double _discharge_s

    def __init__(self, Context context, int energised, int flag, int dead_slot, double discharge_s):
        Stage.__init__(self, context)
        self._energised, self._flag, self._dead_s, self._discharge_s = energised, flag, dead_slot, discharge_s

    cdef void tick(self) noexcept nogil:
        cdef bint discharging = not self.signals[self._energised] and self.signals[self._dead_s] < self._discharge_s
        self.signals[self._flag] = discharging
        if self.signals[self._energised]:
            self.signals[self._dead_s] = 0.0
        elif discharging:
            self.signals[self._dead_s] += self.measurement.tick_s


@cython.final
cdef class BreakerFailure(Stage):
    """Any of `starts` seals in until the current stops, or until the breaker opens where `breaker` is given."""

    cdef int _n_starts
    cdef int* _starts
    cdef int _n_channels
    cdef int* _channels
    cdef int _breaker  # a status signal, or -1
    cdef int _block
    cdef int _flag
    cdef int _pickup_flag
    cdef double _pickup_squared
    cdef double _delay_s
    cdef double _elapsed_s

    def __init__(self, Context context, starts, channels, double pickup_a, int breaker, int block, double delay_s,
                 int flag, int pickup_flag):
        Stage.__init__(self, context)
        self._n_starts, self._starts = len(starts), self.ints(starts)
        self._n_channels, self._channels = len(channels), self.ints(channels)
        self._pickup_squared, self._delay_s = pickup_a * pickup_a, delay_s
        self._breaker, self._block, self._flag, self._pickup_flag = breaker, block, flag, pickup_flag

    cdef bint _started(self) noexcept nogil:
        cdef int i
        for i in range(self._n_starts):
            if self.signals[self._starts[i]]:
                return True
        return False

    cdef void _release(self) noexcept nogil:
        self._elapsed_s = self.signals[self._flag] = self.signals[self._pickup_flag] = 0.0

    cdef void command(self, int code, int argument) noexcept nogil:
        if code == RESET and not self._started():
            self._release()

    cdef void tick(self) noexcept nogil:
        cdef bint flowing, known = True
        cdef int i
        if not (self.signals[self._pickup_flag] or self._started()):
            return
        flowing = self._breaker >= 0 and self.signals[self._breaker] != 0
        for i in range(self._n_channels):
            if self.measurement.unusable_samples[self._channels[i]]:
                known = False
            elif squared(self.measurement.phasor[self._channels[i]]) > self._pickup_squared:
                flowing = True
        if (known and not flowing) or (self._block >= 0 and self.signals[self._block]):
            self._release()
            return
        self.signals[self._pickup_flag] = 1.0
        self._elapsed_s += self.measurement.tick_s  # the trip was sent at the tick before
        if flowing and self._elapsed_s >= self._delay_s:
            self.signals[self._flag] = 1.0
