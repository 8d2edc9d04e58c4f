from caprelay.core.reports cimport Report
from caprelay.core.sizes cimport MAX_LOCATIONS
from caprelay.locator.explainer cimport MAX_RIVALS
from caprelay.locator.failures cimport Failures
from caprelay.locator.investigation cimport Investigation
from caprelay.locator.wiring cimport Wiring

cdef enum:
    MAX_CANDIDATES = MAX_RIVALS + 1


cdef struct StepReport:
    # All doubles, because it lies over a report's values. Counts are negative for fuses.
    double onset_unseen
    double at_least
    double size_elements
    double n_candidates
    double counts[MAX_CANDIDATES][MAX_LOCATIONS]  # of each candidate; a located step has one
    double totals[MAX_LOCATIONS]  # of a located step, with it counted


cdef void pack_located(Report* report, Investigation investigation, Failures failures, bint unseen) noexcept nogil
cdef void pack_unexplained(Report* report, Investigation investigation, Failures failures, bint unseen) noexcept nogil
cdef void pack_wiring(Report* report, Wiring wiring, int n_waves) noexcept nogil
