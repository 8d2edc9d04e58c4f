"""The recent steps of a bank, each of which may yet go away. The counts of failures follow from them."""

cimport cython
from libc.string cimport memcmp, memcpy, memmove, memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport magnitude, scaled, squared
from caprelay.locator.failures cimport strike


def ledger_signals(int n_locations, int n_equations):
    return 1 + (n_locations * sizeof(Tally) + MAX_ENTRIES * (sizeof(Entry) + n_equations * sizeof(Share))
                ) // sizeof(double)


@cython.final
cdef class Ledger(Owner):
    def __init__(self, Failures failures, design):
        self._failures, self._n_equations = failures, len(design.equations)
        self._drift_per_s = self.doubles(design.drift_per_s)
        self._sure_variance = tuning.NOTICEABLE_FLOORS * design.floor**2
        self._stride = (sizeof(Entry) + self._n_equations * sizeof(Share)) // sizeof(double)
        failures.tally = self._modelled

    cdef void use(self, double* signals) noexcept:
        self._n_kept, self._base = signals, <Tally*>(signals + 1)
        self._rows = <double*>(self._base + self._failures.n_locations)

    cdef void start(self) noexcept nogil:
        """The reported counts rule: a checkpoint may have no ledger, or one for another wiring."""
        cdef Tally stored[MAX_LOCATIONS]
        cdef int i, size = self._failures.n_locations * sizeof(Tally)
        memcpy(stored, self._failures.reported, size)
        self.n_entries = max(0, min(<int>self._n_kept[0], MAX_ENTRIES))
        for i in range(self.n_entries):
            self.entry(i).onset_sample, self.entry(i).onset_chunk = 0, -1
        self.recount()
        if memcmp(stored, self._failures.reported, size):
            memcpy(self._base, stored, size)
            self.remove(~0u)

    cdef Entry* entry(self, int i) noexcept nogil:
        return <Entry*>(self._rows + i * self._stride)

    cdef Share* shares(self, int i) noexcept nogil:
        return <Share*>(self.entry(i) + 1)

    cdef Entry* add(self) noexcept nogil:
        """A blank entry. There must be room. Call recount() once it is filled."""
        self.n_entries += 1
        memset(self.entry(self.n_entries - 1), 0, self._stride * sizeof(double))
        return self.entry(self.n_entries - 1)

    cdef void remove(self, uint32_t mask) noexcept nogil:
        cdef int i, n = 0
        for i in range(self.n_entries):
            if not mask >> i & 1:
                memmove(self.entry(n), self.entry(i), self._stride * sizeof(double))
                n += 1
        memset(self.entry(n), 0, (self.n_entries - n) * self._stride * sizeof(double))
        self.n_entries = n
        self.recount()

    cdef void retire_oldest(self) noexcept nogil:
        """Its failures stay on the count for good."""
        self._strike_parts(self.entry(0), self._base)
        self.remove(1)

    cdef void _strike_parts(self, const Entry* entry, Tally* tallies) noexcept nogil:
        cdef int p
        for p in range(<int>entry.n_parts if entry.cause == <int>FAILURES else 0):
            strike(&tallies[<int>entry.parts[p].location], <int>entry.parts[p].count, <int>entry.parts[p].cluster)

    cdef void recount(self) noexcept nogil:
        """Bring the tallies up to the entries. The equations follow at the next Failures.update()."""
        cdef int i, j, size = self._failures.n_locations * sizeof(Tally)
        cdef const Entry* entry
        memset(self.in_the_bank, 0, sizeof(self.in_the_bank))
        self._n_kept[0], self._failures.is_recounted = self.n_entries, True
        memcpy(self._modelled, self._base, size)
        memcpy(self._failures.reported, self._base, size)
        memcpy(self._failures.firm, self._base, size)
        for i in range(self.n_entries):
            entry = self.entry(i)
            self._strike_parts(entry, self._modelled)
            for j in range(self._n_equations if self.locations(i) and entry.cause != <int>FAILURES else 0):
                self.in_the_bank[j] = self.in_the_bank[j] + scaled(self.shares(i)[j].absorbed, entry.returnable)
            if entry.announced:
                self._strike_parts(entry, self._failures.reported)
                if entry.firm and not entry.disputed:
                    self._strike_parts(entry, self._failures.firm)

    cdef void follow(self, const double complex* baseline, bint is_its_own) noexcept nogil:
        """Call it when the baseline has moved. While a step is new, that is mostly the step being measured better."""
        cdef double sun
        cdef int j
        for j in range(self._n_equations):
            if is_its_own:
                if self._newest_is_new():
                    self.shares(self.n_entries - 1)[j].absorbed += baseline[j] - self._followed[j]
                self.crept[j] = self.whole_creep(j, baseline[j])
            sun = tuning.CREEP_SIGMAS * self._drift_per_s[j] * self.unfollowed_s
            self.crept[j] = scaled(self.crept[j], max(0.0, 1 - self.unfollowed_s / tuning.RECENT_S
                                                      - sun / max(magnitude(self.crept[j]), 1e-30)))
            self._followed[j], self._was_sure[j] = baseline[j], self.baseline_variance[j] < self._sure_variance
        self.unfollowed_s = 0.0

    cdef bint _newest_is_new(self) noexcept nogil:
        return self.n_entries and not self.entry(self.n_entries - 1).settled

    cdef double complex whole_creep(self, int j, double complex baseline) noexcept nogil:
        """As it would be if the baseline were followed to this value. An unsure baseline moves by itself."""
        if self._newest_is_new() or not self._was_sure[j]:
            return self.crept[j]
        return self.crept[j] + baseline - self._followed[j]

    cdef bint dwarfs(self, const double complex* baseline) noexcept nogil:
        """Whether a provisional step is nearly all that the residuals' inputs show."""
        cdef const Share* shares
        cdef double step = 0.0, rest = 0.0
        cdef int j
        if not self._newest_is_new():
            return False
        shares = self.shares(self.n_entries - 1)
        for j in range(self._n_equations):
            step += squared(shares[j].modelled + shares[j].absorbed)
            rest += squared(baseline[j] - shares[j].absorbed)
        return rest < tuning.UNDONE_SHARE**2 * step

    cdef void forget_creep(self) noexcept nogil:
        memset(self.crept, 0, sizeof(self.crept))

    cdef double complex whole_step(self, int i, int j, double complex baseline) noexcept nogil:
        """Of entry `i` in residual `j`, as it would be if the baseline were followed to this value."""
        cdef double complex step = self.shares(i)[j].modelled + self.shares(i)[j].absorbed
        if i == self.n_entries - 1 and not self.entry(i).settled:
            step += baseline - self._followed[j]
        return step

    cdef bint cancels(self, int i, uint32_t others, const double complex* baseline) noexcept nogil:
        """Whether entry `i` is all but undone by those in the mask."""
        cdef double complex step
        cdef double size = 0.0, rest = 0.0
        cdef int j, other
        for j in range(self._n_equations):
            step = self.whole_step(i, j, baseline[j])
            size += squared(step)
            for other in range(self.n_entries):
                if others >> other & 1:
                    step += self.whole_step(other, j, baseline[j])
            rest += squared(step)
        return rest < tuning.UNDONE_SHARE**2 * size

    cdef void rewind(self, const double complex* baseline, int64_t onset_sample) noexcept nogil:
        """The baseline has been put back to before that sample, so it holds no share of any step since."""
        cdef int i, j
        for i in range(self.n_entries):
            for j in range(self._n_equations if self.entry(i).onset_sample >= onset_sample else 0):
                self.shares(i)[j].absorbed = 0
        self.follow(baseline, False)

    cdef void let_go(self) noexcept nogil:
        """The baseline has been taken anew, so no step so far can be seen to go."""
        cdef int i
        for i in range(self.n_entries):
            self.entry(i).returnable = False
        self.forget_creep()
        self.recount()

    cdef void clear(self, int k) noexcept nogil:
        """Location `k` has been repaired."""
        cdef Entry* entry
        cdef int i, p, n
        memset(&self._base[k], 0, sizeof(Tally))
        for i in range(self.n_entries):
            entry, n = self.entry(i), 0
            for p in range(<int>entry.n_parts):
                if entry.parts[p].location != k:
                    entry.parts[n] = entry.parts[p]
                    n += 1
            entry.n_parts = n
        self.recount()

    cdef void correct(self, int k, int count, bint fuses) noexcept nogil:
        """Add failures that were found another way, or with a negative count take some off."""
        cdef Tally tally = self._failures.reported[k]
        cdef double elements = tally.elements
        if count > 0:
            strike(&self._base[k], -count if fuses else count, -1)
            self.recount()
            return
        if fuses:
            tally.fuses = max(0.0, tally.fuses + count)
        else:
            # Which ones were wrong is not known, so the rest are taken to lie together, the worst case.
            memset(tally.lesser, 0, sizeof(tally.lesser))
            tally.elements = tally.worst = max(0.0, elements + count)
        self.clear(k)
        self._base[k] = tally
        self.recount()

    cdef bint may_be_a_link(self, int i) noexcept nogil:
        """Whether entry `i` counts failures in several places that one loose link elsewhere would mimic."""
        return self.entry(i).cause == <int>FAILURES and self.entry(i).place >= 0

    cdef uint32_t reach(self, int i) noexcept nogil:
        """Its locations in either reading."""
        return self.locations(i) | (1u << <int>self.entry(i).place if self.may_be_a_link(i) else 0u)

    cdef uint32_t locations(self, int i) noexcept nogil:
        """A bit for each location that entry `i` is at."""
        cdef const Entry* entry = self.entry(i)
        cdef uint32_t mask = 0
        cdef int p
        if entry.cause == <int>LEAKAGE or entry.cause == <int>CAPACITANCE:
            return 1u << <int>entry.place
        for p in range(<int>entry.n_parts if entry.cause == <int>FAILURES else 0):
            mask |= 1u << <int>entry.parts[p].location
        return mask
