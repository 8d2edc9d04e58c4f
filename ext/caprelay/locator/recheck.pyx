"""Asks the driving waves again about provisional failures, with the long windows that there are by now.

A report comes within a cycle. On a restless bus that is too soon to tell a failure from a step in one VT, or from a
loose link in the other section of a double wye.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport dot, magnitude, scaled, squared
from caprelay.locator.bus cimport BUS_WAVES
from caprelay.locator.causes cimport blank
from caprelay.locator.ledger cimport CAPACITANCE, FAILURES, VT_RATIO, Entry
from caprelay.locator.moves cimport VtError
from caprelay.locator.windows cimport LONGEST_WINDOW


@cython.final
cdef class Recheck(Owner):
    def __init__(self, Ledger ledger, Baseline baseline, Bus bus, Moves moves, design):
        self._failures, self._supervision = ledger._failures, bus._supervision
        self._ledger, self._baseline, self._bus, self._moves = ledger, baseline, bus, moves
        self._n_equations, self._cycle_chunks = len(design.equations), design.cycle_chunks
        self._chunk_samples = design.chunk_samples

    cdef Finding ask(self, int i, bint is_due, bint at_last) noexcept nogil:
        """About the failures of entry `i`. `is_due`: for confirmation. `at_last`: no more looking will be done."""
        cdef double margin = (tuning.OVER_MIRROR if at_last else tuning.OVER_RIVALS if is_due
                              else tuning.MOST_BUS_EVIDENCE)
        cdef double evidence = self._evidence_of_return(i)
        cdef Finding doubt = MAYBE_A_LINK if evidence > -tuning.OVER_MIRROR else CLEAR
        cdef int j
        if evidence > (0.0 if at_last else tuning.OVER_MIRROR):
            return CAME_AND_WENT
        for j in range(self._n_equations):
            self.step[j] = self._ledger.whole_step(i, j, self._baseline.phasor[j])
        evidence = self._evidence_of_link(i)
        if evidence > tuning.OVER_OTHER_CAUSES:
            doubt = MAYBE_A_LINK
        if is_due and evidence <= margin:
            evidence = self._evidence_of_vt(i)
            if doubt == CLEAR and evidence > -tuning.OVER_RIVALS_AT_LAST:
                doubt = MAYBE_A_VT
        return MIMICKED if evidence > margin else CLEAR if at_last else doubt

    cdef double _evidence_of_return(self, int i) noexcept nogil:
        """By how much the bus is back as it was, where later failures have cancelled these in the residuals."""
        cdef double complex move[BUS_WAVES]
        cdef const Entry* entry
        cdef double still
        cdef int c, last, later
        for last in range(i + 1, self._ledger.n_entries):
            self.last = last
            entry = self._ledger.entry(last)
            if entry.settled or entry.disputed or not entry.returnable:
                break
            if entry.cause != <int>FAILURES or not self._ledger.cancels(i, (2u << last) - (2u << i),
                                                                        self._baseline.phasor):
                continue
            if not self._compare(i, last):
                break
            memset(move, 0, sizeof(move))
            still = self._bus.misfit(move)
            for later in range(i, last + 1):
                for c in range(BUS_WAVES):
                    move[c] += self._ledger.entry(later).bus_move[c]
            return (self._bus.misfit(move) - still) / self._unrest if still < tuning.BUS_FITS else -INFINITY
        return -INFINITY

    cdef double _evidence_of_link(self, int i) noexcept nogil:
        """Of a change of capacitance at another location that would leave the same residuals."""
        cdef double complex voltage, signature
        cdef double along, energy, total = 0.0, least = tuning.BUS_FITS
        cdef bint compared = False
        cdef int j, k
        cdef Rival link
        for j in range(self._n_equations):
            total += squared(self.step[j])
        for k in range(self._failures.n_locations):
            voltage, along, energy = self._failures.branch_voltage(k, self._supervision.wave), 0.0, 1e-30
            for j in range(self._n_equations):
                signature = scaled(voltage, self._failures.influence(j, k))
                along, energy = along + dot(signature, self.step[j]), energy + squared(signature)
            if self._ledger.locations(i) >> k & 1 or along * along < (1 - tuning.ALIKE_SHARE**2) * energy * total:
                continue
            compared = compared or self._compare(i, i)
            if not compared:
                break
            link = blank()
            link.cause, link.place, link.amount = CAPACITANCE, k, along / energy
            self._moves.add(k, link.amount, link.bus_move)
            link.bus_misfit = self._bus.misfit(link.bus_move)
            if link.bus_misfit < least:
                self.cause, least = link, link.bus_misfit
        if least == tuning.BUS_FITS:
            return -INFINITY
        return (self._bus.misfit(self._ledger.entry(i).bus_move) - least) / self._unrest

    cdef double _evidence_of_vt(self, int i) noexcept nogil:
        cdef VtError vt
        cdef double evidence = -INFINITY
        if self._moves.n_vts and self._compare(i, i):
            evidence = self._moves.vt_evidence(self.step, &vt)
        if evidence == -INFINITY or magnitude(vt.amount) < tuning.LEAST_VT_STEP_PU:
            return -INFINITY
        self.cause = blank()
        self.cause.cause, self.cause.place, self.cause.amount = VT_RATIO, vt.wave, vt.amount
        self.cause.bus_move = vt.move
        return evidence / self._unrest

    cdef bint _compare(self, int first, int last) noexcept nogil:
        """The longest still windows on both sides of those entries, short of neighbours of a like size."""
        cdef const Entry* entry = self._ledger.entry(first)
        cdef int64_t onset = <int64_t>entry.onset_sample // self._chunk_samples, last_onset = self._seen_from(last)
        cdef int64_t after = last_onset + self._cycle_chunks // 2, other
        cdef int64_t start = 0, end = min(self._baseline._windows.now, after + LONGEST_WINDOW)
        cdef double size_pu = 0.0
        cdef int i, k
        if min(onset, last_onset) <= 0:
            return False
        for i in range(self._ledger.n_entries):
            other = self._seen_from(i)
            if first <= i <= last or self._ledger.entry(i).size_elements < tuning.UNDONE_SHARE * entry.size_elements:
                continue
            if other > last_onset:
                end = min(end, other)
            elif 0 <= other < onset:
                start = max(start, other + self._cycle_chunks // 2)
        self._unrest = 1.0
        end = after + self._still_for(after, max(0, end - after))
        start = onset + self._still_for(onset, -max(0, min(onset - start, end - after)))
        if start == onset:
            return False
        for i in range(<int>entry.n_parts):
            k = <int>entry.parts[i].location
            size_pu += fabs(entry.parts[i].count * self._failures.first_size[k]) * self._moves.phase_share[k]
        self._bus.compare_windows(start, onset, after, end, size_pu)
        return self._bus.compared

    cdef int64_t _seen_from(self, int i) noexcept nogil:
        """The chunk by which entry `i` had begun, even if its onset was not seen. Negative before a restart."""
        return self._baseline._windows.now - <int64_t>(self._ledger.entry(i).lasted_s / self._baseline._chunk_s)

    cdef int64_t _still_for(self, int64_t chunk, int64_t length) noexcept nogil:
        """That many chunks from `chunk`, or a part of them, in which the bus held still; else 0. Back if negative."""
        cdef int64_t still = 0
        cdef double unrest
        cdef int attempt
        for attempt in range(tuning.RECHECK_ATTEMPTS):
            if max(length, -length) < tuning.RECHECK_CYCLES * self._cycle_chunks:
                break
            unrest = self._bus.unrest(min(chunk, chunk + length), max(chunk, chunk + length))
            still = still or length * (unrest < tuning.BUS_FITS)
            # The halves of a hump agree too, so the parts next to the step are also asked.
            # After the step, unrest may be a furnace that has just started, so it counts even where it is cut off.
            if still or length > 0:
                self._unrest = max(self._unrest, min(unrest, tuning.MOST_BUS_EVIDENCE) / tuning.USUAL_UNREST)
            length //= 3
        return still
