"""Least-squares phasors of the residuals over any window of the past, at a flat cost.

Each fit has a cosine, a sine and the decaying tail of the wave filter. Running sums are kept for every
recent chunk, and for every epoch further back.
"""

cimport cython
from libc.stdint cimport uint64_t

from caprelay.core.vectors cimport pairs_for, positive_part, widen

cdef enum:
    COMMON = 3  # pairs in a Common, and in a Sums. The last of each is the weighted one
    SUMS = 4

LONGEST_WINDOW_CHUNKS = LONGEST_WINDOW


cdef inline bint is_weighted(int column) noexcept nogil:
    return (column + SUMS - COMMON) % SUMS == SUMS - 1


cdef inline void accumulate(Sums* new, const Sums* old, pair y, double cosine, double sine, double tail) noexcept nogil:
    new.y_cos = old.y_cos + y * twice(cosine)
    new.y_sin = old.y_sin + y * twice(sine)
    new.y_y = old.y_y + y * y
    new.y_tail = old.y_tail + y * twice(tail)


@cython.final
cdef class Windows(Owner):
    def __init__(self, int n_equations, int n_quads, double decay):
        self._n_pairs, self._n_quads = pairs_for(n_equations), n_quads
        self._width = COMMON + SUMS * 2 * n_quads
        self._fine = <pair*>self.doubles(2 * FINE_ROWS * self._width)
        self._epochs = <pair*>self.doubles(2 * EPOCHS * self._width)
        self._lap, self._zeros = <pair*>self.doubles(2 * self._width), <pair*>self.doubles(2 * self._width)
        self._scratch = <pair*>self.doubles(2 * self._width)
        self._decay = [decay**k for k in range(EPOCH + 1)]
        self._growth = [decay**-k for k in range(EPOCH + 1)]
        self._per_tail = [(1 - decay**2) / (1 - decay ** (2 * max(k, 1))) for k in range(EPOCH + 1)]

    cdef void push(self, const quad* values, double complex basis, double activity) noexcept nogil:
        """Add a chunk, in which a phasor z reads Re(z * basis)."""
        cdef const Common* was = <const Common*>self._row(self.now)
        cdef Common* common = <Common*>&self._fine[((self.now + 1) & (FINE_ROWS - 1)) * self._width]
        cdef const Sums* old = <const Sums*>(was + 1)
        cdef Sums* new = <Sums*>(common + 1)
        cdef double cosine = basis.real, sine = -basis.imag, tail = self._decay[self.now & (EPOCH - 1)]
        cdef pair y[2]
        cdef Py_ssize_t j
        common[0] = Common(was.cos_cos + cosine * cosine, was.cos_sin + cosine * sine, was.sin_sin + sine * sine,
                           was.activity + activity, was.tail_cos + tail * cosine, was.tail_sin + tail * sine)
        for j in range(self._n_quads):
            widen(values[j], y)
            accumulate(&new[2 * j], &old[2 * j], y[0], cosine, sine, tail)
            accumulate(&new[2 * j + 1], &old[2 * j + 1], y[1], cosine, sine, tail)
        self.now += 1
        if not self.now & (EPOCH - 1):
            self._close_epoch()

    cdef void _close_epoch(self) noexcept nogil:
        cdef const pair* total = &self._fine[(self.now & (FINE_ROWS - 1)) * self._width]
        cdef pair* epoch = &self._epochs[((self.now // EPOCH - 1) & (EPOCHS - 1)) * self._width]
        # Sums start afresh on each lap, so that they stay small, and so exact, over months.
        cdef pair* following = epoch + self._width if (self.now // EPOCH) & (EPOCHS - 1) else self._lap
        cdef Py_ssize_t j
        for j in range(self._width):
            if is_weighted(j):
                epoch[j] = total[j]
            else:
                following[j] = epoch[j] + total[j]

    cdef inline const pair* _row(self, int64_t chunk) noexcept nogil:
        return &self._fine[(chunk & (FINE_ROWS - 1)) * self._width] if chunk & (EPOCH - 1) else self._zeros

    cdef const pair* _row_across_epochs(self, int64_t start, int64_t end, Py_ssize_t first_pair,
                                        Py_ssize_t n_pairs) noexcept nogil:
        """The row at `end`, as if the epoch of `start` had gone on until then. Only those pairs are filled in."""
        cdef Py_ssize_t i, j, at, width = self._width
        cdef uint64_t first = <uint64_t>start // EPOCH, last = <uint64_t>end // EPOCH
        cdef const pair* foot = self._row(end)
        cdef const pair* first_epoch = &self._epochs[(first & (EPOCHS - 1)) * width]
        cdef const pair* last_epoch = &self._epochs[(last & (EPOCHS - 1)) * width]
        cdef const pair* lap = self._lap if last // EPOCHS != first // EPOCHS else self._zeros
        # The tail has died by the end of the second epoch.
        cdef const pair* second = foot if last == first + 1 else &self._epochs[((first + 1) & (EPOCHS - 1)) * width]
        cdef pair* row = self._scratch
        cdef pair decay = twice(self._decay[EPOCH])
        for j in range(COMMON - 1):
            row[j] = (last_epoch[j] + lap[j] - first_epoch[j]) + foot[j]
        row[COMMON - 1] = first_epoch[COMMON - 1] + decay * second[COMMON - 1]
        for i in range(first_pair, first_pair + n_pairs):
            at = COMMON + SUMS * i
            for j in range(SUMS - 1):
                row[at + j] = (last_epoch[at + j] + lap[at + j] - first_epoch[at + j]) + foot[at + j]
            row[at + SUMS - 1] = first_epoch[at + SUMS - 1] + decay * second[at + SUMS - 1]
        return row

    cdef bint fit_pairs(self, int64_t start, int64_t end, Py_ssize_t first_pair, Py_ssize_t n_pairs,
                        Fit* fit) noexcept nogil:
        """As fit(), for any pairs of what is pushed. The results begin with those of `first_pair`."""
        cdef const Common* head
        cdef const Common* foot
        cdef const Sums* old
        cdef const Sums* new
        cdef double growth, per_tail, tail_cos, tail_sin, cos_share, sin_share, cc, cs, ss, determinant
        cdef pair yc, ys, yt, real, imag, rr, ri, ii
        cdef Py_ssize_t j
        if start <= max(0, self.now - FINE_ROWS):
            start = (max(start, 0, self.now - (EPOCHS - 2) * EPOCH) + EPOCH - 1) // EPOCH * EPOCH
        if end <= self.now - FINE_ROWS:
            end = end // EPOCH * EPOCH
        if end - start < SHORTEST_FIT:
            return False
        head = <const Common*>self._row(start)
        foot = <const Common*>(self._row(end) if (start ^ end) < EPOCH
                               else self._row_across_epochs(start, end, first_pair, n_pairs))
        growth, per_tail = self._growth[start & (EPOCH - 1)], self._per_tail[min(end - start, EPOCH)]
        tail_cos, tail_sin = (foot.tail_cos - head.tail_cos) * growth, (foot.tail_sin - head.tail_sin) * growth
        cos_share, sin_share = tail_cos * per_tail, tail_sin * per_tail
        cc = foot.cos_cos - head.cos_cos - tail_cos * cos_share
        cs = foot.cos_sin - head.cos_sin - tail_cos * sin_share
        ss = foot.sin_sin - head.sin_sin - tail_sin * sin_share
        determinant = cc * ss - cs * cs
        if not determinant > 1e-9:
            return False
        determinant = 1 / determinant
        fit.start, fit.end, fit.n = start, end, end - start
        fit.spread = Spread(ss * determinant, -cs * determinant, cc * determinant)
        fit.activity = (foot.activity - head.activity) / fit.n
        rr, ri, ii = twice(fit.spread.rr), twice(fit.spread.ri), twice(fit.spread.ii)
        old, new = <const Sums*>(head + 1) + first_pair, <const Sums*>(foot + 1) + first_pair
        for j in range(n_pairs):
            yt = (new[j].y_tail - old[j].y_tail) * twice(growth)
            yc = new[j].y_cos - old[j].y_cos - yt * twice(cos_share)
            ys = new[j].y_sin - old[j].y_sin - yt * twice(sin_share)
            real = rr * yc + ri * ys
            imag = ri * yc + ii * ys
            (<pair*>fit.phasor)[2 * j] = firsts(real, imag)
            (<pair*>fit.phasor)[2 * j + 1] = seconds(real, imag)
            (<pair*>fit.tail)[j] = yt * twice(per_tail) - real * twice(cos_share) - imag * twice(sin_share)
            (<pair*>fit.misfit)[j] = positive_part(new[j].y_y - old[j].y_y - yt * yt * twice(per_tail)
                                                   - real * yc - imag * ys)
        return True
