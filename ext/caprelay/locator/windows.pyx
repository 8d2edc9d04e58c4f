"""Least-squares phasors of the residuals over any window of the past, at a flat cost.

Each fit has a cosine, a sine and the decaying tail of the wave filter. Running sums are kept for every
recent chunk, and for every epoch further back.
"""

cimport cython

from caprelay.core.numbers cimport rectangular

cdef enum:
    # Plain columns, then y*cos, y*sin and y*y of each equation. Weighted: cos, sin, and y of each.
    COS_COS = 0
    COS_SIN = 1
    SIN_SIN = 2
    ACTIVITY = 3
    EQUATIONS = 4

LONGEST_WINDOW_CHUNKS = LONGEST_WINDOW


@cython.final
cdef class Windows(Owner):
    def __init__(self, int n_equations, double decay):
        self._n_equations = n_equations
        self._n_plain = EQUATIONS + 3 * n_equations
        self._n_columns = self._n_plain + 2 + n_equations
        self._fine, self._epochs = self.doubles(FINE_ROWS * self._n_columns), self.doubles(EPOCHS * self._n_columns)
        self._lap, self._zeros = self.doubles(self._n_columns), self.doubles(self._n_columns)
        self._sums = self.doubles(self._n_columns)
        self._decay = [decay**k for k in range(EPOCH + 1)]
        self._growth = [decay**-k for k in range(EPOCH + 1)]
        self._tail_energy = 1 / (1 - decay * decay)

    cdef void push(self, const double* residual, double complex basis, double activity) noexcept nogil:
        """Add a chunk, in which a phasor z reads Re(z * basis)."""
        cdef int j, width = self._n_columns, plain = self._n_plain
        cdef const double* old = &self._fine[(self.now & (FINE_ROWS - 1)) * width]
        cdef double* new = &self._fine[((self.now + 1) & (FINE_ROWS - 1)) * width]
        cdef double cosine = basis.real, sine = -basis.imag, tail = self._decay[self.now & (EPOCH - 1)], y
        cdef double* epoch
        cdef double* following
        new[COS_COS] = old[COS_COS] + cosine * cosine
        new[COS_SIN] = old[COS_SIN] + cosine * sine
        new[SIN_SIN] = old[SIN_SIN] + sine * sine
        new[ACTIVITY] = old[ACTIVITY] + activity
        new[plain] = old[plain] + tail * cosine
        new[plain + 1] = old[plain + 1] + tail * sine
        for j in range(self._n_equations):
            y = residual[j]
            new[EQUATIONS + 3 * j] = old[EQUATIONS + 3 * j] + y * cosine
            new[EQUATIONS + 3 * j + 1] = old[EQUATIONS + 3 * j + 1] + y * sine
            new[EQUATIONS + 3 * j + 2] = old[EQUATIONS + 3 * j + 2] + y * y
            new[plain + 2 + j] = old[plain + 2 + j] + tail * y
        self.now += 1
        if self.now & (EPOCH - 1):
            return
        epoch = &self._epochs[((self.now // EPOCH - 1) & (EPOCHS - 1)) * width]
        # Sums start afresh on each lap, so that they stay small, and so exact, over months.
        following = epoch + width if (self.now // EPOCH) & (EPOCHS - 1) else self._lap
        for j in range(width):
            if j < plain:
                following[j] = epoch[j] + new[j]
            else:
                epoch[j] = new[j]
            new[j] = 0.0

    cdef const double* _row(self, int64_t chunk) noexcept nogil:
        return &self._fine[(chunk & (FINE_ROWS - 1)) * self._n_columns] if chunk & (EPOCH - 1) else self._zeros

    cdef void _sum(self, int64_t start, int64_t end) noexcept nogil:
        cdef int j, width = self._n_columns, plain = self._n_plain
        cdef int64_t first = start // EPOCH, last = end // EPOCH
        cdef const double* head = self._row(start)
        cdef const double* foot = self._row(end)
        cdef const double* first_epoch = &self._epochs[(first & (EPOCHS - 1)) * width]
        cdef const double* last_epoch = &self._epochs[(last & (EPOCHS - 1)) * width]
        cdef const double* lap = self._lap if last // EPOCHS != first // EPOCHS else self._zeros
        cdef const double* second
        cdef double growth = self._growth[start & (EPOCH - 1)]
        if first == last:
            for j in range(plain):
                self._sums[j] = foot[j] - head[j]
            for j in range(plain, width):
                self._sums[j] = (foot[j] - head[j]) * growth
            return
        for j in range(plain):
            self._sums[j] = (last_epoch[j] + lap[j] - first_epoch[j]) + (foot[j] - head[j])
        # The tail has died by the end of the second epoch.
        second = foot if last == first + 1 else &self._epochs[((first + 1) & (EPOCHS - 1)) * width]
        for j in range(plain, width):
            self._sums[j] = (first_epoch[j] - head[j] + self._decay[EPOCH] * second[j]) * growth

    cdef bint fit(self, int64_t start, int64_t end, Fit* fit) noexcept nogil:
        """Fit the chunks from `start` up to `end`; False when too few of them are kept."""
        cdef int j
        cdef const double* sums = self._sums
        cdef const double* weighted = sums + self._n_plain
        cdef double per_tail, cos_share, sin_share, cc, cs, ss, determinant, yc, ys, yt, real, imag
        start = max(start, 0, self.now - (EPOCHS - 2) * EPOCH)
        if start <= self.now - FINE_ROWS:
            start = (start + EPOCH - 1) // EPOCH * EPOCH
        if end <= self.now - FINE_ROWS:
            end = end // EPOCH * EPOCH
        if end - start < SHORTEST_FIT:
            return False
        fit.start, fit.end, fit.n = start, end, end - start
        self._sum(start, end)
        per_tail = self._decay[min(fit.n, EPOCH)]
        per_tail = 1 / (self._tail_energy * (1 - per_tail * per_tail))
        cos_share, sin_share = weighted[0] * per_tail, weighted[1] * per_tail
        cc = sums[COS_COS] - weighted[0] * cos_share
        cs = sums[COS_SIN] - weighted[0] * sin_share
        ss = sums[SIN_SIN] - weighted[1] * sin_share
        determinant = cc * ss - cs * cs
        if not determinant > 1e-9:
            return False
        determinant = 1 / determinant
        fit.spread = Spread(ss * determinant, -cs * determinant, cc * determinant)
        fit.activity = sums[ACTIVITY] / fit.n
        for j in range(self._n_equations):
            yt = weighted[2 + j]
            yc = sums[EQUATIONS + 3 * j] - yt * cos_share
            ys = sums[EQUATIONS + 3 * j + 1] - yt * sin_share
            real = fit.spread.rr * yc + fit.spread.ri * ys
            imag = fit.spread.ri * yc + fit.spread.ii * ys
            fit.phasor[j] = rectangular(real, imag)
            fit.tail[j] = yt * per_tail - real * cos_share - imag * sin_share
            fit.misfit[j] = max(0.0, sums[EQUATIONS + 3 * j + 2] - yt * yt * per_tail - real * yc - imag * ys)
        return True
