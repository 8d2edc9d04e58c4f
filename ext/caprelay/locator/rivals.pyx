"""The explanations of a step that compete with new failures: an earlier step that has gone, leakage, a flashover
or loose connection, and an input's ratio. They are judged on the explainer's scale, misfit plus penalty.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport conjugate, rectangular, scaled, squared
from caprelay.core.sizes cimport MAX_LOCATIONS
from caprelay.locator.failures cimport Option
from caprelay.locator.ledger cimport CAPACITANCE, FAILURES, INPUT_RATIO, LEAKAGE, UNKNOWN, VT_RATIO, Entry


cdef inline double product(const double* a, const double* b, int n) noexcept nogil:
    cdef double total = 0.0
    cdef int i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void quarter_turn(const double* rows, double* turned, int n) noexcept nogil:
    cdef int i
    for i in range(0, n, 2):
        turned[i], turned[i + 1] = -rows[i + 1], rows[i]


cdef inline Rival blank() noexcept nogil:
    cdef Rival rival
    memset(&rival, 0, sizeof(Rival))
    return rival


@cython.final
cdef class Rivals(Owner):
    def __init__(self, Explainer explainer, Failures failures, Ledger ledger, Bus bus, Residuals residuals,
                 Supervision supervision, design):
        self._explainer, self._failures, self._ledger, self._bus = explainer, failures, ledger, bus
        self._residuals, self._supervision = residuals, supervision
        self._moves, self._phase_share = self.doubles(design.drive_moves), self.doubles(design.phase_share)
        self._n_vts, self._vt_waves = len(design.vt_waves), self.ints(design.vt_waves)
        self._n_inputs, self._input_waves = len(design.input_waves), self.ints(design.input_waves)
        self._vt_moves = self.doubles(design.vt_moves)

    cdef void search(self, const double complex* before, bint abuts, bint after_outage) noexcept nogil:
        """Call it after Explainer.search() and Bus.compare().

        The step is measured from the residuals `before`. `abuts`: it began as the last one was decided.
        """
        cdef Rival start = blank()
        cdef bint recovered
        self._before, self._coincidence_penalty = before, 0.0 if after_outage else tuning.COINCIDENCE_PENALTY
        self._best_cost = self._second_cost = INFINITY
        self._try_returns(abuts)
        # Whatever the bus did, a VT does not fail by just the size of a step that is still new.
        recovered = self._best_cost < INFINITY and self.best.penalty == tuning.RETURN_PENALTY
        self._try_places(&start, self._explainer.white_step)
        if not recovered:
            self._try_vts()
        self._try_inputs()
        if self._best_cost < INFINITY:
            self._try_misread_leak()
        elif self._explainer.best.penalty > tuning.TWO_LEAKS_PENALTY:
            self._try_two_leaks()
        self.found = self._best_cost < INFINITY
        self.lead = self._second_cost - self._best_cost if self.found else 0.0

    cdef void _offer(self, Rival* rival) noexcept nogil:
        cdef double least = tuning.LEAST_MISREAD_PENALTY * rival.corrects
        cdef double cost = rival.misfit + max(rival.penalty, least)
        cdef bint same
        if not self._explainer.fits(rival.misfit) or cost >= self._second_cost:
            return
        rival.bus_misfit = self._bus.misfit(rival.bus_move)
        cost += min(rival.bus_misfit, tuning.MOST_BUS_EVIDENCE)
        # Whichever earlier steps are taken back first, what is left of the step is then found.
        same = self._best_cost < INFINITY and ((rival.gone and self.best.gone) or (
            rival.gone == self.best.gone and rival.cause == self.best.cause and rival.place == self.best.place))
        if not same:
            self._second_cost = min(self._second_cost, max(cost, self._best_cost))
        if cost < self._best_cost:
            self.best, self._best_cost = rival[0], cost
            self.best.penalty = max(rival.penalty, least)

    cdef void _add_move(self, int k, double complex change, double complex* move) noexcept nogil:
        cdef int i
        change = change * self._failures.branch_voltage(k, self._supervision.wave)
        for i in range(BUS_WAVES):
            move[i] += scaled(change, self._moves[k * BUS_WAVES + i])

    cdef void _vt_move(self, int i, double complex error, double complex* move) noexcept nogil:
        cdef int wave
        for wave in range(BUS_WAVES):
            move[wave] = scaled(error, self._vt_moves[i * BUS_WAVES + wave])

    cdef void _try_places(self, const Rival* start, const double* step) noexcept nogil:
        """Leakage lies a quarter turn behind a location's signature. Either has any size."""
        cdef double turned[MAX_ROWS]
        cdef double white[MAX_ROWS]
        cdef int k, n = self._explainer.n_rows
        cdef double along, size, total = product(step, step, n)
        cdef uint32_t leaking = self._leaking(start.gone)
        cdef Rival rival
        for k in range(self._failures.n_locations):
            if not self._explainer.visible[k]:
                continue
            quarter_turn(self._explainer.signature[k], turned, n)
            self._explainer.whiten(turned, white)
            along = product(white, step, n)
            rival, size = start[0], along / product(white, white, n)
            rival.cause, rival.place, rival.amount = LEAKAGE, k, rectangular(0.0, size)
            rival.misfit = total - size * along
            rival.penalty += (tuning.LEAKAGE_PENALTY + fabs(size) * self._phase_share[k] / tuning.LEAKAGE_SCALE_PU
                              + tuning.DRYING_PENALTY * (size > 0 and not leaking >> k & 1))
            self._add_move(k, rival.amount, rival.bus_move)
            self._offer(&rival)

            along = product(self._explainer.white[k], step, n)
            size = along / product(self._explainer.white[k], self._explainer.white[k], n)
            if start.gone or (self._failures.can_change(k, size) and self._failures_fit_at(k)):
                continue
            rival = start[0]
            rival.cause, rival.place, rival.amount = CAPACITANCE, k, size
            rival.misfit, rival.penalty = total - size * along, tuning.CAPACITANCE_PENALTY
            self._add_move(k, size, rival.bus_move)
            self._offer(&rival)

    cdef uint32_t _leaking(self, uint32_t gone) noexcept nogil:
        cdef uint32_t leaking = 0
        cdef int i
        for i in range(self._ledger.n_entries):
            if self._ledger.entry(i).cause == <int>LEAKAGE and not gone >> i & 1:
                leaking |= self._ledger.locations(i)
        return leaking

    cdef void _try_two_leaks(self) noexcept nogil:
        """Rain wets more than one place. The rival names the wetter."""
        cdef double turned[MAX_ROWS]
        cdef double white[MAX_LOCATIONS][MAX_ROWS]
        cdef double along[MAX_LOCATIONS]
        cdef double energy[MAX_LOCATIONS]
        cdef double cross, determinant, size, other_size, total_pu
        cdef int k, other, n = self._explainer.n_rows
        cdef Rival rival
        for k in range(self._failures.n_locations):
            quarter_turn(self._explainer.signature[k], turned, n)
            self._explainer.whiten(turned, white[k])
            along[k] = product(white[k], self._explainer.white_step, n)
            energy[k] = product(white[k], white[k], n) * self._explainer.visible[k]
            for other in range(k):
                cross = product(white[k], white[other], n)
                determinant = energy[k] * energy[other] - cross * cross
                if determinant <= tuning.ALIKE_SHARE**2 * energy[k] * energy[other]:
                    continue
                size = (along[k] * energy[other] - along[other] * cross) / determinant
                other_size = (along[other] * energy[k] - along[k] * cross) / determinant
                if size * other_size <= 0:
                    continue
                total_pu = fabs(size * self._phase_share[k] + other_size * self._phase_share[other])
                rival = blank()
                rival.cause, rival.place = LEAKAGE, k if fabs(size) > fabs(other_size) else other
                rival.amount = rectangular(0.0, size if rival.place == k else other_size)
                rival.misfit = self._explainer.misfit_of_none - size * along[k] - other_size * along[other]
                rival.penalty = max(tuning.TWO_LEAKS_PENALTY, 2 * tuning.LEAKAGE_PENALTY
                                    + total_pu / tuning.LEAKAGE_SCALE_PU + tuning.DRYING_PENALTY * (size > 0))
                self._add_move(k, rectangular(0.0, size), rival.bus_move)
                self._add_move(other, rectangular(0.0, other_size), rival.bus_move)
                self._offer(&rival)

    cdef void _try_misread_leak(self) noexcept nogil:
        """Leakage that stops must have begun. If it began with a failure, the two were read as something else."""
        cdef double rest[MAX_ROWS]
        cdef double best_cost = self._best_cost, second_cost = self._second_cost
        cdef int row, newest = self._ledger.n_entries - 1
        cdef Rival rival = blank()
        cdef const Entry* entry
        if (newest < 0 or self.best.gone or self.best.cause != LEAKAGE or self.best.amount.imag < 0
                or self._leaking(0) >> self.best.place & 1):
            return
        entry = self._ledger.entry(newest)
        if not (entry.returnable and self._ledger.locations(newest)) or entry.lasted_s > tuning.RECENT_S:
            return
        for row in range(self._explainer.n_rows):
            rest[row] = self._explainer.white_step[row] - self._returns[newest][row]
        for row in range(BUS_WAVES):
            rival.bus_move[row] -= entry.bus_move[row]
        rival.gone, rival.leaves_a_step, rival.corrects = 1u << newest, True, True
        self._best_cost = self._second_cost = INFINITY
        self._try_further(&rival, rest, 0, 1, 0)
        if self._best_cost == INFINITY:
            self._best_cost, self._second_cost = best_cost, second_cost

    cdef bint undoes_creep(self, double error) noexcept nogil:
        """Whether the step takes the residuals back to where they crept from, within that share of itself."""
        cdef double rows[MAX_ROWS]
        cdef double rest[MAX_ROWS]
        cdef double complex creep
        cdef int j, row = 0
        memset(rows, 0, sizeof(rows))
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                creep = self._ledger.whole_creep(j, self._before[j])
                rows[row] = self._explainer.step[row] + creep.real
                rows[row + 1], row = self._explainer.step[row + 1] + creep.imag, row + 2
        self._explainer.whiten(rows, rest)
        return product(rest, rest, row) < error**2 * self._explainer.misfit_of_none

    cdef bint mimicking_link(self, const Hypothesis* hypothesis, Rival* link) noexcept nogil:
        """Whether no wired channel tells these failures in several places from one loose link at another."""
        cdef double rows[MAX_ROWS]
        cdef double complex move[BUS_WAVES]
        cdef const double* signature
        cdef double along, size
        cdef int k, n = self._explainer.n_rows
        if hypothesis.n_places < 2:
            return False
        memset(rows, 0, sizeof(rows))
        for k in range(n):
            rows[k] = self._explainer.predicted(hypothesis, k)
        self.bus_move(hypothesis, move)
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0 or not self._explainer.visible[k]:
                continue
            signature = self._explainer.signature[k]
            along = product(signature, rows, n)
            size, link[0] = along / product(signature, signature, n), blank()
            link.cause, link.place, link.amount = CAPACITANCE, k, size
            self._add_move(k, size, link.bus_move)
            if (size * along > (1 - tuning.ALIKE_SHARE**2) * product(rows, rows, n)
                    and self._bus.apart(move, link.bus_move) < tuning.OVER_MIRROR):
                return True
        return False

    cdef bint _failures_fit_at(self, int k) noexcept nogil:
        cdef const Hypothesis* best = &self._explainer.best
        return best.n_places == 1 and best.option[k] >= 0 and self._explainer.fits(best.misfit)

    cdef void _input_rows(self, int c, double* rows) noexcept nogil:
        """What wave `c` adds to the usable residuals."""
        cdef int j, row = 0
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                rows[row] = self._residuals.weight(j, c) * self._supervision.wave[c].real
                rows[row + 1] = self._residuals.weight(j, c) * self._supervision.wave[c].imag
                row += 2

    cdef void _try_inputs(self) noexcept nogil:
        """A CT or tap that reads wrong moves as a failure would move it, so it rivals only failures in many places."""
        cdef double rows[MAX_ROWS]
        cdef double white[MAX_ROWS]
        cdef double along, energy
        cdef int i, c, n = self._explainer.n_rows
        cdef Rival rival
        if (self._explainer.best.n_places == 1 and self._explainer.fits(self._explainer.best.misfit)) or (
                self._best_cost < INFINITY and self.best.cause == CAPACITANCE):
            return
        for i in range(self._n_inputs):
            c = self._input_waves[i]
            self._input_rows(c, rows)
            self._explainer.whiten(rows, white)
            along, energy = product(white, self._explainer.white_step, n), product(white, white, n)
            if not energy > 0:
                continue
            rival = blank()
            rival.cause, rival.place, rival.amount, rival.penalty = INPUT_RATIO, c, along / energy, tuning.INPUT_PENALTY
            rival.misfit = self._explainer.misfit_of_none - along * along / energy
            if 0 <= c - self._bus.first_wave < BUS_WAVES:
                rival.bus_move[c - self._bus.first_wave] = rival.amount * self._supervision.wave[c]
            self._offer(&rival)

    cdef void _try_vts(self) noexcept nogil:
        """A VT's error moves its own wave by just as much as it moves the residuals, and no failure does."""
        cdef double rows[MAX_ROWS]
        cdef double turned[MAX_ROWS]
        cdef double ratio[MAX_ROWS]
        cdef double angle[MAX_ROWS]
        cdef double rr, ra, aa, on_ratio, on_angle, determinant, still
        cdef double complex wave
        cdef int i, c, n = self._explainer.n_rows
        cdef Rival rival = blank()
        if not self._bus.compared:
            return
        still = self.bus_misfit_of_none = self._bus.misfit(rival.bus_move)
        for i in range(self._n_vts):
            c = self._vt_waves[i]
            wave = self._supervision.wave[c]
            self._input_rows(c, rows)
            quarter_turn(rows, turned, n)
            self._explainer.whiten(rows, ratio)
            self._explainer.whiten(turned, angle)
            rr, ra, aa = product(ratio, ratio, n), product(ratio, angle, n), product(angle, angle, n)
            on_ratio = product(ratio, self._explainer.white_step, n)
            on_angle = product(angle, self._explainer.white_step, n)
            determinant = rr * aa - ra * ra
            if not determinant > 0:
                continue
            rival = blank()
            rival.cause, rival.place, rival.penalty = VT_RATIO, c, tuning.VT_PENALTY
            rival.amount = scaled(rectangular(aa * on_ratio - ra * on_angle, rr * on_angle - ra * on_ratio),
                                  1 / determinant)
            rival.misfit = (self._explainer.misfit_of_none - rival.amount.real * on_ratio
                            - rival.amount.imag * on_angle)
            self._vt_move(i, rival.amount * wave, rival.bus_move)
            if self._bus.misfit(rival.bus_move) < max(tuning.BUS_FITS, tuning.VT_REST * still):
                self._offer(&rival)

    cdef double vt_evidence(self, const double complex* step, Rival* rival) noexcept nogil:
        """By how much the bus, as last compared, says that one VT made this step. `rival` is out."""
        cdef double complex move[BUS_WAVES]
        cdef double complex error
        cdef double weights, size = 0.0, still, misfit, evidence = 0.0
        cdef int i, j, c
        memset(move, 0, sizeof(move))
        still = self._bus.misfit(move)
        for j in range(self._residuals.n_equations):
            size += squared(step[j])
        for i in range(self._n_vts):
            c, error, weights = self._vt_waves[i], 0, 1e-30
            for j in range(self._residuals.n_equations):
                error += scaled(step[j], self._residuals.weight(j, c))
                weights += self._residuals.weight(j, c) ** 2
            self._vt_move(i, scaled(error, 1 / weights), move)
            misfit = self._bus.misfit(move)
            if (squared(error) / weights > (1 - tuning.LONE_VT_REST) * size and misfit < tuning.BUS_FITS
                    and still - misfit > evidence):
                evidence, rival.place = still - misfit, c
                rival.bus_move = move
                rival.amount = scaled(error * conjugate(self._supervision.wave[c]),
                                      1 / weights / squared(self._supervision.wave[c]))
        return evidence

    cdef double complex _return_step(self, int i, int j) noexcept nogil:
        return scaled(self._ledger.whole_step(i, j, self._before[j]), -self._bus.level(self._supervision.wave))

    cdef void _try_returns(self, bint abuts) noexcept nogil:
        """One place back as it was before an entry, or the whole bank."""
        cdef double rows[MAX_ROWS]
        cdef double complex step
        cdef uint32_t gone, places, since = 0
        cdef int i, j, row, n = self._ledger.n_entries
        for i in range(n - 1, -1, -1):
            if not self._ledger.entry(i).returnable:
                return
            row = 0
            for j in range(self._residuals.n_equations):
                if self._supervision.usable[j]:
                    step = self._return_step(i, j)
                    rows[row], rows[row + 1], row = step.real, step.imag, row + 2
            self._explainer.whiten(rows, self._returns[i])
            gone, places, since = 1u << i, self._ledger.reach(i), since | 1u << i
            for j in range(i + 1, n):
                if self._ledger.reach(j) & places:
                    gone, places = gone | 1u << j, places | self._ledger.reach(j)
            self._try_return(gone, abuts)
            if since != gone:
                self._try_return(since, False)
            if not self._ledger.entry(i).settled:
                self._try_parts(i)

    cdef void _try_parts(self, int i) noexcept nogil:
        """Of a step in several places, one may have been a link. The whole is taken back, and the rest found again."""
        cdef const Entry* entry = self._ledger.entry(i)
        cdef Rival rival
        cdef double size
        cdef int p, k, row
        for p in range(<int>entry.n_parts if entry.cause == <int>FAILURES and entry.n_parts > 1 else 0):
            rival, k = blank(), <int>entry.parts[p].location
            size = -entry.parts[p].count * self._failures.first_size[k]
            for row in range(self._explainer.n_rows):
                rival.misfit += (self._explainer.white_step[row] - size * self._explainer.white[k][row]) ** 2
            rival.gone, rival.leaves_a_step, rival.penalty = 1u << i, True, tuning.PART_RETURN_PENALTY
            self._add_move(k, size, rival.bus_move)
            if entry.parts[p].count > 0:
                self._offer(&rival)

    cdef double _return_penalty(self, uint32_t gone) noexcept nogil:
        """The longer that a step has stood, the less it is expected to go; and two places seldom recover at once."""
        cdef const Entry* entry
        cdef double penalty = 0.0
        cdef uint32_t places = 0
        cdef int i
        for i in range(self._ledger.n_entries):
            entry = self._ledger.entry(i)
            if not gone >> i & 1:
                continue
            if not penalty:
                penalty = (tuning.RETURN_PENALTY if not entry.settled else tuning.LATE_RETURN_PENALTY
                           if entry.lasted_s < tuning.RECENT_S else tuning.OLD_RETURN_PENALTY)
            elif not self._ledger.reach(i) & places:
                penalty += tuning.PLACE_PENALTY if entry.abuts else tuning.LEAST_PLACE_PENALTY
            places |= self._ledger.reach(i)
        return penalty

    cdef void _try_return(self, uint32_t gone, bint abuts) noexcept nogil:
        cdef double back[MAX_ROWS]
        cdef double rest[MAX_ROWS]
        cdef const Entry* entry = NULL
        cdef Rival rival = blank(), partial
        cdef double along, share, claimed = 0.0
        cdef int i, row, n = self._explainer.n_rows, newest = self._ledger.n_entries - 1
        cdef bint settled = False
        memset(back, 0, n * sizeof(double))
        for i in range(newest + 1):
            if gone >> i & 1:
                entry = self._ledger.entry(i)
                settled |= entry.settled != 0
                for row in range(n):
                    back[row] += self._returns[i][row]
                for row in range(BUS_WAVES):
                    rival.bus_move[row] -= entry.bus_move[row]
        for row in range(n):
            rest[row] = self._explainer.white_step[row] - back[row]
        rival.gone, rival.misfit, rival.penalty = gone, product(rest, rest, n), self._return_penalty(gone)
        self._offer(&rival)
        if settled:
            return

        rival.leaves_a_step = True
        along = product(back, self._explainer.white_step, n)
        share = along / max(product(back, back, n), 1e-30)
        if tuning.LEAST_PARTIAL_RETURN < share < 1:
            partial = rival
            partial.misfit = self._explainer.misfit_of_none - share * along
            partial.penalty += tuning.PARTIAL_RETURN_PENALTY
            for row in range(BUS_WAVES):
                partial.bus_move[row] = scaled(rival.bus_move[row], share)
            self._offer(&partial)

        rival.corrects = abuts and gone == 1u << newest
        if rival.corrects:
            # What was misread never happened, so it need not be paid for.
            for i in range(<int>entry.n_parts if entry.cause == <int>FAILURES else 0):
                claimed += tuning.PLACE_PENALTY + tuning.ELEMENT_PENALTY * fabs(entry.parts[i].count)
            rival.penalty = tuning.MISREAD_PENALTY - claimed
        else:
            rival.penalty += self._coincidence_penalty
        self._try_places(&rival, rest)
        self._try_further(&rival, rest, 0, 1 + rival.corrects, 0)

    cdef void _try_further(self, const Rival* start, const double* step, int from_k, int n_places,
                           uint32_t again) noexcept nogil:
        """Failures at up to so many places, from location `from_k` on, as what is left of a step.

        `again` marks the places at which those so far hold all that a misread entry did.
        """
        cdef double rest[MAX_ROWS]
        cdef const Option* option
        cdef const Entry* newest = self._ledger.entry(self._ledger.n_entries - 1)
        cdef Rival rival
        cdef uint32_t places = 0, covered
        cdef int i, k, p, row, n = self._explainer.n_rows
        for i in range(self._ledger.n_entries):
            if start.gone >> i & 1:
                places |= self._ledger.locations(i)
        for k in range(from_k, self._failures.n_locations):
            if not self._explainer.visible[k] or (places >> k & 1 and not start.corrects):
                continue
            for i in range(self._failures.n_options[k]):
                option = &self._failures.options[k][i]
                if option.penalty > tuning.PLACE_PENALTY + 2 * tuning.ELEMENT_PENALTY:
                    break
                covered = again
                for p in range(<int>newest.n_parts if start.corrects and newest.cause == <int>FAILURES else 0):
                    if newest.parts[p].location == k and option.count / newest.parts[p].count >= 1:
                        covered |= 1u << k
                if covered and covered == places:  # that would be no correction, but further failures
                    continue
                for row in range(n):
                    rest[row] = step[row] - option.size * self._explainer.white[k][row]
                rival = start[0]
                rival.cause, rival.misfit = FAILURES, product(rest, rest, n)
                rival.penalty += option.penalty
                self._add_move(k, option.size, rival.bus_move)
                self._offer(&rival)
                if n_places > 1:
                    self._try_further(&rival, rest, k + 1, n_places - 1, covered)

    cdef void bus_move(self, const Hypothesis* hypothesis, double complex* move) noexcept nogil:
        """How these failures move the driving waves."""
        cdef int k
        memset(move, 0, BUS_WAVES * sizeof(double complex))
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                self._add_move(k, self._failures.options[k][hypothesis.option[k]].size, move)

    cdef double change_pu(self, const Hypothesis* hypothesis) noexcept nogil:
        """Of the phases' capacitance, in all."""
        cdef double total = 0.0
        cdef int k
        for k in range(self._failures.n_locations):
            if hypothesis.option[k] >= 0:
                total += fabs(self._failures.options[k][hypothesis.option[k]].size) * self._phase_share[k]
        return total

    cdef double bus_misfit(self, const Hypothesis* hypothesis) noexcept nogil:
        cdef double complex move[BUS_WAVES]
        self.bus_move(hypothesis, move)
        return self._bus.misfit(move)

    cdef double bus_lead(self, const Hypothesis* hypothesis) noexcept nogil:
        """Of these failures over the best rival. If the bus fits neither, it moved by itself and says nothing."""
        cdef double misfit = self.bus_misfit(hypothesis)
        if min(misfit, self.best.bus_misfit) > max(tuning.BUS_FITS, tuning.VT_REST * misfit
                                                   * (self.best.cause == VT_RATIO)):
            return 0.0
        return max(-tuning.MOST_BUS_EVIDENCE, min(self.best.bus_misfit - misfit, tuning.MOST_BUS_EVIDENCE))

    cdef bint is_alike(self, const Hypothesis* hypothesis) noexcept nogil:
        """Whether the residuals of these failures and of the best rival, a plain return, differ only by tolerances."""
        cdef double complex step
        cdef double size = 0.0, between = 0.0
        cdef int i, j, row = 0
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                step = rectangular(self._explainer.predicted(hypothesis, row),
                                   self._explainer.predicted(hypothesis, row + 1))
                size, row = size + squared(step), row + 2
                for i in range(self._ledger.n_entries):
                    if self.best.gone >> i & 1:
                        step -= self._return_step(i, j)
                between += squared(step)
        return between < tuning.ALIKE_SHARE**2 * size

    cdef bint bus_could_tell(self, const Hypothesis* hypothesis) noexcept nogil:
        """These failures from the best rival, given time."""
        cdef double complex move[BUS_WAVES]
        self.bus_move(hypothesis, move)
        return self._bus.apart(move, self.best.bus_move) > tuning.OVER_MIRROR

    cdef bint is_recent(self) noexcept nogil:
        """Whether the best rival is that a recent step at one place, which may have been failures, has gone."""
        cdef int i
        for i in range(self._ledger.n_entries):
            if self.best.gone >> i & 1 and <int>self._ledger.entry(i).cause not in (<int>FAILURES, <int>UNKNOWN):
                return False
        return self.best.gone and not self.best.leaves_a_step and self.best.penalty <= tuning.LATE_RETURN_PENALTY

    cdef bint has_settled_failures(self) noexcept nogil:
        """Among the entries that the best rival takes back. If the newest was disputed already, its going settles
        the dispute, so that a link which comes and goes cannot run the counts up. So does that of what may be a link.
        """
        cdef int i, newest = self._ledger.n_entries - 1
        for i in range(self._ledger.n_entries):
            if self.best.gone >> i & 1 and self._ledger.may_be_a_link(i):
                return False
            if (self.best.gone >> i & 1 and self._ledger.entry(i).settled
                    and not (self._ledger.entry(i).disputed and i == newest)
                    and self._ledger.entry(i).cause == <int>FAILURES):
                return True
        return False
