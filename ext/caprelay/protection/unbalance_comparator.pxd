cimport cython

from caprelay.core.measurement cimport Measurement
from caprelay.core.numbers cimport squared
from caprelay.protection.unbalance_null cimport Null

cdef enum:
    MOST_TERMS = 6
    MOST_SECTORS = 12
    MOST_BLIND_SPOTS = 6
    NOISE_TICKS = 8
    # A comparator's signals.
    ALARM = 0
    SLOW = 1
    FAST = 2
    POINT = 3  # real and imaginary
    WATCHING = 5
    N_OUTPUTS = 6


cdef struct Term:
    int channel
    double complex weight  # at the present frequency
    double complex tuning[3]  # the weight, as a polynomial in the frequency's per-unit offset
    double dead_squared  # a channel below this has lost its source
    bint restrains  # it is among the bus's terms, whose sum a healthy system leaves near zero
    int lost  # its loss-of-potential signal, or -1


cdef struct Sector:
    double complex direction
    double per_alarm
    double per_slow


cdef struct Conditions:
    # What the comparators of one function share.
    double zero_sequence_pu  # of the bus, as is the next
    double negative_sequence_pu
    double shift_pu  # of the bank's neutral where that is measured, and else of the system's
    bint faulted  # the nameplate shows a fault, which must not become the null


@cython.final
cdef class Comparator:
    cdef double* outputs
    cdef Null null
    cdef double level  # of the nulled signal, if that alone decided the outputs; else NaN
    cdef double reference_pu  # with that
    cdef double least_alarm_pu  # of its sectors
    cdef double most_alarm_pu
    cdef double least_trip_pu
    cdef int n_terms
    cdef Term terms[MOST_TERMS]
    cdef int n_references
    cdef int references[3]
    cdef double complex reference_weights[3]
    cdef bint tunable  # some weight follows the frequency
    cdef bint relative
    cdef bint sees_inrush

    cdef Measurement _measurement
    cdef const double* _signals
    cdef int _n_sectors
    cdef Sector _sectors[MOST_SECTORS]
    cdef int _n_blind_spots
    cdef double complex _blind_spots[MOST_BLIND_SPOTS]  # the fast stage ignores a point near one of these
    cdef int _n_blind_rays
    cdef double complex _blind_rays[MOST_SECTORS]  # and one on the way to any of these
    cdef bint _compensated  # it has terms besides the operating ones
    cdef bint _without_null  # the fast stage works before a null is taken
    cdef double _per_fast
    cdef double _system_slope
    cdef double _vt_slope
    cdef double _bus_slope  # of what those terms have lately added to the signal
    cdef double complex _usual_bus
    cdef bint _knows_bus
    cdef double _bus_restraint
    cdef double _ct_slope  # above 0 if the first three terms are phase currents that must add up to nothing
    cdef double complex _previous  # the nulled signal at the last tick
    cdef double _movement  # its squared steps from tick to tick, summed over this cycle
    cdef double _last_movement
    cdef double _noise  # its rms

    cdef void tune(self, double offset_pu) noexcept nogil
    cdef void block(self, double trips) noexcept nogil
    cdef void watch(self, const Conditions* conditions, double passed_s) noexcept nogil
    cdef void measure_noise(self) noexcept nogil
    cdef void _follow_bus(self, double complex bus, double passed_s) noexcept nogil
    cdef double _missing_current_a(self) noexcept nogil
    cdef bint _ignores(self, double complex point) noexcept nogil
    cdef void _judge(self, double complex point, double level, double reference_pu, double spread,
                     double zero_sequence_pu, bint clipped) noexcept nogil

    cdef inline void note(self, double complex nulled) noexcept nogil:
        """The noise is measured from the signal's steps. One over several ticks counts about as theirs would."""
        self._movement += squared(nulled - self._previous)
        self._previous = nulled
