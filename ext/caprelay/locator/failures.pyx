"""What has failed at each location, what it does to the equations, and what could fail next."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport rectangular
from caprelay.core.vectors cimport lane_0, lane_1, pair, twice
from caprelay.locator.budget cimport spend

TALLY_SIGNALS = sizeof(Tally) // sizeof(double)
MOST_TABLE_ELEMENTS = MAX_OPTIONS - 4 * LESSER_SIZES


cdef void strike(Tally* tally, int count, int cluster) noexcept nogil:
    cdef int size, after
    if cluster > 0 and tally.lesser[cluster] < 1:  # the failures before it have been taken back
        cluster = 0
    if cluster > 0:
        tally.lesser[cluster] -= 1
    if count < 0:
        # The fuse takes its unit's shorted elements out with it.
        tally.fuses -= count
        size = LESSER_SIZES - 1
        while size and not tally.lesser[size]:
            size -= 1
        if cluster < 0:
            tally.worst = size
            tally.lesser[size] -= size > 0
        return
    tally.elements += count
    if cluster < 0:
        tally.worst += count
        return
    after = cluster + count
    size, tally.worst = min(after, <int>tally.worst), max(after, <int>tally.worst)
    tally.lesser[size] += size > 0


@cython.final
cdef class Failures(Owner):
    def __init__(self, design):
        self._n_equations, self._n_waves = design.equations.shape
        self.n_locations, self._table_fuses, self._table_elements = design.change.shape
        self._change, self._stress_pu = self.doubles(design.change), self.doubles(design.stress_pu)
        self._most = self.ints(design.most)
        self._influence, self._coupling = self.doubles(design.influence), self.doubles(design.coupling)
        self._branch_waves = self.doubles(design.branch_waves)

    cdef inline int _cell(self, int k, double fuses, double elements) noexcept nogil:
        # A restored tally may come from a nameplate with other limits.
        return ((k * self._table_fuses + max(0, min(<int>fuses, self._most[3 * k]))) * self._table_elements
                + max(0, min(<int>elements, self._most[3 * k + 1])))

    cdef double _change_of(self, int k, const Tally* tally) noexcept nogil:
        cdef double change = self._change[self._cell(k, tally.fuses, tally.worst)]
        cdef int size
        for size in range(1, LESSER_SIZES):
            if tally.lesser[size]:
                change += tally.lesser[size] * self._change[self._cell(k, 0, size)]
        return change

    cdef void update(self) noexcept nogil:
        """Bring the network up to the tallies, by one exact rank-one change for each damaged branch."""
        cdef int n = self.n_locations, waves = self._n_waves, j, k, other, c
        cdef double coupling[MAX_LOCATIONS][MAX_LOCATIONS]
        cdef double column[MAX_LOCATIONS]
        cdef double row[MAX_LOCATIONS]
        cdef double branch[MAX_WAVES]
        cdef double gain, share
        memset(self.known, 0, self._n_equations * waves * sizeof(double))
        for k in range(n):
            for other in range(n):
                coupling[k][other] = self._coupling[k * n + other]
            for j in range(self._n_equations):
                self._influence_now[j][k] = self._influence[j * n + k]
            for c in range(waves):
                self._branch_waves_now[k][c] = self._branch_waves[k * waves + c]
        for k in range(n):
            gain = self.shown_change[k] = self._change_of(k, &self.tally[k])
            if not gain:
                continue
            gain /= max(1 - gain * coupling[k][k], 1e-3)
            for other in range(n):
                column[other], row[other] = coupling[other][k] * gain, coupling[k][other]
            for c in range(waves):
                branch[c] = self._branch_waves_now[k][c]
            for j in range(self._n_equations):
                share = self._influence_now[j][k] * gain
                for c in range(waves):
                    self.known[j * waves + c] += share * branch[c]
                for other in range(n):
                    self._influence_now[j][other] += share * row[other]
            for other in range(n):
                for c in range(waves):
                    self._branch_waves_now[other][c] += column[other] * branch[c]
                for c in range(n):
                    coupling[other][c] += column[other] * row[c]
        for k in range(n):
            self._feedback[k] = coupling[k][k]
        self.is_outdated, self.n_unlisted = False, n

    cdef bint list_options(self, Budget* budget) noexcept nogil:
        """Call it after update(), until it is True."""
        cdef int k
        while self.n_unlisted:
            k = self.n_unlisted - 1
            if not spend(budget, tuning.OPTION_WORK * (self._most[3 * k] + self._most[3 * k + 1] + LESSER_SIZES)):
                return False
            self._list_options(k, self._feedback[k])
            self.n_unlisted = k
        return True

    cdef void _offer(self, int k, int count, int cluster, double penalty, double feedback) noexcept nogil:
        cdef Tally after = self.tally[k]
        cdef double change
        cdef int at = self.n_options[k]
        strike(&after, count, cluster)
        change = self._change_of(k, &after) - self.shown_change[k]
        if at == MAX_OPTIONS or not change or 1 - change * feedback < 1e-3:
            return
        change /= 1 - change * feedback
        if abs(count) == 1 and (not self.first_size[k] or fabs(change) < fabs(self.first_size[k])):
            self.first_size[k] = change
        penalty += tuning.PLACE_PENALTY + tuning.ELEMENT_PENALTY * abs(count)
        while at and self.options[k][at - 1].penalty > penalty:
            self.options[k][at] = self.options[k][at - 1]
            at -= 1
        self.options[k][at] = Option(count, cluster, change, penalty)
        self.n_options[k] += 1

    cdef void _list_options(self, int k, double feedback) noexcept nogil:
        cdef const Tally* tally = &self.tally[k]
        cdef int count, size, j, worst = <int>tally.worst, room_for_fuses = self._most[3 * k] - <int>tally.fuses
        cdef bint visible = False
        self.n_options[k], self.first_size[k] = 0, 0.0
        for j in range(self._n_equations):
            visible |= self._influence[j * self.n_locations + k] != 0
        if not visible:
            return
        for count in range(1, self._most[3 * k + 1] - worst + 1):
            self._offer(k, count, -1, 0.0, feedback)
        for count in range(1, room_for_fuses + 1):
            self._offer(k, -count, -1, tuning.FURTHER_FUSE_PENALTY * min(count - 1, tuning.MANY_AT_ONCE - 2), feedback)
        if not (worst and self._most[3 * k + 2]):
            return
        for size in range(LESSER_SIZES):
            if size == 0 or tally.lesser[size]:
                if size + 1 < LESSER_SIZES and size < self._most[3 * k + 1]:
                    self._offer(k, 1, size, tuning.APART_PENALTY, feedback)
                if room_for_fuses > 0:
                    self._offer(k, -1, size, tuning.APART_PENALTY, feedback)
        for count in range(2, min(LESSER_SIZES, self._most[3 * k + 1] + 1)):
            self._offer(k, count, 0, tuning.BURST_APART_PENALTY, feedback)

    cdef void apply(self, int k, const Option* option) noexcept nogil:
        """Call update() after the last of these."""
        strike(&self.tally[k], option.count, option.cluster)

    cdef bint can_change(self, int k, double size) noexcept nogil:
        """Whether any failure moves the location's capacitance that way."""
        cdef int i
        for i in range(self.n_options[k]):
            if self.options[k][i].size * size > 0:
                return True
        return False

    cdef int most_within(self, int k, double size) noexcept nogil:
        """The option that loses the most capacitance, short of that change; -1 unless it takes many failures."""
        cdef int i, found = -1
        for i in range(self.n_options[k]):
            if (abs(self.options[k][i].count) >= tuning.MANY_AT_ONCE
                    and size <= self.options[k][i].size < (self.options[k][found].size if found >= 0 else 0.0)):
                found = i
        return found

    cdef double complex branch_voltage(self, int k, const double complex* wave) noexcept nogil:
        cdef pair voltage = twice(0.0)
        cdef Py_ssize_t c
        for c in range(self._n_waves):
            voltage += (<const pair*>wave)[c] * twice(self._branch_waves_now[k][c])
        return rectangular(lane_0(voltage), lane_1(voltage))

    cdef bint needs_wave(self, int k, int c) noexcept nogil:
        return fabs(self._branch_waves_now[k][c]) > 1e-9

    cdef double change(self, int k) noexcept nogil:
        """Of the location's capacitance, per unit, from all that has failed there."""
        return self._change_of(k, &self.tally[k])

    cdef double stress_pu(self, int k, const Tally* tally) noexcept nogil:
        return self._stress_pu[self._cell(k, tally.fuses, tally.worst)]
