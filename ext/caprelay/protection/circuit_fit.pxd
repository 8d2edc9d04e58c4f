cimport cython
from libc.stdint cimport int64_t, uint64_t

from caprelay.core.memory cimport Owner
from caprelay.core.vectors cimport pair

cdef enum:
    # The columns of the healthy bank. All but the last have a spread that keeps their factor near zero.
    REVERSE_SEQUENCE = 0
    ZERO_SEQUENCE = 1
    CURRENT_GAIN = 2
    LEVEL = 3
    N_COLUMNS = 4
    MOST_INPUTS = 61

# A .pxd cannot assign a double, so each is declared with its value as its C name.
cdef extern from *:
    # Standard errors, per unit.
    const double BUS_UNBALANCE "0.015"
    const double ANY_UNBALANCE "1.5"  # wide enough for any fault on the system
    const double SOURCE_REACTANCE "0.04"  # of the bank's, so a large fault unbalances the bus itself

    const double CERTAINTY "3.5"  # standard errors by which a change must stand out
    const double RIVAL_MARGIN "4.0"  # a harmless explanation wins unless its misfit is this much worse
    const double FAULT_COSINE "0.9"  # a change of capacitance lies within 25 degrees of its signature
    const double IN_LINE_COSINE "0.97"  # a wrong ratio leaves the angle within 14 degrees
    const double LEVEL_RANGE_PU "0.3"
    const double UNKNOWN_LEVEL_PU "0.2"  # with a larger standard error there is no reference for an angle
    const double DEAD_PU "0.2"  # of a bus VT, which a blown fuse may leave partly live
    const double STOPPED_PU "0.06"  # of a phase's own CT or tap. The last unit of a group passes more
    const double LIVE_PU "0.5"
    const double BOLTED_CURRENT_PU "1.5"  # a fault that draws this sequence current leaves the bus in any state


cdef struct Input:
    int channel
    double per_unit
    double complex healthy  # 0 for an unbalance input
    double floor  # the standard error that the capacitors' tolerance and noise give
    bint on_bus  # no fault of the bank changes it
    bint has_ratio  # a phase's own CT or tap, which the other inputs can check
    bint is_current
    double dead  # it reads less than this when it has failed outright


cdef struct Fault:
    # Changes are factors on the signature. Those that trip lie between a least and a most of the same sign.
    double least_short
    double most_short
    double least_open
    double most_open
    double most_fused  # a larger fall needs more than blown fuses, so one input alone does not prove it
    double unbalance  # the sequence current that a change of 1 draws from the bus
    bint like_system  # an unbalanced bus can give the very same inputs
    double tolerated_short  # a smaller one is left to [stress], even where it reads as a fault elsewhere
    double fused_short  # a smaller one may be a shorted unit, which its external fuse will clear
    double complex feedback  # the capacitance changes by the share change / (1 - feedback change)
    bint whole_phase  # an arc past the whole phase, which cannot be small


cdef struct Fit:
    double misfit
    double complex factor  # on the signature
    double size  # its magnitude
    double complex change  # the factor per unit of the level; its magnitude when there is no reference
    double error  # its standard error
    double level  # of the bus; NaN when there is no reference


cdef struct Row:
    # One input's part of the sums. Each pair is a complex number.
    pair conjugates[N_COLUMNS]  # of the columns
    pair crossed[6]  # the products of two columns, row by row below the diagonal
    pair squares[2]  # those on it, which are real, two to a pair
    pair weighted[N_COLUMNS + 1]  # the conjugates, and then that of the input, times the weight in the last fit


cdef struct Reduced:
    # A vector against the last healthy fit. Products are weighted.
    double complex along[N_COLUMNS]  # its parts along the columns, made orthonormal
    double energy  # of what they leave of it
    double complex overlap  # of that with what they leave of the inputs
    double complex share  # its factor on the level


cdef inline uint64_t bit(int c) noexcept nogil:
    return <uint64_t>1 << c


@cython.final
cdef class CircuitFit(Owner):
    # Fixed
    cdef int n_inputs
    cdef int n_faults
    cdef int n_poles
    cdef Input* inputs
    cdef Fault* faults
    cdef int* _in_bank  # the inputs that a fault changes
    cdef int _n_in_bank
    cdef uint64_t unbalance_inputs
    cdef uint64_t phase_inputs  # those that have a ratio
    cdef double most_misfit  # of an explanation that fits
    cdef double complex* signatures  # (n_faults + n_poles, n_inputs)

    # What `solve` fits. `fit_healthy` sets the weights and spreads itself.
    cdef double complex* columns  # (N_COLUMNS, n_inputs) call `take_columns` after a change
    cdef double complex measured[MOST_INPUTS]
    cdef double weights[MOST_INPUTS]  # 1 / variance
    cdef double spreads[LEVEL]  # the standard error of each column's factor

    # What `fit_healthy` allows for
    cdef uint64_t unusable
    cdef uint64_t clipped
    cdef uint64_t doubted  # the inputs whose ratio alarm is up
    cdef double fault_pu  # the sequence current of the likeliest fault. Tolerances show in proportion to it
    cdef double _largest_pu  # of any input

    cdef int64_t work  # done since its user set it to 0, in sums over one input

    # The last fit of the healthy bank, and then of a signature.
    cdef double complex level
    cdef double level_error
    cdef double healthy_misfit
    cdef Row* _rows  # (n_inputs,)
    cdef double complex _lower[N_COLUMNS][N_COLUMNS]  # the Cholesky factor, below its diagonal
    cdef double _per_pivot[N_COLUMNS]
    cdef double complex _along[N_COLUMNS]  # of the inputs
    cdef int _signature
    cdef Reduced _reduced
    cdef double complex _factor

    cdef void take_columns(self) noexcept nogil
    cdef double solve(self) noexcept nogil
    cdef double fit_healthy(self, uint64_t left_out, double bus_unbalance) noexcept nogil
    cdef bint is_sound(self, uint64_t left_out) noexcept nogil
    cdef double allow_for_fault(self) noexcept nogil
    cdef void reduce(self, int k, Reduced* reduced) noexcept nogil
    cdef double complex overlap(self, int k, const Reduced* first, int m, const Reduced* second) noexcept nogil
    cdef Fit fit_signature(self, int k, bint referenced=*) noexcept nogil
    cdef double complex bus_change(self, int column) noexcept nogil
    cdef double complex expected(self, int c) noexcept nogil
    cdef bint has_failed(self, int c) noexcept nogil
    cdef bint reads_low(self, int c) noexcept nogil
    cdef bint is_open_pole(self, int k, const Fit* fit) noexcept nogil
    cdef bint is_harmless(self, uint64_t left_out, double misfit, double bus_unbalance, bint may_sag=*,
                          uint64_t trusted=*) noexcept nogil
    cdef double gain_without(self, int c) noexcept nogil
    cdef double _orthonormalise(self, double complex* products) noexcept nogil
    cdef void _factorise(self, const double* diagonal) noexcept nogil
    cdef void _find_factors(self, double complex* factors) noexcept nogil
