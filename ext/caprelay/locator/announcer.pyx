"""Reports the life of each step: decided, then confirmed or gone. What keeps coming back gets one alarm and a tally."""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.locator.ledger cimport FAILURES, LEAKAGE, VT_RATIO
from caprelay.locator.packing cimport CONFIRMED, GONE, MISREAD, REPEATS, REPEATS_ENDED, STANDS, pack_entry


@cython.final
cdef class Announcer(Owner):
    def __init__(self, Stage stage, Ledger ledger, Failures failures):
        self._stage, self._ledger, self._failures = stage, ledger, failures

    cdef EntryReport* _tell(self, News news, const Entry* entry) noexcept nogil:
        return pack_entry(self._stage.report(news, <long long>entry.onset_sample), entry, self._failures.reported)

    cdef void tick(self, double elapsed_s) noexcept nogil:
        self._quiet_s += elapsed_s
        if self._n_repeats and self._quiet_s > tuning.RECENT_S:
            if self.intermittent[0]:
                self._tell(REPEATS_ENDED, &self._last_repeat).n_repeats = self._n_repeats
            self.intermittent[0], self._n_repeats, self._restless, self._ledger.wet = 0.0, 0, 0, 0

    cdef bint has_repeats(self) noexcept nogil:
        return self._n_repeats > 0

    cdef bint is_restless(self, int k) noexcept nogil:
        return self.intermittent[0] and self._restless >> k & 1

    cdef bint is_muted(self, int i) noexcept nogil:
        """Whether entry `i` is probably one more repeat, and so must stand before it is reported."""
        return self.intermittent[0] and (self._ledger.entry(i).cause != <int>FAILURES
                                         or self._ledger.locations(i) & self._restless != 0)

    cdef void announce(self, int i) noexcept nogil:
        cdef Entry* entry = self._ledger.entry(i)
        entry.announced = True
        self._ledger.recount()
        self._tell(STANDS, entry)
        if entry.cause == <int>VT_RATIO:
            self.vt_ratio[0] = 1.0
        elif entry.cause != <int>FAILURES and (entry.cause != <int>LEAKAGE or entry.n_parts):
            self.unexplained[0] = 1.0
        self.show()

    cdef void settle(self, int i) noexcept nogil:
        cdef Entry* entry = self._ledger.entry(i)
        entry.settled = entry.firm = True
        if not entry.announced:
            self.announce(i)
        self._ledger.recount()
        if entry.cause == <int>FAILURES:
            self._tell(CONFIRMED, entry)
        if self._ledger.may_be_a_link(i):
            self.unexplained[0] = 1.0
        self.show()

    cdef void remove(self, uint32_t gone, Ending ending, double ago_s) noexcept nogil:
        """Take entries off the ledger, the newest first, so that each total follows from the one before."""
        cdef Entry entry
        cdef uint32_t places = 0
        cdef bint repeats = self._n_repeats + 1 >= tuning.REPEATS
        cdef bint is_news = False
        cdef int i
        for i in range(self._ledger.n_entries):
            if gone >> i & 1:
                is_news |= (self._ledger.entry(i).announced != 0 or self._ledger.entry(i).cause == <int>VT_RATIO
                            or self._ledger.entry(i).size_elements >= tuning.LEAST_NEWS_SIZE)
        is_news &= ending != MISREAD
        for i in range(self._ledger.n_entries - 1, -1, -1):
            if not gone >> i & 1:
                continue
            entry, places = self._ledger.entry(i)[0], places | self._ledger.locations(i)
            entry.lasted_s = max(0.0, entry.lasted_s - ago_s)
            self._ledger.remove(1u << i)
            # Of several steps that were never reported, the first tells of them all.
            if entry.announced or (is_news and not repeats and not gone & (1u << i) - 1):
                self._tell(GONE, &entry).ending = <int>ending
        self.show()
        if is_news:
            self.tally(&entry, places)

    cdef void tally(self, const Entry* entry, uint32_t places) noexcept nogil:
        """One more step has come and gone."""
        cdef int k
        for k in range(self._failures.n_locations):
            self.n_passing[k] += places >> k & 1
        self._n_repeats, self._quiet_s, self._last_repeat = self._n_repeats + 1, 0.0, entry[0]
        self._restless |= places
        if entry.cause == <int>LEAKAGE:
            self._ledger.wet |= places
        if self._n_repeats >= tuning.REPEATS and not self.intermittent[0]:
            self.intermittent[0] = 1.0
            self._tell(REPEATS, entry).n_repeats = self._n_repeats

    cdef void show(self) noexcept nogil:
        cdef const Entry* entry
        cdef int i, p
        self.leakage[0] = 0.0
        for i in range(self._failures.n_locations):
            self.n_provisional[i] = 0.0
        for i in range(self._ledger.n_entries):
            entry = self._ledger.entry(i)
            if entry.cause == <int>LEAKAGE and entry.announced and entry.returnable:
                self.leakage[0] = 1.0
            if entry.cause == <int>FAILURES and entry.announced and not entry.settled:
                for p in range(<int>entry.n_parts):
                    self.n_provisional[<int>entry.parts[p].location] += abs(<int>entry.parts[p].count)
