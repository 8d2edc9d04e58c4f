"""Measures how the three driving waves moved against each other at a step, and how much they do so by themselves.

The balance equations hold on any bus, so they cannot tell a VT's ratio from a failure, nor in a double wye one
section's recovery from the other's failure. These differ in the driving waves, where the bus is steady enough.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

cimport caprelay.locator.tuning as tuning
from caprelay.core.numbers cimport dot, rectangular, scaled, squared
from caprelay.locator.windows cimport Fit, both, whitened, whitener


cdef double uncommon(const double complex* change, const double complex* wave, Spread c) noexcept nogil:
    """The chi-square of a change, less what growing or turning all the waves together accounts for."""
    cdef double total = 0.0, gg = 0.0, gt = 0.0, tt = 0.0, grown = 0.0, turned = 0.0, determinant
    cdef double complex moved, growth, quarter
    cdef Spread triangle = whitener(c)
    cdef int i
    for i in range(BUS_WAVES):
        moved, growth = whitened(change[i], triangle), whitened(wave[i], triangle)
        quarter = whitened(rectangular(-wave[i].imag, wave[i].real), triangle)
        total += squared(moved)
        gg, gt, tt = gg + squared(growth), gt + dot(growth, quarter), tt + squared(quarter)
        grown, turned = grown + dot(growth, moved), turned + dot(quarter, moved)
    determinant = gg * tt - gt * gt
    if not determinant > 0:
        return 0.0
    return max(0.0, total - (tt * grown * grown - 2 * gt * grown * turned + gg * turned * turned) / determinant)


cdef inline double energy(const double complex* phasor) noexcept nogil:
    return squared(phasor[0]) + squared(phasor[1]) + squared(phasor[2])


@cython.final
cdef class Bus(Owner):
    def __init__(self, Supervision supervision, Noise noise, Windows windows, design):
        self._supervision, self._noise, self._cycle_chunks = supervision, noise, design.cycle_chunks
        self.first_wave = design.drive
        self._nominal_energy = sum([abs(wave) ** 2 for wave in design.nominal[design.drive :][:BUS_WAVES]])
        self._windows, self._first_row = windows, len(design.equations)

    cdef double level(self, const double complex* wave) noexcept nogil:
        """Of the driving waves, per unit."""
        return sqrt(energy(&wave[self.first_wave]) / self._nominal_energy)

    cdef void _look(self, int64_t start, int64_t end, Sight* sight) noexcept nogil:
        cdef Fit fit
        cdef int i
        sight.n, sight.doubt = 0, 0.0
        if self._windows.fit_pairs(start, end, self._first_row // 2, 2, &fit):
            sight.n, sight.spread = fit.n, fit.spread
            for i in range(BUS_WAVES):
                sight.phasor[i] = fit.phasor[self._first_row % 2 + i]

    cdef void learn(self, int s, int64_t first, bint on_duty) noexcept nogil:
        """Compare the newest window of scale `s` with the one before it, if both lie after chunk `first`."""
        cdef Scatter* scatter = &self._scatter[s]
        cdef int64_t now = self._windows.now, start = now - self._noise.scales[s].chunks
        cdef double complex change[BUS_WAVES]
        cdef double seen
        cdef Sight sight
        cdef int i
        if start < max(first, scatter.last_end):
            return
        if (s < self._noise.cycle_scale and scatter.n_seen == tuning.NOISE_MEMORY and not on_duty
                and not (scatter.n_clipped or scatter.n_quiet or self._scatter[self._noise.cycle_scale].n_clipped)):
            scatter.last.n, scatter.last_end = 0, now
            return
        self._look(start, now, &sight)
        if sight.n and scatter.last.n and scatter.last_end - scatter.last.n >= first:
            for i in range(BUS_WAVES):
                change[i] = sight.phasor[i] - scatter.last.phasor[i]
            seen = uncommon(change, sight.phasor, both(sight.spread, 1.0, scatter.last.spread, 1.0)) / (
                2 * BUS_WAVES - 2)
            scatter.n_clipped = scatter.n_clipped + 1 if seen > tuning.NOISE_CLIP * scatter.measured else 0
            if scatter.n_clipped > tuning.CLIPPED_BY_A_STEP:
                scatter.n_seen, scatter.n_clipped = min(scatter.n_seen, tuning.NOISE_UNCLIPPED / 2), 0
            scatter.n_quiet = scatter.n_quiet + 1 if seen < tuning.NOISE_FALLEN * scatter.measured else 0
            if scatter.n_quiet == tuning.FALLEN_WINDOWS:
                # A furnace has stopped. The longer windows would take minutes to show it, so they start afresh too.
                for i in range(s, self._noise.n_scales):
                    self._scatter[i].n_seen = self._scatter[i].n_quiet = 0
                    self._scatter[i].last.n = 0
            if scatter.n_seen >= tuning.NOISE_UNCLIPPED:
                seen = min(seen, tuning.NOISE_CLIP * scatter.measured)
            scatter.n_seen = min(scatter.n_seen + 1, tuning.NOISE_MEMORY)
            scatter.measured += (tuning.NOISE_RECENCY / (scatter.n_seen + tuning.NOISE_RECENCY - 1)
                                 * (seen - scatter.measured))
        scatter.last, scatter.last_end = sight, now

    cdef double _variance(self, int n_chunks) noexcept nogil:
        """Of the white noise that scatters such a window as much. A rarely seen length leans on the next shorter."""
        cdef double variance = self._scatter[0].measured, n
        cdef int s
        for s in range(1, self._noise.scale_of(n_chunks) + 1):
            n = self._scatter[s].n_seen
            variance += n / (n + 1) * (self._scatter[s].measured - variance)
        return tuning.BUS_NOISE_SLACK * variance

    cdef void keep(self, int64_t start, int64_t end) noexcept nogil:
        """Remember the calm before a block, to compare with after it."""
        if end - start >= self._cycle_chunks:
            self._look(max(start, end - tuning.SHORT_WAIT_CYCLES * self._cycle_chunks), end, &self._kept)
            memset(self._last_move, 0, sizeof(self._last_move))

    cdef void carry_over(self, const double complex* move) noexcept nogil:
        """The step just compared has made this move. The next may follow too soon for a window between them."""
        cdef int i
        self._kept = self._before
        self._kept.doubt += self._doubt
        for i in range(BUS_WAVES):
            self._kept.phasor[i] += move[i]
            self._last_move[i] = move[i]

    cdef void forget(self) noexcept nogil:
        self._kept.n = 0

    cdef void compare(self, int64_t first, int64_t before_end, int64_t after_start, int64_t end,
                      double size_pu) noexcept nogil:
        """Choose the windows on both sides of a step of that much capacitance.

        The history is steady from chunk `first`.
        """
        cdef int64_t wanted = tuning.BUS_BEFORE_TIMES * max(self._cycle_chunks, end - after_start)
        self._look(after_start, end, &self._after)
        self._look(max(first, before_end - wanted), before_end, &self._before)
        if self._before.n < min(self._kept.n, max(self._after.n // 2, self._cycle_chunks)) or (
                self._last_move_was_reversed()):
            self._before = self._kept
        self._weigh(size_pu)

    cdef void compare_windows(self, int64_t start, int64_t before_end, int64_t after_start, int64_t end,
                              double size_pu) noexcept nogil:
        self._look(start, before_end, &self._before)
        self._look(after_start, end, &self._after)
        self._weigh(size_pu)

    cdef void _weigh(self, double size_pu) noexcept nogil:
        self._doubt = (tuning.BUS_MOVE_ERROR * size_pu) ** 2
        self.compared = (min(self._before.n, self._after.n) >= self._noise.scales[0].chunks
                         and self._scatter[0].n_seen > 0
                         and not self._supervision.abnormal >> self.first_wave & (1 << BUS_WAVES) - 1)
        if self.compared:
            self._covariance = self._between(&self._before, &self._after, self._before.doubt + self._doubt)

    cdef double unrest(self, int64_t start, int64_t end) noexcept nogil:
        """The chi-square between the two halves of that window, which a step or a fading inrush raises."""
        cdef double complex change[BUS_WAVES]
        cdef Sight early, late
        cdef int i
        self._look(start, (start + end) // 2, &early)
        self._look((start + end) // 2, end, &late)
        if not (early.n and late.n):
            return INFINITY
        for i in range(BUS_WAVES):
            change[i] = late.phasor[i] - early.phasor[i]
        return uncommon(change, early.phasor, self._between(&early, &late, 0.0))

    cdef Spread _between(self, const Sight* one, const Sight* other, double doubt) noexcept nogil:
        """The covariance of the change from one window to the other."""
        return both(both(one.spread, self._variance(one.n), other.spread, self._variance(other.n)),
                    1.0, Spread(1.0, 0.0, 1.0), tuning.LEAST_BUS_MOVE_PU**2 + doubt)

    cdef bint _last_move_was_reversed(self) noexcept nogil:
        """Then the last step was the mirror image of what it was read as, and only the window before it is sound."""
        cdef double complex as_read[BUS_WAVES]
        cdef double complex mirrored[BUS_WAVES]
        cdef Spread spread
        cdef double misfit
        cdef int i
        if not (self._kept.n and self._before.n and energy(self._last_move)):
            return False
        for i in range(BUS_WAVES):
            as_read[i] = self._before.phasor[i] - self._kept.phasor[i]
            mirrored[i] = as_read[i] + scaled(self._last_move[i], 2.0)
        spread = self._between(&self._before, &self._kept, self._kept.doubt)
        misfit = uncommon(mirrored, self._kept.phasor, spread)
        return misfit < min(tuning.BUS_FITS, uncommon(as_read, self._kept.phasor, spread) - tuning.OVER_MIRROR)

    cdef double misfit(self, const double complex* move) noexcept nogil:
        """The chi-square of the measured move against this one; 0 when there is nothing to go by."""
        cdef double complex rest[BUS_WAVES]
        cdef int i
        if not self.compared:
            return 0.0
        for i in range(BUS_WAVES):
            rest[i] = self._after.phasor[i] - self._before.phasor[i] - move[i]
        return uncommon(rest, self._before.phasor, self._covariance)

    cdef double apart(self, const double complex* a, const double complex* b) noexcept nogil:
        """The chi-square between two moves that the longest look could show."""
        cdef double complex between[BUS_WAVES]
        cdef int i
        for i in range(BUS_WAVES):
            between[i] = a[i] - b[i]
        return uncommon(between, &self._supervision.wave[self.first_wave],
                        Spread(tuning.LEAST_BUS_MOVE_PU**2, 0.0, tuning.LEAST_BUS_MOVE_PU**2))
