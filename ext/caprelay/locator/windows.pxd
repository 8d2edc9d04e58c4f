cimport cython
from libc.stdint cimport int64_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS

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


cdef inline double inner(double complex a, double complex b, Spread c) noexcept nogil:
    """The product of two phasors under the inverse of covariance `c`."""
    return ((a.real * (c.ii * b.real - c.ri * b.imag) + a.imag * (c.rr * b.imag - c.ri * b.real))
            / (c.rr * c.ii - c.ri * c.ri))


cdef inline Spread both(Spread a, double scale_a, Spread b, double scale_b) noexcept nogil:
    return Spread(scale_a * a.rr + scale_b * b.rr, scale_a * a.ri + scale_b * b.ri, scale_a * a.ii + scale_b * b.ii)


@cython.final
cdef class Windows(Owner):
    cdef int64_t now  # chunks so far

    cdef int _n_equations
    cdef int _n_plain  # columns of plain sums; those after them are weighted by the tail
    cdef int _n_columns
    cdef double* _fine  # (FINE_ROWS, n_columns) sums from the epoch's start up to, not including, a chunk
    cdef double* _epochs  # (EPOCHS, n_columns) plain: the lap's sums before the epoch; weighted: its total
    cdef double* _lap  # (n_columns,) the plain sums of the last whole lap
    cdef double* _zeros
    cdef double* _sums  # scratch
    cdef double _decay[EPOCH + 1]  # the tail after that many chunks
    cdef double _growth[EPOCH + 1]  # its inverse
    cdef double _tail_energy

    cdef void push(self, const double* residual, double complex basis, double activity) noexcept nogil
    cdef bint fit(self, int64_t start, int64_t end, Fit* fit) noexcept nogil
    cdef void _sum(self, int64_t start, int64_t end) noexcept nogil
    cdef const double* _row(self, int64_t chunk) noexcept nogil
