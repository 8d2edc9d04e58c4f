"""Times the steps in the ledger, and measures each again before it is confirmed."""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport scaled, squared
from caprelay.locator.causes cimport Rival
from caprelay.locator.judge cimport OTHER_CAUSE
from caprelay.locator.ledger cimport FAILURES, VT_RATIO, Entry, Share
from caprelay.locator.packing cimport MISREAD, RECOVERED
from caprelay.locator.recheck cimport CAME_AND_WENT, CLEAR, MAYBE_A_LINK, MIMICKED, Finding
from caprelay.locator.windows cimport LONGEST_WINDOW, Fit, distance


@cython.final
cdef class Confirmation(Owner):
    def __init__(self, Ledger ledger, Announcer announcer, Bookkeeper bookkeeper, Windows windows, Noise noise,
                 Baseline baseline, Supervision supervision, Bus bus, Moves moves, design):
        self._ledger, self._announcer, self._bookkeeper, self._windows = ledger, announcer, bookkeeper, windows
        self._noise, self._baseline, self._supervision = noise, baseline, supervision
        self._bus, self._n_equations = bus, len(design.equations)
        self._recheck = Recheck(ledger, baseline, bus, moves, design)
        self._hindsight = Hindsight(ledger, ledger._failures, baseline, supervision, design)
        self._cycle_chunks, self._confirm_s = design.cycle_chunks, design.confirm_s
        self._floor_variance = design.floor**2

    cdef void age(self, double elapsed_s, bint watching, uint32_t doubted) noexcept nogil:
        """`doubted` is a mask of the entries that the step under investigation may be taking back."""
        cdef Entry* entry
        cdef int i
        cdef bint is_due = False
        self._ledger.unfollowed_s += elapsed_s
        for i in range(self._ledger.n_entries):
            entry = self._ledger.entry(i)
            entry.lasted_s += elapsed_s
            if entry.settled:
                continue
            entry.stood_s += elapsed_s
            entry.unwatched_s += elapsed_s * (not watching)
            if doubted >> i & 1:
                entry.stood_s = entry.unwatched_s = 0.0
            if entry.cause != <int>FAILURES:
                continue
            is_due |= entry.stood_s >= self._confirm_s
            if not entry.firm and entry.stood_s - entry.unwatched_s >= entry.firm_after_s:
                entry.firm = True
                self._ledger.recount()
            # A bank that has been switched out, perhaps for this very step, cannot be measured again.
            if entry.firm and entry.announced and entry.stood_s >= self._confirm_s and not self._supervision.energised:
                self._announcer.settle(i)
        self.overdue_s = self.overdue_s + elapsed_s if is_due else 0.0

    cdef bint review(self, int64_t first) noexcept nogil:
        """Call it while no step is under investigation. True when it has changed the known failures.

        It stops after each costly test, and leaves `is_due` set for the next sample.
        """
        cdef uint32_t reread = self._reread
        cdef Entry* entry
        cdef double evidence
        cdef Finding finding
        cdef bint is_failures, is_due, at_last
        cdef int i, other
        self.reopened_from, self.is_due, self._reread = -1, False, 0
        for i in range(self._ledger.n_entries):
            entry = self._ledger.entry(i)
            if entry.cause != <int>FAILURES and (entry.lasted_s > tuning.RECENT_S or not entry.returnable):
                self._ledger.remove(1u << i)
                self._announcer.show()
                return False
            if entry.settled:
                continue
            is_failures = entry.cause == <int>FAILURES and entry.returnable
            other = self._undone_by(i) if is_failures else -1
            if other >= 0:
                self._bookkeeper.take_back(1u << i | 1u << other, RECOVERED,
                                           min(entry.lasted_s, self._ledger.entry(other).lasted_s))
                return True
            is_due = entry.stood_s >= self._confirm_s
            at_last = entry.lasted_s > self._confirm_s + tuning.LONGEST_WAIT_S
            if not reread >> i & 1 and (is_due or is_failures):
                if is_due and self._take_back_misread(i):
                    return True
                finding = self._recheck.ask(i, is_due, at_last) if is_failures else CLEAR
                if finding == CAME_AND_WENT:
                    self._bookkeeper.take_back((2u << self._recheck.last) - (1u << i), RECOVERED,
                                               self._ledger.entry(self._recheck.last).lasted_s)
                    self._bus.forget()
                    return True
                if finding == MIMICKED:
                    self._replace(i)
                    return True
                self._doubted = self._doubted & ~(1u << i) | (finding != CLEAR or not is_due) << i
                if finding == MAYBE_A_LINK and entry.firm:
                    # A link comes in bursts, and between them the windows may be too short to say anything.
                    entry.stood_s = entry.unwatched_s = 0.0
                self.is_due, self._reread = True, reread | 1u << i
                return False
            # What came after a doubted step may be its going.
            if not is_due or self._doubted & reread & (2u << i) - 1 or (self._still_chatters(i) and not at_last):
                continue
            if not is_failures:
                self._announcer.settle(i)
                continue
            evidence = self._evidence(i, first)
            if evidence < -tuning.OVER_RIVALS:
                self._bookkeeper.take_back(1u << i, RECOVERED, 0.0)
                return True
            # A weak step may have gone lately, unnoticed so far.
            if self._evidence(i, max(first, self._windows.now - tuning.LATELY_CYCLES * self._cycle_chunks)) < 0:
                continue
            if evidence > tuning.OVER_RIVALS or (evidence > 0
                                                 and entry.stood_s > self._confirm_s + tuning.LONGEST_WAIT_S):
                self._announcer.settle(i)
        self.overdue_s = 0.0
        return self._take_back_faded()

    cdef void cancel(self) noexcept nogil:
        self.is_due, self._reread = False, 0

    cdef bint _still_chatters(self, int i) noexcept nogil:
        """A link that chatters for long is learned as noise, and its mean as a step that stands."""
        cdef const Entry* entry = self._ledger.entry(i)
        cdef int j
        if entry.cause != <int>FAILURES or entry.announced:
            return False
        for j in range(self._n_equations):
            if self._noise.variance(self._noise.cycle_scale, j) > (tuning.NOISE_CLIP * self._bookkeeper.calm_noise[j]
                                                                   + self._cycle_chunks * self._floor_variance):
                return True
        return False

    cdef bint _take_back_misread(self, int oldest) noexcept nogil:
        cdef uint32_t misread = self._hindsight.misread(oldest)
        if misread:
            self.reopened_from = <int64_t>self._ledger.entry(oldest).onset_chunk
            self._bookkeeper.take_back(misread, MISREAD, 0.0)
            self._bus.forget()
            self._bus.steady_from = self._windows.now
        return misread != 0

    cdef bint _take_back_faded(self) noexcept nogil:
        """A recent step that eases away goes into the baseline, far faster than the sun could move that."""
        cdef double complex* crept = self._ledger.crept
        cdef const Entry* entry
        cdef Share* shares
        cdef double whole, modelled, rest, creep = 0.0
        cdef int i, j
        for j in range(self._n_equations):
            creep += squared(crept[j])
        if creep < (tuning.HARMLESS_SIZE / tuning.FLOOR) ** 2 * self._floor_variance:
            return False
        for i in range(self._ledger.n_entries - 1, -1, -1):
            entry, shares = self._ledger.entry(i), self._ledger.shares(i)
            if not (entry.settled and entry.returnable and entry.lasted_s < tuning.RECENT_S):
                continue
            whole = modelled = rest = 0.0
            for j in range(self._n_equations):
                whole += squared(shares[j].modelled + shares[j].absorbed)
                modelled += squared(shares[j].modelled)
                rest += squared(shares[j].modelled + shares[j].absorbed + crept[j])
            # Wandering gains can take half of a small step away, but seldom all of it.
            if rest < tuning.CREEP_ERROR**2 * max(whole, modelled):
                # What is left of it stays in the baseline, as creep.
                for j in range(self._n_equations):
                    crept[j] += shares[j].modelled + shares[j].absorbed
                    shares[j].absorbed = scaled(shares[j].modelled, -1.0)
                self._bookkeeper.take_back(1u << i, RECOVERED, 0.0)
                return True
        return False

    cdef int _undone_by(self, int i) noexcept nogil:
        """Another new entry that all but cancels this one, so that one is the other's going, measured a little off.

        It is -1 where there is none. Failures cancel failures only if the earlier ones may be a link.
        """
        cdef const Entry* entry
        cdef int other
        for other in range(self._ledger.n_entries):
            entry = self._ledger.entry(other)
            if other == i or entry.cause == <int>VT_RATIO or not entry.returnable or (other < i and entry.settled):
                continue
            if entry.cause == <int>FAILURES and not (other > i and self._ledger.may_be_a_link(i)):
                continue
            if self._ledger.cancels(i, 1u << other, self._baseline.phasor):
                return other
        return -1

    cdef double _evidence(self, int i, int64_t first) noexcept nogil:
        """The chi-square by which the step is still there. One that fades slowly has gone into the baseline."""
        cdef const Share* shares = self._ledger.shares(i)
        cdef int64_t now = self._windows.now
        cdef double complex rest
        cdef double noise, doubt, evidence = 0.0
        cdef int j, s
        cdef Fit fit
        if now - first < self._cycle_chunks or not self._windows.fit(max(first, now - LONGEST_WINDOW), now, &fit):
            return 0.0
        s = self._noise.scale_of(fit.n)
        for j in range(self._n_equations):
            if self._supervision.usable[j]:
                rest = fit.phasor[j] - self._baseline.phasor[j] + shares[j].absorbed
                noise = self._noise.variance(s, j) + self._noise.excess(s, j, &fit)
                doubt = self._floor_variance + shares[j].variance_before
                evidence += (distance(rest + shares[j].modelled, fit.spread, noise, doubt)
                             - distance(rest, fit.spread, noise, doubt))
        return evidence

    cdef void _replace(self, int i) noexcept nogil:
        """Take the failures of entry `i` back, and enter the cause that has been found to mimic them."""
        cdef Rival* cause = &self._recheck.cause
        cdef Entry misread = self._ledger.entry(i)[0]
        cdef Entry* entry
        cdef Share* shares
        cdef int j
        self._bookkeeper.take_back(1u << i, MISREAD, 0.0)
        entry, shares = self._ledger.add(), self._ledger.shares(self._ledger.n_entries - 1)
        entry.cause, entry.place, entry.amount, entry.returnable = <int>cause.cause, cause.place, cause.amount, True
        entry.bus_move = cause.bus_move
        entry.outcome, entry.size_elements = <int>OTHER_CAUSE, misread.size_elements
        entry.onset_sample, entry.onset_chunk = misread.onset_sample, misread.onset_chunk
        entry.lasted_s, entry.stood_s = misread.lasted_s, misread.stood_s
        for j in range(self._n_equations):
            shares[j].absorbed = self._recheck.step[j]
            self._baseline.phasor[j] = self._baseline.phasor[j] + self._recheck.step[j]
        self._ledger.follow(self._baseline.phasor, False)
        self._ledger.recount()
        self._bus.forget()
