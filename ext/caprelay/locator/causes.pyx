"""The causes of a step other than failures: leakage, a flashover or loose connection, and an input's ratio.

They are judged on the explainer's scale, misfit plus penalty, and the best is kept.
"""

from libc.math cimport INFINITY, fabs

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport rectangular, scaled
from caprelay.locator.explainer cimport product
from caprelay.locator.ledger cimport CAPACITANCE, INPUT_RATIO, LEAKAGE, VT_RATIO


cdef class Causes(Owner):
    def __init__(self, Explainer explainer, Failures failures, Ledger ledger, Bus bus, Residuals residuals,
                 Supervision supervision, design):
        self._explainer, self._failures, self._ledger, self._bus = explainer, failures, ledger, bus
        self._residuals, self._supervision = residuals, supervision
        self.moves = Moves(failures, bus, residuals, supervision, design)
        self._n_inputs, self._input_waves = len(design.input_waves), self.ints(design.input_waves)
        self._input_masks = self.ints(design.input_masks)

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

    cdef void _try_places(self, const Rival* start, const double* step) noexcept nogil:
        """Leakage lies a quarter turn behind a location's signature. Either has any size."""
        cdef const double* white
        cdef int k, n = self._explainer.n_rows
        cdef double along, size, total = product(step, step, n)
        cdef uint32_t leaking = self._leaking(start.gone)
        cdef Rival rival
        for k in range(self._failures.n_locations):
            if not self._explainer.visible[k]:
                continue
            white = self._explainer.white_turned[k]
            along = product(white, step, n)
            rival, size = start[0], along / product(white, white, n)
            rival.cause, rival.place, rival.amount = LEAKAGE, k, rectangular(0.0, size)
            rival.misfit = total - size * along
            rival.penalty += (tuning.LEAKAGE_PENALTY + fabs(size) * self.moves.phase_share[k] / tuning.LEAKAGE_SCALE_PU
                              + tuning.DRYING_PENALTY * (size > 0 and not leaking >> k & 1))
            rival.penalty -= tuning.WET_CREDIT * (self._ledger.wet >> k & 1) * (size < 0)
            self.moves.add(k, rival.amount, rival.bus_move)
            self._offer(&rival)

            along = product(self._explainer.white[k], step, n)
            size = along / product(self._explainer.white[k], self._explainer.white[k], n)
            # Failures of an odd size at the right place were not misread.
            if start.gone and (not start.corrects or self._ledger.locations(self._ledger.n_entries - 1) >> k & 1):
                continue
            if self._failures.can_change(k, size) and self._failures_fit_at(k):
                continue
            rival = start[0]
            rival.cause, rival.place, rival.amount = CAPACITANCE, k, size
            rival.misfit, rival.penalty = total - size * along, tuning.CAPACITANCE_PENALTY
            if start.gone and rival.misfit > 2 * n:  # a report is not withdrawn for a poor fit
                continue
            self.moves.add(k, size, rival.bus_move)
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
        cdef const Row* white = self._explainer.white_turned
        cdef double along[MAX_LOCATIONS]
        cdef double energy[MAX_LOCATIONS]
        cdef double cross, determinant, size, other_size, total_pu
        cdef int k, other, n = self._explainer.n_rows
        cdef Rival rival
        for k in range(self._failures.n_locations):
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
                total_pu = fabs(size * self.moves.phase_share[k] + other_size * self.moves.phase_share[other])
                rival = blank()
                rival.cause, rival.place = LEAKAGE, k if fabs(size) > fabs(other_size) else other
                rival.amount = rectangular(0.0, size if rival.place == k else other_size)
                rival.misfit = self._explainer.misfit_of_none - size * along[k] - other_size * along[other]
                rival.penalty = max(tuning.TWO_LEAKS_PENALTY, 2 * tuning.LEAKAGE_PENALTY
                                    + total_pu / tuning.LEAKAGE_SCALE_PU + tuning.DRYING_PENALTY * (size > 0))
                self.moves.add(k, rectangular(0.0, size), rival.bus_move)
                self.moves.add(other, rectangular(0.0, other_size), rival.bus_move)
                self._offer(&rival)

    cdef bint mimicking_link(self, const Hypothesis* hypothesis, Rival* link) noexcept nogil:
        """Whether no wired channel tells these failures in several places from one loose link."""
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
        self.moves.of_failures(hypothesis, move)
        for k in range(self._failures.n_locations):
            if not self._explainer.visible[k]:
                continue
            signature = self._explainer.signature[k]
            along = product(signature, rows, n)
            size, link[0] = along / product(signature, signature, n), blank()
            # At a place of their own, it is another reading only where they mostly cancel.
            if hypothesis.option[k] >= 0 and (size / self._failures.options[k][hypothesis.option[k]].size
                                              > tuning.UNDONE_SHARE):
                continue
            link.cause, link.place, link.amount = CAPACITANCE, k, size
            self.moves.add(k, size, link.bus_move)
            if (size * along > (1 - tuning.ALIKE_SHARE**2) * product(rows, rows, n)
                    and self._bus.apart(move, link.bus_move) < tuning.OVER_MIRROR):
                return True
        return False

    cdef bint _failures_fit_at(self, int k) noexcept nogil:
        cdef const Hypothesis* best = &self._explainer.best
        return best.n_places == 1 and best.option[k] >= 0 and self._explainer.fits(best.misfit)

    cdef void _input_rows(self, uint32_t waves, double* rows) noexcept nogil:
        """What the waves in that mask add to the usable residuals."""
        cdef double complex total
        cdef int c, j, row = 0
        for j in range(self._residuals.n_equations):
            if self._supervision.usable[j]:
                total = 0
                for c in range(self._residuals.n_waves):
                    if waves >> c & 1:
                        total += scaled(self._supervision.wave[c], self._residuals.weight(j, c))
                rows[row], rows[row + 1], row = total.real, total.imag, row + 2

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
            self._input_rows(self._input_masks[i], rows)
            self._explainer.whiten(rows, white)
            along, energy = product(white, self._explainer.white_step, n), product(white, white, n)
            if not energy > 0:
                continue
            rival = blank()
            rival.cause, rival.place, rival.amount, rival.penalty = INPUT_RATIO, c, along / energy, tuning.INPUT_PENALTY
            rival.misfit = self._explainer.misfit_of_none - along * along / energy
            if 0 <= c - self._bus.first_wave < BUS_WAVES and self._input_masks[i] == 1 << c:
                rival.bus_move[c - self._bus.first_wave] = rival.amount * self._supervision.wave[c]
            self._offer(&rival)

    cdef void _try_vts(self) noexcept nogil:
        """A VT's error moves its own wave by just as much as it moves the residuals, and no failure does."""
        cdef double rows[MAX_ROWS]
        cdef double ratio[MAX_ROWS]
        cdef double angle[MAX_ROWS]
        cdef double rr, ra, aa, on_ratio, on_angle, determinant, still
        cdef double complex wave
        cdef int i, c, n = self._explainer.n_rows
        cdef Rival rival = blank()
        if not self._bus.compared:
            return
        still = self.bus_misfit_of_none = self._bus.misfit(rival.bus_move)
        for i in range(self.moves.n_vts):
            c = self.moves.vt_waves[i]
            wave = self._supervision.wave[c]
            self._input_rows(1u << c, rows)
            self._explainer.whiten_turned(rows, ratio, angle)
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
            self.moves.of_vt(i, rival.amount * wave, rival.bus_move)
            if self._bus.misfit(rival.bus_move) < max(tuning.BUS_FITS, tuning.VT_REST * still):
                self._offer(&rival)

    cdef double bus_lead(self, const Hypothesis* hypothesis) noexcept nogil:
        """Of these failures over the best rival. If the bus fits neither, it moved by itself and says nothing."""
        cdef double misfit = self.moves.misfit(hypothesis)
        if min(misfit, self.best.bus_misfit) > max(tuning.BUS_FITS, tuning.VT_REST * misfit
                                                   * (self.best.cause == VT_RATIO)):
            return 0.0
        return max(-tuning.MOST_BUS_EVIDENCE, min(self.best.bus_misfit - misfit, tuning.MOST_BUS_EVIDENCE))

    cdef bint bus_could_tell(self, const Hypothesis* hypothesis) noexcept nogil:
        """These failures from the best rival, given time."""
        cdef double complex move[BUS_WAVES]
        self.moves.of_failures(hypothesis, move)
        return self._bus.apart(move, self.best.bus_move) > tuning.OVER_MIRROR
