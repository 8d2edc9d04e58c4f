cimport cython

from caprelay.locator.failures cimport Failures
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_LOCATIONS

cdef enum:
    MAX_ROWS = 2 * MAX_EQUATIONS
    MAX_RIVALS = 5


ctypedef double Row[MAX_ROWS]


cdef struct Hypothesis:
    int option[MAX_LOCATIONS]  # -1 where nothing failed
    int n_places
    double misfit  # chi-square
    double penalty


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
    cdef double misfit_of_none
    cdef double misfit_of_one  # of the best single failure that these residuals can see
    cdef double smallest  # the length of the smallest such failure's signature
    cdef bint visible[MAX_LOCATIONS]
    cdef Row white[MAX_LOCATIONS]  # the signatures and the step, scaled so that their noise is white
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
    cdef double _margin_over_rarer
    cdef double _margin_over_supersets
    cdef bint _collecting
    cdef int _steps_left

    cdef bint weigh(self) noexcept nogil
    cdef void whiten(self, const double* rows, double* white) noexcept nogil
    cdef bint fits(self, double misfit) noexcept nogil
    cdef void search(self, double margin, double margin_over_rarer, double margin_over_supersets) noexcept nogil
    cdef void rank(self, const double* extra, double margin) noexcept nogil
    cdef double predicted(self, const Hypothesis* hypothesis, int row) noexcept nogil
    cdef int count(self, const Hypothesis* hypothesis, int k) noexcept nogil
    cdef int first_place(self, const Hypothesis* hypothesis) noexcept nogil
    cdef void _descend(self, int k, int places_left, double misfit, double penalty) noexcept nogil
    cdef void _consider_rival(self) noexcept nogil
    cdef bint _differs_in_size(self) noexcept nogil
    cdef bint _is_superset(self) noexcept nogil
    cdef bint _is_rarer(self) noexcept nogil
    cdef bint same_report(self, const Hypothesis* a, const Hypothesis* b) noexcept nogil
