cimport cython

from caprelay.locator.failures cimport Failures
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_LOCATIONS
from caprelay.core.vectors cimport pair, sum_of_two, twice
from caprelay.locator.budget cimport Budget

cdef enum:
    MAX_ROWS = 2 * MAX_EQUATIONS
    MAX_RIVALS = 5


ctypedef double Row[MAX_ROWS]


cdef struct Hypothesis:
    int option[MAX_LOCATIONS]  # -1 where nothing failed
    int n_places
    double misfit  # chi-square
    double penalty


cdef struct Branch:
    # Of the search, at one location
    int places_left
    int next  # option; -1 for none
    double misfit
    double penalty
    double gap


cdef inline double product(const double* a, const double* b, int n_rows) noexcept nogil:
    cdef pair total = twice(0.0)
    cdef Py_ssize_t i
    for i in range(n_rows // 2):
        total += (<const pair*>a)[i] * (<const pair*>b)[i]
    return sum_of_two(total)


@cython.final
cdef class Explainer(Owner):
    # In. Rows are the real and imaginary parts of the usable residuals.
    cdef int n_rows
    cdef double step[MAX_ROWS]
    cdef Row covariance[MAX_ROWS]  # the lower triangle; overwritten
    cdef int pending  # a location that was seen to fail, unreported, before the step grew; else -1
    cdef double least_variance[MAX_ROWS]  # what the longest window would leave
    cdef double signature[MAX_LOCATIONS][MAX_ROWS]

    # Out of weigh()
    cdef bint weighed  # the covariance was positive, and some location visible
    cdef double misfit_of_none
    cdef double misfit_of_one  # of the best single failure that these residuals can see
    cdef double smallest  # the length of the smallest such failure's signature
    cdef bint visible[MAX_LOCATIONS]
    cdef Row white[MAX_LOCATIONS]  # the signatures and the step, scaled so that their noise is white
    cdef Row white_turned[MAX_LOCATIONS]  # the signatures a quarter turn on, as leakage has them
    cdef Row white_step

    # Out of search()
    cdef Hypothesis best
    cdef Hypothesis rivals[MAX_RIVALS]  # the best first
    cdef int n_rivals
    cdef bint size_is_unsure  # the same counts, in another cluster and clearly of another size, rival it
    cdef bint complete  # False when the search ran out of steps before it could rule out the rest

    cdef Failures _failures
    cdef double _root[MAX_LOCATIONS][MAX_LOCATIONS]  # the misfit is |root * sizes - target|^2 + rest
    cdef double _target[MAX_LOCATIONS]
    cdef double _rest
    cdef Hypothesis _trial
    cdef double _sizes[MAX_LOCATIONS]
    cdef double _bound  # on misfit plus penalty
    cdef double _misfit_limit  # above it, an explanation does not fit
    cdef double _misfit_bound
    cdef double _penalty_bound
    cdef double _margin
    cdef double _margin_over_rarer
    cdef double _margin_over_supersets
    cdef bint _collecting
    cdef int _steps_left
    cdef int _searched  # the most places whose rivals have all been collected
    cdef int _level  # the location that the search stands at; n_locations between passes
    cdef Branch _branches[MAX_LOCATIONS]
    cdef int _n_factored  # rows
    cdef int _n_whitened  # locations, as is the next
    cdef int _n_rooted

    cdef void begin_weighing(self) noexcept nogil
    cdef bint weigh(self, Budget* budget) noexcept nogil
    cdef void whiten(self, const double* rows, double* white) noexcept nogil
    cdef void whiten_turned(self, const double* rows, double* white, double* turned) noexcept nogil
    cdef bint search(self, Budget* budget) noexcept nogil
    cdef void begin_search(self, double margin, double margin_over_rarer, double margin_over_supersets) noexcept nogil
    cdef void rank(self, const double* extra, double margin) noexcept nogil
    cdef double predicted(self, const Hypothesis* hypothesis, int row) noexcept nogil
    cdef int first_place(self, const Hypothesis* hypothesis) noexcept nogil
    cdef void _descend(self, int k, int places_left, double misfit, double penalty) noexcept nogil
    cdef void _advance(self, int k) noexcept nogil
    cdef bint _factor(self, Py_ssize_t i) noexcept nogil
    cdef void _add_location(self, int k) noexcept nogil
    cdef void _consider_rival(self) noexcept nogil
    cdef bint _differs_in_size(self) noexcept nogil
    cdef bint _is_superset(self) noexcept nogil
    cdef bint _is_rarer(self) noexcept nogil
    cdef bint same_report(self, const Hypothesis* a, const Hypothesis* b) noexcept nogil

    cdef inline bint fits(self, double misfit) noexcept nogil:
        return misfit < self._misfit_limit

    cdef inline int count(self, const Hypothesis* hypothesis, int k) noexcept nogil:
        return self._failures.options[k][hypothesis.option[k]].count if hypothesis.option[k] >= 0 else 0
