"""Alarms and trips from the located failures and the measured voltage, so failures that cancel count too."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from caprelay.core.commands cimport REPAIRED
from caprelay.locator.failures cimport Tally
from caprelay.locator.ledger cimport FAILURES
from caprelay.locator.locator cimport Locator
from caprelay.core.numbers cimport magnitude
from caprelay.core.sizes cimport MAX_LOCATIONS
from caprelay.core.stage cimport Context, Stage

# The voltage is followed at once when it falls, but filtered over this time when it rises: a passing
# overvoltage is not the failures' doing.
cdef double RISE_S = 1.0
cdef double DROPOUT = 0.99
# A step's share of a current follows the other steps' status. Beyond this from nominal, that is wrong and not the bus.
cdef double SHARED_RANGE_PU = 0.05
cdef double FAR_SHARE = 0.95  # of a limit: the filtered voltage cannot close that gap in a few cycles
cdef double URGENT_PU = 0.2  # above a limit. Units stand less for a minute, so a new count can first show that it lasts

cdef enum:
    TICKS_PER_PASS = 4
    RESTING_PASSES = 4  # are made as one while every limit is far off
    FRESH_PASSES = 4  # after a failure, which moves its own branch's voltage, until the phasors show that


cdef struct Limit:
    double level_pu
    bint timing
    double timer_s
    double lasted_s  # since the onset of the failure that passed the level
    double* flag
    const double* table  # of stress, by location, blown fuses and failed elements
    # Its cells for the reported and the firm failures; 0 in a phase that has none.
    double reported_pu[MAX_LOCATIONS]
    double firm_pu[MAX_LOCATIONS]


@cython.final
cdef class Stress(Stage):
    cdef Locator _locator
    cdef Limit _limit  # on the basis of the settings
    cdef Limit _element_limit
    cdef double _delay_s
    cdef double _lasting_s
    cdef double _most_failures
    cdef int _n_waves
    cdef bint _reference_is_shared
    cdef int _countdown
    cdef int _resting_passes  # that have been left out
    cdef bint _may_rest
    cdef int _fresh_passes
    cdef double _n_failures
    cdef Tally _reported[MAX_LOCATIONS]  # as they were when last looked up
    cdef Tally _firm[MAX_LOCATIONS]
    cdef double _per_voltage[MAX_LOCATIONS]  # the stress at one per unit
    cdef double _voltage_pu[MAX_LOCATIONS]
    cdef int* _lamps  # (n_locations,) slots
    cdef double* _stress_pu  # (n_locations,) signals, as are the rest
    cdef double* _failure
    cdef double* _too_many
    cdef double* _shorted  # the most that shorted elements add to a location's capacitance

    def __init__(self, Context context, Locator locator, int n_waves, double trip_pu, double delay_s,
                 double lasting_s, double most_failures, lamp_slots, int stress_slot, int failure_slot, int trip_slot,
                 int count_slot, element_table, double element_pu, int element_slot, bint reference_is_shared,
                 int shorted_slot):
        Stage.__init__(self, context)
        self._locator, self._n_waves, self._reference_is_shared = locator, n_waves, reference_is_shared
        self._delay_s, self._lasting_s, self._most_failures = delay_s, lasting_s, most_failures
        self._lamps, self._stress_pu = self.ints(lamp_slots), &self.signals[stress_slot]
        self._failure, self._too_many = &self.signals[failure_slot], &self.signals[count_slot]
        self._limit.level_pu, self._limit.flag = trip_pu, &self.signals[trip_slot]
        self._element_limit.level_pu, self._element_limit.flag = element_pu, &self.signals[element_slot]
        self._limit.table, self._element_limit.table = locator.failures._stress_pu, self.doubles(element_table)
        self._shorted = &self.signals[shorted_slot]

    cdef void start(self) noexcept nogil:
        if self._element_limit.flag[0]:  # an alarm that stood before a restart
            self._element_limit.timing, self._element_limit.timer_s = True, self._delay_s

    cdef void command(self, int code, int argument) noexcept nogil:
        if code == REPAIRED:
            self._limit.timing, self._element_limit.timing, self._countdown = False, False, 0
            self._may_rest = False

    cdef inline void _follow_voltage(self, int k, double pass_s) noexcept nogil:
        cdef double now_pu, level
        cdef int c
        if self._locator.supervision.holding:
            return
        for c in range(self._n_waves if self._locator.supervision.abnormal else 0):
            if self._locator.supervision.abnormal >> c & 1 and self._locator.failures.needs_wave(k, c):
                return
        now_pu = magnitude(self._locator.failures.branch_voltage(k, self._locator.supervision.wave))
        if self._reference_is_shared:
            level = max(self._locator.supervision.bus_pu, 1e-9)
            now_pu *= min(max(level, 1 - SHARED_RANGE_PU), 1 + SHARED_RANGE_PU) / level
        if not self._voltage_pu[k] or (not self._locator.supervision.abnormal and (
                self._fresh_passes or now_pu < DROPOUT * self._voltage_pu[k])):
            self._voltage_pu[k] = now_pu
        elif now_pu < self._voltage_pu[k] or not self._locator.supervision.abnormal:
            self._voltage_pu[k] += (now_pu - self._voltage_pu[k]) * pass_s / RISE_S

    cdef bint _phase_is_damaged(self, int k, const Tally* tallies) noexcept nogil:
        """Shorts below a bridge or a tap put their stress on the healthy units above it."""
        cdef int other, per_phase = self._locator.failures.n_locations // 3
        for other in range(k - k % per_phase, k - k % per_phase + per_phase):
            if tallies[other].elements + tallies[other].fuses:
                return True
        return False

    cdef void _look_up(self, const Tally* tallies, const double* table, double* cells) noexcept nogil:
        cdef int k
        for k in range(self._locator.failures.n_locations):
            cells[k] = 0.0
            if self._phase_is_damaged(k, tallies):
                cells[k] = table[self._locator.failures._cell(k, tallies[k].fuses, tallies[k].worst)]

    cdef inline double _worst_pu(self, const double* cells) noexcept nogil:
        cdef double worst_pu = 0.0
        cdef Py_ssize_t k
        for k in range(self._locator.failures.n_locations):
            worst_pu = max(worst_pu, self._voltage_pu[k] * cells[k])
        return worst_pu

    cdef double _newest_failure_s(self) noexcept nogil:
        """The time since its onset; endless once it is confirmed."""
        cdef int i
        for i in range(self._locator._ledger.n_entries - 1, -1, -1):
            if self._locator._ledger.entry(i).cause == <int>FAILURES and not self._locator._ledger.entry(i).settled:
                return self._locator._ledger.entry(i).lasted_s
        return INFINITY

    cdef void _time(self, Limit* limit, double pass_s) noexcept nogil:
        cdef bint stands = limit.flag[0] and limit.timing
        cdef double level_pu
        # A further short lowers its branch's voltage before it is counted, which must not pass for relief.
        if stands and self._locator.supervision.energised and self._locator._investigating:
            return
        if not self._locator.supervision.energised or (self._worst_pu(limit.reported_pu)
                                                       <= limit.level_pu * (DROPOUT if limit.flag[0] else 1.0)):
            limit.timing = False
        elif not limit.timing:
            limit.timing, limit.timer_s, limit.lasted_s = True, 0.0, self._newest_failure_s()
        elif not self._locator.supervision.holding:
            limit.timer_s += pass_s
            limit.lasted_s += pass_s
        # The timer runs from the report, but a count that may yet go, or that another reading lacks, cannot trip.
        level_pu = limit.level_pu * DROPOUT if limit.lasted_s >= self._lasting_s else limit.level_pu + URGENT_PU
        limit.flag[0] = (limit.timing and limit.timer_s >= self._delay_s
                         and (stands or self._worst_pu(limit.firm_pu) > level_pu))

    cdef double _most_shorted(self) noexcept nogil:
        cdef const double* change = self._locator.failures._change
        cdef const Tally* tally
        cdef double most = 0.0
        cdef int k
        for k in range(self._locator.failures.n_locations):
            tally = &self._locator.failures.reported[k]
            if tally.worst:
                most = max(most, change[self._locator.failures._cell(k, tally.fuses, tally.worst)]
                           - change[self._locator.failures._cell(k, tally.fuses, 0)])
        return most

    cdef void _follow_counts(self) noexcept nogil:
        cdef const Tally* tally
        cdef double most = 0.0, most_firm = 0.0, n_failures = 0.0
        cdef int k
        for k in range(self._locator.failures.n_locations):
            tally = &self._reported[k]
            self.signals[self._lamps[k]] = tally.elements + tally.fuses > 0
            self._per_voltage[k] = self._locator.failures.stress_pu(k, tally)
            most = max(most, tally.elements + tally.fuses)
            n_failures += tally.elements + tally.fuses
            most_firm = max(most_firm, self._firm[k].elements + self._firm[k].fuses)
        if n_failures != self._n_failures:
            self._n_failures, self._fresh_passes = n_failures, FRESH_PASSES
        self._failure[0], self._too_many[0] = most > 0, most_firm > self._most_failures
        self._shorted[0] = self._most_shorted()
        self._look_up(self._reported, self._limit.table, self._limit.reported_pu)
        self._look_up(self._firm, self._limit.table, self._limit.firm_pu)
        self._look_up(self._reported, self._element_limit.table, self._element_limit.reported_pu)
        self._look_up(self._firm, self._element_limit.table, self._element_limit.firm_pu)

    cdef bint _is_far(self, const Limit* limit) noexcept nogil:
        return self._worst_pu(limit.reported_pu) < FAR_SHARE * limit.level_pu

    cdef void _pass(self) noexcept nogil:
        cdef double pass_s = TICKS_PER_PASS * self.measurement.tick_s, rested_s = self._resting_passes * pass_s
        cdef bint has_voltage = False, trusted = self._locator.trusted()
        cdef int k
        for k in range(self._locator.failures.n_locations):
            if trusted:
                self._follow_voltage(k, pass_s + rested_s)
            self._stress_pu[k] = self._voltage_pu[k] * self._per_voltage[k]
            has_voltage |= self._voltage_pu[k] != 0
        self._fresh_passes = max(0, self._fresh_passes - 1)
        self._time(&self._limit, pass_s)
        if has_voltage or not self._failure[0]:
            self._time(&self._element_limit, pass_s)
        self._resting_passes = 0
        self._may_rest = (has_voltage and not self._fresh_passes and self._is_far(&self._limit)
                          and self._is_far(&self._element_limit))

    cdef void tick(self) noexcept nogil:
        cdef size_t size = self._locator.failures.n_locations * sizeof(Tally)
        if self._locator.failures.is_recounted:
            self._locator.failures.is_recounted = False
            memcpy(self._reported, self._locator.failures.reported, size)
            memcpy(self._firm, self._locator.failures.firm, size)
            self._follow_counts()
            self._may_rest = False
        self._countdown -= 1
        if self._countdown <= 0:
            self._countdown = TICKS_PER_PASS
            if self._may_rest and self._resting_passes < RESTING_PASSES - 1:
                self._resting_passes += 1
            else:
                self._pass()
