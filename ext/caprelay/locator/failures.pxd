cimport cython

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_LOCATIONS, MAX_WAVES
from caprelay.locator.budget cimport Budget

cdef enum:
    LESSER_SIZES = 8
    MAX_OPTIONS = 128


cdef struct Tally:
    # All doubles, because tallies live among the kept signals.
    double elements  # as reported, since the last repair
    double fuses
    double worst  # failed elements in the worst cluster: one row, unit or string
    double lesser[LESSER_SIZES]  # how many other clusters have that many


cdef struct Option:
    # One thing that could happen next at a location.
    int count  # new failed elements, or minus the number of fuses blown
    int cluster  # the size of the lesser cluster that it strikes; -1 for the worst one
    double size  # times the location's signature
    double penalty  # how unlikely it is, as a chi-square


cdef void strike(Tally* tally, int count, int cluster) noexcept nogil


@cython.final
cdef class Failures(Owner):
    cdef int n_locations
    # (n_locations,) each
    cdef Tally* tally  # folded into the equations
    cdef Tally* reported  # the same, less repeats that have yet to stand
    cdef Tally firm[MAX_LOCATIONS]  # of those, the failures that may trip
    cdef double* shown_change  # (n_locations,) signals: change(k), as of the last update
    cdef double known[MAX_EQUATIONS * MAX_WAVES]  # (n_equations, n_waves) what they add to the equations
    cdef Option options[MAX_LOCATIONS][MAX_OPTIONS]  # in order of penalty
    cdef int n_options[MAX_LOCATIONS]  # 0 where the wiring cannot see
    cdef bint is_recounted  # `reported` or `firm` may have changed; their one reader clears it
    cdef bint is_outdated  # in: the tallies have changed since update()
    cdef int n_unlisted  # locations whose options are out of date
    cdef double first_size[MAX_LOCATIONS]  # of the smallest single failure

    cdef int _n_equations
    cdef int _n_waves
    cdef int _table_fuses
    cdef int _table_elements
    cdef double* _change  # (n_locations, table_fuses, table_elements) relative change of capacitance
    cdef double* _stress_pu  # the same shape, at one per unit on the branch
    cdef int* _most  # (n_locations, 3): fuses, elements, and 1 if failures can fall in separate clusters
    cdef double* _influence  # (n_equations, n_locations), of the healthy bank
    cdef double* _branch_waves  # (n_locations, n_waves)
    cdef double* _coupling  # (n_locations, n_locations)
    cdef double _feedback[MAX_LOCATIONS]  # of a location's change on its own voltage
    cdef double _influence_now[MAX_EQUATIONS][MAX_LOCATIONS]
    cdef double _branch_waves_now[MAX_LOCATIONS][MAX_WAVES]

    cdef void update(self) noexcept nogil
    cdef bint list_options(self, Budget* budget) noexcept nogil
    cdef void apply(self, int k, const Option* option) noexcept nogil
    cdef bint can_change(self, int k, double size) noexcept nogil
    cdef int most_within(self, int k, double size) noexcept nogil
    cdef double complex branch_voltage(self, int k, const double complex* wave) noexcept nogil
    cdef bint needs_wave(self, int k, int c) noexcept nogil
    cdef double change(self, int k) noexcept nogil
    cdef double stress_pu(self, int k, const Tally* tally) noexcept nogil
    cdef int _cell(self, int k, double fuses, double elements) noexcept nogil
    cdef double _change_of(self, int k, const Tally* tally) noexcept nogil
    cdef void _offer(self, int k, int count, int cluster, double penalty, double feedback) noexcept nogil
    cdef void _list_options(self, int k, double feedback) noexcept nogil

    cdef inline double influence(self, int j, int k) noexcept nogil:
        """Times the branch voltage, this is the location's signature in residual `j`."""
        return self._influence_now[j][k]

    cdef inline bint has_work(self) noexcept nogil:
        return self.is_outdated or self.n_unlisted
