cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.core.numbers cimport rectangular
from caprelay.core.sizes cimport MAX_EQUATIONS
from caprelay.core.vectors cimport firsts, lane_0, lane_1, pair, pair_of, quad, seconds, twice

cdef enum:
    SHORTEST_FIT = 4  # chunks: three unknowns and one to spare
    EPOCH = 128  # chunks
    FINE_ROWS = 1024
    EPOCHS = 512
    LONGEST_WINDOW = 16384  # chunks; the history reaches four times as far


cdef struct Spread:
    # The covariance of a phasor's real and imaginary parts.
    double rr
    double ri
    double ii


cdef struct Fit:
    int64_t start  # chunks, as moved to the nearest that the history keeps
    int64_t end
    int n
    Spread spread  # for white noise of variance 1 in each chunk
    double activity  # mean squared change of the bus from one cycle to the next, per unit
    double complex phasor[MAX_EQUATIONS]
    double tail[MAX_EQUATIONS]  # of the decaying term, at the window's start
    double misfit[MAX_EQUATIONS]  # sum of squares that the fit leaves


cdef inline double distance(double complex d, Spread spread, double scale, double extra) noexcept nogil:
    """The chi-square of `d` under the covariance scale * spread + extra * identity."""
    cdef double rr = scale * spread.rr + extra, ri = scale * spread.ri, ii = scale * spread.ii + extra
    return (d.real * d.real * ii - 2 * d.real * d.imag * ri + d.imag * d.imag * rr) / (rr * ii - ri * ri)


cdef inline double total_distance(const Fit* fit, const double complex* expected, const double* scale,
                                  const double* extra, double floor, const bint* usable, int n) noexcept nogil:
    """The sum of distance() over the usable residuals, two at a time."""
    cdef pair one, other, real, imag, noise, more, rr, ri, ii, chi2
    cdef double total = 0.0
    cdef Py_ssize_t j, next
    for j in range(0, n, 2):
        next = min(j + 1, n - 1)
        one = (<const pair*>fit.phasor)[j] - (<const pair*>expected)[j]
        other = (<const pair*>fit.phasor)[next] - (<const pair*>expected)[next]
        real, imag, noise = firsts(one, other), seconds(one, other), pair_of(scale[j], scale[next])
        more = pair_of(extra[j], extra[next]) + twice(floor)
        rr = noise * twice(fit.spread.rr) + more
        ri = noise * twice(fit.spread.ri)
        ii = noise * twice(fit.spread.ii) + more
        chi2 = (real * (real * ii - imag * (ri + ri)) + imag * imag * rr) / (rr * ii - ri * ri)
        total += (lane_0(chi2) if usable[j] else 0.0) + (lane_1(chi2) if usable[next] and next > j else 0.0)
    return total


cdef inline Spread whitener(Spread c) noexcept nogil:
    """The triangle that whitened() takes, to turn errors of covariance `c` into independent ones of variance 1."""
    cdef double per_real = 1 / sqrt(c.rr), share = c.ri * per_real * per_real, per_imag = 1 / sqrt(c.ii - share * c.ri)
    return Spread(per_real, -share * per_imag, per_imag)


cdef inline double complex whitened(double complex z, Spread triangle) noexcept nogil:
    return rectangular(triangle.rr * z.real, triangle.ri * z.real + triangle.ii * z.imag)


cdef inline Spread both(Spread a, double scale_a, Spread b, double scale_b) noexcept nogil:
    return Spread(scale_a * a.rr + scale_b * b.rr, scale_a * a.ri + scale_b * b.ri, scale_a * a.ii + scale_b * b.ii)


cdef struct Common:
    # The sums that all residuals share
    double cos_cos
    double cos_sin
    double sin_sin
    double activity
    double tail_cos  # weighted by the tail, as is the next
    double tail_sin


cdef struct Sums:
    # Of two residuals
    pair y_cos
    pair y_sin
    pair y_y
    pair y_tail  # weighted


@cython.final
cdef class Windows(Owner):
    cdef int64_t now  # chunks so far

    cdef int _n_pairs  # of residuals
    cdef int _n_quads  # of all that is pushed, which begins with them
    cdef int _width  # pairs in a row, which is a Common and then the Sums
    cdef pair* _fine  # (FINE_ROWS, width) sums from the epoch's start up to, not including, a chunk
    cdef pair* _epochs  # (EPOCHS, width) plain: the lap's sums before the epoch; weighted: its total
    cdef pair* _lap  # (width,) the plain sums of the last whole lap
    cdef pair* _zeros
    cdef pair* _scratch
    cdef double _decay[EPOCH + 1]  # the tail after that many chunks
    cdef double _growth[EPOCH + 1]  # its inverse
    cdef double _per_tail[EPOCH + 1]  # the inverse of its energy up to there

    cdef void push(self, const quad* values, double complex basis, double activity) noexcept nogil
    cdef bint fit_pairs(self, int64_t start, int64_t end, Py_ssize_t first_pair, Py_ssize_t n_pairs,
                        Fit* fit) noexcept nogil
    cdef void _close_epoch(self) noexcept nogil
    cdef const pair* _row(self, int64_t chunk) noexcept nogil
    cdef const pair* _row_across_epochs(self, int64_t start, int64_t end, Py_ssize_t first_pair,
                                        Py_ssize_t n_pairs) noexcept nogil

    cdef inline bint fit(self, int64_t start, int64_t end, Fit* fit) noexcept nogil:
        """Fit the residuals' chunks from `start` up to `end`; False when too few of them are kept."""
        return self.fit_pairs(start, end, 0, self._n_pairs, fit)
